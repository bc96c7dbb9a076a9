"""The plan format, and mistakes in a plan, each with its line."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from notation import quantities
from records.record import RecordError
from records.text import decode
from scl.document import SclError
from testbed import documents
from testbed.documents import (
    FAULT_TYPE,
    LOWER_CASE,
    UPPER_CASE,
    DocumentError,
    NonNegative,
    Number,
    Positive,
    Table,
    Version,
)
from testbed.equipment.damage import Damage
from testbed.grid.scenario import Kind
from testbed.testset.toml_lines import Place, line_of

MAX_SHOT_S = 600
STIMULI = ("fault", "record", "states", "impedance", "swing")

Ohms = Annotated[complex, BeforeValidator(lambda given: quantities.impedance(given))]
Seconds = Annotated[Positive, Field(le=MAX_SHOT_S)]
Milliseconds = Annotated[NonNegative, Field(le=1000 * MAX_SHOT_S)]
Text = Annotated[str, Field(min_length=1, max_length=200)]
# A number whose unit depends on the stimulus, and so is read later.
Amount = Annotated[str, Field(max_length=80)]
Behaviour = Literal["configuration", "repetition", "time-allowed", "state-change"]


class Mistake(ValueError):
    """`place` leads to it from the part of the plan that is being read."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


@contextmanager
def within(*place: str | int) -> Iterator[None]:
    """Whatever is wrong with the input in this block is wrong at that place."""
    try:
        yield
    except Mistake as mistake:
        raise Mistake(str(mistake), *place, *mistake.place) from None
    except (quantities.QuantityError, RecordError, SclError) as error:
        raise Mistake(str(error), *place) from None


class Span(Table):
    from_: Amount
    to: Amount

    @model_validator(mode="before")
    @classmethod
    def _from_is_a_keyword(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {"from_" if key.lower() == "from" else key: its for key, its in given.items()}


class Ramp(Span):
    """With `rest_ms` it is a pulse ramp, which returns to the last state between its steps."""

    input: Text
    step: Amount
    dwell_ms: Annotated[Milliseconds, Field(ge=1)]
    rest_ms: Milliseconds = 0
    of: Annotated[Literal["magnitude", "angle"], LOWER_CASE] = "magnitude"
    angle_deg: Number | None = None


class Search(Span):
    """Magnitudes of the impedance, at its angle: `from` must operate, and `to` must not."""

    within_percent: Annotated[Number, Field(ge=0.01, le=50)] = 0.5


class Impedance(Table):
    """`ohm` is what the relay at `at` should measure, fed by a source of `source_ohm`.

    Its earth loops are those of a line with `z0_ohm`, which by default is the station's.
    """

    ohm: Ohms
    type: Annotated[Kind, FAULT_TYPE] = "ABC"
    at: Text | None = None
    source_ohm: Ohms | None = None
    z0_ohm: Ohms | None = None


class Swing(Table):
    """Two sources slip against each other, one `behind_ohm` the relay and one `ahead_ohm`."""

    behind_ohm: Ohms
    ahead_ohm: Ohms
    slip_hz: Annotated[Positive, Field(le=10)] = 1.0
    from_deg: Number = 20
    at: Text | None = None


class Expectation(Table):
    ied: Text
    signal: Text | None = None
    circuit: Annotated[int, Field(ge=1, le=64)] | None = None
    equals: int | None = None
    edge: Annotated[Literal["rise", "fall"], LOWER_CASE] = "rise"
    never: bool = False
    min_ms: Milliseconds | None = None
    max_ms: Milliseconds | None = None
    min: Amount | None = None
    max: Amount | None = None
    goose: Annotated[Behaviour, LOWER_CASE] | None = None
    block: Text | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        limits = (self.min_ms, self.max_ms, self.min, self.max)
        if (self.signal is None) == (self.goose is None):
            raise ValueError('give either a signal, such as "trip", or a goose check')
        if (self.never or self.goose) and any(limit is not None for limit in limits):
            raise ValueError(f"{'never' if self.never else 'goose'} takes no limits; remove them")
        if self.block and not self.goose:
            raise ValueError("block goes with a goose check; remove it")
        if self.max_ms is not None and (self.min_ms or 0) > self.max_ms:
            raise ValueError("min_ms is above max_ms; exchange them")
        return self


class Misbehaviour(Damage):
    unit: Text = "*"


class Manner(Table):
    """What the plan says for all its tests, and a test may say for itself."""

    prefault_s: Annotated[NonNegative, Field(le=60)] = 1.0
    breaker_ms: Annotated[Number, Field(ge=20, le=1000)] = 50.0
    stuck: bool = False
    late_ms: Annotated[Number, Field(ge=0.1, le=100)] = 20.0
    retries: Annotated[int, Field(ge=0, le=10)] = 0


class Test(Manner):
    name: Text
    expect: list[Expectation] = Field(min_length=1, max_length=64)
    fault: Text | None = None
    record: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    map: dict[str, Text] = Field(default={})
    inception_s: NonNegative | None = None
    states: list[dict[str, Any]] = Field(default=[], max_length=1000)
    ramp: Ramp | None = None
    impedance: list[Impedance] = Field(default=[], max_length=4)
    search: Search | None = None
    swing: Swing | None = None
    open: list[Text] = Field(default=[])
    seconds: Seconds | None = None
    angles_deg: list[Number] = Field(default=[], max_length=72)
    repeat: Annotated[int, Field(ge=1, le=1000)] = 1
    damage: list[Misbehaviour] = Field(default=[], max_length=64)
    needs: Text | None = None
    chart: Text | None = None
    series: str = ""
    point: list[Number] = Field(default=[], max_length=2)

    @model_validator(mode="after")
    def _has_one_stimulus(self) -> Self:
        given = [key for key in STIMULI if getattr(self, key)]
        if len(given) != 1:
            has = " and ".join(given) or "no stimulus"
            raise ValueError(f"it has {has}; give one of {', '.join(STIMULI)}")
        for key, goes_with in (
            ("ramp", ["states"]),
            ("search", ["impedance"]),
            ("map", ["record"]),
            ("inception_s", ["record"]),
            ("seconds", ["fault", "impedance", "swing"]),
            ("angles_deg", ["fault", "states", "impedance"]),
        ):
            if key in self.model_fields_set and given[0] not in goes_with:
                raise Mistake(f"it goes with {' or '.join(goes_with)}; remove it", key)
        return self


class Chart(Table):
    """A characteristic, on which the report marks the tests that name it."""

    name: Text
    x: str = "R (Ω)"
    y: str = "X (Ω)"
    log: bool = False
    curve: list[tuple[Number, Number]] = Field(default=[], max_length=2000)


def _whole_hz(given: object) -> float:
    hz = quantities.number(given, "Hz")
    return int(hz) if hz.is_integer() else hz


class Ratings(Table):
    """What the SCL of another vendor's relay does not tell."""

    frequency_hz: Annotated[Literal[50, 60], BeforeValidator(_whole_hz)] | None = None
    kv: Annotated[Number, Field(ge=0.1, le=1500)] | None = None
    rated_current_a: Annotated[Number, Field(ge=1, le=1e5)] | None = None
    rotation: Annotated[Literal["ABC", "ACB"], UPPER_CASE] | None = None
    length_km: Annotated[Number, Field(ge=0.01, le=2000)] | None = None
    z1_ohm: Ohms | None = None
    z0_ohm: Ohms | None = None

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        for key in ("z1_ohm", "z0_ohm"):
            ohms = getattr(self, key)
            if ohms is not None and not (0 <= ohms.real <= 2000 and 0.001 <= ohms.imag <= 2000):
                raise Mistake("give the whole line's ohms, such as 4+56j", key)
        return self


class Plan(Manner):
    format: Version = 1
    title: str = ""
    simulated: bool = False
    station: Ratings = Ratings()
    inputs: dict[str, Text] = Field(default={})
    chart: list[Chart] = Field(default=[], max_length=200)
    test: list[Test] = Field(min_length=1, max_length=5000)

    def manner_of(self, test: Test) -> Manner:
        sources = {
            key: test if key in test.model_fields_set else self for key in Manner.model_fields
        }
        return Manner(**{key: getattr(source, key) for key, source in sources.items()})


@dataclass(frozen=True)
class PlanFile:
    """Records that it names are looked for from `folder`."""

    name: str
    text: str
    folder: Path
    plan: Plan

    @classmethod
    def open(cls, path: Path) -> Self:
        contents = documents.read(path)
        text = re.sub(r"\r\n?", "\n", decode(path.read_bytes()))
        return cls(str(path), text, path.parent, _checked(contents, str(path), text))

    @classmethod
    def of_text(cls, name: str, text: str) -> Self:
        try:
            contents = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise DocumentError(f"{name}: {error}; write it as TOML") from None
        return cls(name, text, Path(), _checked(contents, name, text))

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise _located(self.name, self.text, mistake.place, str(mistake)) from None


def ratings_checked(given: dict[str, Any]) -> dict[str, Any]:
    return documents.checked(Ratings, given, "").model_dump(exclude_none=True)


def _checked(contents: dict[str, Any], name: str, text: str) -> Plan:
    try:
        return Plan.model_validate(contents)
    except ValidationError as error:
        first = error.errors()[0]
    place: Place = first["loc"]
    problem = first["msg"].removeprefix("Value error, ")
    if isinstance(cause := first.get("ctx", {}).get("error"), Mistake):
        place += cause.place
    if place == ("format",):
        problem = "this release reads format 1; upgrade vied"
    elif first["type"] == "missing":
        problem = "it is missing; add it"
    elif first["type"] != "value_error":
        problem = f"it is {str(first['input'])[:40]!r}; {problem[0].lower()}{problem[1:]}"
    elif unknown := re.match(r"there is no key '(.*?)';", problem):
        place += (unknown[1],)
    place = tuple("from" if step == "from_" else step for step in place)
    raise _located(name, text, place, re.sub(r"\bfrom_\b", "from", problem))


def _located(name: str, text: str, place: Place, problem: str) -> DocumentError:
    key = next((step for step in reversed(place) if isinstance(step, str)), "")
    about = f"{key[:40]}: " if key and repr(key) not in problem else ""
    return DocumentError(f"{name}:{line_of(text, place)}: {about}{problem}")

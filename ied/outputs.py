"""A function's outputs as Python last saw them, and the GOOSE data sets made from them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from goose import data
from goose.data import Data, Value
from goose.publisher import Publisher
from ied import wire_formats
from ied.behaviour import Mod
from ied.config import GooseOut, Published, RelayConfig
from logic.arithmetic import ALL_PHASES
from logic.bay import mode_in
from logic.function import AnyFunction, Mode, Output
from logic.functions.reclosing import Step
from logic.functions.trip import ANY_TRIP, TRIP
from logic.registry import FUNCTIONS
from logic.status import STATE_SHIFT, Blocked
from logic.system import SYSTEM, SystemSettings, phase_letters
from scl.templates import Attribute

# The far end may itself be blocked by our quality, so a lost channel must not lower it.
_INVALIDATING = (Blocked.NO_SAMPLES, Blocked.FUSE_FAILURE)
TRIPS = (TRIP, ANY_TRIP)


class Snapshot(NamedTuple):
    """The outputs of Status, in its order."""

    start: int = 0
    operate: int = 0
    phases: int = 0
    direction: int = 0
    blocked: int = Blocked.NO_SAMPLES
    send: int = 0
    send_forward: int = 0
    send_weak: int = 0

    @property
    def state(self) -> int:
        return self.phases >> STATE_SHIFT

    @classmethod
    def of(cls, word: int) -> "Snapshot":
        return cls._make(word.to_bytes(len(cls._fields), "little", signed=True))


@dataclass(eq=False)
class Outputs:
    """Of one function in one bay. `letters` names the logic's three phases."""

    circuit: int
    function: AnyFunction
    mode: Mode
    letters: str
    now: Snapshot
    changed_utc_ns: int = 0
    time_quality: int = data.TIME_QUALITY  # of the clock that gave that time
    operated_utc_ns: int = 0

    def phases(self, mask: int) -> str:
        return "".join(sorted(letter for n, letter in enumerate(self.letters) if mask >> n & 1))


def outputs_of(config: RelayConfig) -> dict[tuple[int, AnyFunction], Outputs]:
    """Of all that a relay of its topology can have, in an order that any process can repeat."""
    letters = phase_letters(SystemSettings(**config.sheets[0][SYSTEM]))
    return {
        (circuit, function): Outputs(
            circuit, function, mode_in(config.sheets[circuit - 1], function), letters, Snapshot()
        )
        for function in FUNCTIONS
        for circuit in function.instances(config.topology, config.circuits)
        if function.wire
    }


class Publication:
    def __init__(
        self, config: GooseOut, outputs: dict[tuple[int, AnyFunction], Outputs], source: bytes
    ) -> None:
        self.publisher = Publisher(config.control, source, config.min_time_ms, config.max_time_ms)
        self._members = [(m, outputs[m.circuit, m.function]) for m in config.members]
        self.sources = {its for _, its in self._members}
        self._values: list[Data] = []

    def update(self, changed: set[Outputs], mod: Mod, now_ns: int, utc_ns: int) -> bytes | None:
        """The frame to send, if the change shows in this data set."""
        self._values = [
            self._values[n] if self._values and its not in changed else _member(member, its, mod)
            for n, (member, its) in enumerate(self._members)
        ]
        return self.publisher.update(self._values, now_ns, utc_ns)

    def supposing(
        self, tripped: Collection[Outputs], mod: Mod, utc_ns: int, poles: int = ALL_PHASES
    ) -> list[Data]:
        """The data set as it would be once these had tripped, at that time."""

        def then(its: Outputs) -> Outputs:
            now = its.now._replace(operate=True, phases=poles, blocked=Blocked.NO)
            stamped = replace(its, changed_utc_ns=utc_ns, time_quality=self.publisher.time_quality)
            return replace(stamped, now=now) if its in tripped else its

        return [_member(member, then(its), mod) for member, its in self._members]


def attribute_value(outputs: Outputs, output: Output, name: str, mod: Mod) -> Value:
    """What GOOSE and MMS show for one attribute of a function's data object."""
    now, silenced = outputs.now, mod == Mod.OFF or outputs.mode == Mode.OFF
    is_watching = outputs.function.mode is not None and outputs.mode != Mode.TRIP
    held_back = output.is_command and (is_watching or not mod.may_trip)
    on = bool(getattr(now, output.field)) and not (silenced or held_back)
    match name:
        case "q":
            quality = data.INVALID if silenced or now.blocked in _INVALIDATING else data.GOOD
            return data.as_test(quality) if mod.is_test else quality
        case "t":
            return data.utc_time(outputs.changed_utc_ns, outputs.time_quality)
        case "stVal" if output.enumeration:
            return now.state or Step.NOT_READY.value
        case "dirGeneral":
            return 0 if silenced else now.direction
        case "phsA" | "phsB" | "phsC":
            return on and name[-1] in outputs.phases(now.phases)
    return on


def _member(member: Published, outputs: Outputs, mod: Mod) -> Data:
    def value_of(leaf: Attribute) -> Value:
        data_object, _, name = leaf.path.partition(".")
        return attribute_value(outputs, member.outputs[data_object], name, mod)

    return wire_formats.data_of(member.data, value_of)

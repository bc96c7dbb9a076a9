"""The cases.json of a folder of labelled records."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from logic.nameplate import Nameplate, Source, Topology
from records.text import decode
from testbed.documents import LOWER_CASE, DocumentError, NonNegative, Number, Positive, checked

_FORMAT = "docs/scoreboard.md gives the format"


class _Entry(BaseModel):
    """Other keys are the owner's notes. A null counts as left out."""

    model_config = ConfigDict(extra="allow", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key.lower(): value for key, value in given.items() if value is not None}


class System(_Entry):
    topology: Annotated[Topology, LOWER_CASE]
    frequency_hz: int
    nominal_kv: Positive
    rated_current_a: Positive
    length_km: NonNegative = 0
    z1_ohm: tuple[Number, Number] | None = None
    z0_ohm: tuple[Number, Number] | None = None
    z0m_ohm: tuple[Number, Number] | None = None
    charging_current_a: NonNegative | None = None
    source_at_m: Annotated[Literal["inverter", "synchronous"], LOWER_CASE] = "inverter"
    feeders: int = Field(3, ge=2, le=64)

    @property
    def nameplate(self) -> Nameplate:
        z1, z0, z0m = (
            complex(*its) if its else None for its in (self.z1_ohm, self.z0_ohm, self.z0m_ohm)
        )
        return Nameplate.estimated(
            self.topology, self.frequency_hz, self.nominal_kv, self.rated_current_a,
            length_km=self.length_km or 200, z1_ohm=z1, z0_ohm=z0, z0m_ohm=z0m,
            charging_current_a=self.charging_current_a,
            source_m=Source[self.source_at_m.upper()], feeders=self.feeders,
        )  # fmt: skip


class Detail(_Entry):
    closed_breaker: str = ""


class Labels(_Entry):
    file: str
    system: str
    kind: Annotated[str, LOWER_CASE]
    inception_s: Number
    faulted_lines: tuple[Annotated[int, Field(ge=1, le=2)], ...] = ()
    detail: Detail = Detail()


class Index(_Entry):
    systems: dict[str, System]
    cases: list[Labels]

    @model_validator(mode="after")
    def _systems_exist(self) -> "Index":
        for n, case in enumerate(self.cases, 1):
            if case.system not in self.systems:
                raise ValueError(f"cases no. {n}: there is no system {case.system!r}; add it")
        return self


def read_index(path: Path) -> Index:
    try:
        return checked(Index, json.loads(decode(path.read_bytes())), path)
    except OSError as error:
        raise DocumentError(f"{path}: {error.strerror}; give a folder with a cases.json") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise DocumentError(f"{path}: it is not JSON ({error}); {_FORMAT}") from None

"""A network as its file describes it. Everything is referred to one voltage level."""

import math
from collections.abc import Iterator, Mapping
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from logic.nameplate import Nameplate, Source, Topology
from testbed import documents
from testbed.documents import (
    LOWER_CASE,
    DocumentError,
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    Version,
)

SYSTEMS = Path(__file__).parent / "systems"
MAX_PARTS = 100
_MOST_BASES = 10
_KINDS = ("line", "source", "load", "transformer", "plant")

Ohms = Annotated[tuple[NonNegative, Positive], documents.IMPEDANCE]


class Control(StrEnum):
    GFL_NA = "gfl-na"
    GFL_EU = "gfl-eu"
    GFL_NEGATIVE = "gfl-negative"
    GFM = "gfm"
    WIND_3 = "wind-3"
    WIND_4 = "wind-4"
    SYNCHRONOUS = "synchronous"


class Line(Table):
    """Per kilometre. With `z0m` it is a double circuit."""

    name: Name
    ends: tuple[Name, Name]
    km: Annotated[Positive, Field(le=1000)]
    z1: Ohms
    z0: Ohms
    z0m: Ohms | None = None
    c1_nf: NonNegative = 0
    c0_nf: NonNegative | None = None

    @property
    def circuits(self) -> int:
        return 2 if self.z0m else 1

    @model_validator(mode="after")
    def _is_passive(self) -> Self:
        if self.z0m and (self.z0m[0] > self.z0[0] or self.z0m[1] >= 0.95 * self.z0[1]):
            raise ValueError("z0m must be well below z0")
        return self


class Thevenin(Table):
    name: Name
    bus: Name
    z1: Ohms
    z0: Ohms
    voltage_pu: Annotated[Positive, Field(le=2)] = 1.0
    angle_deg: Number = 0.0


class Load(Table):
    """A constant impedance, in a star."""

    name: Name
    bus: Name
    mw: Positive
    mvar: NonNegative = 0.0
    earthed: bool = True


class Transformer(Table):
    """`connection` names the low side first. Its core saturates only if it has a `knee_pu`.

    `remanence` is phase A's flux while it is dead, of the rated peak; B and C return it.
    """

    name: Name
    low: Name
    high: Name
    mva: Positive
    x_pu: Positive = 0.1
    connection: Annotated[Literal["delta-yg", "y-delta"], LOWER_CASE] = "delta-yg"
    neutral_ohm: NonNegative = 0.0
    knee_pu: Annotated[Number, Field(ge=1, le=3)] | None = None
    remanence: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


class Plant(Table):
    """`mw` is its full output and, with `limit_pu`, sets its current limit."""

    name: Name
    bus: Name
    mw: Positive
    control: Annotated[Control, LOWER_CASE] = Control.GFL_NA
    output_pu: Annotated[NonNegative, Field(le=1.1)] = 1.0
    voltage_pu: Annotated[Number, Field(ge=0.8, le=1.2)] = 1.02
    limit_pu: Annotated[Number, Field(ge=1, le=3)] = 1.2
    filter_pu: Annotated[Number, Field(ge=0.01, le=0.3)] = 0.05


class Station(Table):
    """What the relays protect: a `line`, whose first end is M, or a `bus` with its `feeders`."""

    rated_current_a: Annotated[Number, Field(ge=1, le=1e5)]
    line: Name | None = None
    bus: Name | None = None
    feeders: list[Name] = []


class Network(Table):
    format: Version = 1
    title: str = ""
    frequency_hz: Literal[50, 60]
    kv: Annotated[Number, Field(ge=0.1, le=1500)]
    station: Station
    line: list[Line] = Field(default=[], max_length=MAX_PARTS)
    source: list[Thevenin] = Field(default=[], max_length=MAX_PARTS)
    load: list[Load] = Field(default=[], max_length=MAX_PARTS)
    transformer: list[Transformer] = Field(default=[], max_length=MAX_PARTS)
    plant: list[Plant] = Field(default=[], max_length=MAX_PARTS)

    def connections(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each part's name and buses."""
        yield from ((line.name, line.ends) for line in self.line)
        yield from ((its.name, (its.low, its.high)) for its in self.transformer)
        for parts in (self.source, self.load, self.plant):
            yield from ((part.name, (part.bus,)) for part in parts)

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for _, buses in self.connections() for bus in buses))

    @property
    def lines(self) -> dict[str, Line]:
        return {line.name: line for line in self.line}

    @property
    def protected(self) -> Line | None:
        return self.lines.get(self.station.line or "")

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        names = [name for name, _ in self.connections()] + self.buses
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]} names two things; give each part and bus its own name")
        at_bus = [name for name, buses in self.connections() if self.station.bus in buses]
        if self.station.bus and not 2 <= len(at_bus) == len(self.station.feeders) <= 64:
            raise ValueError(f"station.feeders must list the 2 to 64 parts at the bus: {at_bus}")
        if sorted(at_bus) != sorted(self.station.feeders):
            raise ValueError(f"station.feeders must list the parts at station.bus: {at_bus}")
        if any(self.lines[name].z0m for name in at_bus if name in self.lines):
            raise ValueError("a double circuit cannot be one feeder; describe two lines")
        if bool(self.station.bus) == bool(self.protected):
            raise ValueError(f"give station.bus, or station.line as one of {', '.join(self.lines)}")
        if not self.source and not any(is_voltage_source(plant) for plant in self.plant):
            raise ValueError("nothing sets the voltage; add a source, or make a plant gfm")
        return self

    @property
    def nameplate(self) -> Nameplate:
        """What a user would give `vied new`."""
        ratings: dict[str, Any] = {
            "frequency_hz": self.frequency_hz,
            "kv": self.kv,
            "rated_current_a": self.station.rated_current_a,
        }
        if (line := self.protected) is None:
            return Nameplate.estimated(Topology.BUS, feeders=len(self.station.feeders), **ratings)
        near = {line.ends[0], *(t.low for t in self.transformer if t.high == line.ends[0])}
        inverter = any(p.bus in near and p.control != Control.SYNCHRONOUS for p in self.plant)
        susceptance_s = 2 * math.pi * self.frequency_hz * line.c1_nf * 1e-9 * line.km
        return Nameplate.estimated(
            Topology.PARALLEL if line.z0m else Topology.LINE,
            length_km=line.km,
            z1_ohm=complex(*line.z1) * line.km,
            z0_ohm=complex(*line.z0) * line.km,
            z0m_ohm=complex(*line.z0m or (0, 0)) * line.km,
            charging_current_a=susceptance_s * self.kv * 1e3 / math.sqrt(3),
            source_m=Source.INVERTER if inverter else Source.SYNCHRONOUS,
            **ratings,
        )


def is_voltage_source(plant: Plant) -> bool:
    return plant.control in (Control.GFM, Control.SYNCHRONOUS)


def load_network(
    name: str, beside: Path = Path(), changes: Mapping[str, Any] = {}, changed_in: object = None
) -> Network:
    """`changes` are by PART.KEY, as in {"PV.control": "gfm"}; `changed_in` is their file."""
    path = documents.locate(name, SYSTEMS, beside, "network")
    return changed(_described(_lineage(path)), changes, changed_in or path)


def _lineage(path: Path) -> tuple[tuple[Path, int], ...]:
    """A file, the one that it is based on, and so on; each with the time of its last change."""
    files = [(path, path.stat().st_mtime_ns)]
    while base := _contents(*files[-1]).get("based_on"):
        found = documents.locate(str(base), SYSTEMS, files[-1][0].parent, "network")
        if len(files) == _MOST_BASES:
            raise DocumentError(
                f"{path}: based_on leads round in a circle; end it at a whole network"
            )
        files.append((found, found.stat().st_mtime_ns))
    return tuple(files)


@lru_cache(32)
def _contents(path: Path, _modified_ns: int) -> dict[str, Any]:
    return documents.read(path)


@lru_cache(32)
def _described(lineage: tuple[tuple[Path, int], ...]) -> Network:
    path, own = lineage[0][0], dict(_contents(*lineage[0]))
    if not own.pop("based_on", None):
        return documents.checked(Network, own, path)
    changes, inherited = flattened(own.pop("change", {})), _contents(*lineage[1])
    # A base need not be whole: the file may add the tables that it lacks.
    base = dict(_described(lineage[1:])) if inherited.get("based_on") else inherited
    return changed(documents.checked(Network, base | own, path), changes, path)


def changed(network: Network, changes: Mapping[str, Any], file: object) -> Network:
    if not changes:
        return network
    known = [part.name for kind in _KINDS for part in getattr(network, kind)]
    by_part: dict[str, dict[str, Any]] = {}
    for target, value in changes.items():
        name, _, key = target.rpartition(".")
        if name.upper() not in known:
            raise DocumentError(
                f"{file}: cannot change {target}; write PART.KEY for one of {', '.join(known)}"
            )
        by_part.setdefault(name.upper(), {})[key.lower()] = value
    parts = {
        kind: [
            _changed_part(its, by_part.get(its.name, {}), file) for its in getattr(network, kind)
        ]
        for kind in _KINDS
    }
    return documents.checked(Network, dict(network) | parts, f"{file}: change")


def _changed_part(part: Any, values: dict[str, Any], file: object) -> Any:
    try:
        return documents.checked(type(part), dict(part) | values, "") if values else part
    except DocumentError as error:
        place = f"change.{part.name}"
        if str(error).startswith(
            tuple(f"{key}{after}" for key in values for after in (":", " no"))
        ):
            raise DocumentError(f"{file}: {place}.{error}") from None
        raise DocumentError(f"{file}: {place}: {error}") from None


def flattened(table: Any, prefix: str = "") -> dict[str, Any]:
    """TOML reads a dotted key as tables within tables; this joins them again."""
    if not isinstance(table, dict):
        return {prefix.removesuffix("."): table}
    return {
        name: value
        for key, inner in table.items()
        for name, value in flattened(inner, f"{prefix}{key}.").items()
    }

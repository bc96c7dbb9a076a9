"""The relays of one SCL file, with the merging units and breakers around them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Self, TypeAlias

from ied.engineering import two_substations
from ied.engineering.design import design
from ied.engineering.overrides import Overrides
from logic import registry
from logic.nameplate import Nameplate
from logic.settings import Value, written
from records import kinds
from scl import document
from scl.model import Substation
from testbed.equipment.devices import Equipment, equipment_of
from vied.api.display import html_table
from vied.api.errors import Error, as_error
from vied.api.nameplate import nameplate
from vied.api.record import Record

File: TypeAlias = str | PathLike[str]
Number: TypeAlias = float | str
# Values by name, or the texts NAME=VALUE of a command's option.
Assignments: TypeAlias = Mapping[str, object] | Iterable[str] | None

_MOST_KEPT = 16


def assignments_of(given: Assignments) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        return tuple(f"{name}={value}" for name, value in given.items())
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


class Station:
    """An SCL file in memory. It never changes: a run takes other settings through `set`."""

    __module__ = "vied"

    def __init__(self, contents: bytes, name: str = "station.scd") -> None:
        """From the bytes of an SCL file. `name` stands for the file in messages."""
        self.contents, self.name = contents, name
        self._loaded: dict[object, Equipment] = {}
        self._warned: set[str] = set()
        with as_error():
            self._document = document.parse(contents, name)

    @classmethod
    @as_error()
    def new(
        cls,
        topology: str = "line",
        *,
        frequency: Number | None = None,
        kv: Number | None = None,
        rated_current: Number | None = None,
        rotation: str | None = None,
        length_km: Number | None = None,
        z1: complex | str | None = None,
        z0: complex | str | None = None,
        z0m: complex | str | None = None,
        charging_current: Number | None = None,
        source_m: str | None = None,
        feeders: int | str | None = None,
        ct_rating: Sequence[Number] | None = None,
        from_record: Record | File | None = None,
        routed: str | Sequence[str] | None = None,
        single_pole: bool = False,
        reclose: bool = False,
    ) -> Self:
        """A line, parallel or bus station, with the options and defaults of `vied new`."""
        options = locals()
        return cls._of(nameplate(topology, options), routed)

    @classmethod
    def _of(cls, plate: Nameplate, routed: str | Sequence[str] | None = None) -> Self:
        if routed is None:
            return cls(design(plate))
        text = ",".join(map(str, routed)) if isinstance(routed, list | tuple) else str(routed)
        return cls(two_substations.routed(design(plate), two_substations.endpoints(text)))

    @classmethod
    @as_error()
    def open(cls, path: File) -> Self:
        kinds.expect_scl(Path(path))
        return cls(document.contents_of(Path(path)), str(Path(path)))

    @as_error()
    def save(self, path: File) -> Path | None:
        """A different file of that name is kept as a backup, whose path is returned."""
        return document.save(self.contents, Path(path))

    @property
    def relays(self) -> list[str]:
        return [relay.name for relay in self._equipment().relays]

    @property
    def inputs(self) -> list[str]:
        """The analogue inputs that the relays read, named as a record's channels should be."""
        return self._equipment().needed

    def settings(self, ied: str | None = None, circuit: int = 1) -> dict[str, Value]:
        """Of one relay, by default the first, under the names that `set` takes."""
        relays = {relay.name.casefold(): relay for relay in self._equipment().relays}
        relay = relays.get((ied or next(iter(relays))).casefold())
        if relay is None:
            raise Error(f"{self.name}: has no relay {ied!r}; give one of {', '.join(self.relays)}")
        if not 1 <= circuit <= len(relay.sheets):
            raise Error(f"{relay.name} has no circuit {circuit}; give 1 to {len(relay.sheets)}")
        return {
            f"{function.name}.{name}": value
            if type(value) in (bool, int, float)
            else written(value)
            for function, values in {**relay.sheets[0], **relay.sheets[circuit - 1]}.items()
            for name, value in values.items()
        }

    def _substation(self) -> Substation:
        return Substation(self._document)

    @as_error()
    def _equipment(self, assignments: tuple[str, ...] = ()) -> Equipment:
        key = assignments, tuple(registry.FUNCTIONS)
        if key not in self._loaded:
            equipment = equipment_of(self._substation(), Overrides.parse(assignments))
            for warning in (str(its) for relay in equipment.relays for its in relay.warnings):
                if warning not in self._warned:
                    self._warned.add(warning)
                    logging.getLogger("vied").warning(warning)
            if not equipment.units:
                raise Error(f"{self.name}: no relay is bound to a merging unit; add their ExtRefs")
            if len(self._loaded) >= _MOST_KEPT:
                self._loaded.clear()
            self._loaded[key] = equipment
        return self._loaded[key]

    def __reduce__(self) -> tuple[type[Self], tuple[bytes, str]]:
        return type(self), (self.contents, self.name)

    def _facts(self) -> list[tuple[str, str]]:
        try:
            equipment = self._equipment()
        except Error as error:
            return [("cannot run", str(error))]
        system = equipment.system
        ratings = (
            f"{system.nominal_kv:g} kV, {system.frequency_hz} Hz, {system.rated_current_a:g} A"
        )
        return [
            (equipment.relays[0].topology, ratings),
            ("relays", ", ".join(self.relays)),
            ("merging units", ", ".join(unit.name for unit in equipment.units)),
            ("breakers", ", ".join(breaker.name for breaker in equipment.breakers) or "none"),
        ]

    def __repr__(self) -> str:
        return f"<Station {self.name}; {'; '.join(map(': '.join, self._facts()))}>"

    def _repr_html_(self) -> str:
        return html_table(f"Station {self.name}", (), self._facts())


def station_of(given: Station | File) -> Station:
    return given if isinstance(given, Station) else Station.open(path_of(given, "a Station"))


def path_of(given: object, wanted: str) -> Path:
    if not isinstance(given, str | PathLike):
        raise Error(f"a {type(given).__name__} was given where {wanted} or its path belongs")
    return Path(given)

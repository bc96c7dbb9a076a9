"""What happens in one run of the simulator."""

import logging
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from ied import names
from logic.nameplate import End, Nameplate, Site, Topology
from testbed import documents
from testbed.documents import (
    UPPER_CASE,
    DocumentError,
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    Version,
)
from testbed.grid.network import Network, flattened, load_network
from testbed.truth import Truth

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
EVENTS = ("fault", "switch", "swing", "fuse", "open_ct")  # the lists of what has an `at_s`
MAX_EVENTS = 50
_FROM_OHM = 5000.0

log = logging.getLogger("vied")

Kind = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
Share = Annotated[NonNegative, Field(le=1)]
Changes = Annotated[dict[str, Any], BeforeValidator(flattened)]


class Fault(Table):
    """`on` is a line or a bus; without it, what the station protects.

    With `grows_s`, the resistance falls geometrically from `from_ohm` to `ohm` in that time.
    A `transient` one is an arc, which goes out once the breakers have left it dead for a while.
    """

    type: Annotated[Kind, documents.FAULT_TYPE] = "AG"
    at_s: NonNegative = 0.1
    on: Name | None = None
    circuit: Annotated[int, Field(ge=1, le=2)] = 1
    place: Share = 0.5
    ohm: Annotated[NonNegative, Field(le=1e5)] = 0.1
    lasts_s: Positive | None = None
    transient: bool = False
    grows_s: Positive | None = None
    from_ohm: Annotated[Positive, Field(le=1e5)] = _FROM_OHM

    @model_validator(mode="after")
    def _grows(self) -> Self:
        if self.from_ohm != _FROM_OHM and not self.grows_s:
            raise ValueError("from_ohm is for a fault that grows; add grows_s")
        if self.grows_s and self.from_ohm <= self.ohm:
            raise ValueError(f"it grows from {self.from_ohm:g} ohm; raise from_ohm above ohm")
        return self


class Switch(Table):
    """Moves a breaker, or connects or drops a load, source or transformer, or drops a plant."""

    name: Name
    at_s: NonNegative
    closed: bool
    poles: Annotated[str, UPPER_CASE, Field(pattern="^[ABC]{1,3}$")] = "ABC"


class Swing(Table):
    """A source or a synchronous plant swings ahead by `degrees`, and back, `hz` times a second."""

    name: Name
    at_s: NonNegative
    degrees: Number
    hz: Annotated[Positive, Field(le=10)] = 1.0


class Fuse(Table):
    """A blown VT fuse, or an open CT circuit: the channel gives nothing from then on."""

    channel: Name
    at_s: NonNegative


class Saturation(Table):
    """`knee_a` is the symmetrical RMS current at which a set of CTs begins to saturate."""

    ct: Name
    knee_a: Positive
    remanence: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


class Instruments(Table):
    """Shares are of the rated value. `harmonics` are pairs of order, which need not be whole,
    and share. `line_side` adds VTs beyond each line breaker."""

    noise: Share = 0.001
    ratio_error: Share = 0.0
    cvt: bool = False
    line_side: bool = False
    harmonics: list[tuple[Annotated[Positive, Field(le=40)], Share]] = Field(
        default=[], max_length=20
    )
    saturation: list[Saturation] = Field(default=[], max_length=MAX_EVENTS)


class Scenario(Table):
    """`stuck` breakers ignore the relays. With `backup`, each has another in series, which obeys
    its back-up trip."""

    format: Version = 1
    network: str = "two-bus"
    change: Changes = {}
    duration_s: Annotated[Positive, Field(le=86_400)] = 0.3
    seed: Annotated[int, Field(ge=0)] = 0
    off_nominal_hz: Annotated[Number, Field(ge=-6, le=6)] = 0.0
    steps_per_sample: Annotated[int, Field(ge=1, le=64)] = 4
    closed_loop: bool = True
    breaker_ms: Annotated[Number, Field(ge=20, le=1000)] = 33.0
    open: list[Name] = []
    stuck: list[Name] = []
    backup: bool = False
    instruments: Instruments = Instruments()
    fault: list[Fault] = Field(default=[], max_length=MAX_EVENTS)
    switch: list[Switch] = Field(default=[], max_length=MAX_EVENTS)
    swing: list[Swing] = Field(default=[], max_length=MAX_EVENTS)
    fuse: list[Fuse] = Field(default=[], max_length=MAX_EVENTS)
    open_ct: list[Fuse] = Field(default=[], max_length=MAX_EVENTS)


def sites_of(plate: Nameplate) -> list[Site]:
    ends = [End.M] if plate.topology == Topology.BUS else End
    return [Site(plate, end, n) for end in ends for n in range(1, plate.circuits + 1)]


class Study(NamedTuple):
    """A scenario with the network that it runs on."""

    network: Network
    scenario: Scenario

    @classmethod
    def of(cls, scenario: Scenario, file: Path = Path("scenario")) -> "Study":
        network = load_network(scenario.network, file.parent, scenario.change, file)
        return cls(network, scenario).check(file)

    def check(self, file: object) -> "Study":
        network, scenario, sites = self.network, self.scenario, sites_of(self.network.nameplate)
        parts: list[Any] = [*network.load, *network.source, *network.plant, *network.transformer]
        breakers = [site.breaker for site in sites]
        switches = breakers + [its.name for its in parts]
        machines = [its.name for its in network.source]
        machines += [its.name for its in network.plant if its.control == "synchronous"]
        voltages = [names.channel_label(site, "V", letter) for site in sites for letter in "ABC"]
        if network.protected:
            voltages += [names.line_side_label(site, letter) for site in sites for letter in "ABC"]
        currents = [f"{site.name}_I{letter}" for site in sites for letter in "ABC"]
        for key, given, known in (
            ("fault on", [f.on for f in scenario.fault if f.on], [*network.lines, *network.buses]),
            ("open", scenario.open, switches),
            ("stuck", scenario.stuck, breakers),
            ("switch name", [its.name for its in scenario.switch], switches),
            ("swing name", [its.name for its in scenario.swing], machines),
            ("fuse channel", [its.channel for its in scenario.fuse], voltages),
            ("open_ct channel", [its.channel for its in scenario.open_ct], currents),
            ("ct", [its.ct for its in scenario.instruments.saturation], [s.name for s in sites]),
        ):
            for name in (name for name in given if name not in known):
                choices = ", ".join(dict.fromkeys(known))
                raise DocumentError(f"{file}: {key} is {name!r}; give one of {choices}")
        for fault in scenario.fault:
            line = network.lines.get(self.part_of(fault))
            if fault.circuit > (line.circuits if line else 1):
                raise DocumentError(f"{file}: {self.part_of(fault)} has no circuit 2; give 1")
            if fault.transient and not self.breakers_around(fault):
                problem = f"no breaker here can put out an arc on {self.part_of(fault)}"
                raise DocumentError(f"{file}: {problem}; give lasts_s in place of transient")
        self._check_plants(file)
        return self

    def _check_plants(self, file: object) -> None:
        network, scenario = self
        for its in scenario.switch:
            is_plant = any(plant.name == its.name for plant in network.plant)
            if is_plant and (its.closed or its.name in scenario.open):
                problem = "a plant cannot be synchronised; only open one that is running"
                raise DocumentError(f"{file}: switch name is {its.name!r}: {problem}")
        if not network.source and all(plant.name in scenario.open for plant in network.plant):
            raise DocumentError(f"{file}: open lists every plant, and there is no source; keep one")

    def with_line_side(self, is_needed: bool) -> "Study":
        if not is_needed:
            return self
        instruments = self.scenario.instruments.model_copy(update={"line_side": True})
        return self._replace(scenario=self.scenario.model_copy(update={"instruments": instruments}))

    def warn_of_late_events(self, place: str = "") -> bool:
        """For a run that ends at `duration_s`. True if there was one."""
        end_s = self.scenario.duration_s
        late = [
            f"{key} no. {n} (at_s = {event.at_s:g})"
            for key in EVENTS
            for n, event in enumerate(getattr(self.scenario, key), 1)
            if event.at_s >= end_s
        ]
        if late:
            log.warning(
                f"{place}the run ends at {end_s:g} s, before {', '.join(late)}; "
                "raise duration_s (--duration), or give at_s in seconds"
            )
        return bool(late)

    @property
    def faults(self) -> list[Fault]:
        """Those that begin before the end."""
        return [its for its in self.scenario.fault if its.at_s < self.scenario.duration_s]

    def part_of(self, fault: Fault) -> str:
        return fault.on or self.network.station.line or self.network.station.bus or ""

    def breakers_around(self, fault: Fault) -> list[str]:
        """Those that together cut it off; none, if it is outside what the station protects."""
        station = self.network.station
        if self.part_of(fault) not in (station.line, station.bus):
            return []
        sites = sites_of(self.network.nameplate)
        return [its.breaker for its in sites if station.bus or its.circuit == fault.circuit]

    def words_for(self, fault: Fault) -> str:
        part, ohm = self.part_of(fault), f"{fault.ohm:g} ohm"
        if fault.grows_s:
            ohm = f"{fault.from_ohm:g} ohm falling to {ohm} in {fault.grows_s:g} s"
        if fault.transient:
            ohm += ", transient"
        if (line := self.network.lines.get(part)) is None:
            return f"{fault.type}, {ohm}, on bus {part}"
        circuit = f" circuit {fault.circuit}" if line.z0m else ""
        place = f"{fault.place * line.km:.3g} km from {line.ends[0]}"
        return f"{fault.type}, {ohm}, on {part}{circuit}, {place}"

    @property
    def truth(self) -> Truth:
        """A breaker is due if it ever connects an internal fault to its bus."""
        station, scenario = self.network.station, self.scenario
        inside = [f for f in self.faults if self.part_of(f) in (station.line, station.bus)]
        allowed = {name for fault in inside for name in self.breakers_around(fault)}
        closing = [its for its in scenario.switch if its.closed and its.at_s < scenario.duration_s]
        inception_s = min((fault.at_s for fault in inside), default=0.0)
        if allowed and allowed <= set(scenario.open):
            # On a dead line, it begins with the first faulted pole to close.
            phases = {phase for fault in inside for phase in fault.type}
            feeding_s = (its.at_s for its in closing if not phases.isdisjoint(its.poles))
            inception_s = max(inception_s, min(feeding_s, default=0.0))
        due = allowed - (set(scenario.open) - {its.name for its in closing})
        return Truth(frozenset(due), frozenset(allowed), inception_s)


def load_study(path: Path) -> Study:
    return Study.of(documents.checked(Scenario, documents.read(path), path), path)

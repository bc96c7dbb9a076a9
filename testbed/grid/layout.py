"""Turning a study's parts into a circuit, with the station's breakers and the faults in place."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ied import names
from logic.nameplate import End, Site
from testbed.documents import DocumentError
from testbed.grid.circuit import EARTH, Circuit, balanced, between
from testbed.grid.converter import branch_pu
from testbed.grid.matrices import Matrices
from testbed.grid.network import Line, Load, Plant, Thevenin, Transformer
from testbed.grid.scenario import Fault, Study, sites_of

MAX_NODES = 600
SECTION_KM, OTHER_SECTION_KM = 25.0, 60.0
_LEAST_SHARE = 1e-4  # of a line, between a fault and a breaker
_CONTACT_OHM = 1e-4
_TRANSFORMER_X_OVER_R = 40.0
_FILTER_DAMPING_PU = 0.5
_AIR_CORE_PU = 0.3  # a saturated winding's reactance, on the transformer's rating
_C0_OVER_C1 = 0.65


class Emf(NamedTuple):
    """Three ports with a voltage in them, which drives current out into `bus`."""

    part: Thevenin | Plant
    port: int
    bus: list[int]


class Probe(NamedTuple):
    """A channel: `weight` times the voltage between two nodes, while `switch` is closed."""

    start: int
    end: int
    weight: float
    switch: int | None


class Limb(NamedTuple):
    """Of a core: `switch` puts the air-core reactance across a winding while it is saturated."""

    transformer: Transformer
    phase: int
    switch: int
    neutral: int


class Layout:
    """`poles` holds the switches of each breaker and switched part, `fault_legs` those of each
    fault, and `growing` those that are a growing fault's resistance. `made` are never open."""

    def __init__(self, study: Study) -> None:
        self._study, network = study, study.network
        self._kv, self._omega = network.kv, 2 * math.pi * network.frequency_hz
        self.circuit = Circuit(self._omega)
        self.emfs: list[Emf] = []
        self.poles: dict[str, list[int]] = {}
        self.limbs: list[Limb] = []
        self.growing: list[tuple[Fault, list[int]]] = []
        self.made: list[int] = []
        self.probes: dict[str, Probe] = {}
        self._buses = {name: self.circuit.nodes() for name in network.buses}
        self._terminals: dict[tuple[str, str, int], list[int]] = {}
        self._taps: dict[tuple[str, float], list[int]] = {}
        for site in sites_of(network.nameplate):
            self._bay(site)
        if network.protected and _needs_line_side(study):
            self._line_side_vts()
        for line in network.line:
            self._line(line)
        for transformer in network.transformer:
            self._transformer(transformer)
        for load in network.load:
            self._load(load)
        for source in network.source:
            self._emf(source, complex(*source.z1), complex(*source.z0))
        for plant in network.plant:
            if plant.name not in study.scenario.open:
                self._plant(plant)
        self.fault_legs = [self._fault(fault) for fault in study.scenario.fault]
        if self.circuit.node_count > MAX_NODES:
            raise DocumentError(
                f"{study.scenario.network}: needs {self.circuit.node_count} nodes, and "
                f"{MAX_NODES} are allowed; replace distant parts with a source"
            )
        self.matrices = Matrices(self.circuit)

    def _terminal(self, part: str, bus: str, circuit: int = 1) -> list[int]:
        return self._terminals.get((part, bus, circuit), self._buses[bus])

    def _switched(self, part: str, bus: str) -> list[int]:
        """The part's terminal, behind a switch of its own if the scenario moves it."""
        scenario, nodes = self._study.scenario, self._terminal(part, bus)
        if part in (*scenario.open, *(its.name for its in scenario.switch)):
            outer, nodes = nodes, self.circuit.nodes()
            self.poles[part] = self._switches(outer, nodes)
        return nodes

    def _bay(self, site: Site) -> None:
        """A breaker with its CTs, and VTs on the bus side."""
        station, line = self._study.network.station, self._study.network.protected
        if line:
            key = line.name, line.ends[site.end == End.N], site.circuit
        else:
            key = station.feeders[site.circuit - 1], station.bus or "", 1
        bus, beyond = self._buses[key[1]], self.circuit.nodes()
        self._terminals[key] = beyond
        name, scenario, near = site.breaker, self._study.scenario, bus
        if scenario.backup and name in scenario.stuck:
            near = self.circuit.nodes()
            self.poles[backup_of(name)] = self._switches(bus, near)
        poles = self.poles[name] = self._switches(near, beyond)
        for p, letter in enumerate(names.PHASE_LETTERS):
            weight = (1 if line else -1) / _CONTACT_OHM
            self.probes[f"{site.name}_I{letter}"] = Probe(near[p], beyond[p], weight, poles[p])
            self.probes[names.channel_label(site, "V", letter)] = Probe(bus[p], EARTH, 1, None)

    def _line_side_vts(self) -> None:
        sites = sites_of(self._study.network.nameplate)
        for site, nodes in zip(sites, self._terminals.values(), strict=True):
            for node, letter in zip(nodes, names.PHASE_LETTERS, strict=True):
                self.probes[names.line_side_label(site, letter)] = Probe(node, EARTH, 1, None)

    def _switches(self, starts: Sequence[int], ends: Sequence[int]) -> list[int]:
        return [self.circuit.switch(*pair, _CONTACT_OHM) for pair in zip(starts, ends, strict=True)]

    def _line(self, line: Line) -> None:
        """As π sections, with a joint at every fault."""
        faults = (f for f in self._study.scenario.fault if self._study.part_of(f) == line.name)
        longest_km = (
            SECTION_KM if line.name == self._study.network.station.line else OTHER_SECTION_KM
        )
        places = [0.0]
        for start, end in pairwise([0.0, *sorted({_place(fault) for fault in faults}), 1.0]):
            count = math.ceil((end - start) * line.km / longest_km) if line.c1_nf else 1
            places += [*(start + (end - start) * n / count for n in range(1, count)), end]
        ends = [
            [node for n in range(line.circuits) for node in self._terminal(line.name, bus, n + 1)]
            for bus in line.ends
        ]
        joints = [ends[0], *(self.circuit.nodes(len(ends[0])) for _ in places[2:]), ends[1]]
        self._taps |= {(line.name, x): nodes for x, nodes in zip(places, joints, strict=True)}

        own = balanced(complex(*line.z1), complex(*line.z0))
        mutual = balanced(0, complex(*line.z0m or (0, 0)))
        per_km = np.block([[own, mutual], [mutual, own]]) if line.z0m else own
        farads = balanced(line.c1_nf, line.c0_nf or _C0_OVER_C1 * line.c1_nf).real * 1e-9
        lengths_km = np.diff(places) * line.km
        for km, pair in zip(lengths_km, pairwise(joints), strict=True):
            self.circuit.impedance(between(*pair), per_km * km)
        for km, nodes in zip(np.convolve(lengths_km, [0.5, 0.5]), joints, strict=True):
            for first in range(0, len(nodes), 3) if line.c1_nf else ():
                self.circuit.capacitance(between(nodes[first : first + 3]), farads * km)

    def _transformer(self, its: Transformer) -> None:
        """Each leg is a leakage impedance between a star winding and a delta winding."""
        low, high = self._terminal(its.name, its.low), self._switched(its.name, its.high)
        earthed = its.connection == "delta-yg"
        star, delta = (high, low) if earthed else (low, high)
        neutral = EARTH if earthed and not its.neutral_ohm else self.circuit.nodes(1)[0]
        if earthed and its.neutral_ohm:
            self.circuit.impedance(between([neutral]), np.array([[complex(its.neutral_ohm)]]))
        turns = 1 / math.sqrt(3)
        ohms = its.x_pu * self._kv**2 / its.mva * complex(1 / _TRANSFORMER_X_OVER_R, 1)
        legs = [
            ((star[p], 1.0), (neutral, -1.0), (delta[p], -turns), (delta[(p + 1) % 3], turns))
            for p in range(3)
        ]
        self.circuit.impedance(legs, balanced(ohms, ohms))
        if its.knee_pu:
            inner, ohms = self.circuit.nodes(), 1j * _AIR_CORE_PU * self._kv**2 / its.mva
            self.circuit.impedance(between(inner, [neutral] * 3), balanced(ohms, ohms))
            switches = enumerate(self._switches(star, inner))
            self.limbs += [Limb(its, phase, switch, neutral) for phase, switch in switches]

    def _load(self, load: Load) -> None:
        nodes = self._switched(load.name, load.bus)
        neutral = EARTH if load.earthed else self.circuit.nodes(1)[0]
        ohms = self._kv**2 / complex(load.mw, -load.mvar)
        self.circuit.impedance(between(nodes, [neutral] * 3), balanced(ohms, ohms))

    def _emf(self, part: Thevenin | Plant, z1: complex, z0: complex) -> list[int]:
        bus = self._switched(part.name, part.bus)
        port = self.circuit.impedance(between([EARTH] * 3, bus), balanced(z1, z0))
        self.emfs.append(Emf(part, port, bus))
        return bus

    def _plant(self, plant: Plant) -> None:
        base_ohm = self._kv**2 / plant.mw
        z1 = branch_pu(plant.control) * base_ohm
        bus = self._emf(plant, z1, cmath.rect(100 * base_ohm, 1))  # it has no neutral
        if plant.control != "synchronous":
            inner, damping = self.circuit.nodes(), _FILTER_DAMPING_PU * base_ohm
            self.circuit.impedance(between(bus, inner), balanced(damping, damping))
            farads = plant.filter_pu / base_ohm / self._omega
            self.circuit.capacitance(between(inner), np.eye(3) * farads)

    def _fault(self, fault: Fault) -> list[int]:
        """A star: the resistance is in its earth lead, or else shared between its legs."""
        part, first = self._study.part_of(fault), 3 * (fault.circuit - 1)
        nodes = self._buses.get(part) or self._taps[part, _place(fault)][first : first + 3]
        faulted = [node for node, letter in zip(nodes, "ABC", strict=True) if letter in fault.type]
        (star,) = self.circuit.nodes(1)
        ohm = max(fault.from_ohm if fault.grows_s else fault.ohm, _CONTACT_OHM)
        is_earthed = fault.type.endswith("G")
        leg_ohm = 0 if is_earthed else ohm / 2 if len(faulted) == 2 else ohm
        legs = [self.circuit.switch(node, star, max(leg_ohm, _CONTACT_OHM)) for node in faulted]
        if is_earthed:
            self.made.append(self.circuit.switch(star, EARTH, ohm))
        if fault.grows_s:
            self.growing.append((fault, self.made[-1:] if is_earthed else legs))
        return legs


def backup_of(breaker: str) -> str:
    """It stands for the other breakers of the bus, or for the far end of a feeder."""
    return f"{breaker.removesuffix('_CB')}_BACKUP"


def _needs_line_side(study: Study) -> bool:
    scenario = study.scenario
    return scenario.instruments.line_side or any("L_V" in its.channel for its in scenario.fuse)


def _place(fault: Fault) -> float:
    return min(max(round(fault.place, 4), _LEAST_SHARE), 1 - _LEAST_SHARE)

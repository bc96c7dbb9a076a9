"""One run of the simulator: it starts in the steady state, and gives samples when asked."""

import heapq
import math
from collections.abc import Sequence
from copy import copy, deepcopy
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from compiled.struct import Floats, Struct
from testbed.documents import DocumentError
from testbed.grid import converter, instruments, solver, sparse, steady_state
from testbed.grid.circuit import EARTH, LEAK_S
from testbed.grid.converter import Machine
from testbed.grid.instruments import Channel
from testbed.grid.layout import Layout
from testbed.grid.network import Plant
from testbed.grid.scenario import Fault, Study
from testbed.grid.solver import Contact, Core, State
from testbed.grid.steady_state import SteadyState

S = TypeVar("S", bound=Struct)
_UNSTABLE_PU, _DEAD_PU = 1e4, 0.01
_LEAST_GROWN_OHM = 1e-3
# How long an arc's path must be dead before it withstands the voltage again.
DEIONISING_S = 0.25


class Move(NamedTuple):
    """`poles` have closed, or opened. Those that were told to open together make one move.

    `voltages` are the space vectors on its bus side and beyond it, just before, in per unit.
    """

    time_s: float
    name: str
    closed: bool
    poles: str = "ABC"
    voltages: tuple[complex, ...] = ()


class Simulation:
    """Sample n is taken at n / `rate_hz`. `closed_poles` has the letters of each switch's."""

    def __init__(self, study: Study, rate_hz: int) -> None:
        network, scenario = self._study = study
        self._layout = layout = Layout(study)
        self.rate_hz, self.samples_taken, self.labels = rate_hz, 0, list(layout.probes)
        self.closed_poles = {name: "ABC" * (name not in scenario.open) for name in layout.poles}
        self.moves: list[Move] = []
        self.was_overtaken = False  # by an order for a time that had passed
        self._per_sample = scenario.steps_per_sample
        self._step_s = 1 / (rate_hz * self._per_sample)
        self._nominal = 2 * math.pi * network.frequency_hz
        self._omega = self._nominal + 2 * math.pi * scenario.off_nominal_hz
        self._step, self._switched = -self._per_sample, False
        self._agenda: list[tuple[int, bool, Sequence[int]]] = []
        self._arcs = [
            (fault, legs, study.breakers_around(fault))
            for fault, legs in zip(scenario.fault, layout.fault_legs, strict=True)
            if fault.transient
        ]
        self._dead_since: dict[int, int] = {}

        self._contacts = np.zeros(len(layout.circuit.switches), Contact.dtype)
        for name, column in zip(
            ("start", "end", "siemens"), zip(*layout.circuit.switches, strict=True), strict=True
        ):
            self._contacts[name] = column
        for name, poles in layout.poles.items():
            self._contacts["closed"][poles] = name not in scenario.open
        self._contacts["closed"][layout.made] = True
        for fault, resistors in layout.growing:
            self._grow(fault, resistors)
        self._state = self._start()
        for fault, legs in zip(scenario.fault, layout.fault_legs, strict=True):
            self._schedule(fault.at_s, True, legs)
            if fault.lasts_s:
                self._schedule(fault.at_s + fault.lasts_s, False, legs)
        for switch in scenario.switch:
            self.switch(switch.name, switch.closed, switch.at_s, switch.poles)

        bases = {"I": network.station.rated_current_a, "V": network.kv * 1e3 / math.sqrt(3)}
        self._rated = np.array([bases[label[-2]] for label in self.labels])
        self._random = np.random.default_rng(scenario.seed)
        self._gains = 1 + scenario.instruments.ratio_error * self._random.uniform(
            -1, 1, len(self.labels)
        )

    @property
    def positions(self) -> dict[str, bool]:
        """A breaker is closed while any of its poles is."""
        return {name: bool(poles) for name, poles in self.closed_poles.items()}

    def switch(self, name: str, closed: bool, at_s: float, poles: str = "ABC") -> None:
        """Contacts make at once, and break at the next current zero."""
        self._schedule(at_s, closed, [self._layout.poles[name]["ABC".index(p)] for p in poles])

    def _grow(self, fault: Fault, resistors: list[int]) -> None:
        contacts, times = self._contacts, fault.from_ohm / max(fault.ohm, _LEAST_GROWN_OHM)
        stairs = max((fault.grows_s or 0) / self._step_s / solver.STEPS_PER_STAIR, 1)
        contacts["grows_from"][resistors] = round(fault.at_s / self._step_s)
        contacts["growth"][resistors] = times ** (1 / stairs)
        contacts["most_siemens"][resistors] = contacts["siemens"][resistors] * times

    def _schedule(self, at_s: float, closed: bool, contacts: Sequence[int]) -> None:
        step = math.ceil(at_s / self._step_s - 1e-6)
        self.was_overtaken |= step < self._step
        heapq.heappush(self._agenda, (step, closed, contacts))

    def fork(self) -> Self:
        """One that goes on from here by itself."""
        other = copy(self)
        parts: list[Any] = [
            deepcopy(its) if isinstance(its, tuple) else copy(its) for its in self._state
        ]
        other._state = State(*parts)
        other._contacts = cast(Any, other._state.contacts)
        other._agenda, other.moves = self._agenda.copy(), self.moves.copy()
        other.closed_poles, other._random = self.closed_poles.copy(), deepcopy(self._random)
        other._dead_since = self._dead_since.copy()
        return other

    def take(self, count: int) -> dict[str, Floats]:
        """The next samples, in primary amperes and volts."""
        first, rows = self._step, np.empty((count * self._per_sample, len(self.labels)))
        stop = first + len(rows)
        while self._step < stop:
            while self._agenda and self._agenda[0][0] <= self._step:
                _, closed, contacts = heapq.heappop(self._agenda)
                self._contacts["parting"][contacts] = not closed
                if closed:
                    self._put_out_arcs()
                    self._contacts["closed"][contacts] = True
                    self._after_switching()
            until = min(stop, self._agenda[0][0]) if self._agenda else stop
            self._step, moved = solver.advance(
                self._state, self._step, until, self._switched, self._step_s, self._nominal,
                rows[self._step - first :],
            )  # fmt: skip
            self._switched = False
            if moved:
                self._after_switching()
        table = self._disturbed(rows[self._per_sample - 1 :: self._per_sample])
        if not np.abs(table / self._rated).max() < _UNSTABLE_PU:
            raise DocumentError(
                f"{self._study.scenario.network}: the solution grows without bound by "
                f"{stop * self._step_s:.3f} s; raise steps_per_sample, or check the parts' data"
            )
        self.samples_taken += count
        return dict(zip(self.labels, table.T, strict=True))

    def _disturbed(self, table: Floats) -> Floats:
        scenario = self._study.scenario
        times_s = (self.samples_taken + np.arange(len(table))) / self.rate_hz
        true, table = table, table * self._gains
        for order, share in scenario.instruments.harmonics:
            # No harmonic current flows through an open pole, whose filter soon gives nothing.
            flowing = np.abs(true) > 1e-9 * self._rated
            lag = [2 * math.pi / 3 * "ABC".index(label[-1]) for label in self.labels]
            angles = order * np.subtract.outer(self._omega * times_s, lag)
            table += math.sqrt(2) * share * self._rated * np.cos(angles) * flowing
        for fuse in (*scenario.fuse, *scenario.open_ct):
            table[times_s >= fuse.at_s, self.labels.index(fuse.channel)] = 0
        if noise := scenario.instruments.noise:
            table += noise * self._rated * self._random.standard_normal(table.shape)
        return np.asarray(table)

    def _after_switching(self) -> None:
        self._switched, contacts = True, self._contacts["closed"].tolist()
        parting = self._contacts["parting"].tolist()
        for name, poles in self._layout.poles.items():
            was = self.closed_poles[name]
            now = "".join(p for p, pole in zip("ABC", poles, strict=True) if contacts[pole])
            if now != was and not any(parting[pole] and contacts[pole] for pole in poles):
                self.closed_poles[name] = now
                for closed, moved in ((False, {*was} - {*now}), (True, {*now} - {*was})):
                    if moved:
                        what = name, closed, "".join(sorted(moved)), self._across(poles)
                        self.moves.append(Move(self._step * self._step_s, *what))
        for n, (fault, legs, breakers) in enumerate(self._arcs):
            feeding = "".join(self.closed_poles[name] for name in breakers)
            if contacts[legs[0]] and {*feeding}.isdisjoint(fault.type):
                self._dead_since.setdefault(n, self._step)
            else:
                self._dead_since.pop(n, None)

    def _across(self, poles: list[int]) -> tuple[complex, ...]:
        axes = np.exp(2j * np.pi / 3 * np.arange(3)) * math.sqrt(2 / 3) / 1e3
        volts = (self._state.volts[self._contacts[side][poles]] for side in ("start", "end"))
        return tuple(complex(axes @ its) / self._study.network.kv for its in volts)

    def _put_out_arcs(self) -> None:
        """As a contact makes. Until then a dead arc carries next to nothing, lit or not."""
        for n, step in self._dead_since.items():
            if (self._step - step) * self._step_s >= DEIONISING_S:
                self._contacts["closed"][self._arcs[n][1]] = False

    def _start(self) -> State:
        network = self._study.network
        # At this frequency the circuit behaves as the trapezoidal rule does at the true one.
        s = 2j / self._step_s * math.tan(self._omega * self._step_s / 2)
        steady = steady_state.solve(network, self._layout, self._contacts["closed"].tolist(), s)
        at_zero, back = steady.emfs, np.exp(1j * self._omega * self._step * self._step_s)
        steady = SteadyState(*(np.asarray(phasors * back) for phasors in steady))
        matrices = self._layout.matrices
        branches, first_ports = matrices.branches(
            self._step_s, steady.port_volts.real, steady.port_amperes.real
        )
        machines = self._machines(steady, at_zero.tolist(), first_ports)
        nodal = matrices.nodal(2 / self._step_s) + LEAK_S * np.eye(matrices.size)
        joined = nodal != 0
        joined[self._contacts["start"], self._contacts["end"]] = True
        factors = sparse.factors_for((joined | joined.T)[:EARTH, :EARTH])
        cores = self._cores(steady)
        tables: list[Any] = [branches, self._contacts, cores, machines, self._channels(steady)]
        volts = np.append(steady.nodes.real, 0)
        return State(*tables, nodal, nodal.copy(), factors, volts)  # type: ignore[call-arg]

    def _cores(self, steady: SteadyState) -> Any:
        table, cores = _table(Core, len(self._layout.limbs))
        nodes, peak_volts = np.append(steady.nodes, 0), self._study.network.kv * math.sqrt(2e6 / 3)
        for core, (its, phase, switch, neutral) in zip(cores, self._layout.limbs, strict=True):
            u = nodes[self._contacts["start"][switch]] - nodes[neutral]
            core.contact, core.neutral, core.u = switch, neutral, u.real
            core.knee_vs, core.flux_vs = (
                (its.knee_pu or 0) * peak_volts / self._nominal,
                u.imag / self._omega,
            )
            if abs(u) < _DEAD_PU * peak_volts:
                core.flux_vs = its.remanence * (-0.5 if phase else 1) * peak_volts / self._nominal
        return table

    def _machines(self, steady: SteadyState, at_zero: list[complex], first_ports: list[int]) -> Any:
        network, scenario = self._study
        table, machines = _table(Machine, len(at_zero))
        for n, (machine, emf) in enumerate(zip(machines, self._layout.emfs, strict=True)):
            machine.branch, machine.omega = first_ports.index(emf.port), self._omega
            machine.peak_volts, machine.peak_amperes = steady_state.peak_bases(network, emf.part)
            machine.emf = at_zero[n]
            if isinstance(emf.part, Plant) and emf.part.control != "synchronous":
                machine.emf = steady.emfs[n]
                v, i = steady_state.terminal(network, emf, steady.nodes, steady.port_amperes)
                converter.settle(machine, emf.part, v, i)
            for swing in (its for its in scenario.swing if its.name == emf.part.name):
                machine.swing_at_s, machine.swing_hz = swing.at_s, swing.hz
                machine.swing_radians = math.radians(swing.degrees)
        return table

    def _channels(self, steady: SteadyState) -> Any:
        given, nodes = self._study.scenario.instruments, np.append(steady.nodes, 0)
        table, channels = _table(Channel, len(self.labels))
        for channel, (label, probe) in zip(channels, self._layout.probes.items(), strict=True):
            channel.start, channel.end, channel.weight = probe[:3]
            channel.switch = -1 if probe.switch is None else probe.switch
            peak = probe.weight * (nodes[probe.start] - nodes[probe.end])
            if probe.switch is not None and not self._contacts["closed"][probe.switch]:
                peak = 0j
            for core in (its for its in given.saturation if label[:-1] == f"{its.ct}_I"):
                channel.knee_peak_a, channel.flux = math.sqrt(2) * core.knee_a, core.remanence
            is_cvt = given.cvt and probe.switch is None
            nominal, actual = self._nominal * self._step_s, self._omega * self._step_s
            instruments.prepare(channel, complex(peak), is_cvt, nominal, actual)
        return table


def _table(kind: type[S], count: int) -> tuple[Any, list[S]]:
    """An array for the kernels, and its rows for Python."""
    memory = np.zeros(count, kind.dtype)
    return memory, [kind.over(cast(Any, memory[n, ...])) for n in range(count)]

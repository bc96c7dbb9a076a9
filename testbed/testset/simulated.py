"""Faults in the grid simulator, whose breakers interrupt the current when they are tripped."""

import cmath
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from compiled.struct import Floats
from logic.nameplate import Rotation
from testbed import documents
from testbed.equipment.devices import station_for
from testbed.grid.fitting import network_for
from testbed.grid.scenario import FAULT_TYPES, Fault, Scenario, Study
from testbed.grid.simulation import Move, Simulation
from testbed.testset.plan import Mistake, Test, within
from testbed.testset.shots import SETTLING_S, Shot, shift_s
from testbed.testset.sources import Source
from testbed.testset.stand import Stand

# The simulator rotates ABC. Its phase B is the phase C of a station that rotates ACB.
_MIRROR = str.maketrans("BC", "CB")


class Grid(Source):
    """Every unit must ask for the same instants, and those must follow on."""

    def __init__(self, study: Study, rate_hz: int, is_mirrored: bool) -> None:
        self._simulation, self._is_mirrored = Simulation(study, rate_hz), is_mirrored
        super().__init__(Move(0, *position) for position in self._simulation.positions.items())
        self._samples: dict[str, Floats] = {}
        self._first = 0

    def take(self, times_s: Floats, labels: Sequence[str]) -> dict[str, Floats]:
        simulation = self._simulation
        first = max(round(times_s[0] * simulation.rate_hz), 0)
        if (missing := first + len(times_s) - simulation.samples_taken) > 0:
            # Units differ in their samples a frame, so one may still need a few that another had.
            kept = min(simulation.samples_taken - self._first, 32)
            self._first = simulation.samples_taken - kept
            self._samples = {
                label: np.concatenate([self._samples[label][-kept:], its]) if kept else its
                for label, its in simulation.take(missing).items()
            }
        part = slice(first - self._first, first - self._first + len(times_s))
        values = super().take(times_s, labels)
        for label in labels:
            own = label[:-1] + label[-1:].translate(_MIRROR) if self._is_mirrored else label
            if own in self._samples:
                values[label] = self._samples[own][part]
        return values

    def open(self, breaker: str, at_s: float) -> None:
        if breaker in self._simulation.positions:
            self._simulation.switch(breaker, False, at_s)
        else:
            super().open(breaker, at_s)

    def moves(self, before_s: float) -> list[Move]:
        moved, self._simulation.moves = self._simulation.moves, []
        return super().moves(before_s) + moved


class SimulatedFault:
    """In a network that is fitted to the station, as for `vied simulate --station`."""

    def __init__(self, test: Test, stand: Stand, prefault_s: float, fault_s: float) -> None:
        equipment, self._hz, self._fault_s = stand.equipment, stand.hz, fault_s
        self._is_mirrored = stand.plate.rotation == Rotation.ACB
        with within("open"):
            opened = [stand.breaker(name) for name in test.open]
        if any(its.drift_ppm for its in test.damage):
            raise Mistake("the simulator has one clock; use drift_ppm with states", "damage")
        with within("fault"):
            rates = {unit.format.rate_hz for unit in equipment.units}
            if len(rates) > 1:
                raise Mistake("the simulator has one rate, and the streams several; use states")
            self._rate_hz = rates.pop()
            stand.volts  # noqa: B018
            network = network_for(equipment if equipment.relays else station_for(stand.plate))
            fault = documents.checked(Fault, documents.fault_keys(test.fault or ""), "")
            if self._is_mirrored:
                letters = sorted(fault.type.translate(_MIRROR))
                kind = next(its for its in FAULT_TYPES if sorted(its) == letters)
                fault = fault.model_copy(update={"type": kind})
            self._study = Study(network, Scenario(fault=[fault], open=opened)).check(test.fault)
            self._prefault_s = max(prefault_s, SETTLING_S)
            if "at_s" in fault.model_fields_set:
                # Whole tenths are whole cycles, so that the angle of inception is kept.
                tenths = math.ceil(max(self._prefault_s - fault.at_s, 0) * 10 - 1e-9)
                self._prefault_s = fault.at_s + tenths / 10
            self._phase_deg = self._phase_at_start(stand)

    def _phase_at_start(self, stand: Stand) -> float:
        """Of phase A's voltage, as a sine. Running the simulator also loads its kernels."""
        network, scenario = self._study
        simulation = Simulation(
            Study(network, scenario.model_copy(update={"fault": []})), self._rate_hz
        )
        if not set(simulation.labels) & set(stand.equipment.quantities):
            raise Mistake("the simulator feeds M_I, M_V, N_I and N_V; name those under [inputs]")
        samples = simulation.take(count := self._rate_hz // 10)
        volts = next(values for label, values in samples.items() if label.endswith("_VA"))
        turning = np.exp(-2j * math.pi * self._hz * np.arange(count) / self._rate_hz)
        return math.degrees(cmath.phase(np.sum(volts * turning))) + 90

    def shot(self, angle_deg: float | None) -> Shot:
        network, scenario = self._study
        phase_deg = self._phase_deg + 360 * self._hz * self._prefault_s
        zero_s = self._prefault_s + shift_s(angle_deg, phase_deg, self._hz)
        fault = scenario.fault[0].model_copy(update={"at_s": zero_s})
        study = Study(network, scenario.model_copy(update={"fault": [fault]}))
        source = partial(Grid, study, self._rate_hz, self._is_mirrored)
        return Shot(source, zero_s, zero_s + self._fault_s, zero_s)

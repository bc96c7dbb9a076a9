"""Faults on a line between two sources, by symmetrical components.

    M ──┬──── protected line ────┬── adjacent line ── remote source
    plant                    N, grid

Steady states are joined at inception with the decaying offset that keeps each current
continuous. Lines have their charging current as one π section on either side of the fault.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compiled.struct import Complexes
from logic.nameplate import Nameplate, Rotation
from testbed.waveforms import Trace, Waveforms

_A = cmath.rect(1, 2 * math.pi / 3)
_TO_PHASES = np.array([[1, 1, 1], [1, _A**2, _A], [1, _A, _A**2]])
_ZERO, _POSITIVE, _NEGATIVE = range(3)
_M, _N, _FAULT, _REMOTE = range(4)
_LEAST_OHM, _LEAST_LENGTH = 1e-4, 1e-4


class Fault(NamedTuple):
    """`place` is in line lengths from M: 0 to 1 on the line, up to 2 beyond N, below 0 on bus M.

    `resistance_ohm` is to earth, or between the two phases, or in each of three.
    """

    kind: str
    place: float
    resistance_ohm: float = 0.0


@dataclass(frozen=True)
class TwoSources:
    """Source impedances are per unit of the rating. `load_pu` flows from M to N."""

    plate: Nameplate
    plant_pu: complex = 0.02 + 0.9j
    plant_zero_pu: complex = 0.005 + 0.15j
    grid_pu: complex = 0.01 + 0.15j
    load_pu: float = 0.6

    def phasors(self, fault: Fault | None) -> dict[str, complex]:
        """RMS amperes and volts, by input name."""
        place = fault.place if fault else 0.5
        matrices = [np.linalg.inv(self._admittances(sequence, place)) for sequence in range(3)]
        voltages = np.zeros((3, 4), complex)
        voltages[_POSITIVE] = matrices[_POSITIVE] @ self._injections()
        if fault:
            at = _M if place < 0 else _FAULT
            thevenin = np.array([z[at, at] for z in matrices])
            drawn = _fault_currents(fault, voltages[:, at], thevenin, self._to_phases)
            voltages -= np.array([z[:, at] for z in matrices]) * drawn[:, None]
        result = {}
        for name, bus, other in (("M", _M, _N), ("N", _N, _M)):
            inside = 0 <= place <= 1
            towards = _FAULT if inside else other
            length = max(place if bus == _M else 1 - place, _LEAST_LENGTH) if inside else 1
            series, shunt = np.array([self._section(s, length) for s in range(3)]).T
            currents = (voltages[:, bus] - voltages[:, towards]) * series + voltages[:, bus] * shunt
            for quantity, values in (("I", currents), ("V", voltages[:, bus])):
                for letter, value in zip("ABC", self._to_phases @ values, strict=True):
                    result[f"{name}_{quantity}{letter}"] = complex(value)
        return result

    def waveforms(
        self,
        states: Sequence[tuple[float, Fault | None]],
        duration_s: float,
        hz: float | None = None,
    ) -> Waveforms:
        """Healthy at first; from each time in `states`, that fault, or healthy again."""
        rate_hz = 80 * self.plate.frequency_hz
        times_s = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
        omega = 2 * math.pi * (hz or self.plate.frequency_hz)
        decay_per_s = omega * self.plate.z1_ohm.real / self.plate.z1_ohm.imag
        turning = math.sqrt(2) * np.exp(1j * omega * times_s)
        values = {label: (x * turning).real for label, x in self.phasors(None).items()}
        for start_s, fault in states:
            first = int(np.searchsorted(times_s, start_s))
            decay = np.exp(-decay_per_s * (times_s[first:] - times_s[first]))
            for label, phasor in self.phasors(fault).items():
                steady = (phasor * turning[first:]).real
                offset = values[label][first] - steady[0] if "_I" in label and fault else 0
                values[label][first:] = steady + offset * decay
        return Waveforms(duration_s, {label: Trace(times_s, x) for label, x in values.items()})

    @property
    def _to_phases(self) -> Complexes:
        return _TO_PHASES if self.plate.rotation == Rotation.ABC else _TO_PHASES.conj()

    def _section(self, sequence: int, length: float) -> tuple[complex, complex]:
        """The series admittance of that share of the line, and the shunt at each of its ends."""
        plate = self.plate
        impedance = plate.z0_ohm if sequence == _ZERO else plate.z1_ohm
        return 1 / (impedance * length), 0.5j * length * plate.charging_pu / plate.base_ohm

    def _admittances(self, sequence: int, place: float) -> Complexes:
        along = place % 1 if 1 < place < 2 else min(max(place, 0), 1)
        split, whole = (
            ((_N, _REMOTE), (_M, _N)) if place > 1 or place < 0 else ((_M, _N), (_N, _REMOTE))
        )
        matrix = np.zeros((4, 4), complex)
        for a, b, length in ((split[0], _FAULT, along), (_FAULT, split[1], 1 - along), (*whole, 1)):
            series, shunt = self._section(sequence, max(length, _LEAST_LENGTH))
            matrix[[a, b], [a, b]] += series + shunt
            matrix[[a, b], [b, a]] -= series
        plant = self.plant_zero_pu if sequence == _ZERO else self.plant_pu
        sources = np.array([plant, self.grid_pu, self.grid_pu]) * self.plate.base_ohm
        matrix[[_M, _N, _REMOTE], [_M, _N, _REMOTE]] += 1 / sources
        return matrix

    def _injections(self) -> Complexes:
        """Norton currents that hold bus M near 1 pu while it exports `load_pu`."""
        volts, base = self.plate.kv * 1e3 / math.sqrt(3), self.plate.base_ohm
        path_pu = self.plate.z1_ohm / base + self.grid_pu
        at_m = cmath.rect(1, math.asin(min(max(self.load_pu * abs(path_pu), -0.9), 0.9)))
        plant = at_m + self.plant_pu * ((at_m - 1) / path_pu + 0.5j * self.plate.charging_pu * at_m)
        grid = 1 / self.grid_pu
        return np.array([y * volts / base for y in (plant / self.plant_pu, grid, 0, grid)])


def _fault_currents(fault: Fault, open_circuit: Complexes, z: Complexes, t: Complexes) -> Complexes:
    """Sequence currents into the fault: a star of resistances, earthed or not."""
    faulted = np.array([letter in fault.kind for letter in "ABC"], float)
    count, ohms = int(faulted.sum()), max(fault.resistance_ohm, _LEAST_OHM)
    earthed = fault.kind.endswith("G")
    legs = faulted / (_LEAST_OHM if earthed else ohms / 2 if count == 2 else ohms)
    admittance = np.diag(legs) - np.outer(legs, legs) / (legs.sum() + (1 / ohms if earthed else 0))
    in_sequences = np.linalg.inv(t) @ admittance @ t
    currents = np.linalg.solve(np.eye(3) + in_sequences @ np.diag(z), in_sequences @ open_circuit)
    return np.asarray(currents, complex)

"""What each three-phase set of a record shows before the fault."""

import math
from typing import NamedTuple

import numpy as np

from compiled.struct import Complexes, Floats
from testbed.waveforms import Waveforms, resample

PER_CYCLE, CYCLES = 32, 2
TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3

_LOOKED_AT_S = 20
_BALANCED = 0.2


class Prefault(NamedTuple):
    """In primary units, one value a phase."""

    phasors: Complexes  # of the first cycle
    rms: Floats  # of the same
    next_rms: Floats  # of the second
    hz: float  # negative for ACB; 0 unless the set is balanced
    peaks: Floats  # the largest phasor of any cycle
    lowest: float
    is_waveform: bool  # not noise or a constant

    @property
    def highest(self) -> float:
        return float(self.peaks.max())

    @property
    def sequences(self) -> Floats:
        """The sizes of the zero, positive and negative sequence."""
        return np.asarray(abs(TO_SEQUENCES @ self.phasors))


def rotation_hz(table: Floats, rate_hz: float) -> float:
    """A balanced set's space vector has one length, and turns once a cycle: forward for ABC."""
    vector = TO_SEQUENCES[1] @ table
    if not abs(vector).std() < _BALANCED * abs(vector).mean():
        return 0.0
    return float(np.angle(vector[1:] * vector[:-1].conj()).mean() * rate_hz / (2 * math.pi))


def prefaults(waveforms: Waveforms, hz: int) -> dict[str, Prefault]:
    """By group, as M_I, over the first two cycles in which all of them have samples."""
    cycles = int(min(waveforms.duration_s, _LOOKED_AT_S) * hz)
    tables: dict[str, Floats] = {}
    for group in dict.fromkeys(label[:-1] for label in waveforms.traces) if cycles else ():
        if all(traces := [waveforms.traces.get(group + letter) for letter in "ABC"]):
            rows = [resample(t, 1, cycles * PER_CYCLE, PER_CYCLE * hz, hz) for t in traces if t]
            tables[group] = np.reshape(rows, (3, cycles, PER_CYCLE))
    whole = {group: np.isfinite(table).all(axis=(0, 2)) for group, table in tables.items()}
    whole = {group: its for group, its in whole.items() if its.any()}
    if not whole:
        return {}
    common = np.all(list(whole.values()), axis=0)
    return {
        group: _prefault(tables[group], int(first), hz)
        for first in np.flatnonzero(common[1:] & common[:-1])[:1]
        for group in whole
    }


def _prefault(table: Floats, first: int, hz: int) -> Prefault:
    turning = np.exp(-2j * np.pi * np.arange(PER_CYCLE) / PER_CYCLE) * math.sqrt(2) / PER_CYCLE
    known = np.nan_to_num(table, posinf=0, neginf=0).clip(-1e12, 1e12)
    phasors, rms = known @ turning, known.std(axis=2)
    peak = np.unravel_index(abs(phasors).argmax(), phasors.shape)
    # Noise may look like a sine for one cycle, but not on the whole.
    is_waveform = (abs(phasors[peak[0]]) ** 2).sum() > 0.6 * (rms[peak[0]] ** 2).sum()
    start = known[:, first : first + CYCLES].reshape(3, -1)
    return Prefault(
        phasors[:, first],
        rms[:, first],
        rms[:, first + 1],
        rotation_hz(start, PER_CYCLE * hz),
        abs(phasors).max(axis=1),
        float(abs(phasors[:, np.isfinite(table).all(axis=(0, 2))]).min()),
        bool(is_waveform),
    )

"""What a shot plays: samples on demand, and the breakers' moves. Times count from its start."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compiled.struct import Floats
from testbed.grid.simulation import Move

# A sample that falls on a state's start belongs to that state, whatever the rounding.
_SAME_INSTANT_S = 1e-9


class Source:
    """Zero in every input. A trip moves a breaker's position, and leaves the currents alone."""

    def __init__(self, moves: Iterable[Move] = ()) -> None:
        self._agenda = list(moves)

    def take(self, times_s: Floats, labels: Sequence[str]) -> dict[str, Floats]:
        return {label: np.zeros(len(times_s)) for label in labels}

    def open(self, breaker: str, at_s: float) -> None:
        self._agenda.append(Move(at_s, breaker, False))

    def moves(self, before_s: float) -> list[Move]:
        """Each once, in order of time."""
        due = sorted(move for move in self._agenda if move.time_s < before_s)
        self._agenda = [move for move in self._agenda if move.time_s >= before_s]
        return due


class Segment(NamedTuple):
    """RMS phasors, where x = √2 |X| sin(φ + angle). φ runs on unbroken from one to the next.

    With `offset_s`, a decaying offset keeps each current continuous at its start. `offset_ohm` has
    for a voltage the current whose offset shows in it, and through how many ohms.
    """

    seconds: float
    phasors: Mapping[str, complex]
    hz: float
    offset_s: float = 0.0
    offset_ohm: Mapping[str, tuple[str, float]] = {}


class Phasors(Source):
    def __init__(self, segments: Sequence[Segment], moves: Iterable[Move] = ()) -> None:
        super().__init__(moves)
        labels = list(dict.fromkeys(label for its in segments for label in its.phasors))
        self._rows = {label: n for n, label in enumerate(labels)}
        segments = [*segments, Segment(0.0, {}, 0.0)]
        seconds = np.array([its.seconds for its in segments])
        self._omegas = 2 * math.pi * np.array([its.hz for its in segments])
        self._starts_s = np.cumsum(seconds) - seconds
        self._phases = np.cumsum(seconds * self._omegas) - seconds * self._omegas
        table = [[its.phasors.get(label, 0j) for its in segments] for label in labels]
        self._peaks = math.sqrt(2) * np.array(table, complex).reshape(len(labels), len(segments))
        self._decays = np.array([1 / its.offset_s if its.offset_s else 0.0 for its in segments])
        self._offsets = np.zeros(self._peaks.shape)
        is_current = np.array([label[-2] == "I" for label in labels], bool)
        for n, segment in enumerate(segments):
            if n and segment.offset_s:
                step = (self._peaks[:, n - 1] - self._peaks[:, n]) * np.exp(1j * self._phases[n])
                left = self._offsets[:, n - 1] * math.exp(-self._decays[n - 1] * seconds[n - 1])
                self._offsets[:, n] = (step.imag + left) * is_current
                for voltage, (current, ohms) in segment.offset_ohm.items():
                    offset = self._offsets[self._rows[current], n]
                    self._offsets[self._rows[voltage], n] = ohms * offset

    def take(self, times_s: Floats, labels: Sequence[str]) -> dict[str, Floats]:
        at = np.maximum(np.searchsorted(self._starts_s, times_s + _SAME_INSTANT_S) - 1, 0)
        since_s = times_s - self._starts_s[at]
        turning = np.exp(1j * (self._phases[at] + self._omegas[at] * since_s))
        fading = np.exp(-self._decays[at] * since_s)
        return {
            label: (self._peaks[row][at] * turning).imag + self._offsets[row][at] * fading
            if (row := self._rows.get(label)) is not None
            else np.zeros(len(times_s))
            for label in labels
        }

"""A record as a stimulus, led in by more of its own prefault."""

import cmath
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from compiled.struct import Floats
from processbus.capture import is_capture
from processbus.link import LinkError
from records import reader
from testbed.grid.simulation import Move
from testbed.replay import captures
from testbed.replay.mapping import Mapping, bind
from testbed.replay.sources import open_source
from testbed.testset.plan import MAX_SHOT_S, Mistake, Test, within
from testbed.testset.shots import SETTLING_S, Shot
from testbed.testset.sources import Source
from testbed.testset.stand import Stand
from testbed.waveforms import Waveforms, resample, sample_at

_PER_CYCLE = 160
# A fault changes some input by this share of its rating from one cycle to the next.
_LEAST_CHANGE_PU, _OVER_NOISE, _FLOOR_PU = 0.05, 2.0, 0.005
_MOST_DEVIATION = 0.1


class Playback(Source):
    """The record starts at `lead_s`. Until then its first cycles go on backwards as sinusoids."""

    def __init__(self, waveforms: Waveforms, lead_s: float, hz: int, moves: list[Move]) -> None:
        super().__init__(moves)
        self._waveforms, self._lead_s, self._hz = waveforms, lead_s, hz
        times_s = np.arange(2 * _PER_CYCLE) / (_PER_CYCLE * hz)
        rows = np.nan_to_num(_table(waveforms, hz, len(times_s)))
        cycles = (rows * np.exp(-2j * math.pi * hz * times_s)).reshape(len(rows), 2, -1).sum(axis=2)
        # The record's own frequency, from how far its phasors turn in a cycle.
        deviation = cmath.phase(np.vdot(cycles[:, 0], cycles[:, 1])) / (2 * math.pi)
        self._omega = 2 * math.pi * hz * (1 + deviation * (abs(deviation) < _MOST_DEVIATION))
        fits = np.linalg.lstsq(self._waves(times_s[:_PER_CYCLE]), rows[:, :_PER_CYCLE].T)[0]
        self._fits = dict(zip(waveforms.traces, fits.T, strict=True))

    def _waves(self, times_s: Floats) -> Floats:
        angles = self._omega * times_s
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def take(self, times_s: Floats, labels: Sequence[str]) -> dict[str, Floats]:
        """An input that the record lacks is NaN, and so is sent as invalid."""
        own_s = times_s - self._lead_s
        rate_hz = 1 / (own_s[1] - own_s[0]) if len(own_s) > 1 else _PER_CYCLE * self._hz
        values = {}
        for label in labels:
            values[label] = np.full(len(own_s), np.nan if label else 0.0)
            if trace := self._waveforms.traces.get(label):
                first = max(round(own_s[0] * rate_hz), 0)
                recorded = sample_at(trace, own_s, first, rate_hz, self._hz)
                lead_in = self._waves(own_s) @ self._fits[label]
                values[label] = np.where(own_s < trace.times_s[0], lead_in, recorded)
                values[label][own_s > trace.times_s[-1]] = 0.0
        return values

    def open(self, breaker: str, at_s: float) -> None:
        """One whose position is in the record keeps to that."""
        if breaker not in self._waveforms.positions:
            super().open(breaker, at_s)


def record_shot(test: Test, stand: Stand, folder: Path, prefault_s: float) -> Shot:
    with within("map"):
        maps = [f"{name}={channel}" for name, channel in test.map.items()]
        mapping = Mapping.parse(maps, (), stand.equipment)
    with within("record"):
        waveforms = _opened(folder / (test.record or "").replace("\\", "/"), stand, mapping)
        if waveforms.duration_s > MAX_SHOT_S:
            raise Mistake(f"it lasts more than {MAX_SHOT_S} s; cut it")
    inception_s = inception_of(waveforms, stand) if test.inception_s is None else test.inception_s
    if inception_s > waveforms.duration_s:
        raise Mistake(f"the record ends at {waveforms.duration_s:g} s; give less", "inception_s")
    # In whole tenths of a second, so that the record's samples stay on those of the streams.
    lead_s = math.ceil(max(max(prefault_s, SETTLING_S) - inception_s, 0) * 10) / 10
    moves = [Move(0, stand.breaker(name), False) for name in test.open]
    for name, (times_s, closed) in waveforms.positions.items():
        moves.append(Move(0, name, bool(closed[0])))
        changes = np.flatnonzero(np.diff(closed)) + 1
        moves += [Move(lead_s + float(times_s[n]), name, bool(closed[n])) for n in changes]
    source = partial(Playback, waveforms, lead_s, stand.hz, moves)
    zero_s = lead_s + inception_s
    return Shot(source, zero_s, lead_s + waveforms.duration_s, min(max(lead_s, SETTLING_S), zero_s))


def _opened(path: Path, stand: Stand, mapping: Mapping) -> Waveforms:
    equipment = stand.equipment
    if is_capture(path):
        try:
            found = captures.load(path, equipment, mapping, False)
        except LinkError as error:
            raise Mistake(str(error)) from None
    elif equipment.relays:
        found = open_source(path, equipment, mapping)
    else:
        found = bind(reader.read(path), str(path), equipment, mapping)
    assert isinstance(found, Waveforms)
    if not found.traces:
        example = f"map = {{ {next(iter(equipment.quantities), 'M_IA')} = 1 }}"
        raise Mistake(f"{path}: no channel is named like an input; bind them, as in {example}")
    return found


def _table(waveforms: Waveforms, hz: int, count: int) -> Floats:
    traces = waveforms.traces.values()
    return np.array([resample(trace, 0, count, _PER_CYCLE * hz, hz) for trace in traces])


def inception_of(waveforms: Waveforms, stand: Stand) -> float:
    """When the waveforms stop repeating the cycle before; their start, if they never do."""
    plate, rate_hz = stand.plate, _PER_CYCLE * stand.hz
    bases = {"I": plate.rated_current_a, "V": plate.kv * 1e3 / math.sqrt(3), "": math.inf}
    rated = np.array([[bases[stand.equipment.quantities.get(its, "")]] for its in waveforms.traces])
    rows = _table(waveforms, stand.hz, int(waveforms.duration_s * rate_hz) + 1) / rated
    change = np.nan_to_num(np.abs(rows[:, _PER_CYCLE:] - rows[:, :-_PER_CYCLE])).max(axis=0)
    is_clear = change > _LEAST_CHANGE_PU + _OVER_NOISE * change[: _PER_CYCLE // 4].max(initial=0)
    if not is_clear.any():
        return 0.0
    clear = int(np.argmax(is_clear))
    recent = max(clear - _PER_CYCLE, 0)
    noise = change[max(recent - _PER_CYCLE, 0) : max(recent, 1)].max()
    above = change[recent : clear + 1] >= min(_OVER_NOISE * noise + _FLOOR_PU, change[clear])
    return (recent + int(np.argmax(above)) + _PER_CYCLE) / rate_hz

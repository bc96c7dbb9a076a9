"""Primary waveforms by input name, and their values at a merging unit's sample times."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from compiled.struct import Bools, Floats
from records.record import Analog, Digital, Record

MIN_SAMPLES_PER_CYCLE = 8

_SAME_INSTANT_S = 1e-9
_POINTS = 4


class Trace(NamedTuple):
    """Amperes or volts; NaN where there is no sample."""

    times_s: Floats
    values: Floats


class Position(NamedTuple):
    times_s: Floats
    closed: Bools


class Received(NamedTuple):
    time_s: float
    address: str
    on: bool
    valid: bool


@dataclass
class Waveforms:
    duration_s: float
    traces: dict[str, Trace] = field(default_factory=dict)
    positions: dict[str, Position] = field(default_factory=dict)
    leaps_s: list[float] = field(default_factory=list)  # where unrecorded time was left out
    # In a relay's own record, its GOOSE inputs as it had them.
    recorder: str = ""
    received: list[Received] = field(default_factory=list)
    # Of a user's record: each input's channel, the inputs with no stated ratio, each of the
    # recorder's own trips by time and channel, and why a decision on it may be wrong.
    binding: dict[str, str] = field(default_factory=dict)
    unscaled: set[str] = field(default_factory=set)
    recorded_trips: list[tuple[float, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def as_record(
        self, frequency_hz: int, station: str = "Simulated grid", trigger_s: float = 0
    ) -> Record:
        """Dated now. The traces and positions must share one time axis."""
        analogs = [
            Analog(
                label, "A" if "_I" in label else "V", trace.values, label[-1], label.split("_")[0]
            )
            for label, trace in self.traces.items()
        ]
        digitals = [Digital(name, position.closed) for name, position in self.positions.items()]
        times_s = next(iter(self.traces.values())).times_s
        start = datetime.now(UTC).replace(microsecond=0, tzinfo=None)
        trigger = start + timedelta(seconds=trigger_s)
        return Record(
            frequency_hz, times_s, analogs, digitals, station, "vied simulator", start, trigger
        )


def resample(trace: Trace, first: int, count: int, rate_hz: float, nominal_hz: float) -> Floats:
    """Samples `first` to `first + count` at `rate_hz`; NaN where the trace is no waveform."""
    return sample_at(trace, np.arange(first, first + count) / rate_hz, first, rate_hz, nominal_hz)


def sample_at(
    trace: Trace, wanted_s: Floats, first: int, rate_hz: float, nominal_hz: float
) -> Floats:
    """The same, at instants that may stray from that rate's."""
    count = len(wanted_s)
    own_s = trace.times_s[first : first + count]
    if len(own_s) == count and abs(own_s - wanted_s).max() < _SAME_INSTANT_S:
        return trace.values[first : first + count]
    # Only what lies near the block is worked on, so that the cost stays linear.
    low, high = np.searchsorted(
        trace.times_s, [wanted_s[0] - 1 / rate_hz, wanted_s[-1] + 1 / rate_hz]
    )
    near = slice(max(low - _POINTS, 0), high + _POINTS)
    times_s, values = trace.times_s[near], trace.values[near]
    if len(times_s) < _POINTS:
        return np.full(count, np.nan)
    result = _cubic(times_s, _without_aliases(times_s, values, 1 / rate_hz), wanted_s)

    longest_s = 1.001 / (MIN_SAMPLES_PER_CYCLE * nominal_hz)
    after = np.clip(np.searchsorted(times_s, wanted_s - _SAME_INSTANT_S), 1, len(times_s) - 1)
    sparse = times_s[after] - times_s[after - 1] > longest_s
    outside = (wanted_s < times_s[0] - _SAME_INSTANT_S) | (wanted_s > times_s[-1] + _SAME_INSTANT_S)
    return np.where(sparse | outside, np.nan, result)


def _cubic(times_s: Floats, values: Floats, wanted_s: Floats) -> Floats:
    """Lagrange's polynomial through the two samples on either side."""
    first = np.clip(np.searchsorted(times_s, wanted_s) - _POINTS // 2, 0, len(times_s) - _POINTS)
    knots = [times_s[first + k] for k in range(_POINTS)]
    result = np.zeros(len(wanted_s))
    for k, knot in enumerate(knots):
        term = values[first + k]
        for other in knots[:k] + knots[k + 1 :]:
            term = term * (wanted_s - other) / (knot - other)
        result += term
    return result


def _without_aliases(times_s: Floats, values: Floats, period_s: float) -> Floats:
    """Where a record is much faster than the stream, its mean over one period of the stream."""
    steps_s = np.diff(times_s)
    if steps_s.min() > period_s / 1.5:
        return values
    known = np.nan_to_num(values)
    area = np.concatenate([[0], np.cumsum(steps_s * (known[1:] + known[:-1]) / 2)])
    gaps = np.cumsum(np.isnan(values))
    start_s = np.maximum(times_s - period_s / 2, times_s[0])
    end_s = np.minimum(times_s + period_s / 2, times_s[-1])
    mean = (np.interp(end_s, times_s, area) - np.interp(start_s, times_s, area)) / (end_s - start_s)
    whole = np.interp(end_s, times_s, gaps) == np.interp(start_s, times_s, gaps)
    fast = np.append(steps_s, steps_s[-1]) <= period_s / 1.5
    return np.where(fast, np.where(whole, mean, np.nan), values)

"""A capture's time base. The streams' counters tell the time better than the capturing host does.

Stamps are kept where they run evenly. Where the host's clock stepped, a stamp is stray, or files
were joined, each stream is timed by its counter, and stamps only place one run of counts against
another. A long capture is timed in blocks, each of which begins with the end of the one before.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from compiled.struct import Bools, Floats, Ints
from records.record import RecordError

_NS_PER_S = 1_000_000_000
# Reordering, or the other LAN's copy, moves a counter less than this.
_LEAP_S = 0.02
# A gap between stamps that is more than a frame's spacing; and one that is more than any jitter.
_UNEVEN_S, _STEP_S = 0.004, 0.05
_PACE_TOLERANCE, _PACE_SAMPLES, _SETTLED_SAMPLES = 0.05, 500, 400
# Silence costs time to replay, so that only this much is kept whole, and only so much is taken.
_KEPT_SILENCE_S, _MOST_SILENCE_S = 120, 900
# Another frame's stamp is believed if it is this near that of a neighbouring sample.
_NEAR_S = 0.4
# For each stream: enough to tell a step of the clock from a delay.
_TAIL_FRAMES = 3 * _SETTLED_SAMPLES
_NONE = np.zeros(0, np.int64)


class Counted(NamedTuple):
    """A stream's samples in a block: the place of each one's frame, and its counter."""

    rows: Ints
    smp_cnts: Ints
    rate_hz: int
    is_synchronised: bool


class TimeBase(NamedTuple):
    """Times count from the first sample. `samples_s` has an array for each stream that has any."""

    frames_ns: Ints
    samples_s: list[Floats]
    warnings: list[str]


class _Samples:
    """One stream's, in the order of the file. A run is a stretch in which the counter goes on."""

    def __init__(self, counted: Counted, stamps_ns: Ints) -> None:
        self.rows, counts, self.rate_hz, self.is_synchronised = counted
        self.stamps_ns, self.phase_s = stamps_ns[self.rows], counts / self.rate_hz
        steps_s = _nearest(np.diff(self.phase_s, prepend=self.phase_s[0]))
        self.counted_s = np.rint(steps_s * self.rate_hz).cumsum() / self.rate_hz
        self.starts = [0, *np.flatnonzero(abs(steps_s) > _LEAP_S).tolist()]
        self.runs = list(zip(self.starts, [*self.starts[1:], len(counts)], strict=True))
        self.times_s = np.zeros(len(counts))

    @property
    def keeps_pace(self) -> bool:
        stamped_s = int(self.stamps_ns[-1] - self.stamps_ns[0]) / _NS_PER_S
        return bool(stamped_s > (1 - _PACE_TOLERANCE) * self.counted_s[-1] - _UNEVEN_S)

    def lag_s(self, start: int, stop: int) -> Floats:
        """How far the stamps of a run have drawn ahead of its counter."""
        stamped_s = (self.stamps_ns[start:stop] - self.stamps_ns[start]) / _NS_PER_S
        return np.asarray(stamped_s - (self.counted_s[start:stop] - self.counted_s[start]))


def _nearest(phase_s: Any) -> Any:
    """A counter tells time only within the second."""
    return (phase_s + 0.5) % 1 - 0.5


class TimeKeeper:
    """Times the blocks of one capture, in their order."""

    def __init__(self, file: str) -> None:
        self._file, self._silence_s, self._last_ns = file, 0.0, 0
        self._tail: list[Counted] = []
        self._tail_stamps_ns = np.zeros(0, np.int64)

    def time(self, counted: Sequence[Counted], stamps_ns: Ints) -> TimeBase:
        """`stamps_ns` are those of every frame in the block. The streams are always the same."""
        carried, tail = (
            len(self._tail_stamps_ns),
            self._tail or [_from(its, _NONE) for its in counted],
        )
        stamps_ns = np.concatenate([self._tail_stamps_ns, stamps_ns])
        joined = [
            new._replace(
                rows=np.concatenate([old.rows, new.rows + carried]),
                smp_cnts=np.concatenate([old.smp_cnts, new.smp_cnts]),
            )
            for old, new in zip(tail, counted, strict=True)
        ]
        streams = [_Samples(its, stamps_ns) for its in joined if len(its.rows)]
        if not streams:
            return TimeBase(np.zeros(len(stamps_ns), np.int64), [], [])
        has_sample = np.zeros(len(stamps_ns), bool)
        for its in streams:
            has_sample[its.rows] = True
        rows = np.flatnonzero(has_sample)
        sampled_s, warnings = self._sampled_s(streams, rows, stamps_ns, carried)
        times_s = _beside(has_sample, sampled_s, stamps_ns).clip(0)
        frames_ns = np.rint(times_s * _NS_PER_S).astype(np.int64)
        kept = rows[-_TAIL_FRAMES * len(streams) :]
        self._tail = [_from(its, kept) for its in joined]
        self._tail_stamps_ns, self._last_ns = stamps_ns[kept], int(frames_ns[kept[-1]])
        said = [f"{self._file}: {warning}" for warning in warnings]
        return TimeBase(frames_ns[carried:], [its.times_s for its in streams], said)

    def _sampled_s(
        self, streams: list[_Samples], rows: Ints, stamps_ns: Ints, carried: int
    ) -> tuple[Floats, list[str]]:
        """The time of each frame at `rows`, such that the last of those `carried` keeps its own."""

        def by_counter_s() -> Floats:
            times_s = np.zeros(len(stamps_ns))
            for its in streams:
                times_s[its.rows[::-1]] = its.times_s[::-1]  # a frame takes its first sample's
            return times_s

        def origin_s(times_s: Floats) -> float:
            anchor_s = times_s[carried - 1] - self._last_ns / _NS_PER_S
            return float(anchor_s if carried else times_s[rows].min())

        offsets_s, joins_s = _place_runs(streams)
        zero_s = origin_s(by_counter_s())
        for its in streams:
            its.times_s -= zero_s
        warnings = [
            f"the streams' time stamps lie {abs(offset_s):.3g} s apart; times follow their counters"
            for offset_s in offsets_s[:1]
        ] + [
            f"time stamps and counters leap apart after {at_s - zero_s:.3f} s, as where captures "
            "are joined; the relays see a gap there"
            for at_s in joins_s[:1]
        ]
        warnings += islice(_clock_faults(streams, carried > 0), 1)
        steps_s = np.diff(stamps_ns[rows]) / _NS_PER_S
        is_even = not warnings and abs(steps_s).max(initial=0) < _UNEVEN_S
        is_even = is_even and all(its.keeps_pace for its in streams)
        warnings += self._shorten_silence(streams)
        times_s = (stamps_ns - stamps_ns[rows[0]]) / _NS_PER_S if is_even else by_counter_s()
        return times_s - origin_s(times_s), warnings

    def _shorten_silence(self, streams: list[_Samples]) -> list[str]:
        """By whole seconds, so that the counters still fit."""
        times_s = np.sort(np.concatenate([its.times_s for its in streams]), kind="stable")
        gaps_s = np.diff(times_s)
        is_new = times_s[1:] > self._last_ns / _NS_PER_S + _LEAP_S / 2
        if not len(silent := np.flatnonzero((gaps_s > _LEAP_S) & is_new)):
            return []
        is_too_much = self._silence_s + gaps_s[silent].cumsum() > _KEPT_SILENCE_S
        cuts_s = is_too_much * (np.floor(gaps_s[silent]) - 1).clip(0)
        self._silence_s += (gaps_s[silent] - cuts_s).sum()
        if self._silence_s > _MOST_SILENCE_S:
            raise RecordError(
                f"{self._file}: its streams break off for over {_MOST_SILENCE_S} s in all; cut out "
                "one stretch with editcap"
            )
        for its in streams:
            its.times_s -= np.append(0, cuts_s.cumsum())[
                np.searchsorted(times_s[silent], its.times_s)
            ]
        return [
            f"a long gap after {times_s[n]:.3f} s is cut short; later times count without it"
            for n in silent[cuts_s > 0][:1]
        ]


def _from(counted: Counted, rows: Ints) -> Counted:
    """The samples in those frames, which are the last that have any, as a block of their own."""
    first = np.searchsorted(counted.rows, rows[0]) if len(rows) else len(counted.rows)
    return counted._replace(
        rows=np.searchsorted(rows, counted.rows[first:]), smp_cnts=counted.smp_cnts[first:]
    )


def _place_runs(streams: list[_Samples]) -> tuple[list[float], list[float]]:
    """Each run starts from the sample before it in the file, of whichever stream that is.

    Returns by how much the streams' stamps lay apart, and when captures seem to be joined.
    """
    runs = [(its.rows[run[0]], n, *run) for n, its in enumerate(streams) for run in its.runs]
    placed, joins_s, offsets_s = [0] * len(streams), [], []
    for row, n, start, stop in sorted(runs):
        its, at_s = streams[n], 0.0
        earlier = [
            (other.rows[k], m, k)
            for m, other in enumerate(streams)
            if (k := int(np.searchsorted(other.rows[: placed[m]], row, "right")) - 1) >= 0
        ]
        if earlier:
            _, m, k = max(earlier)
            other = streams[m]
            elapsed_s = int(its.stamps_ns[start] - other.stamps_ns[k]) / _NS_PER_S
            counted_s = float(_nearest(its.phase_s[start] - other.phase_s[k]))
            on_one_clock = other is its or (its.is_synchronised and other.is_synchronised)
            if on_one_clock and min(abs(elapsed_s), abs(elapsed_s - counted_s)) > _STEP_S:
                if k + 1 < placed[m]:  # the other stream goes on, so that no time has passed
                    offsets_s.append(elapsed_s - counted_s)
                    elapsed_s = counted_s
                elif start:
                    if elapsed_s < 0 or abs(_nearest(elapsed_s - counted_s)) > _STEP_S:
                        joins_s.append(other.times_s[k])
                    elapsed_s = counted_s % 1 + max(round(elapsed_s - counted_s % 1), 0)
            at_s = other.times_s[k] + elapsed_s
        if start:
            at_s = max(at_s, its.times_s[start - 1])
        # Further out, a float would lose the spacing of the samples.
        latest_s = max(o.times_s[p - 1] for o, p in zip(streams, placed, strict=True))
        at_s -= max(round(abs(at_s - latest_s)) - 10 * _MOST_SILENCE_S, 0) * np.sign(
            at_s - latest_s
        )
        its.times_s[start:stop] = at_s + its.counted_s[start:stop] - its.counted_s[start]
        placed[n] = stop
    return offsets_s, joins_s


def _clock_faults(streams: list[_Samples], is_continued: bool) -> Iterator[str]:
    follow = "times follow the sample counters"
    for its in streams:
        for start, stop in its.runs:
            lag_s, span_s = its.lag_s(start, stop), (stop - start - 1) / its.rate_hz
            jumps_s = np.diff(lag_s)
            # A small jump near a block's edge is judged in the block that has both its sides.
            places = np.arange(start, stop - 1)
            at_edge = places >= len(its.rows) - _SETTLED_SAMPLES
            at_edge |= places < _SETTLED_SAMPLES * is_continued
            jumps_s[at_edge & (abs(jumps_s) <= _STEP_S)] = 0
            k = int(abs(jumps_s).argmax()) if len(jumps_s) else 0
            if jumps_s.any() and _is_a_step(streams, its, start + k, lag_s, k):
                at_s = its.times_s[start + k]
                yield f"the capture's clock steps by {jumps_s[k]:+.4g} s at {at_s:.3f} s; {follow}"
            elif (
                stop - start > _PACE_SAMPLES and abs(lag_s[-1]) > _STEP_S + _PACE_TOLERANCE * span_s
            ):
                yield (
                    f"{stop - start} samples at {its.rate_hz} Hz are stamped over "
                    f"{abs(span_s + lag_s[-1]):.3f} s; {follow}"
                )


def _is_a_step(streams: list[_Samples], its: _Samples, at: int, lag_s: Floats, k: int) -> bool:
    """A small jump counts only if it lasts, and if every stream has it: a network delays one."""
    jump_s = abs(lag_s[k + 1] - lag_s[k])
    if not _UNEVEN_S < jump_s <= _STEP_S:
        return bool(jump_s > _STEP_S)
    before, after = lag_s[: k + 1][-_SETTLED_SAMPLES:], lag_s[k + 1 :][:_SETTLED_SAMPLES]
    around = its.rows[at], its.rows[at + 1]
    between = [o.stamps_ns[slice(*np.searchsorted(o.rows, around))] for o in streams]
    others = max(len(stamps) for stamps in between) > jump_s * its.rate_hz / 2
    return bool(abs(after.min() - before.min()) > _UNEVEN_S) and not others


def _beside(has_sample: Bools, sampled_s: Floats, stamps_ns: Ints) -> Floats:
    """Every frame's time, from that of the sample before or after it, whose stamp is nearer."""
    rows, others = np.flatnonzero(has_sample), np.flatnonzero(~has_sample)
    after = np.searchsorted(rows, others)
    neighbours = rows[np.clip([after - 1, after], 0, len(rows) - 1)]
    apart_s = (stamps_ns[others] - stamps_ns[neighbours]) / _NS_PER_S
    nearer = abs(apart_s).argmin(axis=0), np.arange(len(others))
    believed_s = np.where(abs(apart_s[nearer]) < _NEAR_S, apart_s[nearer], 0)
    sampled_s[others] = sampled_s[neighbours[nearer]] + believed_s
    return sampled_s

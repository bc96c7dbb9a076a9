"""Whether the relays could judge a record at all: "no trip" must mean that they did."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from compiled.struct import Floats
from ied.behaviour import DEVICE, Mod
from ied.events import Event
from logic.bay import mode_in
from logic.function import Mode
from logic.settings import written
from records.record import RecordError
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import NS_PER_S
from testbed.waveforms import MIN_SAMPLES_PER_CYCLE, Waveforms

# One cycle fills the filters, one is remembered, and one decides.
_LEAST_CYCLES = 3
_DECIDING_CYCLES = 1.5
# Time with no waveform costs as much to replay as time with one.
_MOST_IDLE_S = 300
_MOST_CHANNELS, _MOST_STOPS = 0.7, 1000
_CHECK_THE_RATE = "check its sample rate and the unit of its time stamps"


def _sparse(times_s: Floats, hz: int) -> tuple[Floats, Floats]:
    """Each step between samples, and the same where it is too long for a waveform, or else 0."""
    steps_s = np.diff(times_s)
    return steps_s, np.where(steps_s <= 1.001 / (MIN_SAMPLES_PER_CYCLE * hz), 0, steps_s)


def useful_s(times_s: Floats, hz: int, file: str) -> float:
    """How much of a record to replay: a recorder's long slow tail is left out."""
    steps_s, sparse_s = _sparse(times_s, hz)
    dense = np.flatnonzero(sparse_s == 0)
    end = dense[-1] + 1 if len(dense) else len(steps_s)
    if not sparse_s[:end].sum() <= _MOST_IDLE_S:
        raise RecordError(
            f"{file}: {sparse_s[:end].sum():.4g} s have under {MIN_SAMPLES_PER_CYCLE} samples "
            f"a cycle, which is no waveform; {_CHECK_THE_RATE}, or export the event alone"
        )
    return float(min(times_s[-1], times_s[end] + 1))


def gaps(waveforms: Waveforms, equipment: Equipment) -> Iterator[str]:
    """What the record lacks, whatever the relays then do."""
    hz = equipment.system.frequency_hz
    traces = {n: its for n, its in waveforms.traces.items() if n in equipment.needed}
    steps_s, sparse_s = _sparse(next(iter(waveforms.traces.values())).times_s, hz)
    if len(steps_s) and sparse_s.all():
        yield (
            f"has {1 / (np.median(steps_s) * hz):.2g} samples a cycle, and a waveform needs "
            f"{MIN_SAMPLES_PER_CYCLE}; {_CHECK_THE_RATE}, or export it at its full rate"
        )
        return
    if (dense_s := (steps_s - sparse_s).sum()) < _LEAST_CYCLES / hz:
        yield (
            f"holds only {dense_s * 1e3:.3g} ms of waveform, and the relays need {_LEAST_CYCLES} "
            f"cycles; give a longer record, or {_CHECK_THE_RATE}"
        )
        return
    missing = {}
    for label, (times_s, values) in traces.items():
        lost_s = times_s[np.isnan(values)]
        # Channels that start or end a little apart lose nothing, and a leap is told elsewhere.
        lost_s = lost_s[(lost_s > times_s[0] + 1 / hz) & (lost_s < times_s[-1] - 1 / hz)]
        for leap_s in waveforms.leaps_s[:100]:
            lost_s = lost_s[abs(lost_s - leap_s) > 1 / hz]
        if len(lost_s):
            missing[label] = lost_s
    if missing:
        lost_s = min(missing.values(), key=lambda its: its[0])
        yield (
            f"values are missing in {', '.join(missing)}: {len(lost_s)} between "
            f"{lost_s[0] * 1e3:.1f} and {lost_s[-1] * 1e3:.1f} ms; what needs them is blocked "
            "then, and for a cycle or two after"
        )


def unjudged(
    events: Sequence[Event], equipment: Equipment, waveforms: Waveforms | None, end_ns: int
) -> Iterator[str]:
    """Why a run without a trip proves nothing, from what the relays themselves told."""
    hz = equipment.system.frequency_hz
    tripping = {
        (relay.name, function.name)
        for relay in equipment.relays
        for sheet in relay.sheets
        for function in sheet
        if mode_in(sheet, function) == Mode.TRIP and function.clears_faults
    }
    served = {
        (event.ied, name)
        for event in events
        if event.kind == "unblocked"
        for name in event.details["functions"]
    }
    mods = {
        relay.name: Mod(cast(int, relay.sheets[0][DEVICE]["mod"])) for relay in equipment.relays
    }
    held = {name: written(mod) for name, mod in mods.items() if not mod.may_trip}
    for name, mod in held.items():
        yield f"{name} cannot trip, since its behaviour is {mod}; add --set device.mod=on"
    if tripping and tripping.isdisjoint(served) and not held:
        told = [e for e in events if e.kind == "blocked"]
        reason = told[0].details["reason"] if told else "their samples are missing or invalid"
        yield f"no function that trips came into service: {reason}"
    if waveforms is None:
        for event in events:
            is_lost = event.kind == "stream" and not event.details["ok"] and event.time_ns < end_ns
            if (
                event.kind == "samples_lost"
                or (event.kind == "stream_warning" and event.details["on"])
                or (is_lost and _was_good(events, event))
            ):
                yield f"{event.ied}: {event.sentence}; what needs it was blocked meanwhile"
                break
    starts_ns = [event.time_ns for event in events if event.kind == "disturbance"]
    if starts_ns and (left_s := (end_ns - starts_ns[0]) / NS_PER_S) < _DECIDING_CYCLES / hz:
        yield f"ends {left_s * 1e3:.1f} ms after the disturbance begins; give a longer record"
    if waveforms:
        yield from _frozen(waveforms, equipment)
    if waveforms and not starts_ns:
        times_s = next(iter(waveforms.traces.values())).times_s
        for n in np.flatnonzero(_sparse(times_s, hz)[1])[:1]:
            yield (
                f"from {times_s[n] * 1e3:.1f} ms it has a stretch with under "
                f"{MIN_SAMPLES_PER_CYCLE} samples a cycle, in which the relays are blind"
            )


def _frozen(waveforms: Waveforms, equipment: Equipment) -> Iterator[str]:
    """An exporter fills a gap with zeros, or the last value. A line dies one phase at a time."""
    traces = [its for label, its in waveforms.traces.items() if label in equipment.needed]
    if not traces:
        return
    times_s = traces[0].times_s
    alike = [its.values for its in traces if len(its.values) == len(times_s)]
    moving = np.sum([np.diff(values) != 0 for values in alike], axis=0)
    stops = np.flatnonzero((moving[:-1] > _MOST_CHANNELS * len(alike)) & (moving[1:] == 0)) + 1
    for n in stops[:_MOST_STOPS]:
        end = np.searchsorted(times_s, times_s[n] + 0.5 / equipment.system.frequency_hz)
        if end < len(times_s) and not moving[n:end].any():
            yield (
                f"every channel stands still from {times_s[n] * 1e3:.1f} ms, as where a gap was "
                "filled in; export the record again"
            )
            return


def _was_good(events: Sequence[Event], lost: Event) -> bool:
    """A stream that the capture lacks altogether has had its own warning."""
    good = (e for e in events if e.kind == "stream" and e.details["ok"])
    return any(e.details["sv_id"] == lost.details["sv_id"] for e in good)

"""The disturbance recorder: every input and every function's signals around an event."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from compiled.struct import Bools
from ied import names
from ied.events import Event
from ied.live.event_writer import as_object
from ied.live.host_clock import clock_quality
from ied.outputs import Snapshot
from logic.function import DIRECTION, Scope
from logic.settings import word
from logic.status import Direction
from records.record import Analog, Digital, Record
from scl.writer import VENDOR
from station.reports import FORMAT
from station.view import RelayView

BEFORE_S, AFTER_S, LONGEST_S = 0.5, 0.5, 4.0
_FAR_END_S = 0.05  # for the far end's samples to catch up
_TRIGGERS = ("disturbance", "operate", "trip")
_MOST_EVENTS = 1000
_NS_PER_S = 1_000_000_000


class Finished(NamedTuple):
    name: str
    record: Record
    report: dict[str, Any]


@dataclass
class _Take:
    """Positions are sample numbers."""

    first: int
    trigger: int
    trigger_utc_ns: int
    end: int
    events: list[tuple[int, Event]] = field(default_factory=list)


class Recorder:
    def __init__(self, view: RelayView) -> None:
        self._view, self._rate_hz = view, view.config.rate_hz
        self._takes: list[_Take] = []
        view.event_listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        rate_hz, sample = self._rate_hz, self._view.sample
        if event.smp_cnt is not None:
            sample -= (sample - event.smp_cnt) % rate_hz
        take = (
            self._takes[-1]
            if self._takes and self._takes[-1].first <= sample < self._takes[-1].end
            else None
        )
        if event.kind in _TRIGGERS:
            end = sample + round(AFTER_S * rate_hz)
            if take and end <= take.first + LONGEST_S * rate_hz:
                take.end = end
            else:
                self._takes.append(
                    take := _Take(sample - round(BEFORE_S * rate_hz), sample, event.time_ns, end)
                )
        if take and len(take.events) < _MOST_EVENTS:
            take.events.append((sample, event))

    def finished(self, closing: bool = False) -> Iterator[Finished]:
        """A record also ends when the samples do."""
        view = self._view
        while self._takes:
            is_complete = view.buffer.newest >= self._takes[0].end + _FAR_END_S * self._rate_hz
            if not (is_complete or closing or not view.is_flowing):
                return
            if made := self._make(self._takes.pop(0)):
                yield made
            else:
                view.say(
                    "warning", message="a record was lost while the station's process was away"
                )

    def _make(self, take: _Take) -> Finished | None:
        view = self._view
        samples = view.buffer.samples(take.first, take.end - take.first)
        present = np.flatnonzero(np.isfinite(np.array(list(samples.values()))).any(axis=0))
        if len(present) < 2:
            return None
        first, count = take.first + int(present[0]), int(present[-1] - present[0]) + 1
        analogs = [
            Analog(label, "A" if label[-2] == "I" else "V", values[present[0] :][:count], label[-1])
            for label, values in samples.items()
        ]
        trigger, start = (self._time(take, sample) for sample in (take.trigger, first))
        record = Record(
            view.config.frequency_hz,
            np.arange(count) / self._rate_hz,
            analogs,
            [Digital(*channel) for channel in self._digitals(first, count)],
            VENDOR,
            view.name,
            start,
            trigger,
            time_quality=clock_quality().comtrade_code,
        )
        name = f"{re.sub('[^A-Za-z0-9_-]', '_', view.name)[:64]}_{trigger:%Y%m%dT%H%M%S_%f}Z"
        return Finished(
            name, record, self._report(take, first) | {"name": name, "time": trigger.isoformat()}
        )

    def _time(self, take: _Take, sample: int) -> datetime:
        """By the counter where that agrees with the host's clock; else by the time of arrival."""
        in_second_ns = take.trigger % self._rate_hz * _NS_PER_S // self._rate_hz
        delay_ns = (take.trigger_utc_ns - in_second_ns) % _NS_PER_S
        trigger_ns = take.trigger_utc_ns - (delay_ns if delay_ns < _FAR_END_S * _NS_PER_S else 0)
        return datetime.fromtimestamp(
            trigger_ns / _NS_PER_S + (sample - take.trigger) / self._rate_hz, UTC
        )

    def _digitals(self, first: int, count: int) -> Iterator[tuple[str, Bools]]:
        view = self._view
        fields = np.zeros((len(view.outputs), count, len(Snapshot._fields)), np.uint8)
        inputs = {address: np.zeros((count, 2), bool) for address in view.inputs}
        relevant = sorted(
            (its for its in view.history if its.sample < first + count), key=lambda its: its.utc_ns
        )
        wholes = [
            n
            for n, its in enumerate(relevant)
            if len(its.outputs) == len(view.outputs) and its.sample <= first
        ]
        for change in relevant[max(wholes, default=0) :]:
            since = slice(max(change.sample - first, 0), None)
            for number, values in change.outputs:
                fields[number, since] = list(values)
            for address, state in change.inputs.items():
                inputs[address][since] = state
        for site in view.buffer.sites:
            if (breaker := inputs.get(names.breaker_input(site))) is not None:
                yield site.breaker, ~breaker[:, 0]
        for outputs, table in zip(view.outputs, fields, strict=True):
            now, function = dict(zip(Snapshot._fields, table.T, strict=True)), outputs.function
            is_several = view.config.topology == "parallel" or (
                function.scope == Scope.BREAKER and view.config.circuits > 1
            )
            label = function.name + f" {outputs.circuit}" * is_several
            for output in (*function.outputs, *function.sends) if outputs.mode else ():
                if output is DIRECTION:
                    for way in (Direction.FORWARD, Direction.REVERSE):
                        yield f"{label} {word(way)}", now["direction"] == way
                elif not output.enumeration:
                    yield f"{label} {output.data_object}", now[output.field] != 0
            if function.mode is not None and outputs.mode:
                yield f"{label} blocked", now["blocked"] != 0
        for address, states in inputs.items():
            yield address, states[:, 0]
            yield address + names.VALID_SUFFIX, states[:, 1]

    def _report(self, take: _Take, first: int) -> dict[str, Any]:
        """Times count from the record's first sample."""
        view = self._view
        events = [
            as_object(event)
            | {"time_s": round((sample - first) / self._rate_hz, 6), "text": event.sentence}
            for sample, event in take.events
        ]
        times_s = {e["function"]: e["time_s"] for e in reversed(events) if e["event"] == "operate"}
        deciding = {o.function: o.mode for o in view.outputs if o.function.clears_faults and o.mode}
        return {
            "format": FORMAT,
            "ied": view.name,
            "trigger_s": round((take.trigger - first) / self._rate_hz, 6),
            "faults": [event for event in events if event["event"] == "fault"],
            "trips": [event for event in events if event["event"] == "trip"],
            "verdicts": [
                {
                    "function": f.name,
                    "title": f.title,
                    "mode": word(mode),
                    "time_s": times_s.get(f.name),
                }
                for f, mode in deciding.items()
            ],
            "events": events,
            "adjustments": view.adjustments.as_json(),
        }

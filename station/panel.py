"""All that the station keeps for one relay, and the loop that keeps it current."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ied import names
from ied.live.event_writer import as_object
from logic.settings import written
from records import reader
from records.record import RecordError
from station.control import Control
from station.recorder import Finished, Recorder
from station.store import Store
from station.switching import why_not
from station.view import RelayView

_POLL_S, _RETRY_S, _MOST_UNSTORED = 0.02, 2.0, 10
_SHOWN_EVENTS, _SHOWN_RECORDS, _SHOWN_CHANNELS = 60, 20, 24
_BEFORE_CYCLES, _AFTER_CYCLES = 2, 8
_UNSHOWN = ("start", "sent", "received", "direction", "ready", "unblocked", "release")

log = logging.getLogger("vied")


class Panel:
    def __init__(self, view: RelayView, store: Store, control: Control | None) -> None:
        self.view, self.store, self.control = view, store, control
        self.records_made = 0
        self._recorder, self._retry_s = Recorder(view), 0.0
        self._unstored = deque[Finished](maxlen=_MOST_UNSTORED)
        view.event_listeners.append(lambda event: store.log(as_object(event)))
        if control:
            view.event_listeners.append(control.switching.hear)
        for problem in store.damaged.values():
            log.warning(problem)
            view.say("warning", message=problem)

    async def run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            await self._catch_up(closing=False)
            await asyncio.sleep(_POLL_S)
        self.view.has_ended = True
        await self._catch_up(closing=True)

    async def _catch_up(self, closing: bool) -> None:
        self.view.poll()
        for finished in self._recorder.finished(closing):
            if len(self._unstored) == self._unstored.maxlen:
                lost = self._unstored[0].name
                self.view.say("warning", message=f"the record {lost} was lost for want of a disk")
            self._unstored.append(finished)
        while self._unstored and (closing or time.monotonic() >= self._retry_s):
            finished = self._unstored[0]
            if not await self._write("Records cannot be stored", self.store.add_record, *finished):
                self._retry_s = time.monotonic() + _RETRY_S
                break
            self.records_made += 1
            self.view.say("record", name=self._unstored.popleft().name)
        if self.store.has_unwritten:
            await self._write("Events cannot be stored", self.store.flush_log)

    async def _write(self, alarm: str, write: Callable[..., None], *arguments: Any) -> bool:
        try:
            await asyncio.to_thread(write, *arguments)
        except (RecordError, OSError) as error:
            self.view.raise_alarm(alarm, str(error))
            return False
        self.view.clear_alarm(alarm)
        return True

    def as_json(self) -> dict[str, Any]:
        """What the page shows."""
        view = self.view
        recent, measurements = view.measured
        events = [event for event in view.events if event.kind not in _UNSHOWN][-_SHOWN_EVENTS:]
        summary_keys = ("name", "time", "faults", "trips")
        return view.as_json() | {
            "kv": view.buffer.system.nominal_kv,
            "rated_current_a": view.buffer.system.rated_current_a,
            "groups": len(view.config.groups),
            "adjustable": bool(self.control and self.control.has_password),
            "operable": [
                name
                for circuit, name in enumerate(view.breakers, 1)
                if self.control and self.control.has_password and not why_not(view.sheets, circuit)
            ],
            "measurements": measurements,
            "waveforms": {
                label: _numbers(values[-2 * view.buffer.per_cycle :: 2])
                for label, values in list(recent.items())[:_SHOWN_CHANNELS]
            },
            "events": [as_object(event) | {"text": event.sentence} for event in events],
            "damaged": list(self.store.damaged.values()),
            "records": [
                {key: report.get(key) for key in summary_keys}
                for report in list(self.store.reports.values())[-_SHOWN_RECORDS:]
            ],
        }

    def settings(self) -> list[dict[str, Any]]:
        """Those in force."""
        return [
            {
                "name": f"{function.name}.{name}",
                "circuit": circuit,
                "value": written(value),
                "allowed": f"{its.allowed} {its.unit}".strip(),
                "meaning": its.meaning,
                "adjustable": names.is_adjustable(function, its),
            }
            for circuit, sheet in enumerate(self.view.sheets, 1)
            for function, values in sheet.items()
            for name, value in values.items()
            for its in [function.declared[name]]
        ]

    def report(self, name: str) -> dict[str, Any]:
        """With the waveforms around the first trip, or else the trigger. Raises RecordError."""
        if problem := self.store.damaged.get(name):
            raise RecordError(problem)
        report, record = self.store.reports[name], reader.read(self.store.folder / f"{name}.cfg")
        trip_s = min((trip["time_s"] for trip in report["trips"]), default=np.inf)
        starts_s = [
            e["time_s"]
            for e in report["events"]
            if e["event"] == "disturbance" and e["time_s"] <= trip_s
        ]
        zero_s = starts_s[-1] if starts_s and report["trips"] else report["trigger_s"]
        window_s = zero_s + np.array([-_BEFORE_CYCLES, _AFTER_CYCLES]) / record.frequency_hz
        shown = slice(*np.searchsorted(record.times_s, window_s))
        return report | {
            "zero_s": zero_s,
            "times_ms": np.round((record.times_s[shown] - zero_s) * 1e3, 3).tolist(),
            "waveforms": {
                its.name: _numbers(its.values[shown]) for its in record.analogs[:_SHOWN_CHANNELS]
            },
        }


def _numbers(values: Any) -> list[float | None]:
    """JSON has no NaN."""
    return [None if value != value else value for value in np.round(values, 1).tolist()]

"""Writing events to a stream whose reader may be slow, or gone, without delaying protection."""

import json
import os
import queue
import threading
from datetime import UTC, datetime
from typing import Any

from ied.events import Event

MAX_WAITING_EVENTS = 10_000
_CLOSING_S = 2.0

# Events come in bursts, around a trip. Waiting one out keeps this thread from holding the
# interpreter just when the relay needs it.
_BURST_S = 0.02


def as_json(event: Event) -> str:
    return json.dumps(as_object(event))


def as_object(event: Event) -> dict[str, Any]:
    head = {
        "event": event.kind,
        "ied": event.ied,
        "time": _time(event).isoformat("T", "microseconds"),
    }
    sample = {} if event.smp_cnt is None else {"smp_cnt": event.smp_cnt}
    return head | sample | event.details


def as_text(event: Event) -> str:
    return f"{_time(event):%H:%M:%S.%f} {event.ied} {event.sentence}"


def _time(event: Event) -> datetime:
    return datetime.fromtimestamp(event.time_ns / 1e9, UTC)


class EventWriter:
    """Past MAX_WAITING_EVENTS, events are dropped and counted; trips get as much room again."""

    def __init__(self, descriptor: int, use_json: bool) -> None:
        self._descriptor, self._format = descriptor, as_json if use_json else as_text
        self._queue: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._dropped = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def __call__(self, event: Event) -> None:
        limit = MAX_WAITING_EVENTS * (2 if event.kind == "trip" else 1)
        if self._queue.qsize() >= limit and event.kind != "stopped":
            self._dropped += 1
            return
        if self._dropped:
            details, self._dropped = {"events": self._dropped}, 0
            self._queue.put(event._replace(kind="events_dropped", smp_cnt=None, details=details))
        self._queue.put(event)

    def close(self) -> None:
        self._queue.put(None)
        self._closing.set()
        self._thread.join(_CLOSING_S)

    def _write(self) -> None:
        idle = True
        while event := self._queue.get():
            if idle:
                self._closing.wait(_BURST_S)
            line = f"{self._format(event)}\n".encode(errors="backslashreplace")
            try:
                while line:
                    line = line[os.write(self._descriptor, line) :]
            except OSError:
                pass  # The reader has gone; the relay has not.
            idle = self._queue.empty()

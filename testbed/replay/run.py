"""Running a station's relays on a record, as fast as they go, and summing up what they did."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ied.events import Event
from logic.status import Signal
from processbus.link import VIRTUAL_MAC, Frames, Link
from testbed.equipment.bench import Bench
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import NS_PER_S
from testbed.replay.sources import Source, blocks_of
from testbed.waveforms import Received, Waveforms


def replay(
    source: Source, equipment: Equipment, channel_delay_ns: int = 0, wire: Link | None = None
) -> list[Event]:
    """Every event, in order of time. The relays start fresh."""
    bench = Bench(equipment.relays, channel_delay_ns, wire)
    for frames in scripted(source, bench, equipment):
        bench.feed(frames)
    return sorted(bench.events, key=lambda event: event.time_ns)


def scripted(source: Source, bench: Bench, equipment: Equipment) -> Iterator[Frames]:
    """The frames to feed. Between them, a relay that made the record gets its inputs as it had."""
    script: deque[Received] = deque()
    signals: dict[str, Signal] = {}
    for relay in bench.relays:
        if isinstance(source, Waveforms) and relay.config.name == source.recorder:
            relay.ignore_goose()
            script, signals = deque(source.received), relay.logic.binary
    for frames in blocks_of(source, equipment, VIRTUAL_MAC, assumes_closed=False):
        # An input takes effect just ahead of the sample at which it was recorded.
        while (
            script and (parts := frames.split(round(script[0].time_s * NS_PER_S) - 1000))[1].count
        ):
            (before, frames), (_, address, on, valid) = parts, script.popleft()
            yield before
            if signal := signals.get(address):
                signal.on, signal.valid = on, valid
        yield frames


def outcome(events: list[Event]) -> dict[str, list[dict[str, Any]]]:
    """The trips, each function's first operation, the faults, and why the others did not trip."""
    trips, faults, not_tripped = [], [], []
    operates: dict[tuple[str, str, str], dict[str, Any]] = {}
    for event in events:
        entry: dict[str, Any] = {
            "ied": event.ied,
            "time_s": round(event.time_ns / NS_PER_S, 6),
        } | event.details
        if event.kind == "trip":
            trips.append(entry)
        elif event.kind == "operate":
            operates.setdefault((event.ied, entry["function"], entry["breaker"]), entry)
        elif event.kind == "fault":
            faults.append(entry)
        elif event.kind == "not_tripped":
            not_tripped.append(entry)
    return {
        "trips": trips,
        "operates": list(operates.values()),
        "faults": faults,
        "not_tripped": not_tripped,
    }

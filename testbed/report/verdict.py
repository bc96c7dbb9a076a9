"""What a run came to, in a few lines: who tripped and when, and what the relays saw."""

from collections.abc import Iterator, Sequence

from ied.events import Event

_MOST_FAULTS_EACH = 3


def headline(events: Sequence[Event], judged: bool = True) -> str:
    tripped = dict.fromkeys(event.details["breaker"] for event in events if event.kind == "trip")
    return f"tripped {', '.join(tripped)}" if tripped else "no trip" if judged else "not judged"


def findings(events: Sequence[Event]) -> Iterator[tuple[str, str]]:
    """Pairs of who, and what."""
    for event in events:
        if event.kind == "inception":
            yield event.ied, f"{event.details['what']}, at {_ms(event.time_ns)}"
    faults = [event for event in events if event.kind == "fault"]
    for ied in sorted({event.ied for event in faults}):
        own = [event for event in faults if event.ied == ied]
        for event in own[:_MOST_FAULTS_EACH]:
            yield ied, f"{event.sentence}; it began at {_ms(event.time_ns)}"
        if len(own) > _MOST_FAULTS_EACH:
            yield ied, f"and {len(own) - _MOST_FAULTS_EACH} more faults"
    for trip in (event for event in events if event.kind == "trip"):
        began = [e.time_ns for e in faults if e.ied == trip.ied and e.time_ns <= trip.time_ns]
        after = f", {_ms(trip.time_ns - began[-1])} into the fault" if began else ""
        yield trip.ied, f"{trip.sentence} at {_ms(trip.time_ns)}{after}"
    yield from _alarms(events)


def _alarms(events: Sequence[Event]) -> Iterator[tuple[str, str]]:
    """Each one once. After a relay's trip its line is open, and they mean nothing."""
    said: set[tuple[str, str]] = set()
    tripped: set[str] = set()
    for event in events:
        if event.kind == "trip":
            tripped.add(event.ied)
        elif event.kind == "alarm" and event.details["on"] and event.ied not in tripped:
            if (key := (event.ied, event.details["function"])) not in said:
                yield event.ied, f"{event.sentence} at {_ms(event.time_ns)}"
            said.add(key)


def _ms(time_ns: float) -> str:
    return f"{time_ns / 1e6:.1f} ms"

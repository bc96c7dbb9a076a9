"""What a run came to, in a few lines: who tripped and when, and what the relays saw."""

from collections.abc import Iterator, Sequence

from ied.config import RelayConfig
from ied.events import Event
from logic.bay import mode_in
from logic.function import Mode
from testbed.report.timeline import wording

_MOST_FAULTS_EACH = 3


def headline(events: Sequence[Event], judged: bool = True) -> str:
    tripped = dict.fromkeys(event.details["breaker"] for event in events if event.kind == "trip")
    if tripped:
        return f"tripped {', '.join(tripped)}"
    return "no trip" if judged else "not judged: nothing tripped, but see the warnings"


def findings(
    events: Sequence[Event],
    relays: Sequence[RelayConfig],
    recorded_trips: Sequence[tuple[float, str]] = (),
) -> Iterator[tuple[str, str]]:
    """Pairs of who, and what. `recorded_trips` are those of the relay that made the record."""
    for event in events:
        if event.kind == "inception":
            yield event.ied, f"{event.details['what']}, at {_ms(event.time_ns)}"
    faults, words = [event for event in events if event.kind == "fault"], wording(events)
    for ied in sorted({event.ied for event in faults}):
        own = [event for event in faults if event.ied == ied]
        for event in own[:_MOST_FAULTS_EACH]:
            yield ied, f"{words(event)}; it began at {_ms(event.time_ns)}"
        if len(own) > _MOST_FAULTS_EACH:
            yield ied, f"and {len(own) - _MOST_FAULTS_EACH} more faults"
    for trip in (event for event in events if event.kind == "trip"):
        began = [e.time_ns for e in faults if e.ied == trip.ied and e.time_ns <= trip.time_ns]
        after = f", {_ms(trip.time_ns - began[-1])} into the fault" if began else ""
        yield trip.ied, f"{trip.sentence} at {_ms(trip.time_ns)}{after}"
    for time_s, channel in recorded_trips[:1]:
        ours_ns = [event.time_ns - time_s * 1e9 for event in events if event.kind == "trip"][:1]
        beside = "".join(
            f"; ours is {_ms(abs(t))} {'later' if t > 0 else 'sooner'}" for t in ours_ns
        )
        yield "recorded", f"trip {channel!r} at {_ms(time_s * 1e9)}{beside}"
    yield from _alarms(events)
    for relay in relays:
        yield from _reasons(events, relay)


def _reasons(events: Sequence[Event], relay: RelayConfig) -> Iterator[tuple[str, str]]:
    """Of a relay that never tripped: why not, for each function that may, on the first fault."""
    own = [event for event in events if event.ied == relay.name]
    if any(event.kind == "trip" for event in own):
        return
    may_trip = {f.name for its in relay.sheets for f in its if mode_in(its, f) == Mode.TRIP}
    firsts = {e.details["breaker"]: e for e in reversed(own) if e.kind == "not_tripped"}
    for breaker, event in sorted(firsts.items()):
        by_why: dict[str, list[str]] = {}
        for its in (its for its in event.details["functions"] if its["function"] in may_trip):
            by_why.setdefault(its["why"], []).append(its["function"])
        where = f" for {breaker}" if len(firsts) > 1 else ""
        for why, functions in by_why.items():
            yield relay.name, f"{', '.join(functions)} did not trip{where}: {why}"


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

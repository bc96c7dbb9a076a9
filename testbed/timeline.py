"""Events as a protection engineer reads them."""

from collections.abc import Iterable, Iterator

from ied.events import Event

_ALWAYS = {
    "disturbance",
    "direction",
    "operate",
    "trip",
    "reset",
    "fault",
    "alarm",
    "inception",
    "moved",
}


def is_notable(event: Event) -> bool:
    """The decisions and the permissive; not supervision, nor signals that drop."""
    if event.kind in ("sent", "received"):
        return bool(event.details["on"] and event.details["signal"] == "permissive")
    return event.kind in _ALWAYS


def timeline(events: Iterable[Event], zero_ns: int = 0) -> Iterator[str]:
    for event in events:
        yield row(event.time_ns - zero_ns, event.ied, event.sentence)


def row(time_ns: int, who: str, what: str) -> str:
    return f"{time_ns / 1e6:10.2f} ms  {who:<8} {what}"

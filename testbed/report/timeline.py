"""Events as a protection engineer reads them."""

from collections.abc import Iterable, Iterator

from ied.events import Event
from logic.function import Mode
from logic.registry import FUNCTIONS

_BY_NAME = {function.name: function for function in FUNCTIONS}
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


def is_decisive(event: Event) -> bool:
    """Of the notable, only what led to a trip or held one back: nothing that merely watches."""
    function = _BY_NAME.get(event.details.get("function", ""))
    watches = function is not None and function.mode == Mode.WATCH
    return is_notable(event) and not watches and event.kind != "alarm"


def timeline(events: Iterable[Event], zero_ns: int = 0) -> Iterator[str]:
    for event in events:
        yield row(event.time_ns - zero_ns, event.ied, event.sentence)


def row(time_ns: int, who: str, what: str) -> str:
    return f"{time_ns / 1e6:10.2f} ms  {who:<8} {what}"

"""Events as a protection engineer reads them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from ied.events import Event
from logic.function import Mode
from logic.functions.index_scheme import INDEX_SCHEME
from logic.registry import FUNCTIONS

_PERMISSION = ("permissive", "forward bit")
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
    "retrip",
    "reclosing",
    "controlled",
    "not_tripped",
}


def is_notable(event: Event) -> bool:
    """The decisions and the permissive; not supervision, nor signals that drop."""
    if event.kind in ("sent", "received"):
        return bool(event.details["on"] and event.details["signal"] == "permissive")
    return event.kind in _ALWAYS


def is_decisive(event: Event) -> bool:
    """Of the notable, only what led to a trip or held one back: nothing that merely watches."""
    function = next((its for its in FUNCTIONS if its.name == event.details.get("function")), None)
    watches = function is not None and function.mode == Mode.WATCH
    return is_notable(event) and not watches and event.kind not in ("alarm", "not_tripped")


def as_known(events: Iterable[Event]) -> list[Event]:
    """A fault's event bears the time at which it began; its type and place came later."""
    told = (
        event._replace(time_ns=event.time_ns + round(event.details.get("known_after_ms", 0) * 1e6))
        for event in events
    )
    return sorted(told, key=lambda event: event.time_ns)


def notable(events: Iterable[Event]) -> list[Event]:
    """The notable ones, as they became known.

    85-index's bit rises at both ends for a fault outside too. It permits a trip only together with
    a forward bit, so it is told only once the two stand together.
    """
    told: list[Event] = []
    bits: dict[tuple[str, str, str], dict[str, Event]] = defaultdict(dict)
    for event in as_known(events):
        if event.kind in ("sent", "received") and event.details["function"] == INDEX_SCHEME.name:
            raised = bits[event.ied, event.kind, event.details.get("breaker", "")]
            if event.details["signal"] not in _PERMISSION:
                continue
            raised.pop(event.details["signal"], None)
            if event.details["on"]:
                raised[event.details["signal"]] = event
            if len(raised) == len(_PERMISSION):
                told.append(raised[_PERMISSION[0]]._replace(time_ns=event.time_ns))
        elif is_notable(event):
            told.append(event)
    return told


def wording(events: Iterable[Event]) -> Callable[[Event], str]:
    """An event's sentence, which names its circuit if two of a relay's have seen something."""
    zones = {(e.ied, e.details["breaker"]) for e in events if e.kind in ("disturbance", "fault")}
    circuits = Counter(ied for ied, _ in zones)

    def words(event: Event) -> str:
        breaker, sentence = event.details.get("breaker", ""), event.sentence
        is_unclear = circuits[event.ied] > 1 and breaker not in sentence
        return f"{breaker}: {sentence}" if is_unclear else sentence

    return words


def timeline(events: Iterable[Event], zero_ns: int = 0) -> Iterator[str]:
    words = wording(events := list(events))
    for event in events:
        yield row(event.time_ns - zero_ns, event.ied, words(event))


def row(time_ns: int, who: str, what: str) -> str:
    lead = f"{time_ns / 1e6:10.2f} ms  {who:<8} "
    return lead + what.replace("\n", "\n" + " " * len(lead))

"""A function's outputs as Python last saw them, and the GOOSE data sets made from them."""

from dataclasses import dataclass
from typing import NamedTuple

from goose import data
from goose.data import Data, Value
from goose.publisher import Publisher
from ied import wire_formats
from ied.config import GooseOut, Published
from logic.bay import Bay
from logic.function import AnyFunction, Mode
from logic.status import Blocked, Status
from scl.templates import Attribute

# The far end may itself be blocked by our quality, so a lost channel must not lower it.
_INVALIDATING = (Blocked.NO_SAMPLES, Blocked.FUSE_FAILURE)


class Snapshot(NamedTuple):
    """The fields of Status, in its order."""

    start: int = 0
    operate: int = 0
    phases: int = 0
    direction: int = 0
    blocked: int = Blocked.NO_SAMPLES
    send: int = 0
    send_forward: int = 0
    send_weak: int = 0

    @classmethod
    def of(cls, word: int) -> "Snapshot":
        return cls._make(word.to_bytes(Status.dtype.itemsize, "little", signed=True))


@dataclass(eq=False)
class Outputs:
    """Of one function in one bay. `letters` names the logic's three phases."""

    bay: Bay
    function: AnyFunction
    mode: Mode
    letters: str
    now: Snapshot
    changed_utc_ns: int = 0

    def phases(self, mask: int) -> str:
        return "".join(sorted(letter for n, letter in enumerate(self.letters) if mask >> n & 1))


class Publication:
    def __init__(
        self, config: GooseOut, outputs: dict[tuple[int, AnyFunction], Outputs], source: bytes
    ) -> None:
        self.publisher = Publisher(config.control, source, config.min_time_ms, config.max_time_ms)
        self._members = [(m, outputs[m.circuit, m.function]) for m in config.members]
        self.sources = {its for _, its in self._members}
        self._values: list[Data] = []

    def update(self, changed: set[Outputs], now_ns: int, utc_ns: int) -> bytes | None:
        """The frame to send, if the change shows in this data set."""
        self._values = [
            self._values[n] if self._values and outputs not in changed else _member(member, outputs)
            for n, (member, outputs) in enumerate(self._members)
        ]
        return self.publisher.update(self._values, now_ns, utc_ns)


def _member(member: Published, outputs: Outputs) -> Data:
    def value_of(leaf: Attribute) -> Value:
        data_object, _, name = leaf.path.partition(".")
        now = outputs.now
        on = bool(getattr(now, member.outputs[data_object].field))
        match name:
            case "q":
                return data.INVALID if now.blocked in _INVALIDATING else data.GOOD
            case "t":
                return data.utc_time(outputs.changed_utc_ns)
            case "dirGeneral":
                return now.direction
            case "phsA" | "phsB" | "phsC":
                return on and name[-1] in outputs.phases(now.phases)
        return on

    return wire_formats.data_of(member.data, value_of)

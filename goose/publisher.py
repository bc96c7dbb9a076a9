"""The sending side of one GOOSE control block."""

from collections.abc import Sequence
from copy import copy

from goose import codec, data
from goose.codec import MAX_COUNTER, Control, Message
from goose.data import Data

_NS_PER_MS = 1_000_000

# Two repeats may be lost before a subscriber gives up.
_INTERVALS_ALLOWED = 3

# A busy host can hold a process up for longer than the first intervals; that is no lost channel.
MIN_TIME_ALLOWED_MS = 100

NEVER = 2**63 - 1


class Publisher:
    """Sends a change at once, then repeats it at intervals that double up to `max_time_ms`.

    `time_quality` is that of the clock which stamps the next change.
    """

    def __init__(self, control: Control, source: bytes, min_time_ms: int, max_time_ms: int) -> None:
        self.control = control
        self.due_ns, self.time_quality = NEVER, data.TIME_QUALITY
        self.st_num = self.sq_num = 0
        self.source = source
        self._min_time_ms, self._max_time_ms = min_time_ms, max_time_ms
        self._interval_ms = min_time_ms
        self._values: Sequence[Data] | None = None
        self._members: list[tuple[Data, bytes]] = []
        self._all_data = self._t = b""
        self._entries = 0

    def update(self, values: Sequence[Data], now_ns: int, utc_ns: int) -> bytes | None:
        """The frame to send now, or None if the values are the ones already published."""
        if values == self._values:
            return None
        widths = iter(self.control.integer_bytes) if self.control.integer_bytes else None
        # Most members are the very objects of the last state.
        known = {} if widths else {id(its): encoded for its, encoded in self._members}
        self._members = [(its, known.get(id(its)) or data.encode(its, widths)) for its in values]
        self._values, self._entries = values, len(values)
        self._all_data = b"".join([encoded for _, encoded in self._members])
        self._t = data.utc_time(utc_ns, self.time_quality)
        self.st_num, self.sq_num = _following(self.st_num), 0
        self._interval_ms = self._min_time_ms
        return self._frame(now_ns)

    def preview(self, values: Sequence[Data], utc_ns: int) -> bytes | None:
        """What `update` would give; nothing changes."""
        return copy(self).update(values, 0, utc_ns)

    def repeat(self, now_ns: int) -> bytes | None:
        """The retransmission, if one is due."""
        if now_ns < self.due_ns:
            return None
        self.sq_num = _following(self.sq_num)
        self._interval_ms = min(2 * self._interval_ms, self._max_time_ms)
        return self._frame(now_ns)

    def _frame(self, now_ns: int) -> bytes:
        self.due_ns = now_ns + self._interval_ms * _NS_PER_MS
        allowed_ms = time_allowed_ms(self._interval_ms)
        counters = self.st_num, self.sq_num
        message = Message(
            self.control, allowed_ms, self._t, *counters, self._entries, self._all_data
        )
        return codec.encode(message, self.source)


def time_allowed_ms(interval_ms: int) -> int:
    return max(_INTERVALS_ALLOWED * interval_ms, MIN_TIME_ALLOWED_MS)


def _following(counter: int) -> int:
    return 1 if counter == MAX_COUNTER else counter + 1

"""The receiving side of one GOOSE control block."""

from functools import lru_cache

from goose import data
from goose.codec import MAX_COUNTER, Control, Message
from goose.data import Data, Shape
from goose.publisher import NEVER
from processbus.ber import FrameError

_NS_PER_MS = 1_000_000
_TIME_BYTES = slice(0, 7)  # of a UtcTime, without its quality

NEVER_HEARD = "nothing received yet"
SILENT = "the publisher fell silent"
SIMULATION_ENDED = "the simulation has ended; waiting for the real publisher"


class Subscription:
    """`values` is the data set while it can be trusted; otherwise None, and `problem` says why."""

    def __init__(self, control: Control, shape: tuple[Shape, ...]) -> None:
        self.control = control
        self.values: tuple[Data, ...] | None = None
        self.problem: str | None = NEVER_HEARD
        self.expires_ns = NEVER
        self.frames = self.missed_states = self.stale_frames = self.simulated_frames = 0
        self.conf_rev = self.st_num = 0  # as last received
        self.allows_simulation = self.is_simulated = False
        self._shape = shape
        self._last: Message | None = None

    @property
    def last(self) -> Message | None:
        """The newest that was accepted, while its values can be trusted."""
        return None if self.values is None else self._last

    @property
    def was_heard(self) -> bool:
        return self.problem != NEVER_HEARD

    @property
    def needs_commissioning(self) -> bool:
        """What was last heard does not match the SCL."""
        return self.problem not in (None, NEVER_HEARD, SILENT, SIMULATION_ENDED)

    def is_for_me(self, message: Message) -> bool:
        mine, theirs = self.control, message.control
        return (
            theirs.gocb_ref == mine.gocb_ref
            and theirs.address.appid == mine.address.appid
            and theirs.address.mac == mine.address.mac
        )

    def receive(self, message: Message, now_ns: int) -> bool:
        """Take a message that is for me. True if `values` or `problem` changed."""
        was_simulated = self.is_simulated
        if message.simulated and self.allows_simulation and not was_simulated:
            self.is_simulated, self._last = True, None
        if message.simulated != self.is_simulated:
            self.simulated_frames += message.simulated
            return False
        self.conf_rev = message.control.conf_rev
        if problem := self._mismatch(message):
            return self._set(None, problem)
        last, values = self._last, self.values
        if last and not _is_newer(message, last):
            self.stale_frames += 1
            return False
        if values is None or last is None or message.all_data != last.all_data:
            try:
                values, shape = _decoded(message.all_data)
            except FrameError as error:
                return self._set(None, f"its data cannot be decoded: {error}")
            if shape != self._shape:
                return self._set(None, "the types of its members differ from the SCL's data set")
        if last and message.st_num > last.st_num:
            self.missed_states += message.st_num - last.st_num - 1
        self._last = message
        self.expires_ns = now_ns + message.time_allowed_ms * _NS_PER_MS
        self.frames += 1
        self.st_num = message.st_num
        return self._set(values, None) or self.is_simulated != was_simulated

    def allow_simulation(self, allowed: bool) -> None:
        """As LPHD.Sim: once a simulator is heard, the real publisher is not, until this is off."""
        self.allows_simulation = allowed
        if self.is_simulated and not allowed:
            self.is_simulated, self._last = False, None
            self._set(None, SIMULATION_ENDED)

    def expire(self, now_ns: int) -> bool:
        """True if the time allowed to live ran out just now."""
        if now_ns < self.expires_ns:
            return False
        self.expires_ns, self._last = NEVER, None
        return self._set(None, self.problem or SILENT)

    def _set(self, values: tuple[Data, ...] | None, problem: str | None) -> bool:
        changed = (values, problem) != (self.values, self.problem)
        self.values, self.problem = values, problem
        return changed

    def _mismatch(self, message: Message) -> str | None:
        mine, theirs = self.control, message.control
        for field, got, wanted in (
            ("confRev", theirs.conf_rev, mine.conf_rev),
            ("datSet", theirs.dat_set, mine.dat_set),
            ("goID", theirs.go_id or mine.go_id, mine.go_id or theirs.go_id),
            ("numDatSetEntries", message.entries, len(self._shape)),
        ):
            if got != wanted:
                return f"{field} is {got!r} on the wire and {wanted!r} in the SCL"
        if message.needs_commissioning:
            return "the publisher needs commissioning (ndsCom)"
        return None if message.time_allowed_ms else "its time allowed to live is 0"


@lru_cache(256)  # most data sets go to and fro between a few states
def _decoded(all_data: bytes) -> tuple[tuple[Data, ...], tuple[Shape, ...]]:
    values = data.decode(all_data)
    return values, tuple(map(data.shape_of, values))


def _is_newer(message: Message, last: Message) -> bool:
    later_change = message.t[_TIME_BYTES] > last.t[_TIME_BYTES]
    if message.st_num == last.st_num:
        return later_change or _is_ahead(message.sq_num, last.sq_num)
    # A lower stNum with a later time is a publisher that restarted.
    return later_change or _is_ahead(message.st_num, last.st_num)


def _is_ahead(counter: int, last: int) -> bool:
    return 0 < (counter - last) & MAX_COUNTER <= MAX_COUNTER // 2

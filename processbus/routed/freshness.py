"""Telling a new datagram from a replayed one. Only what has been verified may be shown here."""

from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Ints, Struct

WINDOW = 1024  # datagrams: 213 ms of a stream of 4,800 a second
_NUMBERS = 1 << 32


class Window(Struct):
    """Of one control block. Both tables go by the SPDU number's remainder.

    `latest_ns` starts as the receiver's own start, so that what an earlier run took is refused.
    """

    latest_ns: Annotated[Ints, WINDOW]
    numbers: Annotated[Ints, WINDOW]  # each plus one, so that 0 is none
    newest_ns: int
    highest: int
    taken_ns: int


@kernel
def step(number: int, highest: int) -> int:
    """How far ahead it is; the numbers wrap."""
    return (number - highest + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2


@kernel
def is_new_by_time(me: Window, number: int, sent_ns: int, horizon_ns: int) -> bool:
    """A datagram once taken is never newer than its place, whoever has restarted since.

    Nothing later than `horizon_ns` is shown here, so such a place means a clock set back.
    """
    if sent_ns <= me.latest_ns[number % WINDOW] <= horizon_ns:
        return False
    me.latest_ns[number % WINDOW] = sent_ns
    if not sent_ns < me.newest_ns <= horizon_ns:
        me.newest_ns = sent_ns
    return True


@kernel
def is_new_by_number(me: Window, number: int, now_ns: int, silence_ns: int) -> bool:
    """For a sender that tells no time. After a silence it may have restarted, and count anew."""
    if abs(now_ns - me.taken_ns) > silence_ns:
        for place in range(WINDOW):
            me.numbers[place] = 0
        me.highest = number
    ahead = step(number, me.highest)
    if ahead <= -WINDOW or me.numbers[number % WINDOW] == number + 1:
        return False
    me.numbers[number % WINDOW], me.taken_ns = number + 1, now_ns
    if ahead > 0:
        me.highest = number
    return True

"""What a receiver lets in: a datagram that is verified, subscribed to and new, in that order."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to
from processbus.routed import freshness, session
from processbus.routed.cipher import Cipher
from processbus.routed.freshness import WINDOW, Window
from processbus.routed.session import DATAGRAM_BYTES, Element, Header

MAX_ROUTES, MAX_KEYS = 32, 128
_SOURCE = 0x020000000001  # VIRTUAL_MAC. The sender's own address is not authenticated.
_LONGEST_GAP = 1 << 24  # a greater step of the SPDU number is a restart, not a loss
_JITTER_GAIN = 16  # RFC 3550


class Refusal(IntEnum):
    MALFORMED = 0
    PLAIN = 1
    WRONG_KEY = 2
    ALTERED = 3
    REPLAYED = 4
    OUT_OF_TIME = 5
    UNSUBSCRIBED = 6


# By each cause's name, what the datagrams did.
REFUSALS = {
    "malformed": "were no routed GOOSE or SV",
    "plain": "were not secured, though the SCL demands it",
    "wrong_key": "named a key that is unknown, or not their sender's",
    "altered": "failed authentication",
    "replayed": "had come before",
    "out_of_time": "were too old or from the future; synchronise the hosts' clocks",
    "unsubscribed": "had an APPID that is not subscribed to",
}


class Tally(Struct):
    """Of the datagrams let in. `timed` counts those whose delay is known."""

    datagrams: int
    lost: int
    reordered: int
    timed: int
    delay_sum_ns: int
    longest_delay_ns: int
    jitter_ns: int


class Inbound(Struct):
    """One subscribed control block."""

    ethertype: int
    appid: int
    destination: int
    needs_key: bool
    tells_time: bool
    silence_ns: int
    window: Window
    tally: Tally
    highest: int
    first: int
    last_delay_ns: int
    arrived_ns: int
    admitted_in: int  # the serial number of the last datagram let in


class Permit(Struct):
    """A key, and the blocks that it may secure: one bit for each."""

    key_id: int
    cipher: int
    routes: int


class Gate(Struct):
    """`frame` holds the last message let in, whose datagram came at `arrived_ns`, in UTC."""

    route_count: int
    routes: Annotated[Sequence[Inbound], MAX_ROUTES]
    key_count: int
    keys: Annotated[Sequence[Permit], MAX_KEYS]
    max_age_ns: int
    refused: Annotated[Ints, len(Refusal)]

    header: Header
    element: Element
    serial: int
    permitted: int
    at: int
    end: int
    arrived_ns: int
    size: int
    frame: Annotated[Bytes, DATAGRAM_BYTES]


_cipher_at = pointer_to(Cipher)


@kernel
def present(me: Gate, data: Bytes, size: int, arrived_ns: int) -> None:
    """Verify a datagram, in place. `next_frame` then gives its messages, if it has passed."""
    header = me.header
    me.at = me.end = me.permitted = 0
    if not session.read_header(header, data, size):
        _refuse(me, Refusal.MALFORMED)
        return
    if header.is_secured:
        n = 0
        while n < me.key_count and me.keys[n].key_id != header.key_id:
            n += 1
        if n == me.key_count:
            _refuse(me, Refusal.WRONG_KEY)
            return
        if not session.verify(header, _cipher_at(me.keys[n].cipher), data, size):
            _refuse(me, Refusal.ALTERED)
            return
        me.permitted = me.keys[n].routes
    if not session.has_element(data, header.payload_at, header.payload_end):
        _refuse(me, Refusal.MALFORMED)
        return
    me.at, me.end, me.arrived_ns = header.payload_at, header.payload_end, arrived_ns
    me.serial += 1


@kernel
def next_frame(me: Gate, data: Bytes) -> bool:
    """False when the datagram holds no more. One that is refused is counted once."""
    element = me.element
    while session.has_element(data, me.at, me.end):
        if not session.read_element(element, data, me.at, me.end):
            return _refuse(me, Refusal.MALFORMED)
        is_first, me.at = me.at == me.header.payload_at, element.end
        n = _route_of(me, element)
        if n < 0:
            me.refused[Refusal.UNSUBSCRIBED.value] += is_first
            continue
        route = me.routes[n]
        if me.header.is_secured and not me.permitted >> n & 1:
            return _refuse(me, Refusal.WRONG_KEY)
        if route.needs_key and not me.header.is_secured:
            return _refuse(me, Refusal.PLAIN)
        if route.admitted_in != me.serial and not _admit(me, route):
            return False
        me.size = session.as_frame(element, data, route.destination, _SOURCE, me.frame)
        return True
    me.at = me.end = 0
    return False


@kernel
def _route_of(me: Gate, element: Element) -> int:
    for n in range(me.route_count):
        if me.routes[n].appid == element.appid and me.routes[n].ethertype == element.ethertype:
            return n
    return -1


@kernel
def _refuse(me: Gate, cause: Refusal) -> bool:
    me.refused[cause.value] += 1
    me.at = me.end = 0
    return False


@kernel
def _admit(me: Gate, route: Inbound) -> bool:
    header, now_ns = me.header, me.arrived_ns
    # Another stack that stands in for one of our relays leaves the key's time at 0.
    is_timed = route.tells_time and header.is_secured and header.key_time_s != 0
    is_timed &= header.sent_ns != 0
    if not is_timed:
        if not freshness.is_new_by_number(route.window, header.number, now_ns, route.silence_ns):
            return _refuse(me, Refusal.REPLAYED)
    elif header.sent_ns > now_ns + me.max_age_ns:
        return _refuse(me, Refusal.OUT_OF_TIME)
    elif header.sent_ns < now_ns - me.max_age_ns:
        is_overtaken = header.sent_ns <= route.window.newest_ns
        return _refuse(me, Refusal.REPLAYED if is_overtaken else Refusal.OUT_OF_TIME)
    elif not freshness.is_new_by_time(
        route.window, header.number, header.sent_ns, now_ns + me.max_age_ns
    ):
        return _refuse(me, Refusal.REPLAYED)
    _count(route, header.number, is_timed and header.sent_ns == route.window.newest_ns)
    if is_timed:
        _time(route, now_ns - header.sent_ns)
    route.admitted_in, route.arrived_ns = me.serial, now_ns
    return True


@kernel
def _count(route: Inbound, number: int, is_newest: bool) -> None:
    """A datagram that turns up after all is not lost."""
    tally, ahead = route.tally, freshness.step(number, route.highest)
    has_restarted = not -WINDOW < ahead < _LONGEST_GAP or (is_newest and ahead <= 0)
    if tally.datagrams == 0 or has_restarted:
        route.first = route.highest = number
    elif ahead > 0:
        tally.lost, route.highest = tally.lost + ahead - 1, number
    elif freshness.step(number, route.first) > 0:
        tally.lost, tally.reordered = max(tally.lost - 1, 0), tally.reordered + 1
    tally.datagrams += 1


@kernel
def _time(route: Inbound, delay_ns: int) -> None:
    tally = route.tally
    if tally.timed:
        tally.jitter_ns += (abs(delay_ns - route.last_delay_ns) - tally.jitter_ns) // _JITTER_GAIN
    route.last_delay_ns, tally.timed = delay_ns, tally.timed + 1
    tally.delay_sum_ns += delay_ns
    tally.longest_delay_ns = max(tally.longest_delay_ns, delay_ns)

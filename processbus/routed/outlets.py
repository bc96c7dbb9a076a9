"""Sending frames as datagrams, in kernels."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Struct, pointer_to
from processbus import system_calls
from processbus.routed import session
from processbus.routed.cipher import IV_BYTES, Cipher
from processbus.routed.gate import MAX_ROUTES
from processbus.routed.session import DATAGRAM_BYTES, Header
from processbus.system_calls import Timespec

SOCKADDR_BYTES = 16
_DONT_WAIT = 0x40
_SET_BACK_NS = 1_000_000


class Outlet(Struct):
    """One control block's session. With no `cipher`, one that `needs_key` sends nothing."""

    socket: int
    to: Annotated[Bytes, SOCKADDR_BYTES]
    needs_key: bool
    cipher: int
    header: Header
    sent: int
    unsent: int


class Outlets(Struct):
    """No two IVs are alike: within a run the time rises, and each run draws its own `salt`."""

    outlets: Annotated[Sequence[Outlet], MAX_ROUTES]
    stamped_ns: int
    salt: int
    time: Timespec
    time_at: int
    datagram: Annotated[Bytes, DATAGRAM_BYTES]


outlets_at, _cipher_at = pointer_to(Outlets), pointer_to(Cipher)


@kernel
def stamp(me: Outlets, header: Header, now_ns: int) -> None:
    """Give it the next IV. A clock that is set back is followed, under another salt."""
    if now_ns < me.stamped_ns - _SET_BACK_NS:
        me.salt, me.stamped_ns = me.salt + 1, now_ns
    me.stamped_ns = max(me.stamped_ns + 1, now_ns)
    header.sent_ns, header.salt = me.stamped_ns, me.salt


@kernel
def send(address: int, number: int, frame: Bytes, size: int) -> bool:
    """By that outlet, without waiting. What the host does not take counts as `unsent`."""
    me = outlets_at(address)
    outlet, data = me.outlets[number], me.datagram
    header = outlet.header
    header.iv_bytes = IV_BYTES if outlet.cipher and _cipher_at(outlet.cipher).encrypts else 0
    stamp(me, header, system_calls.utc_ns(me.time_at))
    size = session.write(header, frame, size, data)
    if outlet.needs_key:
        size = session.seal(header, _cipher_at(outlet.cipher), data) if outlet.cipher else 0
    header.number += 1
    is_sent = size > 0 and size == system_calls.sendto(
        outlet.socket, data.ctypes.data, size, _DONT_WAIT, outlet.to.ctypes.data, SOCKADDR_BYTES
    )
    outlet.sent += is_sent
    outlet.unsent += not is_sent
    return is_sent

"""Receiving through Linux packet rings: a frame costs the reader no system call.

The frames of two interfaces come out in the order of their arrival.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.memory import bytes_at, load_acquire, store_release
from compiled.struct import Bytes, Ints, Struct, pointer_to
from processbus import ethernet, system_calls
from processbus.system_calls import Timespec

MAX_RINGS = 2
# A longer frame waits in the socket, and its slot only says so.
SLOT_BYTES, FRAME_BYTES = 512, 2048
_FOR_USER, _IN_SOCKET, _TAGGED = 1, 2, 1 << 4
_SLOT_HEADER_BYTES = 66
_POLLIN, _POLLERR = 0x1, 0x8
_NS_PER_S = 1_000_000_000


class _Slot(Struct):
    """struct tpacket2_hdr."""

    status: np.uint32
    size: np.uint32
    captured: np.uint32
    frame_at: np.uint16
    network_at: np.uint16
    seconds: np.uint32
    nanoseconds: np.uint32
    vlan_control: np.uint16


class _Poll(Struct):
    """struct pollfd."""

    socket: np.int32
    wanted: np.int16
    found: np.int16


class Ring(Struct):
    """`cut` counts frames that fitted neither their slot nor the socket's buffer."""

    start: int
    slots: int
    slot_bytes: int
    next: int
    frames: int
    cut: int


class Receiver(Struct):
    """`frame` holds the last frame taken, which arrived at `arrived_utc_ns`."""

    count: int
    polls: Annotated[Sequence[_Poll], MAX_RINGS]
    rings: Annotated[Sequence[Ring], MAX_RINGS]
    time: Timespec
    time_at: int
    polls_at: int
    arrived_utc_ns: int
    size: int
    frame: Annotated[NDArray[np.uint8], FRAME_BYTES]


receiver_at, _slot_at = pointer_to(Receiver), pointer_to(_Slot)


def slot_bytes_for(frame_bytes: int) -> int:
    """A power of two, so that slots follow each other without gaps."""
    needed = 1 << (frame_bytes + _SLOT_HEADER_BYTES - 1).bit_length()
    return min(max(needed, SLOT_BYTES), FRAME_BYTES)


def new_receiver(rings: Sequence[tuple[int, int, int]], slot_bytes: int = SLOT_BYTES) -> Receiver:
    """From each socket's descriptor, the address of its ring, and the ring's number of slots."""
    me = Receiver(count=len(rings))
    me.time_at, me.polls_at = me.time.address, me.polls[0].address
    for n, (socket, start, slots) in enumerate(rings):
        me.polls[n].socket, me.polls[n].wanted = np.int32(socket), np.int16(_POLLIN)
        me.rings[n].start, me.rings[n].slots, me.rings[n].slot_bytes = start, slots, slot_bytes
    return me


@kernel
def next_frame(me: Receiver) -> bool:
    """False if none is waiting. A frame that the host has cut short has the size 0."""
    earliest = -1
    for n in range(me.count):
        address = me.rings[n].start + me.rings[n].next * me.rings[n].slot_bytes
        if load_acquire(address) & _FOR_USER:
            arrived_ns = int(_slot_at(address).seconds) * _NS_PER_S + int(
                _slot_at(address).nanoseconds
            )
            if earliest < 0 or arrived_ns < me.arrived_utc_ns:
                earliest, me.arrived_utc_ns = n, arrived_ns
    if earliest < 0:
        return False
    ring = me.rings[earliest]
    address = ring.start + ring.next * ring.slot_bytes
    _copy(me, address, me.polls[earliest].socket)
    ring.cut += me.size == 0
    store_release(address, 0)
    ring.next, ring.frames = (ring.next + 1) % ring.slots, ring.frames + 1
    return True


@kernel
def next_arrival_ns(me: Receiver, otherwise_ns: int) -> int:
    """Of the earliest frame that is waiting. Nothing is taken."""
    for n in range(me.count):
        address = me.rings[n].start + me.rings[n].next * me.rings[n].slot_bytes
        if load_acquire(address) & _FOR_USER:
            slot = _slot_at(address)
            otherwise_ns = min(otherwise_ns, int(slot.seconds) * _NS_PER_S + int(slot.nanoseconds))
    return otherwise_ns


@kernel
def _copy(me: Receiver, address: int, socket: np.int32) -> None:
    """Linux keeps a frame's VLAN tag in the slot's header. It is put back."""
    slot = _slot_at(address)
    room = ethernet.VLAN_TAG_BYTES if slot.status & _TAGGED else 0
    if slot.status & _IN_SOCKET:
        size = system_calls.recv(socket, me.frame.ctypes.data + room, FRAME_BYTES - room, 0)
        if size < 0:
            # That only took the error of a link that went down; the frame is still queued.
            size = system_calls.recv(socket, me.frame.ctypes.data + room, FRAME_BYTES - room, 0)
    else:
        size = int(slot.captured) if slot.captured == slot.size else 0
        source = bytes_at(address + int(slot.frame_at), size)
        target = bytes_at(me.frame.ctypes.data + room, size)
        for n in range(size):
            target[n] = source[n]
    me.size = size + room if size > 0 else 0
    if room:
        at = ethernet.ETHERTYPE_AT
        for n in range(at):
            me.frame[n] = me.frame[n + room]
        me.frame[at], me.frame[at + 1] = divmod(ethernet.VLAN, 256)
        me.frame[at + 2], me.frame[at + 3] = divmod(int(slot.vlan_control), 256)


@kernel
def wait(me: Receiver, at_most_ns: int) -> bool:
    """For a frame. False if the time ran out, a signal came, or an interface has gone down."""
    me.time.seconds, me.time.nanoseconds = divmod(at_most_ns, _NS_PER_S)
    is_ready = system_calls.ppoll(me.polls_at, me.count, me.time_at, 0) > 0
    return is_ready and not (me.polls[0].found | me.polls[1].found) & _POLLERR


@kernel
def fill(address: int, data: Bytes, starts: Ints, sizes: Ints, times_ns: Ints) -> int:
    """Take what is waiting into a batch. Returns how many."""
    me, count = receiver_at(address), 0
    while count < len(starts) and next_frame(me):
        for n in range(me.size):
            data[starts[count] + n] = me.frame[n]
        sizes[count], times_ns[count] = me.size, me.arrived_utc_ns
        count += me.size > 0
    return count

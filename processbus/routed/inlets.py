"""Receiving datagrams in kernels: a batch a socket, in the order of their arrival.

Each `refill` reads one batch at most. That bounds what a flood can cost the reader.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to
from processbus import system_calls
from processbus.routed import gate
from processbus.routed.gate import Gate
from processbus.routed.session import DATAGRAM_BYTES
from processbus.system_calls import Message, Timespec, Vector

MAX_INLETS, BATCH = 16, 16
EVER = 2**63 - 1
_DONT_WAIT, _TRUNCATED = 0x40, 0x20
_TURNS_FOR_STRANGERS = 4
_NS_PER_S = 1_000_000_000


class _Stamp(Struct):
    """A control message with SCM_TIMESTAMPNS."""

    size: int
    level_and_type: int
    time: Timespec


_STAMP_BYTES = _Stamp.dtype.itemsize


class Inlet(Struct):
    """A socket. One that `is_for_strangers` is read less often, until it brings something good."""

    messages: Annotated[Sequence[Message], BATCH]
    vectors: Annotated[Sequence[Vector], BATCH]
    stamps: Annotated[Sequence[_Stamp], BATCH]
    messages_at: int
    socket: int
    is_for_strangers: bool
    count: int
    next: int
    data: Annotated[NDArray[np.uint8], BATCH, DATAGRAM_BYTES]


class Inlets(Struct):
    """The `gate` is at work on that `row` of the `current` inlet."""

    count: int
    turns: int
    current: int
    row: int
    inlets: Annotated[Sequence[Inlet], MAX_INLETS]
    gate: Gate


inlets_at = pointer_to(Inlets)


def add(me: Inlets, socket: int, is_for_strangers: bool) -> None:
    inlet = me.inlets[me.count]
    inlet.socket, inlet.is_for_strangers = socket, is_for_strangers
    inlet.messages_at = inlet.messages[0].address
    for n in range(BATCH):
        message, vector = inlet.messages[n], inlet.vectors[n]
        vector.base, vector.size = inlet.data[n].ctypes.data, DATAGRAM_BYTES
        message.vectors, message.vector_count = vector.address, 1
        message.control, message.control_size = inlet.stamps[n].address, _STAMP_BYTES
    me.count += 1


@kernel
def refill(me: Inlets, everywhere: bool) -> bool:
    """Read those sockets whose last batch is used up. True if any had more."""
    if me.gate.at < me.gate.end:
        return True
    found, me.turns = False, me.turns + 1
    for n in range(me.count):
        inlet = me.inlets[n]
        is_due = everywhere or not inlet.is_for_strangers or me.turns % _TURNS_FOR_STRANGERS == 0
        if is_due and inlet.next == inlet.count:
            count = system_calls.recvmmsg(inlet.socket, inlet.messages_at, BATCH, _DONT_WAIT, 0)
            inlet.next, inlet.count = 0, max(count, 0)
        found |= inlet.next < inlet.count
    return found


@kernel
def next_frame(me: Inlets, until_ns: int) -> bool:
    """Into the gate's `frame`, from what has been read and had arrived by then, in UTC."""
    while not gate.next_frame(me.gate, me.inlets[me.current].data[me.row]):
        earliest, arrived_ns = -1, until_ns
        for n in range(me.count):
            inlet = me.inlets[n]
            if inlet.next < inlet.count:
                time = inlet.stamps[inlet.next].time
                if time.seconds * _NS_PER_S + time.nanoseconds <= arrived_ns:
                    earliest, arrived_ns = n, time.seconds * _NS_PER_S + time.nanoseconds
        if earliest < 0:
            return False
        inlet = me.inlets[earliest]
        me.current, me.row, inlet.next = earliest, inlet.next, inlet.next + 1
        message = inlet.messages[me.row]
        size = 0 if message.flags & _TRUNCATED else message.sent
        message.control_size = _STAMP_BYTES
        gate.present(me.gate, inlet.data[me.row], size, arrived_ns)
    me.inlets[me.current].is_for_strangers = False
    return True


@kernel
def fill(address: int, data: Bytes, starts: Ints, sizes: Ints, times_ns: Ints) -> int:
    """Take what is waiting into a batch. Returns how many."""
    me, count, refills = inlets_at(address), 0, 0
    while count < len(starts) and refills < len(starts):
        if next_frame(me, EVER):
            for n in range(me.gate.size):
                data[starts[count] + n] = me.gate.frame[n]
            sizes[count], times_ns[count] = me.gate.size, me.gate.arrived_ns
            count += 1
        elif refill(me, True):
            refills += 1
        else:
            break
    return count

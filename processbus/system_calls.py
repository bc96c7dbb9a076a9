"""Linux calls that kernels make themselves, so that no Python stands between two frames."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numba import types

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to

_BURST_FRAMES = 128
_CLOCK_REALTIME, _CLOCK_MONOTONIC, _TIMER_ABSTIME = 0, 1, 1
_NS_PER_S = 1_000_000_000

_int, _pointer = types.int32, types.int64
_sendmmsg = types.ExternalFunction("sendmmsg", _int(_int, _pointer, _int, _int))
_clock_gettime = types.ExternalFunction("clock_gettime", _int(_int, _pointer))
ppoll = types.ExternalFunction("ppoll", _int(_pointer, _pointer, _pointer, _pointer))
recv = types.ExternalFunction("recv", _pointer(_int, _pointer, _pointer, _int))
send = types.ExternalFunction("send", _pointer(_int, _pointer, _pointer, _int))
recvmmsg = types.ExternalFunction("recvmmsg", _int(_int, _pointer, _int, _int, _pointer))
sendto = types.ExternalFunction("sendto", _pointer(_int, _pointer, _pointer, _int, _pointer, _int))
_clock_nanosleep = types.ExternalFunction("clock_nanosleep", _int(_int, _int, _pointer, _pointer))


class Timespec(Struct):
    seconds: int
    nanoseconds: int


class Vector(Struct):
    base: int
    size: int


class Message(Struct):
    """struct mmsghdr, on a 64-bit machine."""

    name: int
    name_size: int
    vectors: int
    vector_count: int
    control: int
    control_size: int
    flags: int
    sent: int


class Burst(Struct):
    messages: Annotated[Sequence[Message], _BURST_FRAMES]
    vectors: Annotated[Sequence[Vector], _BURST_FRAMES]
    time: Timespec
    time_at: int
    unsent: int


_burst_at, _timespec_at = pointer_to(Burst), pointer_to(Timespec)


def new_burst() -> Burst:
    burst = Burst()
    burst.time_at = burst.time.address
    first = burst.vectors[0].address
    burst.memory["messages"]["vectors"] = first + Vector.dtype.itemsize * np.arange(_BURST_FRAMES)
    burst.memory["messages"]["vector_count"] = 1
    return burst


@kernel
def monotonic_ns(timespec: int) -> int:
    """`timespec` is the address of a Timespec to work in."""
    _clock_gettime(_CLOCK_MONOTONIC, timespec)
    return _timespec_at(timespec).seconds * _NS_PER_S + _timespec_at(timespec).nanoseconds


@kernel
def utc_ns(timespec: int) -> int:
    _clock_gettime(_CLOCK_REALTIME, timespec)
    return _timespec_at(timespec).seconds * _NS_PER_S + _timespec_at(timespec).nanoseconds


@releasing_kernel
def send_on_time(
    address: int, socket: int, data: Bytes, starts: Ints, sizes: Ints, due_ns: Ints
) -> int:
    """All that are due go in one call. Returns the worst delay; what fails counts as `unsent`."""
    burst, n, worst_ns = _burst_at(address), 0, 0
    while n < len(due_ns):
        now_ns = monotonic_ns(burst.time_at)
        if now_ns < due_ns[n]:
            burst.time.seconds, burst.time.nanoseconds = divmod(due_ns[n], _NS_PER_S)
            _clock_nanosleep(_CLOCK_MONOTONIC, _TIMER_ABSTIME, burst.time_at, 0)
            continue
        worst_ns, count = max(worst_ns, now_ns - due_ns[n]), 0
        while count < _BURST_FRAMES and n + count < len(due_ns) and due_ns[n + count] <= now_ns:
            burst.vectors[count].base = data.ctypes.data + starts[n + count]
            burst.vectors[count].size = sizes[n + count]
            count += 1
        sent = _sendmmsg(socket, address, count, 0)
        burst.unsent += sent < 1
        n += max(sent, 1)
    return worst_ns

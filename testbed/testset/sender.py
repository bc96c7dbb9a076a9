"""A thread that sends queued frames on time, and never waits for Python's lock.

The simulator and the garbage collector hold that lock for longer than a sample lasts.
"""

import os
import threading
from collections import deque
from contextlib import suppress

import numpy as np

from compiled.kernel import kernel, releasing_kernel
from compiled.memory import bytes_at, ints_at, load_acquire, store_release
from compiled.struct import Ints
from processbus import system_calls
from processbus.link import Frames
from processbus.system_calls import Timespec

_SLOTS = 1024
# A slot's fields: where the bytes are, how many, where the table is, and how many frames.
_DATA, _BYTES, _TABLE, _COUNT = _FIELDS = range(4)
_FIELD_COUNT = len(_FIELDS)
# The table's rows.
_STARTS, _SIZES, _DUE, _DELAYS = range(4)
# Where each counter is, in bytes.
_QUEUED, _SENT, _STOP = 0, 8, 16
_IDLE_NS, _NOTED_NS = 200_000, 500_000
_PRIORITY = 60


class Sender:
    """Frames' times count from `start_ns` on the monotonic clock."""

    def __init__(self, socket: int) -> None:
        self.start_ns = 0
        self._burst, self._pause = system_calls.new_burst(), Timespec(nanoseconds=_IDLE_NS)
        self._slots, self._counters = (
            np.zeros(_SLOTS * _FIELD_COUNT, np.int64),
            np.zeros(3, np.int64),
        )
        self._at = self._counters.ctypes.data
        self._waiting: deque[tuple[Frames, Ints]] = deque()
        self._queued = 0
        arguments = self._at, self._slots, self._burst.address, socket, self._pause.address
        # Told to stop, it returns at once: so it is compiled before any clock starts.
        _store(self._at + _STOP, 1)
        _serve(*arguments)
        _store(self._at + _STOP, 0)
        self._thread = threading.Thread(target=_serve, args=arguments, daemon=True)
        self._thread.start()
        # It sleeps between frames, so real-time priority costs the host nothing.
        with suppress(OSError):
            priority = os.sched_param(_PRIORITY)
            os.sched_setscheduler(self._thread.native_id or 0, os.SCHED_FIFO, priority)

    @property
    def unsent(self) -> int:
        return self._burst.unsent

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= _SLOTS

    def put(self, frames: Frames) -> None:
        count = frames.count
        rows = frames.starts[:count], frames.sizes[:count], frames.times_ns[:count] + self.start_ns
        table = np.array([*rows, np.zeros(count, np.int64)])
        at = self._queued % _SLOTS * _FIELD_COUNT
        slot = frames.data.ctypes.data, len(frames.data), table.ctypes.data, count
        self._slots[at : at + _FIELD_COUNT] = slot
        self._waiting.append((frames, table))
        self._queued += 1
        _store(self._at + _QUEUED, self._queued)

    def take_delays(self) -> list[tuple[int, int]]:
        """Of each block that has gone: when its late frames were due, and by how much they were."""
        delays: list[tuple[int, int]] = []
        while len(self._waiting) > self._queued - _load(self._at + _SENT):
            _, table = self._waiting.popleft()
            late = table[:, table[_DELAYS] > _NOTED_NS]
            delays += zip(
                (late[_DUE] - self.start_ns).tolist(), late[_DELAYS].tolist(), strict=True
            )
        return delays

    @property
    def unsent_from_ns(self) -> float:
        """When the first frame was due whose delay has not been taken."""
        times_ns = (int(frames.times_ns[0]) for frames, _ in self._waiting if frames.count)
        return next(times_ns, float("inf"))

    def close(self) -> None:
        _store(self._at + _STOP, 1)
        self._thread.join()


@kernel
def _store(address: int, value: int) -> None:
    store_release(address, value)


@kernel
def _load(address: int) -> int:
    return load_acquire(address)


@releasing_kernel
def _serve(counters: int, slots: Ints, burst: int, socket: int, pause: int) -> None:
    sent = 0
    while not load_acquire(counters + _STOP):
        if load_acquire(counters + _QUEUED) == sent:
            system_calls.ppoll(0, 0, pause, 0)
            continue
        at = sent % _SLOTS * _FIELD_COUNT
        data, count = bytes_at(slots[at + _DATA], slots[at + _BYTES]), slots[at + _COUNT]
        table, row = slots[at + _TABLE], 8 * count
        starts, sizes = ints_at(table + _STARTS * row, count), ints_at(table + _SIZES * row, count)
        due, delays = ints_at(table + _DUE * row, count), ints_at(table + _DELAYS * row, count)
        first = 0
        while first < count and not load_acquire(counters + _STOP):
            stop = first + 1
            while stop < count and due[stop] == due[first]:
                stop += 1
            delays[first] = system_calls.send_on_time(
                burst, socket, data, starts[first:stop], sizes[first:stop], due[first:stop]
            )
            first = stop
        sent += 1
        store_release(counters + _SENT, sent)

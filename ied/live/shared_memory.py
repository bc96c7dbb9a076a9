"""The memory through which the station sees a relay. The relay only writes, and never waits."""

import mmap
import pickle
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ied.assembly import buffered_inputs
from ied.config import RelayConfig
from ied.sample_buffer import STAGES, SampleBuffer
from logic.arithmetic import PHASES

BUFFER_S = 8
_EVENT_BYTES, _STATE_BYTES = 4 << 20, 1 << 18
_CURSORS_BYTES, _HEAD_BYTES = 16, 8


class MessageRing:
    """New messages overwrite old ones. The reader's place outlives the reader."""

    def __init__(self, memory: memoryview) -> None:
        self._cursors, self._data = memory[:_CURSORS_BYTES].cast("q"), memory[_CURSORS_BYTES:]

    @property
    def read_bytes(self) -> int:
        return self._cursors[1]

    def post(self, message: Any) -> None:
        body = pickle.dumps(message)
        record = len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4) + body
        at = self._cursors[0] % len(self._data)
        head, tail = record[: len(self._data) - at], record[len(self._data) - at :]
        self._data[at : at + len(head)], self._data[: len(tail)] = head, tail
        self._cursors[0] += len(record)

    def _slice(self, at: int, size: int) -> bytes:
        head = bytes(self._data[at % len(self._data) :][:size])
        return head + bytes(self._data[: size - len(head)])

    def unread(self) -> Iterator[Any]:
        """One counts as read when the next is asked for. None stands for any that were lost."""
        written = self._cursors[0]
        while (at := self._cursors[1]) < written:
            head = self._slice(at, _HEAD_BYTES)
            body = self._slice(at + _HEAD_BYTES, int.from_bytes(head[:4]))
            overtaken = self._cursors[0] - at > len(self._data)
            if overtaken or zlib.crc32(body) != int.from_bytes(head[4:]):
                yield None
                self._cursors[1] = written
            else:
                yield pickle.loads(body)
                self._cursors[1] = at + _HEAD_BYTES + len(body)


class SharedMemory:
    """Over the file `descriptor`, which must be `size_for` long; without one, in this process."""

    def __init__(self, config: RelayConfig, descriptor: int = -1) -> None:
        memory = memoryview(mmap.mmap(descriptor, self.size_for(config)))
        self.events = MessageRing(memory[:_EVENT_BYTES])
        self.states = MessageRing(memory[_EVENT_BYTES:][:_STATE_BYTES])
        rows, columns = _buffer_shape(config)
        at = _EVENT_BYTES + _STATE_BYTES
        self.marks = np.frombuffer(memory, np.int64, (rows + 1) * STAGES, at).reshape(-1, STAGES)
        self.values = np.frombuffer(memory, np.float32, -1, at + self.marks.nbytes).reshape(
            rows, columns
        )

    @staticmethod
    def size_for(config: RelayConfig) -> int:
        rows, columns = _buffer_shape(config)
        return _EVENT_BYTES + _STATE_BYTES + (rows + 1) * STAGES * 8 + rows * columns * 4

    def connect(self, buffer: SampleBuffer) -> None:
        # Touched now, no page has to be found for a sample later.
        self.values[:], self.marks[:] = 0, 0
        buffer.rows, buffer.columns = self.values.shape
        buffer.values_at, buffer.marks_at = self.values.ctypes.data, self.marks.ctypes.data


def _buffer_shape(config: RelayConfig) -> tuple[int, int]:
    return BUFFER_S * config.rate_hz, PHASES * max(len(buffered_inputs(config)), 1)

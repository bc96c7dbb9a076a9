"""The one interface through which frames enter and leave."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from compiled.struct import Bytes, Ints
from processbus import ethernet

BATCH_FRAMES = 256

# Locally administered: the source of frames that have no network card behind them.
VIRTUAL_MAC = bytes.fromhex("020000000001")


class LinkError(Exception):
    """A link cannot be used. The message gives the remedy."""


@dataclass(slots=True)
class Frames:
    """A batch that kernels read in place: frame n is `sizes[n]` bytes of `data` at `starts[n]`.

    `times_ns` is when each was sent, captured or received.
    """

    data: Bytes
    starts: Ints
    sizes: Ints
    times_ns: Ints
    count: int

    @classmethod
    def of(cls, timed: Sequence[tuple[int, bytes]]) -> Self:
        sizes = np.array([len(frame) for _, frame in timed], np.int64)
        data = np.frombuffer(bytearray().join(frame for _, frame in timed), np.uint8)
        times_ns = np.array([time_ns for time_ns, _ in timed], np.int64)
        return cls(data, np.cumsum(sizes) - sizes, sizes, times_ns, len(timed))

    @classmethod
    def joined(cls, batches: Sequence["Frames"]) -> Self:
        """One after the other."""
        offsets = np.cumsum([0, *(len(batch.data) for batch in batches)])
        starts = np.concatenate([b.starts[: b.count] + offsets[n] for n, b in enumerate(batches)])
        sizes = np.concatenate([batch.sizes[: batch.count] for batch in batches])
        times_ns = np.concatenate([batch.times_ns[: batch.count] for batch in batches])
        data = np.concatenate([batch.data for batch in batches])
        return cls(data, starts, sizes, times_ns, len(starts))

    @classmethod
    def merged(cls, batches: Sequence["Frames"]) -> Self:
        """All the frames in order of time; at equal times, in the order given."""
        its = cls.joined(batches)
        order = np.argsort(its.times_ns, kind="stable")
        return cls(its.data, its.starts[order], its.sizes[order], its.times_ns[order], its.count)

    def compact(self) -> "Frames":
        """Without the data ahead of its first frame."""
        first = self.starts[: self.count].min(initial=len(self.data))
        return replace(self, data=self.data[first:], starts=self.starts - first)

    def split(self, time_ns: int) -> tuple["Frames", "Frames"]:
        """Those before that time, and the rest."""
        count = int(np.searchsorted(self.times_ns[: self.count], time_ns))
        starts, sizes, times_ns = (its[count:] for its in (self.starts, self.sizes, self.times_ns))
        return replace(self, count=count), Frames(
            self.data, starts, sizes, times_ns, self.count - count
        )

    def frame(self, n: int) -> bytes:
        start = self.starts[n]
        return self.data[start : start + self.sizes[n]].tobytes()

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        return ((int(self.times_ns[n]), self.frame(n)) for n in range(self.count))


class Link(ABC):
    """Carries SV and GOOSE. It receives frames sent to `destinations`, or to anyone if None.

    A link never receives what it sent itself.
    """

    mac = VIRTUAL_MAC

    def __init__(self, destinations: Iterable[bytes] | None) -> None:
        self.destinations = None if destinations is None else frozenset(destinations)

    @abstractmethod
    def send(self, frame: bytes, time_ns: int = 0) -> None:
        """Send without waiting. Links that keep time stamp the frame with `time_ns`."""

    @abstractmethod
    def receive(self) -> Frames:
        """What is waiting, up to BATCH_FRAMES, without blocking. Valid until the next call."""

    @abstractmethod
    def close(self) -> None: ...

    def wants(self, frame: bytes) -> bool:
        return ethernet.ethertype_of(frame) in (ethernet.GOOSE, ethernet.SAMPLED_VALUES) and (
            self.destinations is None or frame[: ethernet.MAC_BYTES] in self.destinations
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

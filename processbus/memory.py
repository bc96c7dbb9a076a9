"""A process bus inside one process."""

from collections import deque
from collections.abc import Iterable

from processbus.link import BATCH_FRAMES, Frames, Link


class MemoryBus:
    """A switch with no delay and no loss."""

    def __init__(self) -> None:
        self.links: list[MemoryLink] = []


class MemoryLink(Link):
    def __init__(self, bus: MemoryBus, destinations: Iterable[bytes] | None = None) -> None:
        super().__init__(destinations)
        self._bus = bus
        self._waiting: deque[tuple[int, bytes]] = deque()
        bus.links.append(self)

    def send(self, frame: bytes, time_ns: int = 0) -> None:
        for link in self._bus.links:
            if link is not self and link.wants(frame):
                link._waiting.append((time_ns, frame))

    def receive(self) -> Frames:
        count = min(len(self._waiting), BATCH_FRAMES)
        return Frames.of([self._waiting.popleft() for _ in range(count)])

    def close(self) -> None:
        if self in self._bus.links:
            self._bus.links.remove(self)

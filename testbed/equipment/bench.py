"""Relays on a bench: run in step on recorded time, with the GOOSE between them."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np

from compiled.kernel import releasing_kernel
from compiled.struct import Bools, Bytes, Ints
from goose import codec
from ied.assembly import Parts
from ied.config import RelayConfig
from ied.core import core_at, take
from ied.events import Event
from ied.relay import Relay
from logic.settings import SettingError
from processbus.link import Frames, Link
from testbed.equipment.injection import LEAD_IN_NS


class Bench:
    """GOOSE reaches the other relays `channel_delay_ns` later, and never within the same sample.

    `wire`, if given, gets a copy of every frame. `listeners` hear the blocks in `listened_to`.
    `parts`, if given, are each relay's, wired already. With `decisions_only`, no event but an
    operate or a trip can be relied on.
    """

    def __init__(
        self,
        configs: Iterable[RelayConfig],
        channel_delay_ns: int = 0,
        wire: Link | None = None,
        listened_to: Iterable[str] = (),
        parts: Sequence[Parts] = (),
        decisions_only: bool = False,
    ) -> None:
        self.events: list[Event] = []
        self.report: Callable[[Event], None] = self.events.append
        self.now_ns = -LEAD_IN_NS
        self.listeners: list[Callable[[codec.Message, int], None]] = []
        self._delay_ns, self._wire = max(channel_delay_ns, 1), wire
        self._in_flight: deque[tuple[int, int, codec.Message]] = deque()
        self.relays = [
            Relay(config, partial(self._send, n), lambda event: self.report(event), parts=wired)
            for n, (config, wired) in enumerate(zip_longest(configs, parts))
        ]
        self._cores = np.array([relay.address for relay in self.relays])
        self._waiting = np.zeros(len(self.relays), bool)
        heard = {its.control.gocb_ref for r in self.relays for its in r.config.subscriptions}
        for relay in self.relays:
            if not wire:
                relay.keep_publications(heard.union(listened_to))
            if decisions_only:
                relay.keep_decisions()
            relay.start(self.now_ns)

    def _send(self, sender: int, frame: bytes) -> None:
        message = codec.decode(frame)
        self._in_flight.append((self.now_ns + self._delay_ns, sender, message))
        for listener in self.listeners:
            listener(message, self.now_ns)
        if self._wire:
            self._wire.send(frame, self.now_ns + LEAD_IN_NS)

    def feed(self, frames: Frames) -> None:
        """The frames' times must not go back."""
        arrays = frames.data, frames.starts, frames.sizes, frames.times_ns
        n = 0
        while n < frames.count:
            first, until_ns = n, self.pass_time(int(frames.times_ns[n]))
            n = take_in_step(self._cores, self._waiting, *arrays, n, frames.count, until_ns)
            self.now_ns = int(frames.times_ns[n - 1])
            if self._wire:
                for taken in range(first, n):
                    self._wire.send(frames.frame(taken), int(frames.times_ns[taken]) + LEAD_IN_NS)
            for relay, waiting in zip(self.relays, self._waiting.tolist(), strict=True):
                if waiting:
                    relay.attend(self.now_ns, frames.frame(n - 1))
        # In service the other functions would go on. On a bench it is a mistake to be mended.
        for failure in (its for relay in self.relays for its in relay.failures()):
            raise SettingError(f"{failure}; correct this line")

    def pass_time(self, until_ns: int) -> int:
        """Deliver GOOSE and run timers up to that time. Returns when the next is due."""
        while True:
            timer = min(self.relays, key=_due_ns)
            arrives = bool(self._in_flight) and self._in_flight[0][0] <= timer.due_ns
            due_ns = self._in_flight[0][0] if arrives else timer.due_ns
            if due_ns > until_ns:
                return due_ns
            self.now_ns = max(self.now_ns, due_ns)
            if arrives:
                self._deliver(*self._in_flight.popleft()[1:])
            else:
                timer.tick(self.now_ns)

    def _deliver(self, sender: int, message: codec.Message) -> None:
        for n, relay in enumerate(self.relays):
            if n != sender:
                relay.receive_goose(message, self.now_ns)


def _due_ns(relay: Relay) -> int:
    return relay.due_ns


@releasing_kernel
def take_in_step(cores: Ints, waiting: Bools, data: Bytes, starts: Ints, sizes: Ints,
                  times_ns: Ints, n: int, count: int, until_ns: int) -> int:  # fmt: skip
    """Give each frame to every relay, until one is `waiting` for Python. Returns the next frame."""
    anyone_waiting = False
    while n < count and times_ns[n] < until_ns and not anyone_waiting:
        for relay in range(len(cores)):
            waiting[relay] = take(core_at(cores[relay]), data, starts[n], sizes[n], times_ns[n])
            anyone_waiting |= waiting[relay]
        n += 1
    return n

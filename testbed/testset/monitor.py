"""What the devices' GOOSE has said, and when."""

import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

from goose import data
from goose.codec import Control, Message
from goose.data import Bits, Data, Value
from goose.subscriber import Subscription
from testbed.testset.signals import Block, Point, Signal

NS_PER_MS = 1_000_000
# A frame may be this much later than its predecessor promised, before its device counts as gone.
_GRACE_NS = 100 * NS_PER_MS


class Heard(NamedTuple):
    """`values` are the data set's basic values; None if there is a `problem`."""

    time_ns: int
    message: Message
    values: tuple[Value, ...] | None
    problem: str | None

    @property
    def expires_ns(self) -> int:
        return self.time_ns + self.message.time_allowed_ms * NS_PER_MS + _GRACE_NS


class Level(NamedTuple):
    time_ns: int
    on: bool
    is_good: bool


class Monitor:
    def __init__(self, blocks: Iterable[Block]) -> None:
        self.history: dict[Block, list[Heard]] = {block: [] for block in blocks}
        self._by_name = {block.name: block for block in self.history}
        self._by_address = {_address(block.control): block for block in self.history}
        self._subscriptions = {b: Subscription(b.control, b.shape) for b in self.history}
        for subscription in self._subscriptions.values():
            subscription.allow_simulation(True)

    def hear(self, message: Message, time_ns: int) -> None:
        control = message.control
        block = self._by_name.get(control.gocb_ref) or self._by_address.get(_address(control))
        if block is None:
            return
        subscription, history = self._subscriptions[block], self.history[block]
        if not subscription.is_for_me(message):
            # Beside the device that we hear, it is another's.
            if not (history and history[-1].values and time_ns < history[-1].expires_ns):
                wanted = f"{block.name} at {block.control.address}"
                problem = f"it comes as {control.gocb_ref} at {control.address}, not as {wanted}"
                history.append(Heard(time_ns, message, None, problem))
            return
        subscription.expire(time_ns)
        is_news = subscription.receive(message, time_ns) or not history or not history[-1].values
        values = None if is_news else history[-1].values
        if is_news and subscription.values is not None:
            values = tuple(_unfolded(subscription.values))
        history.append(Heard(time_ns, message, values, subscription.problem))

    def forget(self) -> None:
        """All but each block's last frame."""
        for history in self.history.values():
            del history[:-1]

    def last(self, block: Block, time_ns: float = math.inf) -> Heard | None:
        return next((its for its in reversed(self.history[block]) if its.time_ns <= time_ns), None)

    def is_alive(self, block: Block, time_ns: int) -> bool:
        heard = self.last(block, time_ns)
        return heard is not None and time_ns < heard.expires_ns

    def levels(self, signal: Signal, from_ns: int, until_ns: float = math.inf) -> list[Level]:
        """The signal as it was at the first of those times, and each change after."""
        frames = sorted(
            (
                (heard.time_ns, n, heard.values, point)
                for n, point in enumerate(signal.points)
                for heard in self.history[point.block]
                if heard.values and heard.time_ns <= until_ns
            ),
            key=itemgetter(0),
        )
        states: dict[int, tuple[bool, bool]] = {}
        levels = [Level(from_ns, False, False)]
        for time_ns, n, values, point in frames:
            states[n] = _state(point, values)
            raised = [is_good for on, is_good in states.values() if on]
            is_good = any(raised) if raised else all(its for _, its in states.values())
            level = Level(max(time_ns, from_ns), bool(raised), is_good)
            if level.time_ns == levels[-1].time_ns:
                levels[-1] = level
            elif level.on != levels[-1].on:
                levels.append(level)
        return levels

    def is_on(self, signal: Signal) -> bool:
        frames = ((point, self.last(point.block)) for point in signal.points)
        return any(its and its.values and _state(point, its.values)[0] for point, its in frames)


def _address(control: Control) -> tuple[bytes, int]:
    return control.address.mac, control.address.appid


def _state(point: Point, values: tuple[Value, ...]) -> tuple[bool, bool]:
    """Whether it is on, and whether its quality is good. A device under test may say that it is."""
    value = values[point.position]
    if point.equals is not None:
        on = (value.value if isinstance(value, Bits) else value) == point.equals
    else:
        on = value == data.CLOSED if isinstance(value, Bits) else bool(value)
    quality = data.GOOD if point.quality_position is None else values[point.quality_position]
    return on, isinstance(quality, Bits) and data.is_good(quality, under_test=True)


def _unfolded(values: tuple[Data, ...]) -> Iterator[Value]:
    for tag, value in values:
        if tag == data.Tag.STRUCTURE and isinstance(value, tuple):
            yield from _unfolded(value)
        else:
            yield value

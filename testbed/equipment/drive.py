"""A breaker's coils: what the commands that it hears tell its poles to do."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

from goose.codec import Message
from goose.subscriber import Subscription
from ied.inputs import read_inputs
from testbed.equipment.devices import BACKING_UP, CLOSING, OPENING, Breaker


class Order(NamedTuple):
    """One that `is_backup` is for the breakers around this one."""

    closes: bool
    poles: str
    is_backup: bool = False


class Drive:
    """It does not pump: it closes only as a command rises, and never against a trip."""

    def __init__(self, breaker: Breaker) -> None:
        self.name = breaker.name
        self._heard = [(its, Subscription(its.control, its.shape)) for its in breaker.trips]
        self._standing: list[set[str]] = [set() for _ in breaker.trips]

    def fork(self) -> Self:
        other = copy(self)
        other._heard = [(config, copy(subscription)) for config, subscription in self._heard]
        other._standing = self._standing.copy()
        return other

    def hear(self, message: Message, now_ns: int) -> Iterator[Order]:
        for n, (config, subscription) in enumerate(self._heard):
            if subscription.is_for_me(message) and subscription.receive(message, now_ns):
                now = {address for address, on, _ in read_inputs(subscription, config) if on}
                was, self._standing[n] = self._standing[n], now
                yield from self._orders(now, now - was)

    def _orders(self, standing: set[str], risen: set[str]) -> Iterator[Order]:
        if poles := _poles(standing, OPENING):
            yield Order(False, poles)
        if _poles(risen, BACKING_UP):
            yield Order(False, "ABC", is_backup=True)
        is_tripped = any(_poles(its, OPENING) for its in self._standing)
        if not is_tripped and (poles := _poles(risen, CLOSING)):
            yield Order(True, poles)


def _poles(addresses: set[str], kind: str | tuple[str, ...]) -> str:
    commands = [its for its in addresses if its.startswith(kind)]
    named = (its[-1] if its.endswith((".A", ".B", ".C")) else "ABC" for its in commands)
    return "".join(sorted({*"".join(named)}))

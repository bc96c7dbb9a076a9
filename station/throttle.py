"""Slowing whoever guesses the password, without shutting out whoever knows it.

Each address may be wrong `BURST` times, and then twice a second. Beyond that only its newest
attempt is judged, so an operator who shares the guesser's address never waits behind a queue.
"""

import ipaddress
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

BURST, INTERVAL_S = 100, 0.5
_LONGEST_PENALTY_S, _MOST_ADDRESSES = 5.0, 4096
_TIMER_SLACK_S = 0.01  # a sleep may end a little early

log = logging.getLogger("vied")


class Verdict(Enum):
    RIGHT = auto()
    WRONG = auto()
    NOT_JUDGED = auto()


class Turn(NamedTuple):
    """Wait that long, and then have it judged."""

    address: str
    number: int
    wait_s: float


@dataclass
class _Account:
    """Each wrong password puts `clear_s`, when all are forgiven, one interval later."""

    clear_s: float = 0.0
    turns: int = 0
    is_reported: bool = False


class Throttle:
    """From any thread. It never waits itself, so that it serves threads and coroutines alike."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._accounts: dict[str, _Account] = {}

    def turn(self, host: str) -> Turn:
        address = _network_of(host)
        with self._lock:
            account = self._accounts[address] = self._accounts.pop(address, _Account())
            if len(self._accounts) > _MOST_ADDRESSES:
                del self._accounts[next(iter(self._accounts))]
            account.turns += 1
            return Turn(address, account.turns, self._wait_s(account))

    def judge(self, turn: Turn, is_right: Callable[[], bool]) -> tuple[Verdict, float]:
        """And how long to hold back the answer."""
        with self._lock:
            account = self._accounts.setdefault(turn.address, _Account(turns=turn.number))
            is_overtaken = turn.wait_s > 0 and turn.number != account.turns
            if is_overtaken or self._wait_s(account) > _TIMER_SLACK_S:
                return Verdict.NOT_JUDGED, 0.0
            if is_right():
                return Verdict.RIGHT, 0.0
            owed_s = max(account.clear_s - self._clock(), 0.0) + INTERVAL_S
            account.clear_s = self._clock() + owed_s
            if owed_s > _LONGEST_PENALTY_S and not account.is_reported:
                log.warning(f"many wrong passwords from {turn.address}; it is being slowed")
            account.is_reported = owed_s > _LONGEST_PENALTY_S
            return Verdict.WRONG, min(owed_s, _LONGEST_PENALTY_S)

    def _wait_s(self, account: _Account) -> float:
        return max(account.clear_s - self._clock() - (BURST - 1) * INTERVAL_S, 0.0)


def _network_of(host: str) -> str:
    """One IPv6 host has a whole /64 to choose from."""
    with suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return host

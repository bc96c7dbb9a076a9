"""Supervising what a relay subscribes to, and passing GOOSE values on to the logic."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from compiled.struct import Ints
from goose import data
from goose.data import Bits, Data, Value
from goose.subscriber import Subscription
from ied.config import GooseIn, StreamIn
from ied.sequence_of_events import SIGNAL_WORDS, Told
from logic.status import Signal
from sv_subscriber.stream import Counters, Health, Summary
from sv_subscriber.subscriber import Subscriber

_POSITION = re.compile(r"\.CB([ABC]?)$")
_NEVER_HEARD = "nothing received; 'vied listen' tells why"
_FROZEN = "its values are frozen, though its counter runs on"
_STREAM_PROBLEMS = {
    Health.WAITING: _NEVER_HEARD,
    Health.SILENT: "its samples have stopped",
    Health.WRONG_CONF_REV: "its confRev differs from the SCL's",
    Health.WRONG_SIZE: "its number of channels differs from the SCL's data set",
    Health.WRONG_RATE: "its counter runs past the SCL's sample rate",
}


# What each counter of a stream warns of.
CAUSES = {
    "duplicated": "arrived twice",
    "reordered": "arrived out of order",
    "late": "came too late to be used with the other streams",
    "jumps": "came with a counter that had jumped",
    "bad_quality": "had bad quality, or were marked as a test",
    "conflicting": "came from a second publisher, or contradicted others",
    "simulated": "were simulated, and ignored since device.sim is off",
    "unsynchronised": "were not synchronised (smpSynch 0)",
    "frozen": "only repeated earlier values",
}
_MISMATCHES = (Health.WRONG_CONF_REV, Health.WRONG_SIZE, Health.WRONG_RATE)
_COUNTERS = list(Counters.dtype.names or ())


def _problem(health: int, is_frozen: bool) -> str | None:
    return _STREAM_PROBLEMS.get(Health(health), _FROZEN if is_frozen else None)


class StreamInputs:
    """All at once, so that 64 streams cost Python little more than one."""

    def __init__(self, configs: Sequence[StreamIn], subscriber: Subscriber) -> None:
        self._summaries = subscriber.memory["streams"]["now"][: len(configs)]
        self._about = [{"sv_id": its.format.sv_id, "device": its.device} for its in configs]
        self._told_states: list[tuple[int, bool, bool] | None] = [None] * len(configs)
        self._told_counts = self._counts()
        self._warned: set[tuple[int, int]] = set()

    def _counts(self) -> Ints:
        counts = self._summaries["counters"].copy().view(np.int64)
        return np.asarray(counts.reshape(-1, len(_COUNTERS)))

    def total(self, counter: str) -> int:
        return int(self._summaries["counters"][counter].sum())

    def summaries(self) -> bytes:
        """For `described`, in another process."""
        return bytes(self._summaries.tobytes())

    def health_news(self, overdue: bool = False) -> Iterator[Told]:
        """A stream that never came is news only once it is `overdue`."""
        states = self._summaries[["health", "is_simulated", "is_frozen"]].tolist()
        for n, state in enumerate(states) if states != self._told_states else ():
            health, simulated, is_frozen = state
            if state != self._told_states[n] and (overdue or health != Health.WAITING):
                self._told_states[n], reason = state, _problem(health, is_frozen)
                yield (
                    "stream",
                    self._about[n] | {"ok": not reason, "reason": reason, "simulated": simulated},
                )

    def counter_news(self) -> Iterator[Told]:
        """Losses each time. Anything else when it begins, and when an interval has gone without."""
        counts = self._counts()
        fresh, self._told_counts = counts - self._told_counts, counts
        fresh[:, _COUNTERS.index("frames")] = 0
        rising = {(n, k) for n, k in np.argwhere(fresh > 0).tolist()}
        for n, k in sorted(rising | self._warned):
            cause, on = _COUNTERS[k], (n, k) in rising
            if cause == "lost" and on:
                yield "samples_lost", self._about[n] | {"samples": int(fresh[n, k])}
            elif cause in CAUSES and on != ((n, k) in self._warned):
                details = {
                    "cause": cause,
                    "on": on,
                    "samples": int(fresh[n, k]),
                    "reason": CAUSES[cause],
                }
                yield "stream_warning", self._about[n] | details
        self._warned = rising


def described(summaries: bytes) -> Iterator[dict[str, Any]]:
    for memory in np.frombuffer(summaries, Summary.dtype)[:, None]:
        its = Summary.over(memory.reshape(()))
        yield {
            "ok": not (reason := _problem(its.health, its.is_frozen)),
            "reason": reason,
            "simulated": its.is_simulated,
            "invalid": its.is_invalid,
            "needs_commissioning": its.health in _MISMATCHES,
            "conf_rev": its.conf_rev,
            "smp_synch": its.smp_synch,
            "grandmaster": its.grandmaster.to_bytes(8, signed=True).hex("-")
            if its.grandmaster
            else None,
            "counters": dict(zip(_COUNTERS, its.counters.memory.item(), strict=True)),
        }


class GooseInput:
    def __init__(self, config: GooseIn, signals: dict[str, Signal]) -> None:
        self.subscription = Subscription(config.control, config.shape)
        self._config = config
        self._signals = signals
        self._told: tuple[str | None, bool] = "", False
        self.states = {binding.address: (False, False) for binding in config.inputs}

    def apply(self, under_test: bool) -> list[Told]:
        """Hand the subscription's present values to the logic, and say what changed."""
        told = list(self.health_news(overdue=False))
        for address, on, valid in read_inputs(self.subscription, self._config, under_test):
            was_on, was_valid = self.states[address]
            if (on, valid) == (was_on, was_valid):
                continue
            self.states[address] = on, valid
            if signal := self._signals.get(address):
                signal.on, signal.valid = on, valid
            if pole := _POSITION.search(address):
                position_word = "open" if on else "closed" if valid else "unknown, taken as closed"
                details: dict[str, Any] = {
                    "breaker": self._config.device,
                    "position": position_word,
                }
                told.append(
                    ("pole", details | {"pole": pole[1]}) if pole[1] else ("breaker", details)
                )
            elif on != was_on:
                _, function, data_object = address.split(".")
                words = SIGNAL_WORDS.get(data_object, data_object)
                details = {"function": function, "signal": words, "on": on}
                told.append(("received", details | {"device": self._config.device}))
        return told

    def health_news(self, overdue: bool) -> Iterator[Told]:
        problem = self.subscription.problem
        heard = self.subscription.was_heard
        if (problem, self.subscription.is_simulated) != self._told and (overdue or heard):
            self._told = problem, self.subscription.is_simulated
            about = {"gocb_ref": self._config.control.gocb_ref, "device": self._config.device}
            yield "goose", about | {key: self.summary[key] for key in ("ok", "reason", "simulated")}

    @property
    def summary(self) -> dict[str, Any]:
        its = self.subscription
        return {
            "ok": not its.problem,
            "reason": its.problem if its.was_heard else _NEVER_HEARD,
            "simulated": its.is_simulated,
            "needs_commissioning": its.needs_commissioning,
            "conf_rev": its.conf_rev,
            "st_num": its.st_num,
            "counters": {
                "frames": its.frames,
                "lost": its.missed_states,
                "stale": its.stale_frames,
                "simulated": its.simulated_frames,
            },
        }


def read_inputs(
    subscription: Subscription, config: GooseIn, under_test: bool = False
) -> Iterator[tuple[str, bool, bool]]:
    """Each input's name, whether it is on (of a breaker: open), and whether it is valid."""
    flat = None if subscription.values is None else list(_unfolded(subscription.values))
    for address, position, quality_position in config.inputs:
        value = None if flat is None else flat[position]
        quality = data.GOOD if flat is None or quality_position is None else flat[quality_position]
        # A double point that is neither open nor closed is travelling, or has a broken contact.
        is_known = isinstance(value, bool) or value in (data.OPEN, data.CLOSED)
        valid = is_known and isinstance(quality, Bits) and data.is_good(quality, under_test)
        yield address, valid and (value is True or value == data.OPEN), valid


def _unfolded(values: tuple[Data, ...]) -> Iterator[Value]:
    for tag, value in values:
        if tag == data.Tag.STRUCTURE and isinstance(value, tuple):
            yield from _unfolded(value)
        else:
            yield value

"""Supervising what a relay subscribes to, and passing GOOSE values on to the logic."""

from collections.abc import Iterator

from goose import data
from goose.data import Bits, Data, Value
from goose.subscriber import Subscription
from ied.config import GooseIn, StreamIn
from ied.narrator import SIGNAL_WORDS, Told
from logic.status import Signal
from sv_subscriber.stream import Health, Stream

_NEVER_HEARD = "nothing received; check its address, APPID and name against the SCL"
_STREAM_PROBLEMS = {
    Health.WAITING: _NEVER_HEARD,
    Health.SILENT: "its samples have stopped",
    Health.WRONG_CONF_REV: "its confRev differs from the SCL's",
    Health.WRONG_SIZE: "its number of channels differs from the SCL's data set",
    Health.WRONG_RATE: "its counter runs past the SCL's sample rate",
}


class StreamInput:
    def __init__(self, config: StreamIn, stream: Stream) -> None:
        self.stream = stream
        self._about = {"sv_id": config.format.sv_id, "device": config.device}
        self._told_health: Health | None = None
        self._told_lost = 0

    def expire(self, before_ns: int) -> bool:
        """True if the stream, heard last before that time, has just been declared silent."""
        health = self.stream.health
        if health in (Health.WAITING, Health.SILENT):
            return False
        heard_ns = self.stream.accepted_ns if health == Health.OK else self.stream.heard_ns
        if heard_ns < before_ns:
            self.stream.health = Health.SILENT
        return heard_ns < before_ns

    def health_news(self, overdue: bool = False) -> Iterator[Told]:
        """A stream that never came is news only once it is `overdue`."""
        health = self.stream.health
        if health != self._told_health and (overdue or health != Health.WAITING):
            self._told_health = health
            reason = _STREAM_PROBLEMS.get(health)
            yield "stream", self._about | {"ok": reason is None, "reason": reason}

    def loss_news(self) -> Iterator[Told]:
        if fresh := self.stream.lost_samples - self._told_lost:
            self._told_lost += fresh
            yield "samples_lost", self._about | {"samples": fresh}


class GooseInput:
    def __init__(self, config: GooseIn, signals: dict[str, Signal]) -> None:
        self.subscription = Subscription(config.control, config.shape)
        self._config = config
        self._signals = signals
        self._told_problem: str | None = ""
        self._states = {binding.address: (False, False) for binding in config.inputs}

    def apply(self) -> list[Told]:
        """Hand the subscription's present values to the logic, and say what changed."""
        told = list(self.health_news(overdue=False))
        for address, on, valid in read_inputs(self.subscription, self._config):
            was_on, was_valid = self._states[address]
            if (on, valid) == (was_on, was_valid):
                continue
            self._states[address] = on, valid
            if signal := self._signals.get(address):
                signal.on, signal.valid = on, valid
            if address.endswith(".CB"):
                position_word = "open" if on else "closed" if valid else "unknown, taken as closed"
                told.append(
                    ("breaker", {"breaker": self._config.device, "position": position_word})
                )
            elif on != was_on:
                _, function, data_object = address.split(".")
                details = {"function": function, "signal": SIGNAL_WORDS[data_object], "on": on}
                told.append(("received", details | {"device": self._config.device}))
        return told

    def health_news(self, overdue: bool) -> Iterator[Told]:
        problem = self.subscription.problem
        heard = self.subscription.was_heard
        if problem != self._told_problem and (overdue or heard):
            self._told_problem = problem
            about = {"gocb_ref": self._config.control.gocb_ref, "device": self._config.device}
            yield "goose", about | {"ok": not problem, "reason": problem if heard else _NEVER_HEARD}


def read_inputs(subscription: Subscription, config: GooseIn) -> Iterator[tuple[str, bool, bool]]:
    """Each input's name, whether it is on (of a breaker: open), and whether it is valid."""
    flat = None if subscription.values is None else list(_unfolded(subscription.values))
    for address, position, quality_position in config.inputs:
        value = None if flat is None else flat[position]
        quality = data.GOOD if flat is None or quality_position is None else flat[quality_position]
        valid = value is not None and isinstance(quality, Bits) and data.is_good(quality)
        yield address, valid and (value is True or value == data.OPEN), valid


def _unfolded(values: tuple[Data, ...]) -> Iterator[Value]:
    for tag, value in values:
        if tag == data.Tag.STRUCTURE and isinstance(value, tuple):
            yield from _unfolded(value)
        else:
            yield value

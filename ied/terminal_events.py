"""The events of the functions that move a breaker, which have steps and not only a start."""

from collections.abc import Callable, Iterator
from typing import Any

from ied.outputs import Outputs, Snapshot
from logic.bay import Bay
from logic.coordination import HINDRANCES, Hindrance
from logic.function import AnyFunction, Mode
from logic.functions.breaker_control import BREAKER_CONTROL, Action, command
from logic.functions.breaker_failure import BREAKER_FAILURE
from logic.functions.reclosing import RECLOSING, Step, cycle
from logic.functions.synchro_check import SYNCHRO_CHECK
from logic.settings import word

Told = tuple[str, dict[str, Any]]
Teller = Callable[[Bay, Outputs, Snapshot], Iterator[Told]]

_LOCKED_OUT = (Step.UNSUCCESSFUL, Step.ABORTED, Step.NOT_READY)


def _why(hindrance: Hindrance) -> dict[str, str | None]:
    return {"reason": word(hindrance) if hindrance else None, "why": HINDRANCES.get(hindrance)}


def _failure(_: Bay, outputs: Outputs, was: Snapshot) -> Iterator[Told]:
    now = outputs.now
    how = {"mode": word(outputs.mode), "phases": outputs.phases(now.phases)}
    if now.send > was.send and outputs.mode == Mode.TRIP:
        yield "retrip", how
    if now.operate > was.operate:
        yield "operate", how


def _release(_: Bay, outputs: Outputs, was: Snapshot) -> Iterator[Told]:
    if outputs.now.start != was.start:
        yield "release", {"on": bool(outputs.now.start)}


def _reclosing(bay: Bay, outputs: Outputs, was: Snapshot) -> Iterator[Told]:
    now = outputs.now
    if now.phases != was.phases and (was.state or now.state != Step.READY):
        step = Step(now.state)
        details = {"step": word(step), "phases": outputs.phases(now.phases)}
        why = _why(bay.shared(cycle).hindrance if step in _LOCKED_OUT else Hindrance.NONE)
        yield "reclosing", details | why | {"mode": word(outputs.mode)}


def _control(bay: Bay, outputs: Outputs, was: Snapshot) -> Iterator[Told]:
    if was.state and not outputs.now.state:
        hindrance = bay.shared(command).hindrance
        details = {
            "close": was.state != Action.OPENING,
            "ok": not hindrance,
            "circuit": bay.circuit,
        }
        yield "controlled", details | _why(hindrance)


TELLERS: dict[AnyFunction, Teller] = {
    BREAKER_FAILURE: _failure,
    SYNCHRO_CHECK: _release,
    RECLOSING: _reclosing,
    BREAKER_CONTROL: _control,
}

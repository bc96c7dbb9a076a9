"""An operator's open and close, the close behind the synchro-check. See docs/reclosing.md."""

from enum import IntEnum

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay
from logic.breaker import BREAKER, Contacts, contacts, not_wired
from logic.coordination import Coordination, Hindrance, coordination
from logic.function import Function, Mode, Output
from logic.functions.synchro_check import SYNCHRO_CHECK, Sides, sides
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status, show

OPEN = Output("OpOpn", "ACT", "send", is_command=True)
CLOSE = Output("OpCls", "ACT", "send_forward", is_command=True)


class Action(IntEnum):
    IDLE = 0
    OPENING = 1
    CHECKING = 2
    CLOSING = 3


class ControlSettings(Settings):
    wait_ms: int = setting(1000, "SynTmms", "How long a close waits for its release", 0, 10_000)
    pulse_ms: int = setting(500, "PlsTmms", "Longest command", 50, 2000)


class Command(Struct):
    """Python sets `asked`. Once the action is idle again, `hindrance` says how it ended."""

    asked: Action
    action: Action
    samples: int
    hindrance: Hindrance


@kernel
def _step(
    s: ControlSettings, me: Command, out: Status, breaker: Contacts, trip: Status,
    voltages: Sides, others: Coordination, rate: Sampling,
) -> None:  # fmt: skip
    me.samples += 1
    ms = me.samples / rate.per_ms
    if me.action == Action.IDLE:
        me.action, me.asked, me.samples = me.asked, Action.IDLE, 0
    elif me.action == Action.CHECKING:
        me.hindrance = voltages.hindrance
        if me.hindrance == Hindrance.NONE:
            me.action, me.samples = Action.CLOSING, 0
        elif ms > s.wait_ms:
            me.action = Action.IDLE
    else:
        if me.action == Action.OPENING:
            me.hindrance = Hindrance.NONE if breaker.open == ALL_PHASES else Hindrance.NOT_OPEN
        elif trip.operate:
            me.hindrance = Hindrance.TRIPPING
        else:
            me.hindrance = Hindrance.NONE if breaker.closed == ALL_PHASES else Hindrance.NOT_CLOSED
        if me.hindrance in (Hindrance.NONE, Hindrance.TRIPPING) or ms > s.pulse_ms:
            me.action = Action.IDLE
    others.is_operated = me.action in (Action.OPENING, Action.CLOSING)
    out.blocked = Blocked.NO
    out.send, out.send_forward = me.action == Action.OPENING, me.action == Action.CLOSING
    show(out, me.action, ALL_PHASES if others.is_operated else 0)


def command(bay: Bay) -> Command:
    return Command()


def _wire(bay: Bay, settings: ControlSettings, out: Status) -> None:
    if not bay.settings(BREAKER).closes:
        return bay.run(not_wired, out)
    bay.status(SYNCHRO_CHECK)
    inputs = bay.shared(contacts), bay.trip, bay.shared(sides)
    others = bay.shared(coordination)
    return bay.run(_step, settings, bay.shared(command), out, *inputs, others, bay.sampling)


BREAKER_CONTROL = Function(
    "control", "Breaker control", "", "CSWI", ControlSettings, _wire, Mode.OFF, (OPEN, CLOSE),
    derive=lambda site: {"mode": Mode.TRIP if site.plate.reclose else Mode.OFF}, for_faults=False,
)  # fmt: skip

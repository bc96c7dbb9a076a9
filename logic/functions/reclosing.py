"""79: one reclosure after instantaneous line protection has tripped. See docs/reclosing.md."""

from collections.abc import Mapping
from enum import IntEnum

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, size
from logic.bay import Bay
from logic.breaker import BREAKER, Contacts, contacts, not_wired
from logic.coordination import Coordination, Hindrance, coordination
from logic.function import Function, Input, Mode, Output
from logic.functions.breaker_failure import BREAKER_FAILURE
from logic.functions.synchro_check import IS_CLOSED, SYNCHRO_CHECK, Sides, sides
from logic.functions.transfer_trip import TRANSFER_TRIP
from logic.functions.trip import Link
from logic.measurement.line_end import terminal
from logic.measurement.phasors import Phasors
from logic.nameplate import End, Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Signal, Status, show
from logic.timers import Timer, lasted

CLOSE = Output("OpCls", "ACT", "start", is_command=True)
STEP = Output("AutoRecSt", "ENS", "state", enumeration="AutoReclosingKind")
WILLING = Output("TxRec", "SPS", "send")
BLOCK = Input("Block", "a bus trip, or a breaker that is not ready, which blocks reclosing")

# A healthy breaker has opened by then.
_OPENING_MS = 300
_NO_CURRENT_PU = 0.04
# A line must not run on two phases for long.
_ONE_POLE_WAIT_MS = 500
# Long enough for a client that polls.
_SUCCESS_MS = 1000


class Step(IntEnum):
    """Numbered as AutoRecSt is."""

    READY = 1
    DEAD_TIME = 2
    SUCCESSFUL = 3
    CLOSING = 7
    RECLAIM = 8
    UNSUCCESSFUL = 10
    ABORTED = 11
    NOT_READY = 12


class RecloseSettings(Settings):
    single_pole_ms: int = setting(1000, "Rec1Tmms1", "Dead time from a trip of one pole", 300, 5000)
    three_pole_ms: int = setting(500, "Rec3Tmms1", "And from a trip of three", 300, 60_000)
    leads: bool = setting(True, "LeadEna", "Close first; otherwise, once the far end has held")
    follow_ms: int = setting(100, "FolTmms", "How long the far end must have held", 50, 10_000)
    wait_ms: int = setting(
        5000, "MaxTmms", "Longest wait beyond a three-pole dead time", 0, 600_000
    )
    pulse_ms: int = setting(200, "ClsPlsTmms", "Longest close command", 50, 2000)
    reclaim_ms: int = setting(
        10_000, "RclTmms", "A trip so soon after any closing locks out", 500, 600_000
    )


class Cycle(Struct):
    """`hindrance` is why it waits, or why it has locked out."""

    step: Step
    samples: int  # in this step
    poles: int
    hindrance: Hindrance

    veto: Hindrance
    opened: int  # the poles that are open by their contact or, without one, by their current
    has_opened: bool
    was_tripping: bool
    far_has_held: bool
    following: Timer


@kernel
def _gather(
    s: RecloseSettings, me: Cycle, trip: Status, failure: Status, transfer: Status, block: Signal,
    far_willing: Signal, far_closed: Signal, voltages: Sides, others: Coordination, rate: Sampling,
) -> None:  # fmt: skip
    me.veto = Hindrance.NONE
    if failure.operate:
        me.veto = Hindrance.BREAKER_FAILED
    elif block.on:
        me.veto = Hindrance.BLOCKED
    elif others.is_operated:
        me.veto = Hindrance.OPERATOR
    elif trip.operate and others.is_final:
        me.veto = Hindrance.FINAL_TRIP
    elif (far_willing.valid or transfer.start) and not far_willing.on:
        me.veto = Hindrance.FAR_LOCKOUT
    is_fed = far_closed.on if far_closed.valid else voltages.is_line_live
    me.far_has_held = lasted(me.following, is_fed, s.follow_ms * rate.per_ms)


@kernel
def _note_open_poles(me: Cycle, breaker: Contacts, i: Phasors) -> None:
    """With neither a contact nor samples, a pole is as it was."""
    if i.ready:
        me.opened = 0
        for p in range(PHASES):
            me.opened |= (size(i.now[p]) < _NO_CURRENT_PU) << p
    me.opened = breaker.open | (me.opened & ~breaker.closed)


@kernel
def _enter(me: Cycle, step: Step, hindrance: Hindrance) -> None:
    me.step, me.hindrance, me.samples = step, hindrance, 0


@kernel
def _wait_for_a_trip(me: Cycle, trip: Status, breaker: Contacts) -> None:
    if trip.operate:
        me.poles, me.has_opened = trip.phases, False
        _enter(me, Step.DEAD_TIME if me.veto == Hindrance.NONE else Step.ABORTED, me.veto)
    elif breaker.open or me.veto == Hindrance.OPERATOR:
        _enter(me, Step.NOT_READY, Hindrance.OPERATOR)
    elif me.veto in (Hindrance.BLOCKED, Hindrance.BREAKER_FAILED):
        _enter(me, Step.NOT_READY, me.veto)


@kernel
def _check(s: RecloseSettings, me: Cycle, trip: Status, breaker: Contacts, voltages: Sides) -> None:
    """Two closed poles hold the sides in step, so one pole needs no synchro-check."""
    if breaker.open != me.poles or breaker.closed != ALL_PHASES ^ me.poles:
        me.hindrance = Hindrance.NOT_OPEN
    elif trip.operate:
        me.hindrance = Hindrance.TRIPPING
    elif not (s.leads or me.far_has_held):
        me.hindrance = Hindrance.FAR_NOT_CLOSED
    elif me.poles == ALL_PHASES:
        me.hindrance = voltages.hindrance
    else:
        me.hindrance = Hindrance.NONE


@kernel
def _dead_time(
    s: RecloseSettings, me: Cycle, trip: Status, breaker: Contacts, rate: Sampling
) -> None:
    is_three, ms = me.poles == ALL_PHASES, me.samples / rate.per_ms
    dead_ms = s.three_pole_ms if is_three else s.single_pole_ms
    me.has_opened |= me.opened & me.poles == me.poles
    if me.veto != Hindrance.NONE:
        _enter(me, Step.ABORTED, me.veto)
    elif not is_three and (trip.phases | breaker.open) & ~me.poles:
        me.poles, me.has_opened, me.samples = ALL_PHASES, False, 0
        if not trip.operate:
            _enter(me, Step.ABORTED, Hindrance.OPERATOR)
    elif is_three and trip.operate and not me.was_tripping:
        _enter(me, Step.ABORTED, Hindrance.FAULT_REMAINS)
    elif not me.has_opened and ms > _OPENING_MS:
        _enter(me, Step.ABORTED, Hindrance.NOT_OPEN)
    elif me.has_opened and not me.opened:
        _enter(me, Step.RECLAIM, Hindrance.NONE)  # somebody else has closed it
    elif ms >= dead_ms and me.hindrance == Hindrance.NONE:
        _enter(me, Step.CLOSING, Hindrance.NONE)
    elif ms > dead_ms + (s.wait_ms if is_three else _ONE_POLE_WAIT_MS):
        _enter(me, Step.ABORTED, me.hindrance)


@kernel
def _after_closing(s: RecloseSettings, me: Cycle, trip: Status, rate: Sampling) -> None:
    ms, is_closing = me.samples / rate.per_ms, me.step == Step.CLOSING
    if trip.operate:
        _enter(me, Step.UNSUCCESSFUL, Hindrance.FAULT_REMAINS)
    elif is_closing and not me.opened:
        _enter(me, Step.RECLAIM, Hindrance.NONE)
    elif is_closing and me.veto != Hindrance.NONE:
        _enter(me, Step.ABORTED, me.veto)
    elif is_closing and ms > s.pulse_ms:
        _enter(me, Step.ABORTED, Hindrance.NOT_CLOSED)
    elif not is_closing and ms > s.reclaim_ms:
        _enter(me, Step.SUCCESSFUL, Hindrance.NONE)


@kernel
def _step(
    s: RecloseSettings, me: Cycle, out: Status, trip: Status, breaker: Contacts, i: Phasors,
    voltages: Sides, others: Coordination, link: Link, rate: Sampling,
) -> None:  # fmt: skip
    me.samples += 1
    _note_open_poles(me, breaker, i)
    was_under_way = me.step in (Step.DEAD_TIME, Step.CLOSING)
    if me.step in (Step.READY, Step.SUCCESSFUL):
        _wait_for_a_trip(me, trip, breaker)
        if me.step == Step.SUCCESSFUL and me.samples > _SUCCESS_MS * rate.per_ms:
            me.step = Step.READY
    elif me.step == Step.DEAD_TIME:
        _check(s, me, trip, breaker, voltages)
        _dead_time(s, me, trip, breaker, rate)
    elif me.step == Step.RECLAIM and breaker.open and not trip.operate:
        _enter(me, Step.NOT_READY, Hindrance.OPERATOR)
    elif me.step in (Step.CLOSING, Step.RECLAIM):
        _after_closing(s, me, trip, rate)
    elif breaker.open or trip.operate or me.veto not in (Hindrance.NONE, Hindrance.FAR_LOCKOUT):
        me.samples = 0
    elif me.samples > s.reclaim_ms * rate.per_ms:
        _enter(me, Step.READY, Hindrance.NONE)
    me.was_tripping = trip.operate

    others.recloses = link.trips
    others.is_ready = me.step in (Step.READY, Step.SUCCESSFUL) and me.veto == Hindrance.NONE
    others.in_dead_time = link.trips and me.step == Step.DEAD_TIME
    is_left_open = me.step == Step.ABORTED and me.poles != ALL_PHASES and trip.phases != ALL_PHASES
    others.gave_up = link.trips and was_under_way and is_left_open
    out.blocked, out.start = Blocked.NO, me.step == Step.CLOSING
    out.send = me.step not in (Step.UNSUCCESSFUL, Step.ABORTED, Step.NOT_READY)
    show(out, me.step, me.poles if me.step in (Step.DEAD_TIME, Step.CLOSING) else 0)


def cycle(bay: Bay) -> Cycle:
    return Cycle(step=Step.READY)


def _wire(bay: Bay, settings: RecloseSettings, out: Status) -> None:
    if not bay.settings(BREAKER).closes:
        return bay.run(not_wired, out)
    me, voltages, others = bay.shared(cycle), bay.shared(sides), bay.shared(coordination)
    bay.status(SYNCHRO_CHECK)
    link = Link(trips=bay.mode(RECLOSING) == Mode.TRIP)
    vetoes = bay.status(BREAKER_FAILURE), bay.status(TRANSFER_TRIP), bay.input(RECLOSING, BLOCK)
    far = bay.far(RECLOSING, WILLING), bay.far(SYNCHRO_CHECK, IS_CLOSED)
    bay.run(_gather, settings, me, bay.trip, *vetoes, *far, voltages, others, bay.sampling)
    inputs = bay.trip, bay.shared(contacts), bay.shared(terminal).i, voltages
    return bay.run(_step, settings, me, out, *inputs, others, link, bay.sampling)


def _derive(site: Site) -> Mapping[str, Value]:
    return {"mode": Mode.TRIP if site.plate.reclose else Mode.OFF, "leads": site.end == End.N}


RECLOSING = Function(
    "79", "Reclosing", "", "RREC", RecloseSettings, _wire, Mode.OFF,
    (CLOSE, STEP), (WILLING,), _derive, inputs=(BLOCK,), for_faults=False,
)  # fmt: skip

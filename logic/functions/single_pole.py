"""Single-pole tripping: how many poles instantaneous protection opens. See docs/reclosing.md."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay, Stage
from logic.breaker import Contacts, contacts
from logic.coordination import Coordination, coordination
from logic.function import Function
from logic.functions.differential import Permit
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.functions.line_differential import line_zone
from logic.functions.synchro_check import IS_CLOSED, SYNCHRO_CHECK
from logic.measurement.differential import Zone
from logic.measurement.fault_type import is_single_phase
from logic.measurement.faulted_poles import Finding, by_differential, by_voltages
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.measurement.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Signal, Status
from logic.timers import Timer, lingers

# The far end's samples come late. After this, the voltages choose though the differential runs.
_DIFFERENTIAL_CYCLES, _LONGEST_WAIT_CYCLES = 1.0, 1.5
# Functions go on answering the first fault until both ends are open and their windows are clean.
_LEAST_CLEARING_MS, _MOST_CLEARING_MS, _RESET_CYCLES = 120, 250, 2.0
# The far end closes later, and then the zones that an open pole misled must reset.
_CLOSING_MS = 300


class SinglePoleSettings(Settings):
    enabled: bool = setting(True, "SglEna", "Open one pole, where the breaker is wired for it")
    three_pole_ms: int = setting(
        10_000, "TPTmms", "Without our recloser: how long a next trip opens all", 500, 600_000
    )


class Request(Struct):
    """Instantaneous protection raises `asked`, and is answered in the same stage with `poles`.

    An open pole misleads all protection but the differential; behind an inverter, grossly. So
    `is_misled` withholds the rest while one is open, unless the differential starts or is blocked.
    """

    asked: bool
    poles: int
    is_misled: bool


class State(Struct):
    current: Finding
    voltage: Finding
    has_differential: bool
    started: int  # the phases that the differential has started in
    is_doubtful: bool  # a CT may be saturated or open

    may_select: bool
    is_waiting: bool
    waited: int
    pole: int  # that is tripped, open or closing
    is_clearing: bool
    since_trip: int
    feeding: Timer
    closing: Timer
    after: Timer


@kernel
def _compare(me: State, zone: Zone, permit: Permit, rate: Sampling) -> None:
    me.has_differential = not permit.blocked
    me.started = zone.started if me.has_differential else 0
    me.is_doubtful = permit.open_cts != 0 or me.started & ~permit.phases != 0
    by_differential(me.current, zone, rate.per_cycle)


@kernel
def _follow(
    s: SinglePoleSettings, me: State, trip: Status, end: LineEnd, v: Phasors, fuse: Status,
    pole: Poles, breaker: Contacts, far_closed: Signal, others: Coordination, rate: Sampling,
) -> None:  # fmt: skip
    cycle = rate.per_cycle
    by_voltages(me.voltage, end, v, end.ready and not fuse.start, cycle)
    me.waited = me.waited + 1 if me.is_waiting else 0
    me.since_trip = me.since_trip + 1 if me.pole else 0

    is_fed = me.pole & (me.started | ~pole.without_current) != 0
    was_fed = lingers(me.feeding, is_fed, _RESET_CYCLES * cycle)
    longest_ms = _MOST_CLEARING_MS if was_fed else _LEAST_CLEARING_MS
    me.is_clearing = me.is_clearing and me.since_trip < longest_ms * rate.per_ms

    is_back = me.pole & (breaker.closed | ~pole.without_current) != 0
    is_back &= far_closed.on or not (far_closed.valid and others.recloses)
    is_out = lingers(me.closing, me.is_clearing or not is_back, _CLOSING_MS * rate.per_ms)
    is_stale = me.since_trip > s.three_pole_ms * rate.per_ms and not breaker.open
    if not is_out or is_stale or trip.phases == ALL_PHASES:
        me.pole = 0
    others.has_open_pole = me.pole != 0

    is_recent = lingers(me.after, me.pole != 0, s.three_pole_ms * rate.per_ms)
    is_ready = others.is_ready if others.recloses else not is_recent
    me.may_select = s.enabled and is_ready and not (breaker.open or trip.operate)


@kernel
def _choice(me: State, cycle: int) -> int:
    """The poles to open; none, while that is not yet known."""
    if not me.may_select or me.waited > _LONGEST_WAIT_CYCLES * cycle:
        return ALL_PHASES
    found = me.voltage.poles
    if me.started or (me.has_differential and me.waited < _DIFFERENTIAL_CYCLES * cycle):
        found = me.current.poles
        if me.is_doubtful and is_single_phase(found):
            return 0
    return found if found == 0 or is_single_phase(found) else ALL_PHASES


@kernel
def _answer(
    me: State, request: Request, trip: Status, neighbour: Coordination, rate: Sampling
) -> None:
    asked, request.asked, request.poles = request.asked, False, 0
    has_open_pole = me.pole != 0 or neighbour.has_open_pole
    request.is_misled = has_open_pole and me.has_differential and not me.started
    if not me.pole:
        me.is_waiting |= asked and not request.is_misled
        request.poles = _choice(me, rate.per_cycle) if me.is_waiting else 0
        me.is_waiting &= request.poles == 0
        if is_single_phase(request.poles):
            me.pole, me.is_clearing, me.since_trip = request.poles, True, 0
    elif asked and me.is_clearing:
        has_spread = me.has_differential and me.current.poles & ~me.pole != 0
        request.poles = ALL_PHASES if has_spread else trip.phases
    elif asked and not request.is_misled:
        request.poles = ALL_PHASES


def pole_choice(bay: Bay) -> State:
    me, (end, v, *_) = State(), bay.shared(terminal)
    bay.run(_compare, me, *bay.shared(line_zone), bay.sampling, stage=Stage.PAIRED)
    local = end, v, bay.status(FUSE_FAILURE), bay.shared(poles), bay.shared(contacts)
    others = bay.far(SYNCHRO_CHECK, IS_CLOSED), bay.shared(coordination)
    bay.run(_follow, bay.settings(SINGLE_POLE), me, bay.trip, *local, *others, bay.sampling)
    return me


def answer(bay: Bay, request: Request, stage: Stage) -> None:
    me, neighbour = bay.shared(pole_choice), bay.neighbour.shared(coordination)
    bay.run(_answer, me, request, bay.trip, neighbour, bay.sampling, stage=stage)


SINGLE_POLE = Function("single-pole", "Single-pole tripping", "SGL", "GAPC", SinglePoleSettings)

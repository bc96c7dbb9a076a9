"""Protection of a double circuit from one end, with no channel. See docs/parallel.md."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    TINY,
    cross,
    dot,
    positive_in,
    positive_sequence,
    ratio,
    size,
)
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode
from logic.functions.conditions import conditions
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.line_differential import far_current
from logic.functions.power_swing import Swing, swing
from logic.measurement.fault_type import involves
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import (
    LOOPS,
    Loops,
    earlier_loop,
    fault_loops,
    polarising,
    quadrature_voltage,
)
from logic.measurement.phasors import Phasors, saturation
from logic.measurement.poles import poles
from logic.nameplate import DOUBLE_CIRCUIT, Site, Source
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.supervision.conditions import Conditions
from logic.supervision.distance import doubts_the_loop, doubts_the_reach
from logic.supervision.far_current import FarCurrent, passes_through
from logic.supervision.pair import (
    LAG,
    MIN_COSINE,
    USABLE_PU,
    WINDOW_CYCLES,
    Pair,
    PowerSettings,
    compare,
    doubts_the_phase,
    is_healthy_phase,
    is_of_an_open_pole,
)
from logic.timers import Timer, lasted

_SECURE_SLOPE = 0.8
_FAST_CYCLES, _SLOW_CYCLES = 0.5, 1.5
_RESTING_SHARE = 0.1  # of a loop's impedance, in half a cycle


class CrossSettings(Settings):
    pickup_pu: float = setting(0.2, "PkpA", "Least excess over the other circuit", 0.05, 5)
    slope: float = setting(0.2, "Slp", "And its least share of this circuit's current", 0.05, 0.9)


class SingleSettings(Settings):
    supervised: bool = setting(True, "Spv", "Require direction and a sure reach", published=False)
    reach_percent: float = setting(90.0, "RchPct", "Reach, of the line's impedance", 10, 100)
    delay_ms: int = setting(60, "OpDlTmms", "Delay of the distance element", 0, 2000)
    earth_pu: float = setting(0.1, "GndA", "I0 that trips without that delay", 0.02, 5)


class State(Struct):
    timers: Annotated[Sequence[Timer], PHASES]
    fast_timers: Annotated[Sequence[Timer], PHASES]


@kernel
def _polarise(me: Pair, end: LineEnd, other: LineEnd, fuse: Status, power: Swing) -> None:
    if not me.blocked:
        me.blocked = voltage_problem(fuse)
    # In a long collapse a circuit's memory follows its current, and the healthy one's may reverse.
    is_heavier = dot(end.i.positive, end.i.positive) >= dot(other.i.positive, other.i.positive)
    me.v_memory = end.v_memory if is_heavier else other.v_memory
    # The far bus's voltage opposes this one's, so a fault's current may have either sign.
    v1 = other.v.positive
    me.is_out_of_step = power.swinging and dot(v1, v1 - positive_sequence(other.u)) < 0


def _pair(bay: Bay) -> Pair:
    me, bays = Pair(), (bay, bay.neighbour)
    currents = [its.shared(terminal).i for its in bays]
    end, v, *_ = bay.shared(terminal)
    breakers = (its.breaker_open() for its in bays)
    inputs = end, v, *currents, *breakers, *(its.shared(poles) for its in bays)
    bay.run(compare, bay.settings(PARALLEL_Q), me, *inputs, bay.sampling)
    other = bay.neighbour.shared(terminal).end
    bay.run(_polarise, me, end, other, bay.status(FUSE_FAILURE), bay.shared(swing))
    return me


@kernel
def _time_phase(me: State, pair: Pair, p: int, picked_up: bool, large: bool, cycle: int) -> bool:
    """A breaker that opens, here or at the far end, unbalances the circuits too: wait to see it."""
    slow = lasted(me.timers[p], picked_up, _SLOW_CYCLES * cycle)
    fast = lasted(me.fast_timers[p], picked_up and large, _FAST_CYCLES * cycle)
    return not pair.idle and (
        (slow and pair.other_charging != ALL_PHASES) or (fast and not pair.other_idle)
    )


@kernel
def _stop(me: State, out: Status, reason: Blocked) -> None:
    block(out, reason)
    for p in range(PHASES):
        me.timers[p].samples = me.fast_timers[p].samples = 0


@kernel
def _power(
    s: PowerSettings, me: State, out: Status, pair: Pair, end: LineEnd, other_end: LineEnd,
    v: Phasors, i: Phasors, other: Phasors, far: FarCurrent, sampling: Sampling,
) -> None:  # fmt: skip
    """Chowdhury, Paladhi and Pradhan, equation 33: the faulted circuit has the larger Q1."""
    if pair.blocked:
        _stop(me, out, pair.blocked)
        return
    out.reason, started, operating = Reason.BELOW_PICKUP, 0, 0
    delta_q = cross(end.v.positive, end.i.positive - other_end.i.positive)
    for p in range(PHASES):
        difference, excess = i.now[p] - other.now[p], delta_q
        if s.by_phase:
            expected = positive_in(p, pair.v_memory) * LAG
            excess = dot(difference, expected) / (size(expected) + TINY)
            if excess < MIN_COSINE * size(difference):
                excess = 0.0
        restraint = size(i.now[p]) + size(other.now[p])
        picked_up = excess > s.pickup_pu + s.slope * restraint
        if s.supervised:
            doubt = (
                doubts_the_phase(pair, v, i, other, p, sampling.per_cycle)
                if picked_up
                else Reason.NONE
            )
            if picked_up and pair.is_out_of_step:
                doubt = Reason.SWING
            if picked_up and passes_through(far, i, 1 << p):
                doubt = Reason.PASSES_THROUGH
            if doubt != Reason.NONE:
                picked_up, out.reason = False, doubt
            timed = _time_phase(me, pair, p, picked_up, excess > s.fast_pu, sampling.per_cycle)
        else:
            timed = picked_up
        started |= picked_up << p
        operating |= timed << p
    out.blocked, out.start = Blocked.NO, started != 0
    if started:
        out.reason = Reason.TIMING
    conclude(out, operating != 0, operating)


@kernel
def _cross(
    s: CrossSettings, me: State, out: Status, pair: Pair, limits: PowerSettings, i: Phasors,
    other: Phasors, end: LineEnd, v: Phasors, sampling: Sampling,
) -> None:  # fmt: skip
    """The faulted circuit carries the larger current, and the difference flows into it. An
    inverter's current may oppose the difference, so the sizes alone do not tell."""
    if pair.blocked:
        _stop(me, out, pair.blocked)
        return
    out.reason, started, operating = Reason.BELOW_PICKUP, 0, 0
    for p in range(PHASES):
        own = size(i.now[p])
        excess = own - size(other.now[p])
        slope = _SECURE_SLOPE if pair.phases[p].is_secure else s.slope
        picked_up = excess > max(s.pickup_pu, slope * own) and not is_healthy_phase(
            pair, i, other, p
        )
        picked_up = picked_up and excess > saturation(other, p, sampling.per_cycle)
        difference, expected = i.now[p] - other.now[p], positive_in(p, pair.v_memory) * LAG
        forward = min(dot(difference, quadrature_voltage(end, v, p)), dot(difference, expected)) > 0
        picked_up = picked_up and forward and not is_of_an_open_pole(pair, i, other, p)
        large = excess > limits.fast_pu
        started |= picked_up << p
        operating |= _time_phase(me, pair, p, picked_up, large, sampling.per_cycle) << p
    out.blocked, out.start = Blocked.NO, started != 0
    if started:
        out.reason = Reason.TIMING
    conclude(out, operating != 0, operating)


class SingleState(Struct):
    is_strong: bool
    fault: Timer
    earth: Timer
    distance: Timer


@kernel
def _rests(loops: Loops, end: LineEnd, v: Phasors, i: Phasors, n: int, cycle: int) -> bool:
    """The proof of reach is for a steady state, and a plant that slips gives none."""
    earlier_v, earlier_u = earlier_loop(end, v, i, n, cycle // 2)
    distance = ratio(loops.loops[n].v, loops.loops[n].u)
    return size(distance - ratio(earlier_v, earlier_u)) < _RESTING_SHARE * size(distance)


@kernel
def _single(
    s: SingleSettings, me: SingleState, out: Status, pair: Pair, end: LineEnd, loops: Loops,
    v: Phasors, i: Phasors, now: Conditions, far: FarCurrent, fuse: Status, sampling: Sampling,
) -> None:  # fmt: skip
    """Delayed distance, and zero-sequence overcurrent, while the other circuit is out."""
    problem, cycle = voltage_problem(fuse), sampling.per_cycle
    alone = pair.other_open or (s.supervised and pair.other_charging == ALL_PHASES)
    faulted = lasted(me.fault, alone and now.fault_type != 0, WINDOW_CYCLES * cycle)
    out.reason = Reason.OUTSIDE_ZONE if alone else Reason.NOT_ARMED
    if problem != Blocked.NO or not alone:
        block(out, problem)
        me.earth.samples = me.distance.samples = 0
        return
    phases, reach = 0, s.reach_percent / 100
    for n in range(LOOPS if faulted else 0):
        loop = loops.loops[n]
        if not (
            involves(now.fault_type, loop.phases) and loop.torque > 0 and loop.current > USABLE_PU
        ):
            continue
        within = dot(reach * loop.u - loop.v, polarising(end, n)) > 0
        # Behind an inverter the proof of reach takes the mho's place.
        if s.supervised and (within or not me.is_strong):
            doubt = doubts_the_loop(now, loops, end, v, i, n, True)
            if doubt == Reason.NONE:
                doubt = doubts_the_reach(now, far, loops, end, v, i, n, reach, True, cycle)
            if doubt == Reason.NONE and not (within or _rests(loops, end, v, i, n, cycle)):
                doubt = Reason.TRANSIENT
            if now.was_behind and me.is_strong:
                doubt = Reason.BEHIND
            if not (now.admits or me.distance.samples):
                doubt = Reason.SWING
            within, out.reason = doubt == Reason.NONE, doubt
        if within:
            phases |= loop.phases
    if phases:
        out.reason = Reason.TIMING
    earthed = size(end.i.zero) > s.earth_pu and (phases != 0 or not s.supervised)
    by_earth = lasted(me.earth, earthed, cycle if s.supervised else 0)
    by_distance = lasted(me.distance, phases != 0, s.delay_ms * sampling.per_ms)
    out.blocked, out.start = Blocked.NO, phases != 0 or earthed
    conclude(out, by_earth or by_distance, phases)


def _wire_power(bay: Bay, settings: PowerSettings, out: Status) -> None:
    own, other = bay.shared(terminal), bay.neighbour.shared(terminal)
    inputs = bay.shared(_pair), own.end, other.end, own.v, own.i, other.i, bay.shared(far_current)
    bay.run(_power, settings, State(), out, *inputs, bay.sampling)


def _wire_cross(bay: Bay, settings: CrossSettings, out: Status) -> None:
    (end, v, i, _), other = bay.shared(terminal), bay.neighbour.shared(terminal)
    inputs = bay.shared(_pair), bay.settings(PARALLEL_Q), i, other.i, end, v
    bay.run(_cross, settings, State(), out, *inputs, bay.sampling)


def _wire_single(bay: Bay, settings: SingleSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    me = SingleState(is_strong=bay.system.source == Source.SYNCHRONOUS)
    inputs = bay.shared(_pair), end, bay.shared(fault_loops), v, i
    supervision = bay.shared(conditions), bay.shared(far_current), bay.status(FUSE_FAILURE)
    bay.run(_single, settings, me, out, *inputs, *supervision, bay.sampling)


def _derive(site: Site) -> Mapping[str, Value]:
    return {"idle_pu": min(0.03 + site.above_charging_pu, 10.0)}


PARALLEL_Q = Function(
    "parallel-q", "Reactive-power difference of a double circuit", "Q", "PDIF", PowerSettings,
    _wire_power, Mode.TRIP, (START, OPERATE), derive=_derive, topologies=DOUBLE_CIRCUIT,
)  # fmt: skip
PARALLEL_SINGLE = Function(
    "parallel-single", "Protection while one circuit is out", "SGL", "PDIS", SingleSettings,
    _wire_single, Mode.TRIP, (START, OPERATE), topologies=DOUBLE_CIRCUIT,
)  # fmt: skip
PARALLEL_CROSS = Function(
    "parallel-cross", "Cross differential", "CRS", "PDIF", CrossSettings,
    _wire_cross, Mode.WATCH, (START, OPERATE), topologies=DOUBLE_CIRCUIT,
)  # fmt: skip

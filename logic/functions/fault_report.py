"""Disturbance detection, and one report for each fault: its type, direction and place."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    cosine,
    dot,
    lagging,
    largest,
    negative_in,
    negative_sequence,
    positive_in,
    positive_sequence,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.function import Function, Output
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.index_direction import View, index_view
from logic.functions.line_differential import line_zone
from logic.measurement import index
from logic.measurement.fault_type import EARTH, FaultType, classify, present_type
from logic.measurement.index import Index
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.locator import Locator, two_ended_locator
from logic.measurement.phasors import MEMORY_CYCLES, Phasors
from logic.measurement.poles import Poles, poles
from logic.nameplate import Source
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Direction, Status, block
from logic.timers import Timer, lasted

# The type is judged on a full window of fault. The impedance is then averaged until the report,
# which comes before the memory is overwritten and before a breaker can have opened.
_TYPE_CYCLES, _REPORT_CYCLES = 1.25, 1.75
_REARM_CYCLES = MEMORY_CYCLES + 1.25

# A swing or a converter's recovery changes slowly; a fault outruns the recent level.
_BACKGROUND_CYCLES, _OVER_BACKGROUND = 1.0, 1.6

_UNBALANCE_PU, _SAG_PU, _OVERLOAD_PU, _HEALTHY_PU = 0.012, 0.1, 1.5, 0.85
_HIGHEST_PU = 1.05
_LOADED_PU, _MIN_CURRENT_PU, _ENERGISING_FACTOR = 0.1, 0.03, 1.8
_GRID_ADMITTANCE_PU, _DEEP_SAG_PU = 0.35, 0.5
_MIN_SINE, _MIN_INDEX, _MAX_INDEX = 0.25, -0.05, 1.5
_STRAY_I0_OVER_I2, _PLAINLY = 0.2, 0.9

UNKNOWN_PLACE = -1.0


class ReportSettings(Settings):
    current_pu: float = setting(0.06, "DistA", "Change of current that is a disturbance", 0.01, 5)
    voltage_pu: float = setting(0.025, "DistV", "Change of voltage that is a disturbance", 0.01, 1)


class FaultReport(Struct):
    """Valid when `count` has just risen. `x` is in line lengths."""

    count: int
    age_samples: int
    fault_type: FaultType
    direction: Direction
    x: float
    impedance: complex
    current: float
    two_ended: bool


class State(Struct):
    is_strong: bool
    background: float
    age: int  # samples since the start; 0 while waiting for one
    is_fault: bool
    fault_type: FaultType
    direction: Direction  # the first clear one: later, a CT may have saturated
    unresolved: bool  # the fault last reported may still be there
    index: Index
    averaged: int
    mean_x: float
    mean_impedance: complex
    healthy: Timer


@kernel
def _step(
    s: ReportSettings, me: State, out: Status, report: FaultReport, end: LineEnd, v: Phasors,
    i: Phasors, pole: Poles, fuse: Status, view: View, locator: Locator, sampling: Sampling,
) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    problem = voltage_problem(fuse)
    if problem != Blocked.NO or not view.way.settled:
        block(out, Blocked.UNSETTLED if problem == Blocked.NO else problem)
        me.age, me.background, me.is_fault = 0, 0.0, False
        return
    out.blocked = Blocked.NO
    if me.unresolved and lasted(me.healthy, _is_healthy(end, pole), cycle):
        me.unresolved = False

    level = max(end.delta_i_size / s.current_pu, end.delta_v_size / s.voltage_pu)
    if me.age:
        me.age += 1
    elif level > 1 + _OVER_BACKGROUND * me.background:
        me.age, me.averaged, me.direction = 1, 0, Direction.UNKNOWN
    me.background += (level - me.background) / (_BACKGROUND_CYCLES * cycle)
    out.start = 0 < me.age < _REPORT_CYCLES * cycle
    if out.start and not me.direction and (view.way.forward or view.way.reverse):
        me.direction = Direction.FORWARD if view.way.forward else Direction.REVERSE

    if me.age == int(_TYPE_CYCLES * cycle):
        me.fault_type = _pair_alone(end, v) or classify(end.w, v.change)  # type: ignore[assignment]
        if largest(v.before) < _DEEP_SAG_PU:
            # On a line that was dead, the change of voltage is the energising's, not the fault's.
            me.fault_type = present_type(end) or ALL_PHASES  # type: ignore[assignment]
        me.is_fault = level > 1 and _is_a_fault(me, end, v, i, pole)
    if me.is_fault:
        index.compute(me.index, end, v, me.fault_type, True)
        me.averaged += 1
        me.mean_x += (me.index.x - me.mean_x) / me.averaged
        me.mean_impedance += (me.index.impedance - me.mean_impedance) * (1 / me.averaged)
        if not out.start:
            _report(me, report, end, i, locator)
    if me.age >= _REARM_CYCLES * cycle:
        me.age, me.background = 0, level


@kernel
def _pair_alone(end: LineEnd, v: Phasors) -> int:
    """Two phases, if their zero sequence cannot be an earth fault's; or else NONE.

    An untransposed line and unequal VTs make some. Referred to the healthy phase, an earth fault
    puts V0 within a right angle ahead of V2, and never against it.
    """
    v1, v2 = positive_sequence(v.change), negative_sequence(v.change)
    if size(end.i.zero) < _STRAY_I0_OVER_I2 * size(end.i.negative) and size(v2) > size(v1) / 2:
        for odd in range(PHASES):
            is_pair = cosine(negative_in(odd, v2), positive_in(odd, v1)) < -_PLAINLY
            if is_pair and cosine(negative_in(odd, v2), zero_sequence(v.change)) < -0.5:
                return ALL_PHASES ^ 1 << odd
    return 0


@kernel
def _unbalance(v2: complex, i2: complex, end: LineEnd) -> float:
    """Over the line as well as here: a strong bus shows little."""
    return max(size(v2), size(i2 * end.z1))


@kernel
def _is_healthy(end: LineEnd, pole: Poles) -> bool:
    balanced = _unbalance(end.v.negative, end.i.negative, end) < 2 * _UNBALANCE_PU
    return (balanced and size(end.v.positive) > _HEALTHY_PU) or pole.without_current == ALL_PHASES


@kernel
def _fall(before_pu: float, now_pu: float) -> float:
    """A swell that subsides, as when an open pole closes, is none."""
    return min(before_pu, _HIGHEST_PU) - min(now_pu, _HIGHEST_PU)


@kernel
def _is_a_fault(me: State, end: LineEnd, v: Phasors, i: Phasors, pole: Poles) -> bool:
    """A fault lowers a voltage or draws a current; clearing and switching do neither."""
    sag = rise = recovery = 0.0
    opened = False
    for p in range(PHASES):
        q = lagging(p)
        phase = _fall(size(v.before[p]), size(v.now[p]))
        pair = _fall(size(v.before[p] - v.before[q]) / 3**0.5, size(v.now[p] - v.now[q]) / 3**0.5)
        sag, recovery = max(sag, phase, pair), max(recovery, -phase, -pair)
        rise = max(rise, size(i.now[p]) - size(i.before[p]))
        if pole.without_current >> p & 1 and size(i.before[p]) > _LOADED_PU:
            opened = True
    current = largest(i.now)
    charging = pole.just_closed and current < _LOADED_PU + _ENERGISING_FACTOR * end.charging
    if min(current, end.delta_i_size) < _MIN_CURRENT_PU or ((opened or charging) and sag < _SAG_PU):
        return False
    if me.unresolved:
        return rise > _LOADED_PU and sag > max(_SAG_PU / 2, recovery) and not opened
    if me.fault_type == ALL_PHASES:
        return sag > _SAG_PU or (current > _OVERLOAD_PU and rise > _OVERLOAD_PU / 2)
    before = _unbalance(negative_sequence(v.before), negative_sequence(i.before), end)
    grew = _unbalance(end.v.negative, end.i.negative, end) - before
    return grew > _UNBALANCE_PU or sag > max(_SAG_PU, recovery)


@kernel
def _is_starved(me: State, end: LineEnd) -> bool:
    """Whether this end carries only what an inverter gives: the fault is on the grid's side."""
    if me.fault_type == ALL_PHASES:
        # A grid whose voltage has fallen so far would be sending more than this.
        fall = 1 - size(end.v.positive)
        admittance = _OVERLOAD_PU if me.is_strong else _GRID_ADMITTANCE_PU + end.charging
        return fall > _DEEP_SAG_PU and size(end.i.positive) < admittance * fall
    v2 = size(end.v.negative)
    return (
        v2 > 2 * _UNBALANCE_PU and size(end.i.negative) < (_GRID_ADMITTANCE_PU + end.charging) * v2
    )


@kernel
def _weak_direction(me: State, end: LineEnd) -> Direction:
    """For a fault that hardly changes the current, as where a converter is the only source."""
    if me.fault_type & EARTH and size(end.i.zero) > _MIN_CURRENT_PU:
        # No converter controls the zero sequence.
        ahead = dot(end.v.zero - 0.5 * end.z0 * end.i.zero, end.z0 * end.i.zero) < 0
    elif me.fault_type != ALL_PHASES and me.index.sine > _MIN_SINE:
        ahead = me.index.x > _MIN_INDEX
    else:
        ahead = end.c < 0
    return Direction.FORWARD if ahead else Direction.REVERSE


@kernel
def _report(me: State, report: FaultReport, end: LineEnd, i: Phasors, locator: Locator) -> None:
    if _is_starved(me, end):
        # Incremental quantities then follow the inverter's control, and may point either way.
        me.direction = Direction.REVERSE if me.is_strong else Direction.FORWARD
    elif not me.direction:
        me.direction = _weak_direction(me, end)
    me.is_fault, me.unresolved, me.healthy.samples = False, True, 0
    report.count += 1
    report.age_samples = me.age - 1
    report.fault_type, report.direction = me.fault_type, me.direction
    located = me.direction == Direction.FORWARD and _MIN_INDEX < me.mean_x < _MAX_INDEX
    report.x = max(me.mean_x, 0.0) if located else UNKNOWN_PLACE
    report.two_ended = locator.valid and me.direction == Direction.FORWARD
    if report.two_ended:
        report.x = locator.x
    report.impedance, report.current = me.mean_impedance, largest(i.now)


def fault_report(bay: Bay) -> FaultReport:
    return FaultReport()


def _wire(bay: Bay, settings: ReportSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    inputs = end, v, i, bay.shared(poles), bay.status(FUSE_FAILURE), bay.shared(index_view)
    bay.shared(line_zone)  # whose start the locator follows
    report, locator = bay.shared(fault_report), bay.shared(two_ended_locator)
    me = State(is_strong=bay.system.source == Source.SYNCHRONOUS)
    bay.run(_step, settings, me, out, report, *inputs, locator, bay.sampling)


FAULT_REPORT = Function(
    "fault-report",
    "Disturbance detector and fault report",
    "",
    "RFLO",
    ReportSettings,
    _wire,
    outputs=(Output("DistStr", "SPS", "start"),),
)

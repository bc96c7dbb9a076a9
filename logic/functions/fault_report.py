"""Disturbance detection, and one report for each fault: its type, direction and place."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic import index
from logic.arithmetic import ALL_PHASES, PHASES, cosine, lagging, largest, negative_sequence, size
from logic.bay import Bay
from logic.fault_type import EARTH, FaultType, classify
from logic.function import Function, Output
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.index import Index
from logic.line_end import LineEnd, terminal
from logic.phasors import MEMORY_CYCLES, Phasors
from logic.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Direction, Status, block
from logic.timers import Timer, lasted

# The type is judged on a full window of fault; the impedance later, when more of the offset has
# gone. Both come before the memory is overwritten and before a breaker can have opened.
_TYPE_CYCLES, _REPORT_CYCLES = 1.25, 1.75
_REARM_CYCLES = MEMORY_CYCLES + 1.25

# A swing or a converter's recovery changes slowly; a fault outruns the recent level.
_BACKGROUND_CYCLES, _OVER_BACKGROUND = 1.0, 1.6

_UNBALANCE_PU, _SAG_PU, _OVERLOAD_PU = 0.012, 0.1, 1.5
_CLEAR_COSINE, _MIN_EARTH_CURRENT_PU = 0.3, 0.03


class ReportSettings(Settings):
    current_pu: float = setting(0.06, "DistA", "Change of current that is a disturbance", 0.01, 5)
    voltage_pu: float = setting(0.025, "DistV", "Change of voltage that is a disturbance", 0.01, 1)


class FaultReport(Struct):
    """Valid when `count` has just risen. `x` is in line lengths, and negative if not known."""

    count: int
    age_samples: int
    fault_type: FaultType
    direction: Direction
    x: float
    impedance: complex
    current: float


class State(Struct):
    background: float
    age: int  # samples since the start; 0 while waiting for one
    leaning: float  # Σ c since the start, weighted towards the time before a CT can saturate
    is_fault: bool
    fault_type: int
    direction: Direction
    unresolved: bool  # the fault last reported may still be there
    index: Index
    healthy: Timer


@kernel
def _step(s: ReportSettings, me: State, out: Status, report: FaultReport, end: LineEnd,
          v: Phasors, i: Phasors, pole: Poles, fuse: Status, sampling: Sampling
          ) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    if voltage_problem(fuse) != Blocked.NO:
        block(out, voltage_problem(fuse))
        me.age, me.background = 0, 0.0
        return
    out.blocked = Blocked.NO
    if me.unresolved and lasted(me.healthy, _unbalance(end) < 2 * _UNBALANCE_PU, cycle):
        me.unresolved = False

    level = max(end.delta_i_size / s.current_pu, end.delta_v_size / s.voltage_pu)
    settling = min(v.depth, i.depth) < 0.6 * cycle  # the frequency is not yet known
    if me.age:
        me.age += 1
    elif level > 1 + _OVER_BACKGROUND * me.background and not settling:
        me.age, me.leaning = 1, 0.0
    me.background += (level - me.background) / (_BACKGROUND_CYCLES * cycle)
    if settling:
        me.background = 0.0

    if 0 < me.age <= cycle // 4:
        me.leaning += end.c / (cycle // 4)
    if me.age == int(_TYPE_CYCLES * cycle):
        me.fault_type = classify(end.w)
        me.is_fault = level > 1 and _is_a_fault(end, v, i, pole, me.fault_type)
        index.compute(me.index, end, v, me.fault_type, True)
        me.direction = _direction(s, me, end)
    elif me.age == int(_REPORT_CYCLES * cycle) and me.is_fault:
        index.compute(me.index, end, v, me.fault_type, True)
        _report(me, report, i)
    elif me.age >= _REARM_CYCLES * cycle:
        me.age = 0
        me.background = level
    out.start = 0 < me.age < _REPORT_CYCLES * cycle


@kernel
def _unbalance(end: LineEnd) -> float:
    """At the far end of the line as well as here: a strong bus shows little."""
    return max(size(end.v.negative), size(end.i.negative * end.z1), size(end.v.zero))


@kernel
def _is_a_fault(end: LineEnd, v: Phasors, i: Phasors, pole: Poles, fault_type: int) -> bool:
    """A fault lowers a voltage or draws a current; clearing and switching do neither."""
    sag = rise = recovery = 0.0
    for p in range(PHASES):
        q = lagging(p)
        phase = size(v.before[p]) - size(v.now[p])
        pair = (size(v.before[p] - v.before[q]) - size(v.now[p] - v.now[q])) / 3**0.5
        sag, recovery = max(sag, phase, pair), max(recovery, -phase, -pair)
        rise = max(rise, size(i.now[p]) - size(i.before[p]))
        if pole.without_current >> p & 1 and size(i.before[p]) > 0.1:
            return False
    if fault_type == ALL_PHASES:
        return sag > _SAG_PU or (largest(i.now) > _OVERLOAD_PU and rise > 0.5 * _OVERLOAD_PU)
    unbalance_before = max(
        size(end.v.negative - negative_sequence(v.change)),
        size((end.i.negative - negative_sequence(i.change)) * end.z1),
    )
    grew = max(size(end.v.negative), size(end.i.negative * end.z1)) - unbalance_before
    return end.delta_i_size > 0.02 and (grew > _UNBALANCE_PU or sag > max(_SAG_PU, recovery))


@kernel
def _direction(s: ReportSettings, me: State, end: LineEnd) -> Direction:
    if me.leaning > _CLEAR_COSINE and end.j > s.current_pu and end.c > 0.7:
        return Direction.REVERSE
    if me.fault_type & EARTH and size(end.i.zero) > _MIN_EARTH_CURRENT_PU:
        # No converter controls the zero sequence.
        behind = cosine(end.v.zero - 0.5 * end.z0 * end.i.zero, end.z0 * end.i.zero)
        if me.leaning < _CLEAR_COSINE and behind < -_CLEAR_COSINE:
            return Direction.FORWARD
    if me.leaning > _CLEAR_COSINE:
        return Direction.REVERSE
    return Direction.FORWARD


@kernel
def _report(me: State, report: FaultReport, i: Phasors) -> None:
    same = report.fault_type == me.fault_type and report.direction == me.direction
    if same and me.unresolved:
        return
    me.unresolved = True
    me.healthy.samples = 0
    report.count += 1
    report.age_samples = me.age - 1
    report.fault_type, report.direction = me.fault_type, me.direction  # type: ignore[assignment]
    located = me.direction == Direction.FORWARD and -0.05 < me.index.x < 1.5
    report.x = max(me.index.x, 0.0) if located else -1.0
    report.impedance, report.current = me.index.impedance, largest(i.now)


def fault_report(bay: Bay) -> FaultReport:
    return FaultReport()


def _wire(bay: Bay, settings: ReportSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    inputs = end, v, i, bay.shared(poles), bay.status(FUSE_FAILURE), bay.sampling
    bay.run(_step, settings, State(), out, bay.shared(fault_report), *inputs)


FAULT_REPORT = Function(
    "fault-report",
    "Disturbance detector and fault report",
    "",
    "RFLO",
    ReportSettings,
    _wire,
    outputs=(Output("DistStr", "SPS", "start"),),
)

"""67-index: the directional index, under incremental supervision. See docs/85-index.md."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import largest, size, smallest
from logic.bay import Bay
from logic.function import DIRECTION, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.measurement import index
from logic.measurement.direction import Incremental, judge
from logic.measurement.fault_type import classify
from logic.measurement.index import Index
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Status, block, point
from logic.timers import Timer, lasted

_INDEX_CYCLES = 0.25
_STARVED_PU, _STARVED_SLOPE = 0.2, 0.5

# The paper names its fault detectors, but gives no thresholds for them.
_UNDERVOLTAGE_PU, _OVERCURRENT_PU, _EARTH_CURRENT_PU = 0.9, 1.2, 0.05


class IndexSettings(Settings):
    supervised: bool = setting(
        True, "Spv", "Start and supervise on incremental quantities", published=False
    )
    start_current_pu: float = setting(0.02, "StrA", "Change of current that starts", 0.005, 1)
    start_voltage_pu: float = setting(0.012, "StrV", "Change of voltage that starts", 0.005, 1)
    start_cycles: float = setting(0.9, "StrCyc", "How long the start must last", 0.5, 1.5)
    forward_pu: float = setting(0.08, "FwdA", "Least change of current that is forward", 0.02, 5)
    block_cycles: float = setting(10.0, "RvBlkCyc", "Blocking after a reverse fault", 2, 100)
    min_index: float = setting(
        -0.05, "IdxMin", "A higher index is positive", -0.5, 0.5, published=0.0
    )
    min_sine: float = setting(
        0.25, "SinMin", "Below this the index is ill-conditioned", 0, 1, published=0.0
    )
    pair_loop: bool = setting(
        True, "PairLoop", "Two phases to earth use the phase-pair loop", published=False
    )


class View(Struct):
    """One end's view of an event. `positive`: started, and the index has said so for a while."""

    supervised: bool
    way: Incremental
    index: Index
    fault_type: int
    started: bool
    positive: bool

    start: Timer
    index_timer: Timer


@kernel
def _observe(
    s: IndexSettings, me: View, end: LineEnd, v: Phasors, i: Phasors, sampling: Sampling
) -> None:
    cycle = sampling.per_cycle
    judge(me.way, end, v, i, sampling)
    if s.supervised:
        detected = end.j > s.start_current_pu or end.delta_v_size > s.start_voltage_pu
    else:
        detected = smallest(v.now) < _UNDERVOLTAGE_PU or largest(i.now) > _OVERCURRENT_PU
        detected = detected or size(end.i.zero) > _EARTH_CURRENT_PU
    me.started = lasted(me.start, me.way.settled and detected, s.start_cycles * cycle)
    positive = False
    if me.start.samples >= (s.start_cycles - _INDEX_CYCLES) * cycle:
        me.fault_type = classify(end.w, v.change)
        index.compute(me.index, end, v, me.fault_type, s.pair_loop)
        # On a healthy line, c < 0 here rules out a forward decision at the far end.
        positive = me.index.x > s.min_index if me.index.sine >= s.min_sine else end.c < 0
        # So does a voltage that falls while hardly any current flows: this end feeds nothing.
        starved = end.w_size > _STARVED_PU and end.j < _STARVED_SLOPE * end.w_size
        positive = positive or (
            starved and s.supervised and size(end.v.positive) < _UNDERVOLTAGE_PU
        )
    me.positive = lasted(me.index_timer, positive, _INDEX_CYCLES * cycle) and me.started


def index_view(bay: Bay) -> View:
    settings = bay.settings(INDEX_DIRECTION)
    view = View(supervised=settings.supervised)
    view.way.forward_pu, view.way.block_cycles = settings.forward_pu, settings.block_cycles
    end, v, i, _ = bay.shared(terminal)
    bay.run(_observe, settings, view, end, v, i, bay.sampling)
    return view


@kernel
def _report(out: Status, view: View, fuse: Status) -> None:
    problem = voltage_problem(fuse)
    if problem != Blocked.NO:
        block(out, problem)
    elif not view.way.settled:
        block(out, Blocked.UNSETTLED)
    elif view.supervised:
        point(out, view.positive and view.way.forward and not view.way.blocked, view.way.reverse)
    else:
        point(out, view.positive, view.started and view.index.x < 0)


def _wire(bay: Bay, settings: IndexSettings, out: Status) -> None:
    bay.run(_report, out, bay.shared(index_view), bay.status(FUSE_FAILURE))


INDEX_DIRECTION = Function(
    "67-index", "Directional index", "IDX", "RDIR", IndexSettings, _wire, Mode.WATCH, (DIRECTION,)
)

"""85-index: a permissive scheme on the directional index. See docs/85-index.md."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic import index
from logic.arithmetic import ALL_PHASES, PHASES, lagging, largest, size, smallest
from logic.bay import Bay
from logic.direction import DirectionSettings, Incremental, judge
from logic.fault_type import classify
from logic.function import OPERATE, START, Function, Mode, Output
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.index import Index
from logic.line_end import LineEnd, terminal
from logic.nameplate import End, Nameplate
from logic.phasors import Phasors
from logic.poles import Poles, poles
from logic.samples import Sampling
from logic.settings import Value, setting
from logic.status import Blocked, Direction, Signal, Status, block, conclude
from logic.timers import Timer, lasted, lingers

PERMIT = Output("TxPrm", "ACT", "send")
FORWARD = Output("TxFwd", "SPS", "send_forward")
WEAK = Output("EchoWei", "SPS", "send_weak")

_INDEX_CYCLES = 0.25
_HOLD_CYCLES = 0.25
_FAULTED_SHARE = 0.8

# Switching is told from a fault once every pole has moved and a window has passed.
_SWITCHING_CYCLES = 1.4
_LOADED_PU, _UNBALANCE_PU, _LOW_VOLTAGE_PU = 0.06, 0.1, 0.75


class IndexSettings(DirectionSettings):
    start_current_pu: float = setting(0.02, "StrA", "Change of current that starts", 0.005, 1)
    start_voltage_pu: float = setting(0.012, "StrV", "Change of voltage that starts", 0.005, 1)
    start_cycles: float = setting(0.9, "StrCyc", "How long the start must last", 0.5, 1.5)
    min_index: float = setting(-0.05, "IdxMin", "A higher index is positive", -0.5, 0.5)
    min_sine: float = setting(0.25, "SinMin", "Below this the index is ill-conditioned", 0, 1)
    pair_loop: bool = setting(True, "PairLoop", "Two phases to earth use the phase-pair loop")
    infeed_pu: float = setting(
        0.35, "InfA", "Current that shows a fault when the far end carries none", 0.05, 10
    )


class State(Struct):
    """This end's view, before the far end's is known."""

    index: Index
    fault_type: int
    positive: bool  # started, and the index says so
    interrupted: bool  # a pole has stopped carrying its current
    switched: bool  # any switching is over
    feeds_fault: bool
    sees_fault: bool

    start: Timer
    index_timer: Timer
    hold: Timer
    forward_hold: Timer


@kernel
def _observe(s: IndexSettings, me: State, way: Incremental, end: LineEnd, v: Phasors, i: Phasors,
             pole: Poles, sampling: Sampling) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    changed = end.j > s.start_current_pu or end.delta_v_size > s.start_voltage_pu
    started = lasted(me.start, way.settled and changed, s.start_cycles * cycle)
    positive = False
    if me.start.samples > (s.start_cycles - _INDEX_CYCLES - 0.1) * cycle:
        me.fault_type = classify(end.w)
        index.compute(me.index, end, v, me.fault_type, s.pair_loop)
        positive = me.index.x > s.min_index if me.index.sine >= s.min_sine else way.forward
    me.positive = lasted(me.index_timer, positive, _INDEX_CYCLES * cycle) and started

    me.switched = me.start.samples >= _SWITCHING_CYCLES * cycle
    me.interrupted = me.feeds_fault = me.sees_fault = False
    if not started:
        return
    strongest = largest(end.delta_u)
    for p in range(PHASES):
        if pole.without_current >> p & 1 and size(i.before[p]) > _LOADED_PU:
            me.interrupted = True
        if size(end.delta_u[p]) > _FAULTED_SHARE * strongest and size(i.now[p]) > s.infeed_pu:
            me.feeds_fault = me.switched
    unbalanced = max(size(end.i.zero), size(end.i.negative)) > _UNBALANCE_PU
    me.sees_fault = _line_voltage_is_low(end, v) or (me.switched and unbalanced)


@kernel
def _line_voltage_is_low(end: LineEnd, v: Phasors) -> bool:
    """In any phase or pair of phases, here or at the middle of the line."""
    for along in (0.0, 0.5):
        for p in range(PHASES):
            own = v.now[p] - along * end.u[p]
            other = v.now[lagging(p)] - along * end.u[lagging(p)]
            if min(size(own), size(own - other) / 3**0.5) < _LOW_VOLTAGE_PU:
                return True
    return False


@kernel
def _decide(me: State, out: Status, way: Incremental, v: Phasors, pole: Poles, fuse: Status,
            far_permit: Signal, far_forward: Signal, far_weak: Signal, sampling: Sampling
            ) -> None:  # fmt: skip
    """Trip when both ends permit and either is forward.

    With bus-side VTs a breaker that opens or closes looks like a fault on the line to both ends.
    So an end whose current has just stopped is weak, and the other end must see fault current;
    and an end whose current has just begun must see a fault, unless the far end is weak.
    """
    if pole.open:
        block(out, Blocked.NO if far_permit.valid else Blocked.NO_CHANNEL)
        out.send_weak = True
        out.send = far_permit.on and far_forward.on
        return
    problem = voltage_problem(fuse)
    if problem != Blocked.NO or not way.settled:
        block(out, Blocked.UNSETTLED if problem == Blocked.NO else problem)
        me.hold.samples = me.forward_hold.samples = 0
        return

    hold = _HOLD_CYCLES * sampling.per_cycle
    switching_in = pole.just_closed and not (me.sees_fault or far_weak.on)
    permit = lingers(me.hold, me.positive, hold) and not (way.blocked or switching_in)
    forward = lingers(me.forward_hold, way.forward, hold) and not (way.blocked or me.interrupted)
    forward = forward and (me.feeds_fault or not far_weak.on)
    weak_infeed = me.switched and smallest(v.now) < _LOW_VOLTAGE_PU
    agreed = forward or (far_forward.on and (weak_infeed or not me.interrupted))

    out.blocked = Blocked.NO if far_permit.valid else Blocked.NO_CHANNEL
    out.start = permit or forward or way.reverse
    out.direction = (
        Direction.REVERSE if way.reverse else Direction.FORWARD if out.start else Direction.UNKNOWN
    )
    out.send, out.send_forward = permit, permit and forward
    out.send_weak = permit and me.interrupted
    conclude(out, permit and far_permit.on and agreed, me.fault_type & ALL_PHASES)


def _wire(bay: Bay, settings: IndexSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    pole, fuse = bay.shared(poles), bay.status(FUSE_FAILURE)
    me, way = State(), Incremental()
    far = [bay.far(INDEX_SCHEME, signal) for signal in INDEX_SCHEME.sends]
    thresholds = DirectionSettings(
        forward_pu=settings.forward_pu, block_cycles=settings.block_cycles
    )
    bay.run(judge, thresholds, way, end, v, i, bay.sampling)
    bay.run(_observe, settings, me, way, end, v, i, pole, bay.sampling)
    bay.run(_decide, me, out, way, v, pole, fuse, *far, bay.sampling)


def _derive(plate: Nameplate, end: End) -> Mapping[str, Value]:
    # Energising draws up to 1.45 times the charging current in its first cycles.
    return {"infeed_pu": min(0.1 + 1.8 * plate.charging_pu, 10.0)}


INDEX_SCHEME = Function(
    "85-index",
    "Directional index with permissive transfer trip",
    "IDX",
    "PSCH",
    IndexSettings,
    _wire,
    Mode.TRIP,
    outputs=(START, OPERATE),
    sends=(PERMIT, FORWARD, WEAK),
    derive=_derive,
)

"""85-index: a permissive scheme on the directional index. See docs/85-index.md."""

from collections.abc import Mapping

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, lagging, largest, size, smallest
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode, Output
from logic.functions.ct_supervision import ct_circuits
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.index_direction import View, index_view
from logic.functions.line_differential import far_current
from logic.functions.open_pole import OpenPoles, open_poles
from logic.functions.power_swing import Swing, swing
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import (
    INRUSH_DISTORTION,
    MEMORY_CYCLES,
    SATURATED_DISTORTION,
    Phasors,
    distortion,
    saturation,
)
from logic.measurement.poles import Poles, poles
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Reason, Signal, Status, block, conclude, point
from logic.supervision.far_current import FarCurrent, change_passes_through
from logic.supervision.open_ct import CtCircuits
from logic.timers import Timer, lingers

PERMIT = Output("TxPrm", "ACT", "send")
FORWARD = Output("TxFwd", "SPS", "send_forward")
WEAK = Output("EchoWei", "SPS", "send_weak")

_HOLD_CYCLES = 0.25
_FAULTED_SHARE = 0.8

# Switching is told from a fault once every pole has moved and a window has passed.
_SWITCHING_CYCLES = 1.4
# The least current that a pole can be seen to lose; and what no load or switching gives.
_LOADED_PU, _UNBALANCE_PU, _LOW_VOLTAGE_PU = 0.03, 0.1, 0.75


class SchemeSettings(Settings):
    infeed_pu: float = setting(
        0.35, "InfA", "Current that shows a fault when the far end carries none", 0.05, 10
    )


class State(Struct):
    """What tells switching from a fault."""

    interrupted: bool  # a pole has stopped carrying its current
    switched: bool  # any switching is over
    feeds_fault: bool
    switching_in: bool  # current has just begun, and nothing shows a fault
    has_open_ct: bool
    is_swing: bool  # the ends may track different frequencies, and so see false changes
    has_open_pole: bool  # the ends then do not see the same mid-line voltage
    passes_through: bool
    is_saturated: bool

    # As of the last sample.
    awaits: bool  # it permits, and the far end is not weak
    is_forward: bool
    follows: bool  # the far end's forward bit will do

    interruption: Timer
    hold: Timer
    forward_hold: Timer


@kernel
def _observe(
    s: SchemeSettings, me: State, view: View, end: LineEnd, v: Phasors, i: Phasors, pole: Poles,
    single: OpenPoles, cts: CtCircuits, power: Swing, far: FarCurrent, sampling: Sampling,
) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    me.switched = view.start.samples >= _SWITCHING_CYCLES * cycle
    me.has_open_ct, me.is_swing = cts.open != 0, power.swinging and not power.admits
    me.has_open_pole = single.stands or single.lone != 0
    me.passes_through = view.started and change_passes_through(far)
    me.feeds_fault = me.is_saturated = stopped = sees_fault = False
    if view.started:
        strongest, inrush = largest(end.delta_u), False
        for p in range(PHASES):
            # Inrush pauses between its pulses.
            if pole.without_current >> p & 1 and size(i.before[p]) > _LOADED_PU:
                stopped = not pole.just_closed
            # A swing, or a core that saturates at once, can hide that the fault is behind.
            if far.may_saturate:
                me.is_saturated |= distortion(i, p, cycle) > SATURATED_DISTORTION
            if power.swinging:
                me.is_saturated |= saturation(i, p, cycle) > 0
            if size(end.delta_u[p]) > _FAULTED_SHARE * strongest:
                me.feeds_fault |= me.switched and size(i.now[p]) > s.infeed_pu
                inrush |= pole.just_closed and distortion(i, p, cycle) > INRUSH_DISTORTION
        unbalanced = max(size(end.i.zero), size(end.i.negative)) > _UNBALANCE_PU
        # A voltage that rises from nothing is low until the window has filled.
        is_known = me.switched or smallest(v.before) > _LOW_VOLTAGE_PU
        sees_fault = is_known and _line_voltage_is_low(end, v)
        sees_fault |= me.switched and unbalanced and not (inrush or single.has_closed)
    # The stop stays in the increments until it has left the memory too.
    me.interrupted = lingers(me.interruption, stopped, (MEMORY_CYCLES - 0.5) * cycle)
    me.switching_in = (pole.just_closed or single.has_closed) and not sees_fault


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
def _decide(me: State, out: Status, view: View, v: Phasors, pole: Poles, fuse: Status,
            far_permit: Signal, far_forward: Signal, far_weak: Signal, sampling: Sampling
            ) -> None:  # fmt: skip
    """Trip when both ends permit and either is forward.

    With bus-side VTs a breaker that opens or closes looks like a fault on the line to both ends.
    So an end whose current has just stopped is weak, and the other end must see fault current;
    and an end whose current has just begun must see a fault, unless the far end is weak.
    """
    way, me.awaits = view.way, False
    if pole.open:
        block(out, Blocked.NO if far_permit.valid else Blocked.NO_CHANNEL)
        out.send_weak = True
        out.send = far_permit.on and far_forward.on
        return
    problem = Blocked.OPEN_CT if me.has_open_ct else voltage_problem(fuse)
    if problem != Blocked.NO or not way.settled:
        block(out, Blocked.UNSETTLED if problem == Blocked.NO else problem)
        me.hold.samples = me.forward_hold.samples = 0
        return

    hold = _HOLD_CYCLES * sampling.per_cycle
    switching_in = me.switching_in and not (far_weak.on and pole.just_closed)
    permit = lingers(me.hold, view.positive, hold) and not (way.blocked or switching_in)
    # With one pole just open, the other phases' current may pass for a fault's at the far end.
    opening = me.interrupted and pole.without_current != ALL_PHASES
    permit = permit and not (me.has_open_pole or opening or me.is_swing)
    permit = permit and not (me.passes_through or me.is_saturated)
    forward = lingers(me.forward_hold, way.forward, hold) and not (way.blocked or me.interrupted)
    forward = forward and (me.feeds_fault or not far_weak.on)
    weak_infeed = me.switched and smallest(v.now) < _LOW_VOLTAGE_PU
    if not view.supervised:
        permit = forward = view.positive
    me.awaits, me.is_forward = permit and not far_weak.on, forward
    me.follows = weak_infeed or not me.interrupted

    point(out, forward, view.supervised and way.reverse)
    out.blocked = Blocked.NO if far_permit.valid else Blocked.NO_CHANNEL
    out.send, out.send_forward = permit, permit and forward
    out.send_weak = permit and me.interrupted
    out.reason = Reason.NO_PERMISSION if permit else Reason.NOT_FORWARD
    if me.has_open_pole:
        out.reason = Reason.OPEN_POLE
    elif me.is_swing:
        out.reason = Reason.SWING
    elif way.blocked:
        out.reason = Reason.BEHIND
    elif switching_in or me.interrupted:
        out.reason = Reason.SWITCHING
    elif me.is_saturated:
        out.reason = Reason.SATURATION
    elif me.passes_through and view.positive:
        out.reason = Reason.PASSES_THROUGH
    conclude(out, permit and _agrees(me, far_permit, far_forward), view.fault_type & ALL_PHASES)


@kernel
def _agrees(me: State, far_permit: Signal, far_forward: Signal) -> bool:
    return far_permit.on and (me.is_forward or (far_forward.on and me.follows))


@kernel
def _answer(
    me: State, out: Status, view: View, far_permit: Signal, far_forward: Signal, far_weak: Signal
) -> None:
    """A weak end needs more proof, which the next sample weighs."""
    if me.awaits and not far_weak.on and _agrees(me, far_permit, far_forward):
        conclude(out, True, view.fault_type & ALL_PHASES)


def _wire(bay: Bay, settings: SchemeSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    me, view, pole = State(), bay.shared(index_view), bay.shared(poles)
    far = [bay.far(INDEX_SCHEME, signal) for signal in INDEX_SCHEME.sends]
    supervision = pole, bay.shared(open_poles), bay.shared(ct_circuits), bay.shared(swing)
    bay.run(
        _observe, settings, me, view, end, v, i, *supervision, bay.shared(far_current), bay.sampling
    )
    bay.run(_decide, me, out, view, v, pole, bay.status(FUSE_FAILURE), *far, bay.sampling)
    bay.answer(INDEX_SCHEME, _answer, me, out, view, *far)


def _derive(site: Site) -> Mapping[str, Value]:
    return {"infeed_pu": min(0.1 + site.above_charging_pu, 10.0)}


INDEX_SCHEME = Function(
    "85-index",
    "Directional index with permissive transfer trip",
    "IDX",
    "PSCH",
    SchemeSettings,
    _wire,
    Mode.TRIP,
    outputs=(START, OPERATE),
    sends=(PERMIT, FORWARD, WEAK),
    derive=_derive,
)

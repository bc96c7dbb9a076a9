"""The six fault loops: which are faulted, which way they point, and what each measures.

Unlike the incremental quantities, all of this holds for as long as a fault stays on.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    TINY,
    cross,
    dot,
    lagging,
    leading,
    negative_in,
    negative_sequence,
    positive_in,
    positive_sequence,
    ratio,
    rms,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.functions.index_direction import View, index_view
from logic.measurement.fault_type import EARTH, is_single_phase, odd_phase, unbalanced_type
from logic.measurement.index import fault_current_from
from logic.measurement.line_end import LineEnd, apparent_impedance, terminal
from logic.measurement.phasors import Phasors, saturation
from logic.nameplate import Source
from logic.samples import Sampling
from logic.timers import Timer, lasted, lingers

LOOPS = 2 * PHASES  # AG, BG, CG; then BC, CA, AB, each numbered after the phase it leaves out

# Anything within all three is load.
_UNBALANCE_PU, _LOW_VOLTAGE_PU, _OVERLOAD_PU = 0.03, 0.85, 1.5
_BALANCED_SHARE, _EARTH_SHARE = 0.15, 0.08
_FRESH_CYCLES, _PROMPT_CYCLES, _WINDOW_CYCLES, _PAIRING_CYCLES = 1.8, 1.25, 0.9, 0.25
_CLEAR_SAG_PU, _CLEAR_FALL_PU, _LIKE_SAG = 0.2, 0.04, 0.65
_PAIR_OVER_EARTH, _PAIR_COSINE = 2.0, math.cos(math.radians(25))
_MIN_CURRENT_PU, _TURNING_SHARE = 0.1, 0.1
# A fault of one phase leaves the others at least 0.87 of their voltage, on any passive network.
_HEALTHY_PU = 0.7
_MEMORY_SHARE, _LEAST_MEMORY_PU = 0.1, 0.1
_ADVANCE = cmath.rect(1, math.radians(30))

# How far the estimate of the fault current's angle may be out, and the VT's error.
_DOUBT, _BALANCED_DOUBT = cmath.rect(1, math.radians(8)), cmath.rect(1, math.radians(25))
_VOLTAGE_ERROR_PU, _NEGATIVE_DROP_PU = 0.015, 0.1


class Loop(Struct):
    """V = x U + Rf If. Pair loops are scaled by 1/√3, so that all are 1 pu when healthy."""

    selected: bool
    forward: bool
    reverse: bool
    may_overreach: bool
    phases: int
    v: complex
    u: complex
    polarising: complex
    fault_current: complex  # its direction only
    impedance: complex


class Loops(Struct):
    """`age` counts the samples for which the line has been other than healthy.

    `torque` is that of the 90°-30° directional element in each phase.
    """

    age: int
    fault_type: int
    is_strong: bool
    began_ahead: bool
    began_behind: bool
    paired: int  # the phases that have been seen faulted together
    pairing: Timer
    mixing: Timer
    torque: Annotated[Floats, PHASES]
    loops: Annotated[Sequence[Loop], LOOPS]


def fault_loops(bay: Bay) -> Loops:
    me = Loops(is_strong=bay.system.source == Source.SYNCHRONOUS)
    end, v, i, _ = bay.shared(terminal)
    bay.run(_measure, me, end, v, i, bay.shared(index_view), bay.sampling)
    return me


@kernel
def _measure(me: Loops, end: LineEnd, v: Phasors, i: Phasors, view: View, rate: Sampling) -> None:
    # At the bus or at mid-line, whichever is the nearer to the fault.
    v2 = _larger(end.v.negative, end.v.negative - 0.5 * negative_sequence(end.u))
    v0 = _larger(end.v.zero, end.v.zero - 0.5 * zero_sequence(end.u))
    unbalance = math.sqrt(max(dot(v2, v2), dot(v0, v0)))
    unbalanced = unbalance > _UNBALANCE_PU or size(end.i.negative) > _OVERLOAD_PU / 3
    abnormal = size(end.v.positive) < _LOW_VOLTAGE_PU or size(end.i.positive) > _OVERLOAD_PU
    if not (end.ready and (unbalanced or abnormal)):
        me.age, me.fault_type, me.began_behind, me.began_ahead = 0, 0, False, False
        me.paired = me.pairing.samples = me.mixing.samples = 0
        return
    me.age += 1

    # Once the memory holds the fault, an inverter's own changes can look like either.
    is_fresh = me.age < _FRESH_CYCLES * rate.per_cycle
    # A strong source answers a fault ahead at once. What comes later is the far inverter's doing.
    if me.age < _PROMPT_CYCLES * rate.per_cycle or end.j > _OVERLOAD_PU:
        me.began_ahead = me.began_ahead or view.way.forward or not view.way.settled
    # A strong source's fault current does not turn round by a small change.
    may_turn = me.is_strong and end.j > _TURNING_SHARE * rms(i.now)
    if is_fresh or end.j > _OVERLOAD_PU or may_turn:
        me.began_behind = me.began_behind or view.way.reverse
    me.began_behind = me.began_behind and (view.way.reverse or not _is_now_ahead(view))
    sag, fall = abs(1 - size(end.v.positive)), size(end.v_memory) - size(end.v.positive)
    if sag > _CLEAR_SAG_PU or fall > _CLEAR_FALL_PU:
        # A saturated CT puts unbalance into the mid-line voltage, but none into the bus's.
        unbalance = max(size(end.v.negative), size(end.v.zero))
        sag = sag if sag > _CLEAR_SAG_PU else fall
    phases_before, me.fault_type = me.fault_type & ALL_PHASES, ALL_PHASES
    if unbalanced and unbalance > _BALANCED_SHARE * sag:
        # While the memory is of the prefault, V1's change is known; later, only that it fell.
        w1 = positive_sequence(end.w) if view.started and is_fresh else -end.v_memory
        me.fault_type = unbalanced_type(v0, w1, v2, size(v0) > _EARTH_SHARE * size(v2))
        if is_single_phase(me.fault_type):
            me.fault_type |= _second_phase(odd_phase(me.fault_type), end, v)
    # As the memory fades or a CT saturates, two phases to earth can come to pass for one.
    is_pair = me.fault_type & EARTH != 0 and not is_single_phase(me.fault_type)
    if lasted(
        me.pairing,
        is_pair and me.age > _WINDOW_CYCLES * rate.per_cycle,
        _PAIRING_CYCLES * rate.per_cycle,
    ):
        me.paired = me.fault_type & ALL_PHASES
    # When a fault spreads, or clears pole by pole, the window holds two states for a cycle.
    has_changed = me.fault_type & ALL_PHASES != phases_before
    is_late = me.age > _PROMPT_CYCLES * rate.per_cycle
    is_mixed = lingers(me.mixing, has_changed and is_late, _WINDOW_CYCLES * rate.per_cycle)
    # A collapse that began while samples were missing leaves nothing to remember.
    polarised = size(end.v_memory) > _LEAST_MEMORY_PU
    for p in range(PHASES):
        me.torque[p] = dot(quadrature_voltage(end, v, p), i.now[p]) if polarised else 0.0
    for p in range(PHASES):
        _earth_loop(me, me.loops[p], p, end, v)
        _pair_loop(me, me.loops[PHASES + p], p, end, v)
        # Another phase's saturated CT falsifies I0, and may add to this loop's drop.
        if me.loops[p].selected and (
            saturation(i, lagging(p), rate.per_cycle) or saturation(i, leading(p), rate.per_cycle)
        ):
            me.loops[p].may_overreach = True
    for n in range(LOOPS if is_mixed else 0):
        me.loops[n].may_overreach = True


@kernel
def _second_phase(p: int, end: LineEnd, v: Phasors) -> int:
    """With resistance to earth, two faulted phases can pass for one, whose loop then overreaches.

    Were `p` alone faulted, a pair's loop would see the fault nearly three times as far away,
    and no other phase would sag as it does.
    """
    earth_loop = size(ratio(v.now[p], end.u[p]))
    for other in (lagging(p), leading(p)):
        pair_loop = ratio(v.now[p] - v.now[other], end.u[p] - end.u[other])
        if size(pair_loop) < _PAIR_OVER_EARTH * earth_loop and (
            pair_loop.real > _PAIR_COSINE * size(pair_loop)
        ):
            return 1 << other
        if 1 - size(v.now[other]) > max(_CLEAR_SAG_PU, _LIKE_SAG * (1 - size(v.now[p]))):
            return 1 << other
    return 0


@kernel
def _is_ahead(me: Loops, torque: float) -> bool:
    """The current of an inverter beyond the line may have any angle, and so give a forward torque
    for a fault on this bus. But a strong source feeds a fault ahead unmistakably."""
    return torque > 0 and not me.began_behind and (me.began_ahead or not me.is_strong)


@kernel
def _larger(x: complex, y: complex) -> complex:
    return x if dot(x, x) > dot(y, y) else y


@kernel
def _is_now_ahead(view: View) -> bool:
    return view.way.forward and not view.way.blocked


@kernel
def quadrature_voltage(end: LineEnd, v: Phasors, p: int) -> complex:
    """The other two phases' voltage, turned into line with this one's and back by 60°.

    This is the thesis's VBC advanced by 30°, with some memory for when both have collapsed.
    """
    remembered = -1j * math.sqrt(3) * positive_in(p, end.v_memory)
    return complex(v.now[lagging(p)] - v.now[leading(p)] + _MEMORY_SHARE * remembered) * _ADVANCE


@kernel
def _negative_fault_current(end: LineEnd) -> complex:
    """From V2 at the far bus, where the grid sets its angle; here, a converter may."""
    return -ratio(end.v.negative - negative_sequence(end.u), end.z1)


@kernel
def _earth_loop(me: Loops, loop: Loop, p: int, end: LineEnd, v: Phasors) -> None:
    loop.phases, loop.v, loop.u = 1 << p, v.now[p], end.u[p]
    loop.selected = is_single_phase(me.fault_type) and me.fault_type >> p & 1 != 0
    loop.selected = loop.selected and size(loop.u) > _MIN_CURRENT_PU * size(end.z1)
    loop.forward, loop.reverse = _is_ahead(me, me.torque[p]), me.torque[p] < 0
    loop.polarising = positive_in(p, end.v_memory)
    others_pu = min(size(v.now[lagging(p)]), size(v.now[leading(p)]))
    loop.may_overreach = me.paired >> p & 1 != 0 or others_pu < _HEALTHY_PU
    if loop.selected:
        loop.impedance = apparent_impedance(end, loop.v, loop.u, end.charging_drop[p])
    if loop.selected and end.is_coupled:
        loop.fault_current = negative_in(p, _negative_fault_current(end))
    elif loop.selected:
        loop.fault_current = fault_current_from(end.v.zero, end.i.zero, end.z0)


@kernel
def _pair_loop(me: Loops, loop: Loop, p: int, end: LineEnd, v: Phasors) -> None:
    first, second, scale = lagging(p), leading(p), 1 / math.sqrt(3)
    loop.phases = ALL_PHASES ^ 1 << p
    loop.v, loop.u = (v.now[first] - v.now[second]) * scale, (end.u[first] - end.u[second]) * scale
    loop.selected = me.fault_type & loop.phases == loop.phases
    loop.selected = loop.selected and size(loop.u) > _MIN_CURRENT_PU * size(end.z1)
    torque = me.torque[first] + me.torque[second]
    loop.forward, loop.reverse = _is_ahead(me, torque), torque < 0
    loop.polarising = -1j * positive_in(p, end.v_memory)
    # Current to earth turns the pair's fault current by an angle that one end cannot know.
    loop.may_overreach = me.fault_type & EARTH != 0 and dot(loop.v, loop.v) > dot(loop.u, loop.u)
    if loop.selected:
        charging_drop = (end.charging_drop[first] - end.charging_drop[second]) * scale
        loop.impedance = apparent_impedance(end, loop.v, loop.u, charging_drop)
    if loop.selected and me.fault_type == ALL_PHASES:
        loop.fault_current = ratio(loop.polarising - (loop.v - 0.5 * loop.u), end.z1)
    elif loop.selected:
        loop.fault_current = 1j * negative_in(p, _negative_fault_current(end))


@kernel
def is_surely_within(loop: Loop, reach: float, balanced: bool) -> bool:
    """Whether the fault is on the line whatever its resistance and whatever the source does.

    If it lay beyond, V − U would be the far bus's true voltage: the drop of the fault current over
    some resistance and reactance, and so 0° to 90° ahead of that current.
    """
    far_bus, doubt = loop.v - loop.u, _BALANCED_DOUBT if balanced else _DOUBT
    margin = ((1 - reach) * size(loop.u) + _VOLTAGE_ERROR_PU) * size(loop.fault_current)
    lags = cross(far_bus, loop.fault_current * doubt.conjugate()) < -margin
    leads = cross(far_bus, 1j * loop.fault_current * doubt) > margin
    # V − U is Rf If − (1 − x) U, so on the line it can lead only if U lags.
    return lags or (leads and cross(loop.u, loop.fault_current) < 0)


@kernel
def needs_negative_resistance(loop: Loop) -> bool:
    """Then no fault on the line explains the loop. The fault is behind a transformer, and of
    another type than it seems; or behind the relay, and fed by an inverter at any angle."""
    across = cross(loop.u, loop.fault_current)
    x = min(max(cross(loop.v, loop.fault_current) * across / (across**2 + TINY**2), 0.0), 1.0)
    in_the_fault = dot(loop.v - x * loop.u, loop.fault_current)
    return in_the_fault < -_NEGATIVE_DROP_PU * size(loop.fault_current)

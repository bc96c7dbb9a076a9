"""The supervision that all distance elements share: which reason, if any, withholds a loop."""

from compiled.kernel import kernel
from logic.arithmetic import PHASES, dot, size
from logic.measurement.fault_type import involves
from logic.measurement.line_end import LineEnd
from logic.measurement.loops import Loop, Loops
from logic.measurement.phasors import Phasors
from logic.status import Reason
from logic.supervision import reach
from logic.supervision.conditions import Conditions
from logic.supervision.far_current import FarCurrent, passes_through

# So near, or with so little, a loop's own voltage does not give the direction.
_CLOSE_IN, _NO_VOLTAGE_PU = 0.2, 0.06
# A fault's own current is at least a third negative sequence, unless it is of three phases.
_FAULT_I2 = 0.25


@kernel
def doubts_the_loop(now: Conditions, loops: Loops, end: LineEnd, v: Phasors, i: Phasors, n: int,
                    forward: bool) -> Reason:  # fmt: skip
    """For any zone: whether this loop's current and direction mean what they seem to."""
    loop = loops.loops[n]
    if now.open_cts and (n < PHASES or loop.phases & now.open_cts):
        return Reason.OPEN_CT
    if loop.phases & now.open_poles:
        return Reason.OPEN_POLE
    if now.swinging and not (now.balanced or now.open_poles):
        # The healthy loops go on seeing the swing, and memory no longer gives the direction.
        is_ahead = dot(end.v.negative, end.z1 * end.i.negative) < 0
        if is_ahead != forward or not involves(now.fault_type, loop.phases):
            return Reason.SWING
    is_earth_loop = n < PHASES and not now.open_poles
    if forward and is_earth_loop and reach.earth_current_is_reverse(end, v, n):
        return Reason.BEHIND
    has_voltage = size(loop.v) > _NO_VOLTAGE_PU
    if forward and now.was_behind and now.balanced and has_voltage and reach.feeds_this_bus(end):
        return Reason.BEHIND
    may_be_the_inverter = forward and now.faces_inverter and not now.began_ahead
    # An open pole is a source of I0 ahead, wherever the fault is.
    by_i1 = now.balanced or (n < PHASES and now.lone_pole != 0)
    if may_be_the_inverter and not reach.is_fed_by_the_grid(loops, end, v, i, n, by_i1):
        return Reason.FAR_INVERTER
    return Reason.NONE


@kernel
def _is_ahead_all_the_same(
    now: Conditions, loop: Loop, end: LineEnd, i: Phasors, cycle: int
) -> bool:
    """While a fault was last seen behind: by V2 / I2 and V0 / I0, or else by its own voltage."""
    if now.open_poles or now.lone_pole or size(loop.v) < _NO_VOLTAGE_PU:
        return False
    if not now.balanced:
        return reach.something_lies_ahead(end, i, cycle)
    # Saturation shrinks and turns the current, and may bring a fault on this bus onto the line.
    return not now.saturated and dot(loop.v, loop.u) > _CLOSE_IN * dot(loop.u, loop.u)


@kernel
def doubts_the_reach(
    now: Conditions, far: FarCurrent, loops: Loops, end: LineEnd, v: Phasors, i: Phasors, n: int,
    zone_reach: float, weak_source: bool, cycle: int,
) -> Reason:  # fmt: skip
    """For a zone that must stop short of the far bus: whether the fault could lie beyond it."""
    loop = loops.loops[n]
    if reach.is_misled_by_another_phase(loops, v, n):
        return Reason.OTHER_PHASE
    # With the sources far apart, infeed turns resistance into reactance.
    if now.swinging and not reach.lies_along_the_line(loop):
        return Reason.SWING
    # A healthy loop that the swing has brought in reads like a fault, but has little I2.
    if now.swinging and not now.balanced and size(end.i.negative) < _FAULT_I2 * loop.current:
        return Reason.SWING
    # Heavy load, an open pole or a fault on this bus can turn the 90°-30° element round.
    if now.was_behind and not _is_ahead_all_the_same(now, loop, end, i, cycle):
        return Reason.BEHIND
    if weak_source and not (
        involves(now.fault_type, loop.phases)
        and reach.is_surely_within(loops, end, n, zone_reach, now.fault_type)
    ):
        return Reason.WEAK_SOURCE
    # Another phase's saturated CT falsifies I0, and may add to an earth loop's drop.
    if n < PHASES and now.saturated & ~(loop.phases | far.agreeing):
        return Reason.SATURATION
    # In a pair, what one CT loses may add to the difference of the two.
    if now.heeds_far_end and now.saturated & far.saturating & loop.phases:
        return Reason.SATURATION
    passes = now.heeds_far_end and passes_through(far, i, loop.phases)
    return Reason.PASSES_THROUGH if passes else Reason.NONE

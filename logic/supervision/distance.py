"""The supervision that all distance elements share, gathered once a sample."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, dot
from logic.measurement.fault_type import involves
from logic.measurement.line_end import LineEnd
from logic.measurement.loops import Loops
from logic.measurement.phasors import Phasors
from logic.status import Reason
from logic.supervision import reach
from logic.timers import Timer

# So near, a loop has too little voltage of its own to give the direction.
_CLOSE_IN = 0.2


class Conditions(Struct):
    """`was_behind`: this event's last clear incremental direction. Masks have a bit a phase."""

    faces_inverter: bool
    balanced: bool
    fault_type: int
    swinging: bool
    was_behind: bool
    open_poles: int
    open_cts: int
    saturated: int
    since_saturated: Annotated[Sequence[Timer], PHASES]


@kernel
def doubts_the_loop(now: Conditions, loops: Loops, end: LineEnd, v: Phasors, n: int,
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
    if forward and now.faces_inverter and not reach.is_fed_by_the_grid(loops, end, n, now.balanced):
        return Reason.FAR_INVERTER
    return Reason.NONE


@kernel
def doubts_the_reach(now: Conditions, loops: Loops, end: LineEnd, v: Phasors, n: int,
                     zone_reach: float, weak_source: bool) -> Reason:  # fmt: skip
    """For a zone that must stop short of the far bus: whether the fault could lie beyond it."""
    loop = loops.loops[n]
    if reach.is_misled_by_another_phase(loops, v, n):
        return Reason.OTHER_PHASE
    # With the sources far apart, infeed turns resistance into reactance.
    if now.swinging and not reach.lies_along_the_line(loop):
        return Reason.SWING
    if now.swinging and now.was_behind and now.balanced and loop.distance_squared < _CLOSE_IN**2:
        return Reason.SWING
    if weak_source and not (
        involves(now.fault_type, loop.phases)
        and reach.is_surely_within(loops, end, n, zone_reach, now.fault_type == ALL_PHASES)
    ):
        return Reason.WEAK_SOURCE
    # Another phase's saturated CT falsifies I0, and may add to an earth loop's drop.
    if n < PHASES and now.saturated & ~loop.phases:
        return Reason.SATURATION
    return Reason.NONE

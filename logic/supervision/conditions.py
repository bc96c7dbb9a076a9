"""The state of the line and its instruments, as the distance elements' supervision needs it."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, size
from logic.measurement.direction import Incremental
from logic.measurement.fault_type import present_type
from logic.measurement.line_end import LineEnd, is_balanced
from logic.measurement.phasors import Phasors, saturation
from logic.timers import Timer, lingers

# A core saturates in bursts, a cycle apart.
_BURST_CYCLES = 1.0
# A grid answers a fault's step of voltage at once. What comes later may be the far inverter's.
_PROMPT_CYCLES, _STEP_PU = 1.25, 0.1


class Conditions(Struct):
    """Masks have a bit a phase. Of the present event's incremental direction, `began_ahead` tells
    how it began, and `was_behind` what it last was."""

    behind_inverter: bool
    faces_inverter: bool
    heeds_far_end: bool
    balanced: bool
    fault_type: int
    swinging: bool
    admits: bool  # swing blocking lets a zone pick up
    began_ahead: bool
    was_behind: bool
    open_poles: int
    lone_pole: int
    open_cts: int
    saturated: int

    fault_samples: int
    since_saturated: Annotated[Sequence[Timer], PHASES]


@kernel
def observe(
    me: Conditions, end: LineEnd, v: Phasors, i: Phasors, way: Incremental, cycle: int
) -> None:
    me.balanced, me.saturated = is_balanced(end), 0
    me.fault_type = present_type(end) if end.ready else 0
    me.fault_samples = me.fault_samples + 1 if me.fault_type else 0
    for p in range(PHASES):
        shows = me.fault_type != 0 and saturation(i, p, cycle) > 0
        me.saturated |= lingers(me.since_saturated[p], shows, _BURST_CYCLES * cycle) << p

    ahead = way.forward and not way.blocked
    prompt = me.fault_samples < _PROMPT_CYCLES * cycle and end.delta_v_size > _STEP_PU
    me.began_ahead = (me.began_ahead or (ahead and prompt)) and me.fault_type != 0
    me.began_ahead = me.began_ahead and not way.reverse
    goes_on = me.fault_type != 0 or me.swinging
    # Behind an inverter, its own changes are reverse too, but turn the voltage and do not lower it.
    behind = way.reverse and (not me.behind_inverter or _deepest_fall(v) > _STEP_PU)
    me.was_behind = behind or (me.was_behind and goes_on and not ahead)


@kernel
def _deepest_fall(v: Phasors) -> float:
    fall = 0.0
    for p in range(PHASES):
        fall = max(fall, size(v.before[p]) - size(v.now[p]))
    return fall

"""Direction from incremental quantities, and the blocking that follows a reverse fault."""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import (
    PHASES,
    TINY,
    dot,
    largest,
    negative_sequence,
    positive_sequence,
    size,
    zero_sequence,
)
from logic.measurement.line_end import LineEnd
from logic.measurement.phasors import (
    MEMORY_CYCLES,
    SATURATED_DISTORTION,
    Phasors,
    distortion,
    saturation,
)
from logic.samples import Sampling
from logic.timers import Timer, lasted, lingers

# Reverse is the more sensitive in every term, so it sees whatever the far end calls forward.
_FORWARD_COSINE, _FORWARD_SLOPE, _FORWARD_CYCLES = -0.7, 0.8, 0.25
_REVERSE_COSINE, _REVERSE_SLOPE, _REVERSE_CYCLES, _REVERSE_SHARE = 0.4, 0.5, 0.1, 0.5

_PLAIN_PU, _PLAIN_COSINE = 0.015, 0.85
# Noise of 2% in the samples leaves 0.0045 pu in W, and on a short line then sets its angle.
_NOISE_PU = 0.0075

_DISTURBED_PU = 0.05
_STALE_CYCLES = MEMORY_CYCLES + 0.25
_SETTLED_CYCLES = 0.5

_SECOND_SAG_PU, _SECOND_SHARE, _SECOND_COSINE, _SECOND_J_PU = 0.05, 0.8, -0.3, 0.1
_SECOND_CYCLES = 0.5


class Incremental(Struct):
    """`settled`: a steady state has been seen since the samples came back, so that no reverse
    fault can have been missed. `blocked`: the last event was behind, or its memory has expired.
    """

    forward_pu: float
    block_cycles: float

    settled: bool
    forward: bool
    reverse: bool
    blocked: bool

    forward_timer: Timer
    reverse_timer: Timer
    since_forward: Timer
    stale: Timer
    block: Timer
    second_fault: Timer


@kernel
def judge(me: Incremental, end: LineEnd, v: Phasors, i: Phasors, sampling: Sampling) -> None:
    cycle = sampling.per_cycle
    calm = end.delta_v_size < _DISTURBED_PU and end.j < me.forward_pu
    remembers = min(v.depth, i.depth) >= _SETTLED_CYCLES * cycle
    me.settled = end.ready and (me.settled or (remembers and calm))

    # c relies on the line's impedance. Should that be set too high, the bus voltage still tells.
    plainly_behind = end.delta_v_size > _PLAIN_PU and _bus_cosine(end, v) > _PLAIN_COSINE
    ahead = end.c < _FORWARD_COSINE and end.j > me.forward_pu + _FORWARD_SLOPE * end.w_size
    ahead = ahead and end.w_size > _NOISE_PU and not plainly_behind
    behind = (end.c > _REVERSE_COSINE or plainly_behind) and (
        end.j > _REVERSE_SHARE * me.forward_pu + _REVERSE_SLOPE * end.w_size
    )
    me.forward = lasted(me.forward_timer, me.settled and ahead, _FORWARD_CYCLES * cycle)
    me.reverse = lasted(me.reverse_timer, me.settled and behind, _REVERSE_CYCLES * cycle)

    disturbed = me.settled and end.delta_v_size > _DISTURBED_PU
    # What this end called forward, the far end called reverse: that end does the blocking.
    was_ahead = lingers(me.since_forward, me.forward, me.block_cycles * cycle)
    stale = lasted(me.stale, disturbed, _STALE_CYCLES * cycle) and not was_ahead
    blocked = lingers(me.block, me.reverse or stale, me.block_cycles * cycle)
    second = (
        me.settled and blocked and not me.reverse and _looks_like_a_second_fault(end, v, i, cycle)
    )
    me.blocked = blocked and not lasted(me.second_fault, second, _SECOND_CYCLES * cycle)
    if not blocked:
        me.second_fault.samples = 0


@kernel
def _bus_cosine(end: LineEnd, v: Phasors) -> float:
    """Between ΔV and ΔU, sequence by sequence, so that their impedances may differ in size."""
    agreement = scale = 0.0
    v0 = 0j if end.is_coupled else zero_sequence(v.change)
    for dv, du in (
        (v0, zero_sequence(end.delta_u)),
        (positive_sequence(v.change), positive_sequence(end.delta_u)),
        (negative_sequence(v.change), negative_sequence(end.delta_u)),
    ):
        agreement += dot(dv, du)
        scale += size(dv) * size(du)
    return agreement / (scale + TINY)


@kernel
def _looks_like_a_second_fault(end: LineEnd, v: Phasors, i: Phasors, cycle: int) -> bool:
    """Clearing restores a voltage and saturation leaves it alone; only a new fault lowers one."""
    if end.c > _SECOND_COSINE or end.j < _SECOND_J_PU:
        return False
    for p in range(PHASES):
        if saturation(i, p, cycle):
            return False
    strongest = largest(end.delta_u)
    for p in range(PHASES):
        # The first fault may have swollen a healthy phase, and that can subside.
        sagged = size(v.now[p]) < min(size(v.before[p]), 1.0) - _SECOND_SAG_PU
        if sagged and size(end.delta_u[p]) >= _SECOND_SHARE * strongest:
            # A converter's own changes lower a voltage too, so a saturated CT is ruled out.
            return distortion(i, p, cycle) < SATURATED_DISTORTION
    return False

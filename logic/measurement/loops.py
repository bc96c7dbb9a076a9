"""The six fault loops, from the present window. In each, V = x U + Rf If for a fault at x."""

import cmath
import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    A,
    B,
    C,
    dot,
    lagging,
    leading,
    negative_in,
    negative_sequence,
    positive_in,
    ratio,
    size,
)
from logic.bay import Bay
from logic.measurement.index import fault_current_from
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.phasors import Phasors, earlier
from logic.nameplate import Source

LOOPS = 2 * PHASES  # AG, BG, CG; then BC, CA, AB, each numbered after the phase it leaves out

PAIR_SCALE = 1 / math.sqrt(3)
_ADVANCE = cmath.rect(1, math.radians(30))
# Enough to decide when both polarising phases have collapsed, and too little to matter otherwise.
_MEMORY_SHARE = 0.1
# A healthy loop measures at least twice as far as a faulted one.
_NEAREST_SPREAD = 1.5
# A fault between two phases flows in both, though load may cancel much of it in one.
_OVER_WEAKER = 3.0
# I0 below this share of the current may be only the CTs' error.
_UNBALANCE_SHARE = 0.015
# An unearthed end gives no I0. There an earth fault shows as more V0 than blown fuses can give.
_DISPLACED_PU = 0.5
# A plant's transformer is often unearthed, at the end of a line that is not.
_DISPLACED_AT_A_PLANT_PU = 0.1


class Loop(Struct):
    """`v / u` is the plain V / I, in line lengths. Pair loops are scaled to 1 pu when healthy."""

    phases: int
    v: complex
    u: complex
    charging_drop: complex  # the part of `u` that is half the line's charging current
    current: float
    distance_squared: float  # |V / U|², in line lengths; infinite where the loop is not closed
    torque: float  # of the 90°-30° element: positive is forward


class Loops(Struct):
    displaced_pu: float
    earth_current: complex  # I0, less what only charges the line
    least_squared: float
    torque: Annotated[Floats, PHASES]
    loops: Annotated[Sequence[Loop], LOOPS]


def fault_loops(bay: Bay) -> Loops:
    me, (end, v, i, _) = Loops(), bay.shared(terminal)
    at_a_plant = bay.system.source == Source.INVERTER
    me.displaced_pu = _DISPLACED_AT_A_PLANT_PU if at_a_plant else _DISPLACED_PU
    for p in range(PHASES):
        me.loops[p].phases, me.loops[PHASES + p].phases = 1 << p, ALL_PHASES ^ 1 << p
    bay.run(_measure, me, end, v, i)
    return me


@kernel
def _measure(me: Loops, end: LineEnd, v: Phasors, i: Phasors) -> None:
    me.earth_current = end.i.zero - 1j * end.charging * end.v.zero
    # A blown fuse gives a V0 that charges nothing.
    earth = min(dot(me.earth_current, me.earth_current), dot(end.i.zero, end.i.zero))
    is_displaced = dot(end.v.zero, end.v.zero) > me.displaced_pu**2
    me.least_squared = math.inf
    for p in range(PHASES):
        me.torque[p] = dot(quadrature_voltage(end, v, p), i.now[p])
    for n in range(LOOPS):
        loop, p, q, r = me.loops[n], n % PHASES, lagging(n), leading(n)
        if n < PHASES:
            loop.v, loop.torque = v.now[p], me.torque[p]
            loop.u = end.z1 * i.now[p] + (end.z0 - end.z1) * end.i.zero
            loop.charging_drop = end.charging_drop[p]
            loop.current = size(i.now[p])
        else:
            loop.v = (v.now[q] - v.now[r]) * PAIR_SCALE
            loop.u = end.z1 * (i.now[q] - i.now[r]) * PAIR_SCALE
            loop.charging_drop = (end.charging_drop[q] - end.charging_drop[r]) * PAIR_SCALE
            loop.torque = me.torque[q] + me.torque[r]
            weaker = min(me.loops[q].current, me.loops[r].current)
            loop.current = min(size(i.now[q] - i.now[r]) / 2, _OVER_WEAKER * weaker)
        to_earth = is_displaced or earth > (_UNBALANCE_SHARE * loop.current) ** 2
        is_closed = end.ready and (n >= PHASES or to_earth)
        loop.distance_squared = dot(loop.v, loop.v) / dot(loop.u, loop.u) if is_closed else math.inf
        if loop.distance_squared < me.least_squared:
            me.least_squared = loop.distance_squared


@kernel
def quadrature_voltage(end: LineEnd, v: Phasors, p: int) -> complex:
    """The other two phases' voltage, turned into line with this one's and back by 60°.

    This is the thesis's VBC advanced by 30°, with some memory for when both have collapsed.
    """
    remembered = -1j * math.sqrt(3) * positive_in(p, end.v_memory)
    return complex(v.now[lagging(p)] - v.now[leading(p)] + _MEMORY_SHARE * remembered) * _ADVANCE


@kernel
def polarising(end: LineEnd, n: int) -> complex:
    """What loop `n`'s voltage would be without the fault."""
    return positive_in(n % PHASES, end.v_memory) * (1 + 0j if n < PHASES else -1j)


@kernel
def is_nearest(me: Loops, n: int) -> bool:
    """Whether no other loop measures much less: then this is a faulted one."""
    return me.loops[n].distance_squared < _NEAREST_SPREAD**2 * me.least_squared


@kernel
def fault_current(end: LineEnd, n: int, behind_inverter: bool) -> complex:
    """In phase with If of an unbalanced fault in loop `n`, whatever the load."""
    if n < PHASES and not end.is_coupled:
        return fault_current_from(end.v.zero, end.i.zero, end.z0)
    i2 = end.i.negative
    if behind_inverter:
        # At the far bus the grid sets the angle of V2; here, the converter may.
        i2 = -ratio(end.v.negative - negative_sequence(end.u), end.z1)
    return negative_in(n % PHASES, i2) * (1 + 0j if n < PHASES else 1j)


@kernel
def weight_in(n: int, p: int) -> float:
    """Of phase `p` in loop `n`."""
    if n < PHASES:
        return 1.0 * (p == n)
    return PAIR_SCALE * (int(p == lagging(n)) - int(p == leading(n)))


@kernel
def earlier_loop(end: LineEnd, v: Phasors, i: Phasors, n: int, ago: int) -> tuple[complex, complex]:
    """V and U of loop `n` as they were `ago` samples before, turned on to now."""
    weights = weight_in(n, A), weight_in(n, B), weight_in(n, C)
    loop_v, (loop_i, i0) = earlier(v, weights, ago)[0], earlier(i, weights, ago)
    return loop_v, end.z1 * loop_i + ((end.z0 - end.z1) * i0 if n < PHASES else 0j)

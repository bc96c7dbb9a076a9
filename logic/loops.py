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
    cross,
    dot,
    lagging,
    leading,
    negative_in,
    negative_sequence,
    positive_in,
    positive_sequence,
    ratio,
    size,
    zero_sequence,
)
from logic.bay import Bay
from logic.fault_type import is_single_phase, unbalanced_type
from logic.functions.index_direction import View, index_view
from logic.index import fault_current_from
from logic.line_end import LineEnd, apparent_impedance, terminal
from logic.phasors import Phasors
from logic.samples import Sampling

LOOPS = 2 * PHASES  # AG, BG, CG; then BC, CA, AB, each numbered after the phase it leaves out

# Anything within all three is load.
_UNBALANCE_PU, _LOW_VOLTAGE_PU, _OVERLOAD_PU = 0.03, 0.85, 1.5
_BALANCED_SHARE, _EARTH_SHARE = 0.15, 0.08
_MIN_CURRENT_PU = 0.1
_MEMORY_SHARE = 0.1
_ADVANCE = cmath.rect(1, math.radians(30))

# How far the estimate of the fault current's angle may be out, and the VT's error.
_DOUBT, _BALANCED_DOUBT = cmath.rect(1, math.radians(8)), cmath.rect(1, math.radians(25))
_VOLTAGE_ERROR_PU = 0.015


class Loop(Struct):
    """V = x U + Rf If. Pair loops are scaled by 1/√3, so that all are 1 pu when healthy."""

    selected: bool
    forward: bool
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
    began_behind: bool
    torque: Annotated[Floats, PHASES]
    loops: Annotated[Sequence[Loop], LOOPS]


def fault_loops(bay: Bay) -> Loops:
    me = Loops()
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
        me.age, me.fault_type, me.began_behind = 0, 0, False
        return
    me.age += 1
    me.began_behind = view.way.reverse or (me.began_behind and not _is_now_ahead(view))

    sag = abs(1 - size(end.v.positive))
    me.fault_type = ALL_PHASES
    if unbalanced and unbalance > _BALANCED_SHARE * sag:
        # While the memory is of the prefault, V1's change is known; later, only that it fell.
        fresh = view.started and me.age < 1.8 * rate.per_cycle
        w1 = positive_sequence(end.w) if fresh else -end.v_memory
        me.fault_type = unbalanced_type(v0, w1, v2, size(v0) > _EARTH_SHARE * size(v2))
    for p in range(PHASES):
        me.torque[p] = dot(quadrature_voltage(end, v, p), i.now[p])
    for p in range(PHASES):
        _earth_loop(me, me.loops[p], p, end, v)
        _pair_loop(me, me.loops[PHASES + p], p, end, v)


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
def _earth_loop(me: Loops, loop: Loop, p: int, end: LineEnd, v: Phasors) -> None:
    loop.phases, loop.v, loop.u = 1 << p, v.now[p], end.u[p]
    loop.selected = is_single_phase(me.fault_type) and me.fault_type >> p & 1 != 0
    loop.selected = loop.selected and size(loop.u) > _MIN_CURRENT_PU * size(end.z1)
    loop.forward = me.torque[p] > 0 and not me.began_behind
    loop.polarising = positive_in(p, end.v_memory)
    if loop.selected:
        loop.impedance = apparent_impedance(end, loop.v, loop.u, end.charging_drop[p])
    if loop.selected and end.is_coupled:
        loop.fault_current = negative_in(
            p, fault_current_from(end.v.negative, end.i.negative, end.z1)
        )
    elif loop.selected:
        loop.fault_current = fault_current_from(end.v.zero, end.i.zero, end.z0)


@kernel
def _pair_loop(me: Loops, loop: Loop, p: int, end: LineEnd, v: Phasors) -> None:
    first, second, scale = lagging(p), leading(p), 1 / math.sqrt(3)
    loop.phases = ALL_PHASES ^ 1 << p
    loop.v, loop.u = (v.now[first] - v.now[second]) * scale, (end.u[first] - end.u[second]) * scale
    loop.selected = me.fault_type & loop.phases == loop.phases
    loop.selected = loop.selected and size(loop.u) > _MIN_CURRENT_PU * size(end.z1)
    loop.forward = me.torque[first] + me.torque[second] > 0 and not me.began_behind
    loop.polarising = -1j * positive_in(p, end.v_memory)
    if loop.selected:
        charging_drop = (end.charging_drop[first] - end.charging_drop[second]) * scale
        loop.impedance = apparent_impedance(end, loop.v, loop.u, charging_drop)
    if loop.selected and me.fault_type == ALL_PHASES:
        loop.fault_current = ratio(loop.polarising - (loop.v - 0.5 * loop.u), end.z1)
    elif loop.selected:
        i2 = fault_current_from(end.v.negative, end.i.negative, end.z1)
        loop.fault_current = 1j * negative_in(p, i2)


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
    return lags or leads

"""Why a loop that lies inside a distance zone may still not be believed. See docs/distance.md."""

import cmath
import math

from compiled.kernel import kernel
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    cosine,
    cross,
    dot,
    lagging,
    leading,
    negative_sequence,
    positive_sequence,
    ratio,
    size,
    smallest,
    third,
    zero_sequence,
)
from logic.measurement.fault_type import EARTH
from logic.measurement.line_end import LineEnd
from logic.measurement.loops import Loop, Loops, fault_current, is_nearest, polarising
from logic.measurement.phasors import SATURATED_DISTORTION, Phasors, distortion

# A fault of one phase puts its pair loops nearly three times as far away as its earth loop.
_PAIR_OVER_EARTH = 2.0
# Nor does it lower another phase's voltage by much, or by anything like its own fall.
_CLEAR_SAG_PU, _LIKE_SAG = 0.2, 0.65
# A pair's loop measures a fault of both phases truly, whatever its resistance to earth.
_AT_THE_FAR_BUS, _PAST_THE_FAR_BUS, _TRUE_ANGLE = 0.92, 1.15, math.cos(math.radians(12))
# Resistance beyond the line moves a loop away from the far bus, but not back along the line.
_ALONG_THE_LINE = math.cos(math.radians(35))

# How far the estimate of the fault current's angle may be out, and the VT's error.
_DOUBT, _WIDE_DOUBT = cmath.rect(1, math.radians(8)), cmath.rect(1, math.radians(25))
_VOLTAGE_ERROR_PU = 0.015

# No inverter gives more, even in its first cycle.
INVERTER_LIMIT_PU = 2.0
# The least current that a grid gives for each pu of sag, or of V2: an inverter gives less.
_GRID_ADMITTANCE_PU, _GRID_NEGATIVE_ADMITTANCE_PU = 2.0, 0.5
# What the healthy phases carry, at most, of a current that is in one phase alone.
_ALONE_SHARE = 0.2

# Earthing lies between a resistance and a reactance.
_EARTHING = cmath.rect(1, math.radians(45))
_PLAINLY, _LEAST_EARTH_PU = math.cos(math.radians(55)), 0.015
# A fault of one phase leaves the others at least 0.87 of their voltage, on any passive network.
_HEALTHY_PU = 0.8
# Unbalance that is surely no CT's error, and the least that the line's impedance may really be.
_LEAST_UNBALANCE_PU, _UNBALANCE_SHARE, _LINE_ERROR = 0.1, 0.1, 0.7
_OVER_CHARGING = 1.5
# A line and an arc absorb power, and a swing turns their V / I by less than this.
_NEGATIVE_RESISTANCE = math.cos(math.radians(115))
# Load does not flow at a collapsed voltage.
_LEAST_LOAD_VOLTAGE_PU = 0.7


@kernel
def is_load(loop: Loop, z1: complex, least_pu: float, cos_angle: float) -> bool:
    """Load encroachment: within a wedge about the R axis, forward or reverse."""
    z = ratio(loop.v, loop.u) * z1
    in_wedge = size(z) > least_pu and abs(z.real) > cos_angle * size(z)
    return in_wedge and size(loop.v) > _LEAST_LOAD_VOLTAGE_PU


@kernel
def earth_current_is_reverse(end: LineEnd, v: Phasors, p: int) -> bool:
    """Where load outweighs the earth-fault current, the phase's current follows the load.

    With a second phase faulted elsewhere, I0 is of both faults and tells nothing.
    """
    alone = min(size(v.now[lagging(p)]), size(v.now[leading(p)])) > _HEALTHY_PU
    flows = size(end.i.zero) > _LEAST_EARTH_PU
    return alone and flows and cosine(end.v.zero, _EARTHING * end.i.zero) > _PLAINLY


@kernel
def feeds_this_bus(end: LineEnd) -> bool:
    """A resistive fault of three phases on this bus turns every voltage, the remembered one too.
    The far source's current can then read forward, though its power flows out of the line."""
    return cosine(end.v.positive, end.i.positive) < _NEGATIVE_RESISTANCE


@kernel
def is_fed_by_the_grid(
    loops: Loops, end: LineEnd, v: Phasors, i: Phasors, n: int, by_i1: bool
) -> bool:
    """At the grid's end of an inverter's line. For a fault behind this end, the current is the
    inverter's and may have any angle; but the grid feeds a fault ahead as no inverter can."""
    if loops.loops[n].current > INVERTER_LIMIT_PU:
        return True
    # No converter controls the zero sequence, or feeds one phase alone.
    others = max(size(i.now[lagging(n)]), size(i.now[leading(n)]))
    if n < PHASES and others < _ALONE_SHARE * loops.loops[n].current:
        return cosine(end.v.zero, _EARTHING * end.i.zero) < 0
    if n < PHASES and size(loops.earth_current) > _LEAST_EARTH_PU and not by_i1:
        return cosine(end.v.zero, _EARTHING * loops.earth_current) < 0
    if by_i1:
        # As the voltage returns, an inverter still answers the sag that was.
        lowest = min(size(end.v.positive), size(positive_sequence(v.before)))
        return size(end.i.positive) > _GRID_ADMITTANCE_PU * (1 - lowest)
    v2, least = end.v.negative, _GRID_NEGATIVE_ADMITTANCE_PU + end.charging
    return cross(end.i.negative, v2) > least * dot(v2, v2)


@kernel
def is_misled_by_another_phase(loops: Loops, v: Phasors, n: int) -> bool:
    """Resistance common to two phases makes the leading one's earth loop overreach, and a healthy
    loop measures nothing true. But two faults in different places each show in their own loop."""
    loop, is_shared = loops.loops[n], not is_nearest(loops, n)
    for other in (lagging(n), leading(n)):
        if n >= PHASES:
            pair = loops.loops[PHASES + other]
            at_the_far_bus = _AT_THE_FAR_BUS**2 < pair.distance_squared < _PAST_THE_FAR_BUS**2
            is_true = at_the_far_bus and cosine(pair.v, pair.u) > _TRUE_ANGLE
            if is_true and cosine(loop.v, loop.u) < _ALONG_THE_LINE:
                return True
            continue
        pair = loops.loops[PHASES + third(n, other)]
        # Two phases that are joined much nearer, ahead or behind, are measured by their pair.
        if _PAIR_OVER_EARTH**2 * pair.distance_squared < loop.distance_squared:
            return True
        sags_too = 1 - size(v.now[other]) > max(_CLEAR_SAG_PU, _LIKE_SAG * (1 - size(loop.v)))
        as_near = max(_PAIR_OVER_EARTH**2 * loop.distance_squared, _PAST_THE_FAR_BUS**2)
        if sags_too or pair.distance_squared < as_near:
            is_shared = True
            if pair.distance_squared > _AT_THE_FAR_BUS**2 and cosine(pair.v, pair.u) > _TRUE_ANGLE:
                return True
    return is_shared and not lies_along_the_line(loop)


@kernel
def something_lies_ahead(end: LineEnd, i: Phasors, cycle: int) -> bool:
    """Were every fault behind, the whole line and more would lie in the path of I2 and of I0."""
    found = False
    # An open pole, which has no current, unbalances the line too.
    if smallest(i.now) < _LEAST_UNBALANCE_PU / 2 + _OVER_CHARGING * end.charging:
        return False
    for v, u, current in (
        (end.v.negative, negative_sequence(end.u), end.i.negative),
        (end.v.zero, zero_sequence(end.u), 0j if end.is_coupled else end.i.zero),
    ):
        if size(current) > max(_LEAST_UNBALANCE_PU, _UNBALANCE_SHARE * size(end.i.positive)):
            found |= dot(v, u) < _LINE_ERROR * dot(u, u) and (size(v) < size(u) or dot(v, u) < 0)
    for p in range(PHASES if found else 0):
        found = found and distortion(i, p, cycle) < SATURATED_DISTORTION
    return found


@kernel
def lies_along_the_line(loop: Loop) -> bool:
    """Seen from the far bus. Such a loop needs no knowledge of the fault current's angle."""
    return cosine(loop.u - loop.v, loop.u) > _ALONG_THE_LINE


@kernel
def is_surely_within(loops: Loops, end: LineEnd, n: int, reach: float, fault_type: int) -> bool:
    """Whether the fault is on the line whatever its resistance and whatever the source does.

    If it lay beyond, V − U would be the far bus's true voltage: the drop of the fault current over
    some resistance and reactance, and so 0° to 90° ahead of that current.
    """
    loop = loops.loops[n]
    current, doubt = fault_current(end, n, True), _DOUBT
    if fault_type == ALL_PHASES:
        current = ratio(polarising(end, n) - (loop.v - 0.5 * loop.u), end.z1)
    # With earth, the current between two phases is no longer in phase with I2.
    if fault_type == ALL_PHASES or (n >= PHASES and fault_type & EARTH):
        doubt = _WIDE_DOUBT
    far_bus = loop.v - (loop.u - loop.charging_drop)
    margin = ((1 - reach) * size(loop.u) + _VOLTAGE_ERROR_PU) * size(current)
    lags = cross(far_bus, current * doubt.conjugate()) < -margin
    leads = cross(far_bus, 1j * current * doubt) > margin
    # V − U is Rf If − (1 − x) U, so on the line it can lead only if U lags.
    return lags or (leads and cross(loop.u, current) < 0)

"""The incremental-quantity distance element, which speeds up a zone. See docs/distance.md.

A fault can at most take away the voltage where it lies. So if the change of voltage, carried
along the line to the reach point, exceeds the voltage that stood there, the fault is nearer.
"""

import math
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import ALL_PHASES, PHASES, lagging, leading, size, smallest
from logic.bay import Bay
from logic.measurement.increments import Increments, Opening, average, fit_loop, increments
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import LOOPS, PAIR_SCALE
from logic.measurement.phasors import MEMORY_CYCLES, Phasors
from logic.samples import Sampling, ThreePhase
from logic.supervision.conditions import Conditions
from logic.supervision.reach import INVERTER_LIMIT_PU
from logic.timers import Timer, lasted, lingers

# A disturbance; and the first cycle after it, by when the phasors have taken over.
_CURRENT_PU, _VOLTAGE_PU, _ARMED_CYCLES = 0.1, 0.03, 1.0
_LIVE_PU = 0.7
# For the instruments' errors; and for a CVT's transient, which grows with the fall of voltage.
_MARGIN, _CVT_SHARE = 1.03, 0.1
# Beyond a source ratio of about 3, those margins leave nothing to gain.
_LEAST_DROP_SHARE = 0.3
# A breaker that opens changes the current by no more than flowed.
_OVER_LOAD = 1.3
# Of the squares. A fault of one phase changes the other two currents alike.
_ALIKE_SHARE = 0.02
# A sinusoid falls no faster than its peak times ω, or than it rose; a core that saturates does.
_COLLAPSE_SLOPE, _COLLAPSE_PU = 1.5, 2.0
_PICKUP_CYCLES = 0.03
# For the error of an impedance from a few samples, at the mho's edge.
_FIT_ERROR = 1.05


class Onset(Struct):
    """The first cycle of a disturbance that follows a steady, healthy state."""

    armed: bool
    samples: Opening
    calm: int
    energy: float  # Σ Δv Δu: negative for a fault ahead
    pair_squares: Annotated[Floats, PHASES]  # of Δi between the other two phases
    peak: Annotated[Floats, PHASES]
    steepest: Annotated[Floats, PHASES]
    last: Annotated[Floats, PHASES]


class FastReach(Struct):
    """`resistance` is 0 for a mho. `phases` is held until the phasors can have taken over."""

    enabled: bool
    reach: float
    resistance: float
    phases: int
    pickup: Timer
    hold: Timer


def onset(bay: Bay, now: Conditions) -> Onset:
    me, (end, v, *_) = Onset(), bay.shared(terminal)
    samples = (bay.samples(f"local{bay.circuit}.{its}") for its in "VI")
    bay.run(_follow, me, bay.shared(increments), end, v, *samples, now, bay.sampling)
    return me


@kernel
def _follow(
    me: Onset, x: Increments, end: LineEnd, v: Phasors, volts: ThreePhase, amperes: ThreePhase,
    now: Conditions, rate: Sampling,
) -> None:  # fmt: skip
    cycle, kept = rate.per_cycle, me.samples
    disturbed = not end.ready or end.delta_i_size > _CURRENT_PU or end.delta_v_size > _VOLTAGE_PU
    disturbed |= now.fault_type != 0  # or its clearing would pass for an onset
    if disturbed and me.calm > MEMORY_CYCLES * cycle:
        me.armed, kept.count, me.energy = smallest(v.before) > _LIVE_PU, 0, 0.0
        for p in range(PHASES):
            me.pair_squares[p] = me.peak[p] = me.last[p] = 0.0
    me.calm = 0 if disturbed else me.calm + 1
    me.armed = me.armed and end.ready and kept.count < _ARMED_CYCLES * cycle
    if not me.armed:
        return
    average(x, end)
    kept.count += 1
    for p in range(PHASES):
        kept.volts[kept.count - 1, p], kept.amperes[kept.count - 1, p] = volts.x[p], amperes.x[p]
        me.energy += x.v[p] * x.u[p]
        me.pair_squares[p] += (x.i[lagging(p)] - x.i[leading(p)]) ** 2
        fall = (me.last[p] - abs(x.i[p])) / x.radians
        if me.peak[p] > _COLLAPSE_PU and fall > _COLLAPSE_SLOPE * me.steepest[p]:
            me.armed = False
        me.last[p] = abs(x.i[p])
        if me.last[p] > me.peak[p]:
            # A brief half-wave is a parabola, which begins at twice its mean slope.
            me.peak[p] = me.last[p]
            me.steepest[p] = me.peak[p] * max(1.0, 2 / (kept.count * x.radians))


@kernel
def _fits(me: FastReach, start: Onset, x: Increments, end: LineEnd, n: int) -> bool:
    """The increments' own circle takes in more resistance than the zone is set to."""
    place, resistance = fit_loop(start.samples, end, n, x.radians)
    if me.resistance:
        return abs(resistance) < me.resistance
    return size(place + resistance / end.nominal_z1 - me.reach / 2) < _FIT_ERROR * me.reach / 2


@kernel
def reach_fast(
    me: FastReach, start: Onset, x: Increments, end: LineEnd, v: Phasors, now: Conditions,
    rate: Sampling,
) -> None:  # fmt: skip
    phases = 0
    # A CT that saturates for a fault behind turns the energy round.
    usable = me.enabled and start.armed and start.energy < 0 and not now.was_behind
    for n in range(LOOPS if usable and not (now.open_poles or now.open_cts) else 0):
        p, q, r = n % PHASES, lagging(n), leading(n)
        if n < PHASES:
            dv, du, loop_phases = x.v[p], x.u[p], 1 << p
            v_before, u_before = v.before[p], end.u[p] - end.delta_u[p]
            if start.pair_squares[p] > _ALIKE_SHARE * start.pair_squares[q]:
                continue
        else:
            dv, du = (x.v[q] - x.v[r]) * PAIR_SCALE, (x.u[q] - x.u[r]) * PAIR_SCALE
            v_before, loop_phases = (v.before[q] - v.before[r]) * PAIR_SCALE, ALL_PHASES ^ 1 << p
            u_before = (end.u[q] - end.delta_u[q] - end.u[r] + end.delta_u[r]) * PAIR_SCALE
        least = math.sqrt(2) * _OVER_LOAD * size(u_before)
        if now.faces_inverter:
            least = max(least, math.sqrt(2) * INVERTER_LIMIT_PU * size(end.z1))
        if abs(du) < least or me.reach * abs(du) < _LEAST_DROP_SHARE * abs(dv):
            continue
        stood = math.sqrt(2) * (v_before - me.reach * u_before) * x.delay
        change = dv - me.reach * du
        # The line's capacitance, left out of Δu, makes the change seem larger by this share.
        shunt = 0.5 * me.reach**2 * end.z1.imag * end.charging
        needed = _MARGIN * size(stood) + (_CVT_SHARE + shunt) * abs(dv)
        if change * stood.real < 0 and abs(change) > needed and _fits(me, start, x, end, n):
            phases |= loop_phases
    if lasted(me.pickup, phases != 0, _PICKUP_CYCLES * rate.per_cycle):
        me.phases |= phases
    else:
        phases = 0
    if not lingers(me.hold, phases != 0, _ARMED_CYCLES * rate.per_cycle):
        me.phases = 0

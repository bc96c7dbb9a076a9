"""Three distance zones, supervised by the 90°-30° element. See docs/distance.md."""

import cmath
import math
from collections.abc import Mapping
from enum import IntEnum
from functools import partial

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import TINY, cross, dot, ratio, size
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode
from logic.functions.conditions import conditions
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.incremental_distance import FastReach, Onset, onset, reach_fast
from logic.functions.line_differential import far_current
from logic.measurement.fault_type import involves
from logic.measurement.increments import increments
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import (
    LOOPS,
    Loop,
    Loops,
    earlier_loop,
    fault_current,
    fault_loops,
    is_nearest,
    polarising,
)
from logic.measurement.phasors import Phasors
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.supervision.conditions import Conditions
from logic.supervision.distance import doubts_the_loop, doubts_the_reach
from logic.supervision.far_current import FarCurrent
from logic.supervision.reach import is_load, something_lies_ahead
from logic.system import base_ohms
from logic.timers import Timer, lasted, lingers

# The first outlasts noise; the second bridges a fault's change of type.
_PICKUP_CYCLES, _DROP_OFF_CYCLES = 0.15, 0.5
# In a swing, a fault's type and direction flicker.
_SWING_PICKUP_CYCLES = 1.0
# Below this voltage at the reach point, a CVT's transient can be as large as the margin.
_CVT_PU = 0.3
# What a CVT may still be out by, of the voltage's fall within the last cycle and a half.
_CVT_SHARE, _CVT_CYCLES = 0.02, 1.5
# In line lengths, over that time.
_AT_REST = 0.02
# A loop that has less voltage than this cannot polarise itself.
_LEAST_VOLTAGE_PU = 0.03
# Memory widens a mho. But an islanded plant drifts from the memory with no sag at all.
_EXPANSION_PU, _EXPANSION_REACHES = 0.4, 2.0
# It takes in a close fault's arc and the instruments' errors, not a capacitance behind the relay.
_BEHIND_PU = 0.15
# A line that is electrically longer rings too slowly for a quarter cycle's average to remove.
_LONGEST_RADIANS = 0.35


class Shape(IntEnum):
    MHO = 0
    QUADRILATERAL = 1


class ZoneSettings(Settings):
    shape: Shape = setting(Shape.MHO, "ZnShp", "Characteristic")
    reach_percent: float = setting(80.0, "RchPct", "Reach, of the line's impedance", 5, 1000)
    resistance_ohm: float = setting(60.0, "RisRch", "A quadrilateral's resistive reach", 0.01, 1e4)
    delay_ms: int = setting(0, "OpDlTmms", "Time delay", 0, 60_000)
    reverse: bool = setting(False, "RvDir", "Look behind the relay")
    weak_source: bool = setting(
        False, "WeiSpv", "Require proof that the fault is on the line", published=False
    )
    cvt_cycles: float = setting(
        0.0, "CvtCyc", "Longest extra wait at low voltage for a CVT to settle", 0, 5, published=0.0
    )
    incremental: bool = setting(
        False, "IncEna", "Also reach by incremental quantities; needs a synchronous source",
        published=False,
    )  # fmt: skip
    current_pu: float = setting(0.1, "MinA", "Least current in a loop", 0.02, 10)
    tilt_deg: float = setting(3.0, "TiltAng", "Droop of a quadrilateral's top line", 0, 30)
    load_pu: float = setting(0.5, "LodZ", "Least impedance of load", 0.05, 100)
    load_angle_deg: float = setting(
        40.0, "LodAng", "Largest angle of load; 0 for no cut-out", 0, 70
    )


class State(Struct):
    reach: float  # in line lengths; negative for a reverse zone
    resistance: float  # per unit
    outermost: float  # no loop beyond so many line lengths is inside
    tilt: complex
    load_cosine: float

    inside: Timer
    pickup: Timer
    admitted: Timer
    drop_off: Timer
    delay: Timer


@kernel
def _is_near(me: State, loop: Loop) -> bool:
    """A quick test that spares load the rest."""
    is_closed = loop.distance_squared < math.inf
    return is_closed and size(loop.v) < me.outermost * size(loop.u) + _EXPANSION_PU


@kernel
def _is_a_second_fault(me: State, loop: Loop, end: LineEnd, i: Phasors, cycle: int) -> bool:
    """A fault behind turns the voltage that polarises the 90°-30° element. A loop may then give
    its own direction, once the sequence quantities prove that a fault lies ahead as well."""
    in_own_mho = me.reach > 0 and dot(me.reach * loop.u - loop.v, loop.v) > 0
    return in_own_mho and size(loop.v) > _LEAST_VOLTAGE_PU and something_lies_ahead(end, i, cycle)


@kernel
def _depth(
    s: ZoneSettings, me: State, loops: Loops, end: LineEnd, n: int, v: complex, u: complex,
    now: Conditions,
) -> float:  # fmt: skip
    """By how much voltage a loop lies inside the characteristic; negative if outside."""
    to_reach = me.reach * u
    beyond_fault = to_reach - v
    mho = -1.0
    expansion = min(_EXPANSION_PU, _EXPANSION_REACHES * size(to_reach) + _LEAST_VOLTAGE_PU)
    if size(v) < size(to_reach) + expansion:
        widest = max(_along(beyond_fault, polarising(end, n)), _along(beyond_fault, v))
        mho = min(widest, _along(beyond_fault, to_reach), _along(v, to_reach) + _BEHIND_PU)
    if s.shape == Shape.MHO:
        return mho
    # The top line runs along the fault current, so that load does not tilt it.
    current = to_reach * end.z1.conjugate()
    if not now.balanced:
        current = fault_current(end, n, now.behind_inverter) * me.reach
    below_top = _along(beyond_fault, 1j * current * me.tilt)
    resistance = cross(end.z1, ratio(v, u) * end.z1) / end.z1.imag
    if abs(resistance) > me.resistance:
        return -1.0
    # A healthy loop's top line means nothing.
    is_faulted = now.balanced or involves(now.fault_type, loops.loops[n].phases)
    return below_top if is_faulted and is_nearest(loops, n) else min(below_top, mho)


@kernel
def _along(x: complex, direction: complex) -> float:
    return dot(x, direction) / (size(direction) + TINY)


@kernel
def _must_rest(me: State, now: Conditions) -> bool:
    """A fault's loop comes to rest; one that sees a swing does not. An open pole starts swings."""
    return 0 < me.reach < 1 and (now.swinging or now.open_poles != 0)


@kernel
def _measure(
    s: ZoneSettings, me: State, loops: Loops, end: LineEnd, v: Phasors, i: Phasors, n: int,
    now: Conditions, cycle: int,
) -> tuple[bool, bool]:  # fmt: skip
    """Whether loop `n` is inside, and whether by more than it has moved in a quarter cycle.

    While the window fills, or a CVT rings, a phasor is wrong by about as much as it moves. At
    low voltage a loop is also measured over two cycles, which leaves a tenth of a CVT's ringing.
    """
    loop, inside, ringing = loops.loops[n], False, 0.0
    is_low = abs(me.reach) * size(loop.u) < _CVT_PU
    if not is_low and _depth(s, me, loops, end, n, loop.v, loop.u, now) <= 0:
        return False, False
    if is_low or _must_rest(me, now):
        earlier_v, earlier_u = earlier_loop(end, v, i, n, int(_CVT_CYCLES * cycle))
        if is_low and s.cvt_cycles:
            ringing = _CVT_SHARE * size(earlier_v - loop.v)
        moved = size(ratio(loop.v, loop.u) - ratio(earlier_v, earlier_u))
        if _must_rest(me, now) and moved > _AT_REST:
            ringing = math.inf
    for halves in range(0, 3 if is_low else 1, 2):
        loop_v = loop_u = movement = 0j
        for k in range(2 * halves + 2):
            weight = 1.0 if not halves else 0.5 if k // 2 == 1 else 0.25
            its_v, its_u = earlier_loop(end, v, i, n, k * cycle // 4)
            movement += (-weight if k % 2 else weight) * (me.reach * its_u - its_v)
            if k % 2 == 0:
                loop_v, loop_u = loop_v + weight * its_v, loop_u + weight * its_u
        depth = _depth(s, me, loops, end, n, loop_v, loop_u, now)
        if depth > size(movement) + ringing:
            return True, True
        inside = inside or depth > 0
    return inside, False


@kernel
def _step(
    s: ZoneSettings, me: State, out: Status, loops: Loops, end: LineEnd, v: Phasors, i: Phasors,
    now: Conditions, far: FarCurrent, fast: FastReach, fuse: Status, rate: Sampling,
) -> None:  # fmt: skip
    cycle, problem = rate.per_cycle, voltage_problem(fuse)
    if problem != Blocked.NO:
        block(out, problem)
        me.inside.samples = me.pickup.samples = me.drop_off.samples = me.delay.samples = 0
        return
    underreaches = 0 < me.reach < 1
    phases, any_inside, reason = 0, False, Reason.OUTSIDE_ZONE
    for n in range(LOOPS):
        loop = loops.loops[n]
        if loop.current < s.current_pu or not _is_near(me, loop):
            continue
        if loop.torque * me.reach <= 0 and (
            now.open_poles | now.open_cts | now.saturated
            or not _is_a_second_fault(me, loop, end, i, cycle)
        ):
            continue
        inside, settled = _measure(s, me, loops, end, v, i, n, now, cycle)
        if not inside:
            continue
        any_inside = True
        doubt = doubts_the_loop(now, loops, end, v, i, n, not s.reverse)
        could_be_load = now.balanced or not is_nearest(loops, n)
        if could_be_load and is_load(loop, end.z1, s.load_pu, me.load_cosine):
            doubt = Reason.LOAD
        if doubt == Reason.NONE and underreaches:
            doubt = doubts_the_reach(now, far, loops, end, v, i, n, me.reach, s.weak_source, cycle)
        to_reach = abs(me.reach) * size(loop.u)
        longest = (1 + (s.cvt_cycles if to_reach < _CVT_PU else 0.0)) * cycle
        has_waited = me.inside.samples > longest and not _must_rest(me, now)
        if doubt == Reason.NONE and not (settled or out.start or has_waited):
            doubt = Reason.SWING if now.swinging else Reason.TRANSIENT
        if doubt == Reason.NONE:
            phases |= loop.phases
        else:
            reason = doubt
    lasted(me.inside, any_inside, 0.0)
    admitted = any_inside and (now.admits or me.admitted.samples > 0)
    # What came in ahead of a swing stays admitted while it is inside.
    holds = admitted and (me.admitted.samples > 0 or not now.swinging)
    lingers(me.admitted, holds, _DROP_OFF_CYCLES * cycle)
    if phases:
        reason = Reason.TIMING if admitted else Reason.SWING
    picks_up = phases != 0 and admitted
    wait = _SWING_PICKUP_CYCLES if underreaches and now.swinging else _PICKUP_CYCLES
    picked_up = lasted(me.pickup, picks_up, wait * cycle) or (picks_up and out.start)
    if fast.phases:
        picked_up, phases, reason = True, phases | fast.phases, Reason.TIMING
    out.blocked, out.reason = Blocked.NO, reason
    out.start = lingers(me.drop_off, picked_up, _DROP_OFF_CYCLES * cycle)
    conclude(out, lasted(me.delay, out.start, s.delay_ms * rate.per_ms), phases)


def _onset(bay: Bay) -> Onset:
    return onset(bay, bay.shared(conditions))


def _wire(bay: Bay, s: ZoneSettings, out: Status) -> None:
    end, v, i, _ = bay.shared(terminal)
    reach, resistance = s.reach_percent / 100, s.resistance_ohm / base_ohms(bay.system)
    me = State(
        reach=-reach if s.reverse else reach,
        resistance=resistance,
        outermost=reach + (s.shape == Shape.QUADRILATERAL) * resistance / abs(end.nominal_z1),
        tilt=cmath.rect(1, math.radians(-s.tilt_deg)),
        load_cosine=math.cos(math.radians(s.load_angle_deg)),
    )
    now, fast = bay.shared(conditions), FastReach(enabled=s.incremental and not s.reverse)
    fast.reach, fast.resistance = reach, resistance if s.shape == Shape.QUADRILATERAL else 0.0
    bay.run(reach_fast, fast, bay.shared(_onset), bay.shared(increments), end, v, now, bay.sampling)
    inputs = bay.shared(fault_loops), end, v, i, now, bay.shared(far_current), fast
    bay.run(_step, s, me, out, *inputs, bay.status(FUSE_FAILURE), bay.sampling)


def _derive(reach_percent: float, delay_ms: int, site: Site) -> Mapping[str, Value]:
    plate, underreaches = site.plate, reach_percent < 100
    is_long = plate.z1_ohm.imag / plate.base_ohm * plate.charging_pu > _LONGEST_RADIANS**2
    if not underreaches:
        # With both circuits in service, earth faults appear farther than they are.
        z1, z0, mutual = plate.z1_ohm, plate.z0_ohm, plate.z0m_ohm
        reach_percent *= abs((2 * z1 + z0 + mutual) / (2 * z1 + z0 - mutual**2 / z0))
    return {
        "reach_percent": float(round(min(reach_percent, 1000))),
        # Clear of load, and no wider than a reactance line's error allows.
        "resistance_ohm": max(min(0.45 * plate.base_ohm, 3 * abs(plate.z1_ohm)), 0.01),
        "delay_ms": delay_ms,
        "weak_source": underreaches and site.is_behind_inverter,
        "incremental": underreaches and not (site.is_behind_inverter or is_long),
        "cvt_cycles": 1.0 if underreaches else 0.0,
    }


def _zone(number: int, reach_percent: float, delay_ms: int) -> Function[ZoneSettings]:
    return Function(
        f"21-z{number}", f"Distance zone {number}", f"Z{number}", "PDIS", ZoneSettings, _wire,
        Mode.TRIP, (START, OPERATE), derive=partial(_derive, reach_percent, delay_ms),
    )  # fmt: skip


ZONE_1, ZONE_2, ZONE_3 = _zone(1, 80, 0), _zone(2, 120, 400), _zone(3, 200, 1000)

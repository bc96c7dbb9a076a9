"""Three distance zones, supervised by the 90°-30° element. See docs/distance.md."""

import cmath
import math
from collections.abc import Mapping
from enum import IntEnum
from functools import partial

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, cross, dot, size
from logic.bay import Bay
from logic.function import OPERATE, START, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE, voltage_problem
from logic.functions.power_swing import Swing, swing
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import (
    LOOPS,
    Loop,
    Loops,
    fault_loops,
    is_surely_within,
    needs_negative_resistance,
)
from logic.nameplate import Site
from logic.samples import Sampling
from logic.settings import Settings, Value, setting
from logic.status import Blocked, Status, block, conclude
from logic.system import base_ohms
from logic.timers import Timer, lasted, lingers

# A phasor means nothing until its window holds only the fault.
_WINDOW_CYCLES, _PICKUP_CYCLES, _DROP_OFF_CYCLES = 0.9, 0.25, 0.5

# Below this voltage at the reach point, a CVT's transient can be as large as the margin.
_CVT_PU = 0.3
# Memory widens a mho. But an islanded plant drifts from the memory with no sag at all.
_EXPANSION_PU = 0.4
_TILT = cmath.rect(1, math.radians(-5))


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
        0.0, "CvtCyc", "Extra wait at low voltage, for a CVT's transient", 0, 5, published=0.0
    )


class State(Struct):
    resistance: float  # per unit
    phases: int
    pickup: Timer
    drop_off: Timer
    delay: Timer


@kernel
def _is_inside(s: ZoneSettings, me: State, loop: Loop, z1: complex) -> bool:
    reach = (-s.reach_percent if s.reverse else s.reach_percent) / 100
    beyond_fault = reach * loop.u - loop.v
    if s.shape == Shape.MHO:
        sagged = size(loop.v) < abs(reach) * size(loop.u) + _EXPANSION_PU
        return sagged and dot(beyond_fault, loop.polarising) > 0
    # The reactance line runs along the fault current, so that load does not tilt it.
    below_top = cross(beyond_fault, loop.fault_current * _TILT) > 0
    resistance = cross(z1, loop.impedance) / z1.imag
    ahead = dot(reach * loop.u, loop.polarising) > 0 and size(loop.v) < size(loop.u) * (
        abs(reach) + me.resistance / size(z1)
    )
    return below_top and abs(resistance) < me.resistance and ahead


@kernel
def _step(
    s: ZoneSettings, me: State, out: Status, loops: Loops, end: LineEnd, power: Swing, fuse: Status,
    sampling: Sampling,
) -> None:  # fmt: skip
    cycle, problem = sampling.per_cycle, voltage_problem(fuse)
    if problem != Blocked.NO or not (loops.age or out.start):
        block(out, problem)
        me.pickup.samples = me.drop_off.samples = me.delay.samples = 0
        return
    phases, wait = 0, _PICKUP_CYCLES
    reach = s.reach_percent / 100
    # In a swing the sources are out of phase, which misleads as an inverter does.
    underreaches = reach < 1 and not s.reverse
    needs_proof = underreaches and (s.weak_source or power.swinging)
    for n in range(LOOPS if loops.age > _WINDOW_CYCLES * cycle else 0):
        loop = loops.loops[n]
        points_there = loop.reverse if s.reverse else loop.forward
        if not (loop.selected and points_there and _is_inside(s, me, loop, end.z1)):
            continue
        if underreaches and (loop.may_overreach or needs_negative_resistance(loop)):
            continue
        if not needs_proof or is_surely_within(loop, reach, loops.fault_type == ALL_PHASES):
            phases |= loop.phases
            if reach * size(loop.u) < _CVT_PU:
                wait = _PICKUP_CYCLES + s.cvt_cycles
    admitted = phases != 0 and (power.admits or me.pickup.samples > 0 or out.start)
    picked_up = lasted(me.pickup, admitted, wait * cycle) or (admitted and out.start)
    out.blocked, out.start = Blocked.NO, lingers(me.drop_off, picked_up, _DROP_OFF_CYCLES * cycle)
    conclude(out, lasted(me.delay, out.start, s.delay_ms * sampling.per_ms), phases)


def _wire(bay: Bay, settings: ZoneSettings, out: Status) -> None:
    me = State(resistance=settings.resistance_ohm / base_ohms(bay.system))
    inputs = bay.shared(fault_loops), bay.shared(terminal).end, bay.shared(swing)
    bay.run(_step, settings, me, out, *inputs, bay.status(FUSE_FAILURE), bay.sampling)


def _derive(reach_percent: float, delay_ms: int, site: Site) -> Mapping[str, Value]:
    plate, underreaches = site.plate, reach_percent < 100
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
        "cvt_cycles": 1.0 if underreaches else 0.0,
    }


def _zone(number: int, reach_percent: float, delay_ms: int) -> Function[ZoneSettings]:
    return Function(
        f"21-z{number}", f"Distance zone {number}", f"Z{number}", "PDIS", ZoneSettings, _wire,
        Mode.TRIP, (START, OPERATE), derive=partial(_derive, reach_percent, delay_ms),
    )  # fmt: skip


ZONE_1, ZONE_2, ZONE_3 = _zone(1, 80, 0), _zone(2, 120, 400), _zone(3, 200, 1000)

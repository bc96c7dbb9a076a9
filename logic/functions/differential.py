"""What the differentials share: the start, its supervision, and the decision. See docs/87L.md."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from compiled.kernel import kernel
from compiled.struct import Ints, Struct
from logic.arithmetic import PHASES, size, zero_sequence
from logic.bay import Bay
from logic.functions.ct_supervision import ct_circuits
from logic.measurement.differential import Zone
from logic.measurement.frequency import Frequency
from logic.measurement.zones import measured_zone
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Reason, Status, block, conclude
from logic.supervision.clock_slip import ClockSlip, may_have_slipped
from logic.supervision.open_ct import CtCircuits
from logic.supervision.through_fault import (
    ThroughFault,
    free_phases,
    is_clean,
    lose_sight,
    note_remanence,
)
from logic.timers import Timer, lasted

# Energising draws up to 1.45 times the charging current.
_OVER_CHARGING = 1.5
_DROP_OFF = 0.95
# More V0 / V1 than the VTs err by, and more of the I0 than could be passing through.
_DISPLACEMENT, _EARTH_SHARE = 0.008, 0.5
# Of the currents' steps: more than CTs err by. And how long Id must then be a sinusoid.
_OWN_STEP_SHARE, _CLEAN_CYCLES = 0.25, 1.0


class ZoneSettings(Settings):
    pickup_pu: float = setting(0.2, "PkpA", "Least differential current in a phase", 0.05, 20)
    slope: float = setting(0.1, "StrSlp", "And its least share of all the currents", 0.01, 0.9)
    earth_slope: float = setting(
        0.04, "GndSlp", "That share, if less, while V0 and I0 show an earth fault within", 0.01, 0.9
    )
    step_slope: float = setting(
        0.02, "GndStpSlp", "And for an earth fault whose clean current came as a step", 0.01, 0.9
    )
    low_voltage_share: float = setting(
        0.5, "GndLoV", "Least share of the pickup, which then falls with the voltage", 0.2, 1
    )
    secure_cycles: float = setting(
        10.0, "SecCyc", "How long an external fault restrains a phase", 2, 100
    )
    remanence_ms: int = setting(
        0, "RemTmms", "And one that saturated its CT: longer than any dead time", 0, 60_000
    )
    hold_cycles: float = setting(0.1, "OpCyc", "How long a decision must last", 0.02, 2)


class Permit(Struct):
    """`phases` have started, and no supervision withholds them. `open_cts` are out of the sums."""

    blocked: Blocked
    phases: int
    open_cts: int
    reason: Reason
    hold_samples: int

    stepped: int
    clean: Annotated[Sequence[Timer], PHASES]
    through: ThroughFault
    clock: ClockSlip


class Hold(Struct):
    """A function's timers, one a phase."""

    samples: Annotated[Ints, PHASES]


class Differential(NamedTuple):
    zone: Zone
    permit: Permit


def supervised_zone(bay: Bay, settings: ZoneSettings) -> Differential:
    zone, frequency, stage = bay.shared(measured_zone)
    sampling, cts = bay.logic.sampling[stage], bay.shared(ct_circuits)
    hold = max(round(settings.hold_cycles * sampling.per_cycle), 1)
    permit = Permit(blocked=Blocked.NO_SAMPLES, hold_samples=hold)
    limits = ZoneSettings(**{name: getattr(settings, name) for name in ZoneSettings.declared})
    bay.run(_start, limits, permit, zone, cts, frequency, sampling, stage=stage)
    return Differential(zone, permit)


@kernel
def _start(
    s: ZoneSettings, me: Permit, zone: Zone, cts: CtCircuits, frequency: Frequency, rate: Sampling
) -> None:
    cycle, started = rate.per_cycle, 0
    # While another fault or a swing holds the voltage down, a fault within draws that much less.
    lowered = s.pickup_pu * max(zone.voltage, s.low_voltage_share)
    pickup, slope = s.pickup_pu, s.slope
    if _is_earthed_within(zone, lowered):
        pickup, slope = lowered, min(s.slope, s.earth_slope)
    for p in range(0 if zone.blocked else PHASES):
        share = _DROP_OFF if zone.started >> p & 1 else 1.0
        difference = size(zone.id[p]) / share
        is_above = difference > _least(zone, p, pickup, slope)
        is_faint = zone.displacement > _DISPLACEMENT and not is_above
        is_faint = is_faint and difference > _least(zone, p, lowered, s.step_slope)
        started |= (_came_alone(me, zone, p, is_faint, cycle, frequency.deviation) or is_above) << p
    zone.started, me.open_cts = started & ~cts.withheld, cts.withheld

    me.blocked, me.phases = zone.blocked, 0
    if zone.blocked:
        lose_sight(me.through, cycle)
    else:
        secure = int(s.secure_cycles * cycle)
        me.phases = free_phases(me.through, zone, secure, cycle, frequency.deviation)
        note_remanence(me.through, me.phases, int(s.remanence_ms * rate.per_ms))
    if may_have_slipped(me.clock, zone, s.pickup_pu, cycle):
        me.blocked, me.phases = Blocked.STANDING, 0
    me.reason = Reason.OPEN_CT if started & cts.withheld else Reason.BELOW_PICKUP
    if zone.started and not me.phases:
        me.reason = Reason.EXTERNAL_FAULT


@kernel
def _least(zone: Zone, p: int, pickup: float, slope: float) -> float:
    return float(max(pickup, _OVER_CHARGING * zone.charging[p], slope * zone.restraint[p]))


@kernel
def _came_alone(
    me: Permit, zone: Zone, p: int, is_faint: bool, cycle: int, deviation: float
) -> bool:
    """A CT's error of ratio comes with its current, and its saturation distorts Id."""
    step = zone.sums[p].step
    is_own = step.net > max(_OWN_STEP_SHARE * step.gross, 0.5 * size(zone.id[p]))
    has_stepped = is_faint and (is_own or me.stepped >> p & 1 != 0)
    me.stepped = me.stepped & ~(1 << p) | has_stepped << p
    proven = has_stepped and is_clean(zone, p, cycle, deviation)
    return lasted(me.clean[p], proven, _CLEAN_CYCLES * cycle)


@kernel
def _is_earthed_within(zone: Zone, pickup: float) -> bool:
    """The slope allows for the CTs' errors, and those raise no voltage."""
    if zone.displacement < _DISPLACEMENT:
        return False
    through = 0.0
    for n in range(zone.count):
        through += size(zero_sequence(zone.arms[n].now))
    return size(zero_sequence(zone.id)) > max(pickup / PHASES, _EARTH_SHARE * through)


@kernel
def decide(
    out: Status, hold: Hold, zone: Zone, permit: Permit, picked_up: int, seals: bool
) -> None:
    """Operate in the phases that a function has picked up in for long enough.

    One that `seals` stays operated while the zone is started: its criteria rest on a fading memory.
    """
    operating = 0
    for p in range(PHASES):
        hold.samples[p] = hold.samples[p] + 1 if picked_up >> p & 1 else 0
        operating |= (hold.samples[p] >= permit.hold_samples) << p
    if permit.blocked:
        block(out, permit.blocked)
        return
    latched = seals and out.operate and zone.started != 0
    out.blocked, out.start = Blocked.NO, zone.started != 0 or operating != 0
    out.reason = permit.reason
    if picked_up:
        out.reason = Reason.TIMING
    conclude(out, operating != 0 or latched, operating)

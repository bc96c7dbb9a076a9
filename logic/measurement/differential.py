"""A differential zone: the sums over its terminals, and the supervision of its functions."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from compiled.kernel import kernel
from compiled.struct import Complexes, Floats, Ints, Struct
from logic.arithmetic import PHASES, cosine, dot, size, turn
from logic.bay import Bay, Stage
from logic.measurement.frequency import Frequency
from logic.measurement.phasors import BIASING_OFFSET, Phasors, estimate, new_phasors
from logic.samples import MAX_PER_CYCLE, Sampling, ThreePhase
from logic.settings import Settings, setting
from logic.status import Blocked, Status, block, conclude
from logic.timers import Timer, lasted

# A CT takes milliseconds to saturate, so an external fault first shows as through current.
_THROUGH_PU, _THROUGH_SHARE, _THROUGH_SAMPLES = 0.15, 0.4, 2
_HEAVY_CT_RATINGS = 2.5
_NOISE_CT_RATINGS, _CARRYING_CT_RATINGS = 0.02, 0.1
_AFTER_GAP_CYCLES, _DOMINANT = 1.0, 1.5
_STEP_SHARE, _UNMATCHED_SHARE, _BALANCE_CYCLES, _REBALANCE_CYCLES = 0.3, 0.1, 0.25, 25.0
_UNMATCHED_CYCLES, _HOLDING_OFFSET = 2.0, 0.8
_NEW_SHARE, _STANDING_SHARE = 0.7, 0.4

# Saturation distorts Id, and leaves the currents opposed. An internal fault does neither.
_CLEAN_DISTORTION, _IN_PHASE_COSINE, _RELEASE_CYCLES = 0.08, math.cos(math.radians(30)), 0.5


class ZoneSettings(Settings):
    pickup_pu: float = setting(0.2, "PkpA", "Least differential current in a phase", 0.05, 20)
    slope: float = setting(0.1, "StrSlp", "And its least share of all the currents", 0.01, 0.9)
    secure_cycles: float = setting(
        10.0, "SecCyc", "How long an external fault restrains a phase", 2, 100
    )
    hold_cycles: float = setting(0.1, "OpCyc", "How long a decision must last", 0.02, 2)


class Arm(Struct):
    """One terminal. `change` is against a memory that is frozen while the zone has started."""

    ct_rating: float
    held: Annotated[Complexes, PHASES]
    change: Annotated[Complexes, PHASES]


class Sums(Struct):
    """Over the terminals, in one phase."""

    current: complex
    magnitudes: float
    largest: float
    change: complex
    change_magnitudes: float
    sample: float
    offset: float
    offset_magnitudes: float
    heaviest: float  # in CT ratings
    carrying: int
    in_phase: int


class PhaseState(Struct):
    started: bool
    through: Timer
    release: Timer
    secure_samples: int


class Zone(Struct):
    """`started` and `permitted` have one bit a phase. A permitted phase has started, and is either
    free of external faults or shown to be faulted in spite of one."""

    blocked: Blocked
    started: int
    permitted: int
    hold_samples: int
    id: Annotated[Complexes, PHASES]
    restraint: Annotated[Floats, PHASES]
    least_pickup: Annotated[Floats, PHASES]  # raised by a line's charging current

    complete: bool
    trusted: bool
    has_stood: bool
    balance: Timer
    mismatch: Timer
    in_wake: bool  # some phase is in secure mode
    is_passing: bool  # a change flows through, and no phase has a difference to match it
    sums: Annotated[Sequence[Sums], PHASES]
    phases: Annotated[Sequence[PhaseState], PHASES]
    window_at: int
    window: Annotated[Floats, MAX_PER_CYCLE, PHASES]


class Hold(Struct):
    """A function's timers, one a phase."""

    samples: Annotated[Ints, PHASES]


class Differential(NamedTuple):
    zone: Zone
    currents: list[Phasors]
    arms: list[Arm]


def differential(
    bay: Bay, settings: ZoneSettings, ratings: dict[str, float], frequency: Frequency, stage: Stage
) -> Differential:
    """`ratings` has each terminal's CT rating in per unit, by the name of its input."""
    sampling = bay.logic.sampling[stage]
    hold = max(round(settings.hold_cycles * sampling.per_cycle), 1)
    made = Differential(Zone(blocked=Blocked.NO_SAMPLES, hold_samples=hold), [], [])
    for name, rating in ratings.items():
        # The offset is the same in and out, so it cancels unaided; a mimic would only amplify
        # the line's own ringing.
        samples, current, arm = (
            bay.samples(name, stage),
            new_phasors(sampling),
            Arm(ct_rating=rating),
        )
        bay.run(estimate, current, samples, frequency, sampling, stage=stage)
        bay.run(_add, made.zone, arm, current, samples, stage=stage)
        made.currents.append(current)
        made.arms.append(arm)
    limits = ZoneSettings(**{name: getattr(settings, name) for name in ZoneSettings.declared})
    bay.run(_supervise, limits, made.zone, frequency, sampling, stage=stage)
    return made


@kernel
def _add(zone: Zone, arm: Arm, i: Phasors, samples: ThreePhase) -> None:
    zone.complete = zone.complete and i.ready
    for p in range(PHASES):
        sums = zone.sums[p]
        sums.sample += samples.x[p] if samples.valid else 0.0
        if not i.ready:
            continue
        arm.held[p] = arm.held[p] * i.one_step if zone.started else i.before[p]
        arm.change[p] = i.now[p] - arm.held[p]
        magnitude = size(i.now[p])
        sums.current += i.now[p]
        sums.magnitudes += magnitude
        sums.largest = max(sums.largest, magnitude)
        sums.offset += i.offset[p]
        sums.offset_magnitudes += abs(i.offset[p])
        sums.heaviest = max(sums.heaviest, magnitude / arm.ct_rating)
        # The through test needs the rolling memory: it must also see a fault that comes second.
        sums.change += i.change[p]
        if dot(i.change[p], i.change[p]) > (_NOISE_CT_RATINGS * arm.ct_rating) ** 2:
            sums.change_magnitudes += size(i.change[p])
        if zone.started and magnitude > _CARRYING_CT_RATINGS * arm.ct_rating:
            sums.carrying += 1
            sums.in_phase += cosine(i.now[p], zone.id[p] * i.one_step) > _IN_PHASE_COSINE


@kernel
def _supervise(s: ZoneSettings, zone: Zone, frequency: Frequency, sampling: Sampling) -> None:
    cycle = sampling.per_cycle
    usable = zone.complete and sampling.synchronised
    zone.blocked = (
        Blocked.NO if usable else Blocked.NOT_SYNCHRONISED if zone.complete else Blocked.NO_SAMPLES
    )
    zone.window_at = zone.window_at + 1 if zone.window_at + 1 < cycle else 0
    was_started, stepped, unmatched = zone.started != 0, False, 0
    zone.started = zone.permitted = 0
    zone.is_passing = _is_passing(zone)
    for p in range(PHASES):
        sums, me = zone.sums[p], zone.phases[p]
        zone.window[zone.window_at, p] = sums.sample
        zone.id[p], zone.restraint[p] = sums.current, sums.magnitudes
        if usable:
            started, permitted = _judge_phase(s, zone, p, cycle, frequency.deviation)
            zone.started |= started << p
            zone.permitted |= permitted << p
            if started:
                stepped = stepped or size(sums.change) > _STEP_SHARE * s.pickup_pu
                excess = 2 * sums.largest - sums.magnitudes
                unmatched |= (excess > max(s.pickup_pu, _UNMATCHED_SHARE * sums.magnitudes)) << p
        else:
            # An external fault may begin unseen.
            me.secure_samples = max(me.secure_samples - 1, int(_AFTER_GAP_CYCLES * cycle))
            me.release.samples, me.started = 0, False
        sums.current = sums.change = 0j
        sums.magnitudes = sums.change_magnitudes = sums.sample = sums.heaviest = 0.0
        sums.offset = sums.offset_magnitudes = sums.largest = 0.0
        sums.carrying = sums.in_phase = 0
    zone.complete = True
    _compare_phases(zone, int(s.secure_cycles * cycle))

    # A stream whose clock or counter has slipped turns a current, and leaves its size alone. So
    # a difference counts if it came as a step out of balance, or if no angle could explain it.
    # After one that stood, a lull in the current is not yet balance.
    cycles = _REBALANCE_CYCLES if zone.has_stood else _BALANCE_CYCLES
    balanced = lasted(zone.balance, usable and not zone.started, cycles * cycle)
    crept = zone.started != 0 and not (was_started or stepped)
    zone.trusted = usable and not crept and (zone.trusted or balanced)
    # Sizes differ too while a change has reached only one of the windows.
    is_unmatched = lasted(zone.mismatch, unmatched != 0, _UNMATCHED_CYCLES * cycle)
    if zone.started and not zone.trusted:
        zone.permitted &= unmatched if is_unmatched else 0
        zone.blocked = Blocked.NO if is_unmatched else Blocked.STANDING
    zone.has_stood = (
        usable and not zone.trusted and (zone.has_stood or zone.blocked == Blocked.STANDING)
    )


@kernel
def _is_passing(zone: Zone) -> bool:
    """A healthy phase shares a fault's offset, and may saturate before its own change shows."""
    flow = difference = 0.0
    for p in range(PHASES):
        flow = max(flow, zone.sums[p].change_magnitudes)
        difference = max(difference, size(zone.sums[p].change))
    return flow > 2 * _THROUGH_PU and difference < _THROUGH_SHARE * flow


@kernel
def _compare_phases(zone: Zone, secure_samples: int) -> None:
    """The three CTs of a set share an external fault, and its offset."""
    zone.in_wake = False
    for p in range(PHASES):
        me = zone.phases[p]
        zone.in_wake |= me.secure_samples > 0
        for q in range(PHASES if me.secure_samples else 0):
            if zone.phases[q].secure_samples == secure_samples and not me.started:
                me.secure_samples = max(me.secure_samples, secure_samples - 1)
            # A core that is held in saturation by an offset passes nothing, and leaves Id clean.
            is_saturated = zone.started >> q & 1 and not zone.permitted >> q & 1
            if is_saturated and size(zone.id[q]) > _DOMINANT * size(zone.id[p]):
                zone.permitted &= ~(1 << p)


@kernel
def _judge_phase(
    s: ZoneSettings, zone: Zone, p: int, cycle: int, deviation: float
) -> tuple[bool, bool]:
    sums, me = zone.sums[p], zone.phases[p]
    differential = size(sums.current)
    # Current that flowed before the fault, as in a swing, has shown its error: it restrains less.
    is_new = size(sums.change) > max(_NEW_SHARE * s.pickup_pu, s.slope * sums.change_magnitudes)
    slope = s.slope * (_STANDING_SHARE if is_new or me.started else 1.0)
    me.started = started = differential > max(
        s.pickup_pu, zone.least_pickup[p], slope * sums.magnitudes
    )
    through = zone.is_passing or (
        sums.change_magnitudes > _THROUGH_PU
        and size(sums.change) < _THROUGH_SHARE * sums.change_magnitudes
    )
    # In the wake of an external fault, so is an offset that flows through.
    if (
        sums.offset_magnitudes > 2 * BIASING_OFFSET
        and abs(sums.offset) < _THROUGH_SHARE * sums.offset_magnitudes
    ):
        through = through or zone.in_wake
    external = lasted(me.through, through or sums.heaviest > _HEAVY_CT_RATINGS, _THROUGH_SAMPLES)
    if (
        external
        and not started
        and differential < _THROUGH_SHARE * sums.magnitudes + zone.least_pickup[p]
    ):
        me.secure_samples = int(s.secure_cycles * cycle)
    elif me.secure_samples:
        # Saturation comes in bursts, so the mode outlasts the last one by a while.
        me.secure_samples = max(me.secure_samples - 1, 2 * cycle if started else 0)

    in_phase = sums.in_phase == sums.carrying >= 2
    # Under an offset so large that the current never reverses, a core passes nothing at all.
    is_held = abs(sums.offset) > _HOLDING_OFFSET * differential
    internal = (
        started
        and me.secure_samples > 0
        and (in_phase or (not is_held and _is_clean(zone, p, cycle, deviation)))
    )
    released = lasted(me.release, internal, _RELEASE_CYCLES * cycle)
    return started, started and (released or not me.secure_samples)


@kernel
def _is_clean(zone: Zone, p: int, cycle: int, deviation: float) -> bool:
    """Whether the last cycle of Id is a sinusoid on a decaying offset, by least squares.

    Counted from mid-window, the constant and the cosine are even, the ramp and the sine odd.
    """
    step = 2 * math.pi * (1 + deviation) / cycle
    wave, onward = turn(-step * (cycle - 1) / 2), turn(step)
    x = xx = xt = xc = xs = tt = c = cc = ss = st = 0.0
    for n in range(cycle):
        sample, t = zone.window[(zone.window_at + 1 + n) % cycle, p], n - (cycle - 1) / 2
        x, xx, xt = x + sample, xx + sample**2, xt + sample * t
        xc, xs = xc + sample * wave.real, xs + sample * wave.imag
        tt, c, st = tt + t * t, c + wave.real, st + wave.imag * t
        cc, ss = cc + wave.real**2, ss + wave.imag**2
        wave *= onward
    even = x**2 / cycle + (xc - x * c / cycle) ** 2 / (cc - c**2 / cycle)
    odd = xt**2 / tt + (xs - xt * st / tt) ** 2 / (ss - st**2 / tt)
    return (xx - even - odd) / cycle < _CLEAN_DISTORTION**2 * dot(zone.id[p], zone.id[p])


@kernel
def decide(out: Status, hold: Hold, zone: Zone, picked_up: int, permitted: int) -> None:
    """Operate in the phases that a function has picked up in, if permitted for long enough."""
    operating = 0
    for p in range(PHASES):
        hold.samples[p] = hold.samples[p] + 1 if (picked_up & permitted) >> p & 1 else 0
        operating |= (hold.samples[p] >= zone.hold_samples) << p
    if zone.blocked:
        block(out, zone.blocked)
        return
    # Once operated, it stays so while the zone is started: the criteria rest on a fading memory.
    latched = out.operate and zone.started != 0
    out.blocked, out.start = Blocked.NO, zone.started != 0 or operating != 0
    conclude(out, operating != 0 or latched, operating)

"""Secure mode: a phase is withheld while an external fault may be saturating one of its CTs.

A CT takes milliseconds to saturate, so an external fault first shows as through current.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, cosine, lagging, leading, size
from logic.measurement.differential import Sum, Zone, impurity, longest_gap, ripple, uncharged
from logic.measurement.phasors import BIASING_OFFSET
from logic.timers import Timer, lasted

# A change flows through if it is this large, and no more than that share of it stays in the zone.
_THROUGH_PU, _THROUGH_SHARE, _THROUGH_SAMPLES = 0.15, 0.4, 2
# The same in the samples themselves, which show it a millisecond sooner but carry more noise.
_JUMP_PU, _JUMP_SHARE = 0.6, 0.2
# A transformer's inrush creeps up with no step. Its offset outlasts that of a filling window.
_INRUSH_CYCLES = 1.0
# So much current may saturate a CT however slowly it came.
_HEAVY_CT_RATINGS = 2.5
# An external fault may begin unseen in a gap; and saturation comes in bursts, a cycle apart.
_AFTER_GAP_CYCLES, _AFTER_BURST_CYCLES = 1, 2

# Saturation distorts Id, and leaves the currents opposed. An internal fault does neither.
_CLEAN_IMPURITY, _IN_PHASE_COSINE, _RELEASE_CYCLES = 0.08, math.cos(math.radians(30)), 0.5
# Id that is less clean, from a converter's harmonics or the internal fault's own saturation, must
# stand for longer. In every cycle a saturating CT is true for a while, and Id then has a gap.
_STANDING_IMPURITY, _STANDING_CYCLES = 0.15, 2.0
_GAP_SHARE, _GAP_CYCLES, _CT_ERROR = 0.06, 0.09, 0.01
# And a difference that is small beside the through current must be steady: a core recovers.
_STEADY_SHARE = 0.2
# So small a share is lost in narrow pulses, though harmonics may fill the gaps between them.
_PULSED_IMPURITY = 0.5
_CARRYING_CT_RATINGS, _HEALTHY_SHARE = 0.1, 0.25
# Under an offset so large that the current never reverses, a core passes nothing at all.
_HOLDING_OFFSET = 0.8
# A difference this many times larger, from saturation, may have saturated its neighbour too.
_DOMINANT = 1.5


class Phase(Struct):
    through: Timer
    release: Timer
    standing: Timer
    standing_id: float
    secure_samples: int
    remanent_samples: int


class ThroughFault(Struct):
    in_wake: bool  # some phase is in secure mode
    withheld: int  # the started phases, unless one of them is free
    inrush: Timer
    phases: Annotated[Sequence[Phase], PHASES]


@kernel
def lose_sight(me: ThroughFault, cycle: int) -> None:
    for p in range(PHASES):
        phase = me.phases[p]
        phase.secure_samples = max(phase.secure_samples - 1, _AFTER_GAP_CYCLES * cycle)
        phase.release.samples = phase.standing.samples = 0


@kernel
def free_phases(me: ThroughFault, zone: Zone, secure: int, cycle: int, deviation: float) -> int:
    """The started phases that are clear of external faults, or faulted in spite of one."""
    is_passing = _passes_in_all(zone)
    is_inrush = lasted(me.inrush, _offset_passes(zone), _INRUSH_CYCLES * cycle)
    free = 0
    for p in range(PHASES):
        phase, started = me.phases[p], zone.started >> p & 1 != 0
        through = is_passing or _flows_through(zone, p, me.in_wake)
        external = lasted(phase.through, through, _THROUGH_SAMPLES) and not started
        is_small = size(zone.id[p]) < _THROUGH_SHARE * zone.restraint[p] + zone.charging[p]
        if (external and is_small) or is_inrush:
            phase.secure_samples = secure
        elif phase.secure_samples:
            least = _AFTER_BURST_CYCLES * cycle if started else 0
            phase.secure_samples = max(phase.secure_samples - 1, least)
        if phase.remanent_samples:
            phase.secure_samples = max(phase.secure_samples, 1)
        plainly = likely = False
        if started and phase.secure_samples:
            plainly, likely = _is_internal(zone, p, cycle, deviation)
        difference = size(zone.id[p])
        has_moved = abs(difference - phase.standing_id) > _STEADY_SHARE * difference
        if not phase.standing.samples:
            phase.standing_id = difference
        elif has_moved and difference < _THROUGH_SHARE * zone.restraint[p]:
            likely = False
        released = lasted(phase.release, plainly, _RELEASE_CYCLES * cycle)
        released |= lasted(phase.standing, likely, _STANDING_CYCLES * cycle)
        free |= (started and (released or not phase.secure_samples)) << p
    free = _compare_phases(me, zone, free, secure)
    me.withheld = 0 if free else zone.started
    return free


@kernel
def note_remanence(me: ThroughFault, free: int, longest: int) -> None:
    """A core that has saturated keeps its flux. When a breaker recloses onto that fault, it may
    saturate again before anything has been seen to flow through."""
    for p in range(PHASES):
        phase = me.phases[p]
        left = 0 if free >> p & 1 else max(phase.remanent_samples - 1, 0)
        phase.remanent_samples = longest if me.withheld >> p & 1 else left


@kernel
def _passes_in_all(zone: Zone) -> bool:
    """A healthy phase shares a fault's offset, and may saturate before its own change shows."""
    step = step_left = jump = jump_left = 0.0
    for p in range(PHASES):
        sums = zone.sums[p]
        step, step_left = max(step, sums.step.gross), max(step_left, sums.step.net)
        jump, jump_left = max(jump, sums.jump.gross), max(jump_left, sums.jump.net)
    jumps = jump > _JUMP_PU and jump_left < _JUMP_SHARE * jump and not zone.started
    return jumps or (step > 2 * _THROUGH_PU and step_left < _THROUGH_SHARE * step)


@kernel
def _offset_passes(zone: Zone) -> bool:
    """In any phase: the CT of another may have saturated already."""
    passes = False
    for p in range(0 if zone.started else PHASES):
        passes |= _passes(zone.sums[p].offset, 2 * BIASING_OFFSET, _THROUGH_SHARE)
    return passes


@kernel
def _passes(its: Sum, least: float, share: float) -> bool:
    return its.gross > least and its.net < share * its.gross


@kernel
def _flows_through(zone: Zone, p: int, in_wake: bool) -> bool:
    sums = zone.sums[p]
    return (
        _passes(sums.step, _THROUGH_PU, _THROUGH_SHARE)
        or _passes(sums.jump, _JUMP_PU, _JUMP_SHARE)
        or (in_wake and _passes(sums.offset, 2 * BIASING_OFFSET, _THROUGH_SHARE))
        or sums.heaviest > _HEAVY_CT_RATINGS
    )


@kernel
def _is_internal(zone: Zone, p: int, cycle: int, deviation: float) -> tuple[bool, bool]:
    """Plainly so, and likely so."""
    carrying = in_phase = 0
    for n in range(zone.count):
        arm = zone.arms[n]
        if size(arm.now[p]) > _CARRYING_CT_RATINGS * arm.ct_rating:
            carrying += 1
            in_phase += cosine(arm.now[p], zone.id[p]) > _IN_PHASE_COSINE
    if in_phase == carrying >= 2:
        return True, True
    difference = size(zone.id[p])
    if _may_be_held(zone, p):
        return False, False
    rest = impurity(zone, p, cycle, deviation)
    if rest < _STANDING_IMPURITY:
        return rest < _CLEAN_IMPURITY, True
    # Short of that offset, a core passes something: so nothing flows through.
    if zone.restraint[p] < (1 + 2 * _CT_ERROR) * difference and carrying == 1:
        return False, True
    if rest**2 - (_noise(zone, p, cycle, deviation) / difference) ** 2 < _STANDING_IMPURITY**2:
        return False, True
    if rest > _PULSED_IMPURITY and difference < _THROUGH_SHARE * zone.restraint[p]:
        return False, False
    band = math.sqrt(2) * (
        _GAP_SHARE * difference + zone.charging[p] + _CT_ERROR * zone.restraint[p]
    )
    return False, longest_gap(zone, p, cycle, band + ripple(zone, cycle)) < _GAP_CYCLES * cycle


@kernel
def _may_be_held(zone: Zone, p: int) -> bool:
    """What such a core fails to pass is only the part of Id that does not charge the line."""
    missing = size(zone.id[p]) - float(zone.charging[p])
    return zone.sums[p].offset.net > _HOLDING_OFFSET * missing


@kernel
def _noise(zone: Zone, p: int, cycle: int, deviation: float) -> float:
    """What distorts Id in both other phases too, though they have no difference to speak of."""
    least = math.inf
    for q in (lagging(p), leading(p)):
        if size(uncharged(zone, q)) > _HEALTHY_SHARE * size(zone.id[p]):
            return 0.0
        least = min(least, impurity(zone, q, cycle, deviation) * size(zone.id[q]))
    return least


@kernel
def is_clean(zone: Zone, p: int, cycle: int, deviation: float) -> bool:
    """Id is a sinusoid, and not that of a core which an offset holds in saturation."""
    return not _may_be_held(zone, p) and impurity(zone, p, cycle, deviation) < _CLEAN_IMPURITY


@kernel
def _compare_phases(me: ThroughFault, zone: Zone, free: int, secure: int) -> int:
    """The three CTs of a set share an external fault, and its offset."""
    me.in_wake = False
    for p in range(PHASES):
        phase = me.phases[p]
        me.in_wake |= phase.secure_samples > 0
        for q in range(PHASES if phase.secure_samples else 0):
            if me.phases[q].secure_samples == secure and not zone.started >> p & 1:
                phase.secure_samples = max(phase.secure_samples, secure - 1)
            # A core that is held in saturation by an offset passes nothing, and leaves Id clean.
            is_saturated = (zone.started & ~free) >> q & 1
            if is_saturated and size(zone.id[q]) > _DOMINANT * size(zone.id[p]):
                free &= ~(1 << p)
    return free

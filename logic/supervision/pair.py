"""A double circuit's two halves beside each other, and why their difference may be no fault."""

import cmath
import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    cosine,
    largest,
    size,
)
from logic.measurement.line_end import LineEnd
from logic.measurement.phasors import BIASING_OFFSET, Phasors, distortion, saturation
from logic.measurement.poles import Poles
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.status import Blocked, Reason, Signal
from logic.timers import Timer, lasted, lingers

# The two circuits share an external fault equally, until a CT saturates.
_THROUGH_PU, _THROUGH_SHARE, _THROUGH_SAMPLES = 0.2, 0.1, 2
_SECURE_CYCLES, _BIAS_CYCLES, _SWITCHING_CYCLES = 10.0, 3.5, 2.0

# Fault current lags the prefault voltage by 0° to 85°, and 30° either way between two phases.
LAG, MIN_COSINE = cmath.rect(1, math.radians(-55)), 0.35
WINDOW_CYCLES, USABLE_PU = 1.0, 0.1
_CHARGING_ERROR_PU, _CHARGING_ERROR = 0.025, 0.4
_INDUCED_SHARE, _HEALTHY_PU = 0.3, 0.85
_CLEAN_SHARE, _GROWTH_SHARE, _OPPOSED = 0.25, 0.25, 1.15


class PowerSettings(Settings):
    supervised: bool = setting(True, "Spv", "Apply the security and delays", published=False)
    by_phase: bool = setting(
        True,
        "PhsPrj",
        "Project each phase on the remembered voltage, in place of ΔQ1",
        published=False,
    )
    pickup_pu: float = setting(0.08, "PkpA", "Difference at no restraint", 0.02, 5, published=0.2)
    slope: float = setting(
        0.05, "Slp", "Share of both currents that is added", 0, 0.9, published=0.0
    )
    fast_pu: float = setting(1.2, "HiA", "A difference that no load explains", 0.2, 20)
    idle_pu: float = setting(
        0.2, "IdleA", "A circuit below this may be open at the far end", 0.02, 10
    )


class PhaseState(Struct):
    through: Timer
    secure: Timer
    is_secure: bool
    secure_age: int
    offset: Timer
    bias: Timer
    is_biased: bool  # both circuits have carried an offset for long
    shared_level: float  # what each circuit last carried while they agreed; infinite if unknown


class Pair(Struct):
    """This circuit beside the other.

    One that is `idle` carries so little that it may be open at its far end. `other_charging`
    has a bit for each phase in which the other's current is that of an open line. `lone`
    has those that carry no load in one circuit while another does: a pole or a CT is open.
    """

    blocked: Blocked
    trusted: bool
    other_open: bool
    other_idle: bool
    other_charging: int
    lone: int
    idle: bool
    v_memory: complex
    is_out_of_step: bool
    switching: Timer
    phases: Annotated[Sequence[PhaseState], PHASES]


@kernel
def _passes_in_all_phases(i: Phasors, other: Phasors) -> bool:
    """A healthy phase shares a fault's offset, and may saturate with no change of its own."""
    common = difference = 0.0
    for p in range(PHASES):
        common = max(common, size(i.change[p] + other.change[p]))
        difference = max(difference, size(i.change[p] - other.change[p]))
    return common > 2 * _THROUGH_PU and difference < _THROUGH_SHARE * common


@kernel
def compare(
    s: PowerSettings, me: Pair, end: LineEnd, v: Phasors, i: Phasors,
    other: Phasors, own_breaker: Signal,
    other_breaker: Signal, own_poles: Poles, other_poles: Poles, sampling: Sampling,
) -> None:  # fmt: skip
    cycle = sampling.per_cycle
    me.other_open = other_breaker.on
    one_out = own_breaker.on or other_breaker.on
    one_out = lingers(me.switching, one_out, _SWITCHING_CYCLES * cycle if s.supervised else 0.0)
    usable = i.ready and other.ready and sampling.synchronised
    me.blocked = Blocked.ONE_CIRCUIT if one_out else Blocked.NO if usable else Blocked.NO_SAMPLES
    # Streams that have slipped against each other differ too, so the circuits must first agree.
    agreeing = 0
    me.other_idle = other_poles.without_current == ALL_PHASES or largest(other.now) < s.idle_pu
    me.idle, me.other_charging = largest(i.now) < s.idle_pu, 0
    own_idle, other_idle = own_poles.without_current, other_poles.without_current
    is_passing = _passes_in_all_phases(i, other)
    for p in range(PHASES):
        charging = 1j * end.charging * v.now[p]
        error = _CHARGING_ERROR_PU + _CHARGING_ERROR * end.charging
        is_charging = size(other.now[p] - charging) < error
        own_idle |= (size(i.now[p] - charging) < error) << p
        other_idle |= is_charging << p
        me.other_charging |= (is_charging or other_poles.without_current == ALL_PHASES) << p
        phase = me.phases[p]
        common, difference = i.change[p] + other.change[p], i.change[p] - other.change[p]
        through = size(common) > _THROUGH_PU and size(difference) < _THROUGH_SHARE * size(common)
        external = lasted(phase.through, through or is_passing, _THROUGH_SAMPLES)
        offset = min(abs(i.offset[p]), abs(other.offset[p])) > BIASING_OFFSET
        lasting = lasted(
            phase.offset, offset and i.offset[p] * other.offset[p] > 0, _BIAS_CYCLES * cycle
        )
        phase.is_biased = lingers(phase.bias, lasting, _SECURE_CYCLES * cycle)
        external = external or lasting
        if not usable:
            # An external fault may begin unseen.
            phase.secure.samples = max(phase.secure.samples, 2 * cycle)
        phase.is_secure = lingers(phase.secure, external and usable, _SECURE_CYCLES * cycle)
        phase.secure_age = phase.secure_age + 1 if phase.is_secure else 0
        level = max(size(i.now[p]), size(other.now[p]))
        if size(i.now[p] - other.now[p]) < s.pickup_pu / 2 + _THROUGH_SHARE * level:
            agreeing |= 1 << p
            phase.shared_level = level if phase.secure_age > WINDOW_CYCLES * cycle else math.inf
    me.lone = own_idle * (own_idle != ALL_PHASES) | other_idle * (other_idle != ALL_PHASES)
    me.trusted = usable and (me.trusted or one_out or agreeing == ALL_PHASES)
    if s.supervised and not (me.blocked or me.trusted):
        me.blocked = Blocked.STANDING


@kernel
def is_healthy_phase(pair: Pair, i: Phasors, other: Phasors, p: int) -> bool:
    """Its difference is induced by another phase, or is the load of a circuit that has opened."""
    if pair.other_charging >> p & 1:
        return True
    strongest = 0.0
    for q in range(PHASES):
        strongest = max(strongest, size(i.now[q] - other.now[q]))
    return size(i.now[p] - other.now[p]) < _INDUCED_SHARE * strongest


@kernel
def is_of_an_open_pole(pair: Pair, i: Phasors, other: Phasors, p: int) -> bool:
    """The open phase's current has moved to the other circuit, and induces less in the rest."""
    for q in range(PHASES):
        moved = size(i.now[q] - other.now[q])
        if q != p and pair.lone >> q & 1 and size(i.now[p] - other.now[p]) < moved:
            return True
    return pair.lone >> p & 1 != 0


@kernel
def _is_second_fault(
    me: PhaseState, v: Phasors, i: Phasors, other: Phasors, p: int, cycle: int
) -> bool:
    """Saturation only takes current away from one circuit: it reverses none, and adds to none."""
    difference, own, others = i.now[p] - other.now[p], size(i.now[p]), size(other.now[p])
    # The first fault has moved the voltage, which the second one's current follows.
    if size(v.now[p]) > USABLE_PU and cosine(difference, v.now[p] * LAG) < -MIN_COSINE:
        return False
    if size(difference) > _OPPOSED * max(own, others):
        return True
    if me.is_biased or max(own, others) < me.shared_level + _GROWTH_SHARE * size(difference):
        return False
    distorted = max(distortion(i, p, cycle) * own, distortion(other, p, cycle) * others)
    return distorted < _CLEAN_SHARE * size(difference)


@kernel
def doubts_the_phase(
    pair: Pair, v: Phasors, i: Phasors, other: Phasors, p: int, cycle: int
) -> Reason:
    """The supervision of a phase that has picked up."""
    if is_of_an_open_pole(pair, i, other, p):
        return Reason.OPEN_POLE
    if pair.phases[p].is_secure and not _is_second_fault(pair.phases[p], v, i, other, p, cycle):
        return Reason.EXTERNAL_FAULT
    may_be_healthy = size(v.now[p]) > _HEALTHY_PU or pair.other_charging >> p & 1
    if may_be_healthy and is_healthy_phase(pair, i, other, p):
        return Reason.OTHER_PHASE
    # The faulted circuit's CT is the one to saturate, which makes this one look larger.
    if size(i.now[p] - other.now[p]) <= saturation(other, p, cycle):
        return Reason.SATURATION
    # Where load flows in from the line, what this circuit's CT loses of it looks like a fault.
    own, others = size(i.now[p]), size(other.now[p])
    if own < others:
        excess = (distortion(i, p, cycle) * own) ** 2 - (distortion(other, p, cycle) * others) ** 2
        if excess > (_CLEAN_SHARE * size(i.now[p] - other.now[p])) ** 2:
            return Reason.SATURATION
    return Reason.NONE

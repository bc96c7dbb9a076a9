"""A differential zone: its terminals' currents, and the sums over them."""

import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Floats, Ints, Struct
from logic.arithmetic import PHASES, TINY, dot, size, turn
from logic.bay import Bay, Stage
from logic.measurement.frequency import Frequency
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.nameplate import MAX_FEEDERS
from logic.samples import MAX_PER_CYCLE, Sampling, ThreePhase
from logic.status import Blocked

# A smaller change may be noise, which would add up over many feeders.
_NOISE_CT_RATINGS = 0.02
# A sample within this of zero, or within that share of what flowed before, carries nothing.
_SILENT_CT_RATINGS, _SILENT_SHARE = 0.04, 0.15
# For an error in a line's data.
_CHARGING_ERROR = 0.25


class Arm(Struct):
    """One terminal. `step` is against two cycles ago, `change` against the frozen memory.

    `shunt` is the part of the current that charges this half of a line; 0 where that is unknown.
    """

    ct_rating: float
    ready: bool
    voltage: Annotated[Complexes, PHASES]  # of a line's end; 0 if unknown
    now: Annotated[Complexes, PHASES]
    step: Annotated[Complexes, PHASES]
    held: Annotated[Complexes, PHASES]
    change: Annotated[Complexes, PHASES]
    shunt: Annotated[Complexes, PHASES]
    silent_samples: Annotated[Ints, PHASES]


class Sum(Struct):
    """Of one quantity over the terminals: what is left of it, and how much there was."""

    net: float
    gross: float


class Sums(Struct):
    """In one phase. `jump` is the sample's departure from the waveform of two cycles ago."""

    step: Sum
    jump: Sum
    offset: Sum
    heaviest: float  # in CT ratings

    net_step: complex
    sample: float


class Zone(Struct):
    """The arms' memory is frozen while `started`, which has a bit for each phase."""

    blocked: Blocked
    started: int
    id: Annotated[Complexes, PHASES]
    restraint: Annotated[Floats, PHASES]
    charging: Annotated[Floats, PHASES]  # of a line, at its present voltage
    displacement: float  # the largest V0 / V1 at any terminal
    voltage: float  # the least V1
    voltage_steps: Annotated[Floats, PHASES]  # the largest at any terminal, squared
    knows_charging: bool  # its phasor too
    mid_line_turn: complex  # between the ends' views of the mid-line voltage; 0 if unknown
    sums: Annotated[Sequence[Sums], PHASES]
    count: int
    arms: Annotated[Sequence[Arm], MAX_FEEDERS]

    window_at: int
    window: Annotated[Floats, MAX_PER_CYCLE, PHASES]


def differential(bay: Bay, ratings: dict[str, float], frequency: Frequency, stage: Stage) -> Zone:
    """`ratings` has each terminal's CT rating in per unit, by the name of its input."""
    sampling, zone = bay.logic.sampling[stage], Zone(blocked=Blocked.NO_SAMPLES, count=len(ratings))
    bay.run(_begin, zone, sampling, stage=stage)
    for n, (name, rating) in enumerate(ratings.items()):
        # The offset is the same in and out, so it cancels unaided; a mimic would only amplify
        # the line's own ringing.
        samples, current = bay.samples(name, stage), new_phasors(sampling)
        zone.arms[n].ct_rating = rating
        bay.run(estimate, current, samples, frequency, sampling, stage=stage)
        bay.run(_add, zone, zone.arms[n], current, samples, stage=stage)
    bay.run(_finish, zone, stage=stage)
    return zone


@kernel
def _begin(zone: Zone, sampling: Sampling) -> None:
    zone.blocked = Blocked.NO if sampling.synchronised else Blocked.NOT_SYNCHRONISED
    zone.window_at = zone.window_at + 1 if zone.window_at + 1 < sampling.per_cycle else 0
    for p in range(PHASES):
        sums = zone.sums[p]
        zone.id[p] = sums.net_step = 0j
        zone.restraint[p] = sums.sample = sums.heaviest = sums.step.gross = 0.0
        sums.jump.net = sums.jump.gross = sums.offset.net = sums.offset.gross = 0.0


@kernel
def _add(zone: Zone, arm: Arm, i: Phasors, samples: ThreePhase) -> None:
    arm.ready = i.ready
    if not i.ready:
        zone.blocked = Blocked.NO_SAMPLES
    for p in range(PHASES):
        sums, x = zone.sums[p], samples.x[p]
        sums.sample += x if samples.valid else 0.0
        if not i.ready:
            continue
        arm.now[p], arm.step[p] = i.now[p], i.change[p]
        arm.held[p] = arm.held[p] * i.one_step if zone.started else i.before[p]
        arm.change[p] = i.now[p] - arm.held[p]
        magnitude, jump = size(i.now[p]), x - math.sqrt(2) * i.before[p].real
        zone.id[p] += i.now[p]
        zone.restraint[p] += magnitude
        sums.heaviest = max(sums.heaviest, magnitude / arm.ct_rating)
        sums.offset.net += i.offset[p]
        sums.offset.gross += abs(i.offset[p])
        sums.net_step += i.change[p]
        sums.jump.net += jump
        sums.jump.gross += abs(jump)
        if dot(i.change[p], i.change[p]) > (_NOISE_CT_RATINGS * arm.ct_rating) ** 2:
            sums.step.gross += size(i.change[p])
        band = max(
            (_SILENT_CT_RATINGS * arm.ct_rating) ** 2,
            _SILENT_SHARE**2 * dot(i.before[p], i.before[p]),
        )
        arm.silent_samples[p] = arm.silent_samples[p] + 1 if x * x < band else 0


@kernel
def _finish(zone: Zone) -> None:
    for p in range(PHASES):
        sums = zone.sums[p]
        sums.step.net = size(sums.net_step)
        sums.jump.net, sums.offset.net = abs(sums.jump.net), abs(sums.offset.net)
        zone.window[zone.window_at, p] = sums.sample


@kernel
def uncharged(zone: Zone, p: int) -> complex:
    """Id, less a line's charging current where that is known."""
    return complex(zone.id[p] - zone.arms[0].shunt[p] - zone.arms[1].shunt[p])


@kernel
def unknown_charging(zone: Zone) -> float:
    return float(zone.charging[0] * (_CHARGING_ERROR if zone.knows_charging else 1.0))


@kernel
def longest_gap(zone: Zone, p: int, cycle: int, band: float) -> int:
    """The most samples in a row, of the last cycle, for which Id has stayed within `band`."""
    longest = run = 0
    for n in range(cycle + cycle // 4):
        run = run + 1 if abs(zone.window[n % cycle, p]) < band else 0
        longest = max(longest, run)
    return longest


@kernel
def ripple(zone: Zone, cycle: int) -> float:
    """The peak of Id beside the charging current, in the quietest phase that has not started."""
    least = math.inf
    for p in range(PHASES):
        peak = 0.0
        for n in range(cycle):
            peak = max(peak, abs(zone.window[n, p]))
        if not zone.started >> p & 1:
            least = min(least, peak - math.sqrt(2) * zone.charging[p])
    return max(least, 0.0) if least < math.inf else 0.0


@kernel
def impurity(zone: Zone, p: int, cycle: int, deviation: float) -> float:
    """The share of Id's last cycle that is no sinusoid on a decaying offset, by least squares.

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
    return math.sqrt(max(xx - even - odd, 0.0) / cycle) / (size(zone.id[p]) + TINY)

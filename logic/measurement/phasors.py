"""One-cycle DFT phasors, with DC-offset removal, frequency correction and prefault memory.

The window stays one nominal cycle long. Off nominal it answers a phasor P with
H(θ) P + H(−θ) P*, which is solved for P at the tracked frequency. The memory is stored
uncorrected, so a better frequency estimate also improves what is remembered.

Phasors are referred to the present sample, so they rotate: compare them only with each other.
"""

import math
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Floats, Struct
from logic.arithmetic import PHASES, TINY, dot, ratio, size, turn
from logic.measurement.frequency import Frequency
from logic.samples import MAX_PER_CYCLE, Sampling, ThreePhase

MEMORY_CYCLES = 2
# In per unit: an offset this large, if it lasts, walks a small CT into saturation.
BIASING_OFFSET = 0.025
# A transformer's inrush flows in pulses; a fault's current is a sinusoid.
INRUSH_DISTORTION = 0.35
# Harmonics distort a current by less, and a CT that errs enough to matter by more.
SATURATED_DISTORTION = 0.35
_RINGING_PU = 0.5  # what a line's own ringing gives, after the mimic
_PREFILTER_SPAN = 20  # the prefilter's two samples lie a cycle / 20 apart
_MAX_LAG = MAX_PER_CYCLE // _PREFILTER_SPAN


class Correction(Struct):
    """P = Re Y · real + Im Y · imag, for the window's Y."""

    real: complex
    imag: complex


class Phasors(Struct):
    """`before` is the phasor of two cycles ago, turned on to now; `change` is `now − before`.

    `ready` once a window of valid samples has passed. From then the memory is `depth` samples
    old: it reaches its two cycles gradually, so that a short prefault is enough.
    """

    now: Annotated[Complexes, PHASES]
    before: Annotated[Complexes, PHASES]
    change: Annotated[Complexes, PHASES]
    uncorrected: Annotated[Complexes, PHASES]
    offset: Annotated[Floats, PHASES]  # what the samples have beside the phasor, smoothed
    one_step: complex  # how far a steady phasor turns in a sample
    radians: float  # the same, as an angle
    ready: bool
    depth: int

    # The prefilter: present·x[n] + past·x[n − lag].
    present: float
    past: float
    lag: int
    one_sample: complex
    scale: complex

    # For this deviation of frequency and depth of memory.
    to_now: Correction
    to_before: Correction
    tuned_deviation: float
    tuned_depth: int

    valid_samples: int
    input_at: int
    window_at: int
    memory_at: int
    length: int
    sums: Annotated[Complexes, PHASES]
    inputs: Annotated[Floats, _MAX_LAG, PHASES]
    window: Annotated[Floats, MAX_PER_CYCLE, PHASES]
    remembered: Annotated[Complexes, MEMORY_CYCLES * MAX_PER_CYCLE, PHASES]


def new_phasors(sampling: Sampling, impedance: complex = 1) -> Phasors:
    """A current's prefilter mimics `impedance`: R i + L di/dt has no offset that decays as L/R.

    A voltage's is a plain average, with the same delay.
    """
    step = 2 * math.pi / sampling.per_cycle
    lag = max(sampling.per_cycle // _PREFILTER_SPAN, 1)
    slope = impedance.imag / math.tan(step * lag / 2)
    present, past = impedance.real + slope, impedance.real - slope
    gain = present + past * complex(math.cos(step * lag), -math.sin(step * lag))
    return Phasors(
        present=present,
        past=past,
        lag=lag,
        one_sample=complex(math.cos(step), math.sin(step)),
        scale=math.sqrt(2) / sampling.per_cycle / gain,
        tuned_depth=-1,
        length=MEMORY_CYCLES * sampling.per_cycle,
    )


@kernel
def estimate(me: Phasors, samples: ThreePhase, frequency: Frequency, sampling: Sampling) -> None:
    cycle = sampling.per_cycle
    if not samples.valid:
        me.valid_samples = me.depth = 0
        me.ready = False
        for p in range(PHASES):
            me.offset[p] -= me.offset[p] / cycle
        return
    _slide(me, samples, cycle)
    me.ready = me.valid_samples >= cycle + me.lag
    if not me.ready:
        return

    length = me.length
    me.depth = min(me.valid_samples - cycle - me.lag, length)
    if me.depth != me.tuned_depth or frequency.deviation != me.tuned_deviation:
        _tune(me, frequency.deviation, cycle)
    me.memory_at = me.memory_at + 1 if me.memory_at + 1 < length else 0
    smoothing = 1 / cycle
    oldest = me.memory_at - me.depth + (length if me.depth > me.memory_at else 0)
    for p in range(PHASES):
        y = me.sums[p] * me.scale
        old = me.remembered[oldest, p] if me.depth else y
        me.uncorrected[p] = me.remembered[me.memory_at, p] = y
        now, before = _corrected(me.to_now, y), _corrected(me.to_before, old)
        me.now[p], me.before[p], me.change[p] = now, before, now - before
        me.offset[p] += (samples.x[p] - math.sqrt(2) * now.real - me.offset[p]) * smoothing


@kernel
def _corrected(by: Correction, y: complex) -> complex:
    return y.real * by.real + y.imag * by.imag


@kernel
def _slide(me: Phasors, samples: ThreePhase, cycle: int) -> None:
    """Σ x[n − k] e^(j2πk/N) over the last cycle, by adding one sample and dropping one."""
    filling = me.valid_samples < cycle
    me.input_at = me.input_at + 1 if me.input_at + 1 < me.lag else 0
    me.window_at = me.window_at + 1 if me.window_at + 1 < cycle else 0
    for p in range(PHASES):
        x = me.present * samples.x[p] + me.past * me.inputs[me.input_at, p]
        me.inputs[me.input_at, p] = samples.x[p]
        kept = me.sums[p] * me.one_sample if me.valid_samples else 0j
        me.sums[p] = kept + (x if filling else x - me.window[me.window_at, p])
        me.window[me.window_at, p] = x
    me.valid_samples += 1


@kernel
def earlier(me: Phasors, weights: tuple[float, float, float], ago: int) -> tuple[complex, complex]:
    """A weighted sum of the phases, and their mean, as of `ago` samples before but turned on to
    now. The memory's depth limits `ago`."""
    ago = min(ago, me.depth, me.length - 1)
    at = me.memory_at - ago + (me.length if ago > me.memory_at else 0)
    y = mean = 0j
    for p in range(PHASES):
        y, mean = y + weights[p] * me.remembered[at, p], mean + me.remembered[at, p] * (1 / 3)
    onward = turn(me.radians * ago) if ago else 1 + 0j
    return _corrected(me.to_now, y) * onward, _corrected(me.to_now, mean) * onward


@kernel
def _not_fundamental(me: Phasors, p: int, cycle: int) -> float:
    """The rest of the last cycle after the prefilter, on the scale of `sums`."""
    squares = 0.0
    for n in range(cycle):
        squares += me.window[n, p] ** 2
    return math.sqrt(max(cycle * squares / 2 - dot(me.sums[p], me.sums[p]), 0.0))


@kernel
def distortion(me: Phasors, p: int, cycle: int) -> float:
    """The RMS share of the last cycle, after the prefilter, that is not of the fundamental."""
    rest = _not_fundamental(me, p, cycle)
    return rest / math.sqrt(rest**2 + dot(me.sums[p], me.sums[p]) + TINY)


@kernel
def saturation(me: Phasors, p: int, cycle: int) -> float:
    """How far a saturated CT may have put this current out, per unit; 0 if it looks sound.

    The mimic turns a core's collapse into a spike, which outweighs the fundamental.
    """
    rest = _not_fundamental(me, p, cycle) * size(me.scale)
    return rest if rest > max(size(me.now[p]), _RINGING_PU) else 0.0


@kernel
def _tune(me: Phasors, deviation: float, cycle: int) -> None:
    step = 2 * math.pi * (1 + deviation) / cycle
    if me.tuned_depth < 0 or deviation != me.tuned_deviation:
        wanted, mirrored = _response(me, step, cycle), _response(me, -step, cycle)
        determinant = dot(wanted, wanted) - dot(mirrored, mirrored)
        me.to_now.real = (wanted.conjugate() - mirrored) * (1 / determinant)
        me.to_now.imag = (wanted.conjugate() + mirrored) * (1 / determinant) * 1j
        me.one_step, me.radians = turn(step), step
    since = turn(step * me.depth)
    me.to_before.real, me.to_before.imag = me.to_now.real * since, me.to_now.imag * since
    me.tuned_deviation, me.tuned_depth = deviation, me.depth


@kernel
def _response(me: Phasors, step: float, cycle: int) -> complex:
    """H(θ) of the prefilter and the window together, for θ = `step` radians a sample."""
    slip = 2 * math.pi / cycle - step
    window = ratio(1 - turn(slip * cycle), 1 - turn(slip)) if abs(slip) > 1e-9 else cycle + 0j
    prefilter = me.present + me.past * turn(-step * me.lag)
    return prefilter * window * me.scale * (1 / math.sqrt(2))

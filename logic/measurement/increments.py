"""The samples' departure from the prefault waveform, and the drop that it causes along the line.

Both are averaged over a quarter cycle, which removes most of the line's ringing, and scaled so
that the fundamental keeps its size. R i + L di/dt holds for an offset too, so none is removed.
"""

import cmath
import math
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Floats, Struct
from logic.arithmetic import PHASES, TINY
from logic.bay import Bay
from logic.measurement.line_end import LineEnd, terminal
from logic.measurement.loops import weight_in
from logic.measurement.phasors import Phasors
from logic.samples import MAX_PER_CYCLE, ThreePhase

_KEPT = MAX_PER_CYCLE // 4 + 1


class Increments(Struct):
    """`v` and `u` lag by `delay`, as a factor of a phasor; `i` is the latest sample's."""

    span: int
    radians: float  # of one sample
    delay: complex
    v: Annotated[Floats, PHASES]
    u: Annotated[Floats, PHASES]
    i: Annotated[Floats, PHASES]

    newest: int
    volts: Annotated[Floats, _KEPT, PHASES]
    amperes: Annotated[Floats, _KEPT, PHASES]


class Opening(Struct):
    """The whole samples of a disturbance's first cycle."""

    count: int
    volts: Annotated[Floats, MAX_PER_CYCLE, PHASES]
    amperes: Annotated[Floats, MAX_PER_CYCLE, PHASES]


def increments(bay: Bay) -> Increments:
    span, radians = bay.sampling.per_cycle // 4, 2 * math.pi / bay.sampling.per_cycle
    me = Increments(span=span, radians=radians, delay=cmath.rect(1, -span * radians / 2))
    _, v, i, _ = bay.shared(terminal)
    bay.run(_note, me, v, i, *(bay.samples(f"local{bay.circuit}.{its}") for its in "VI"))
    return me


@kernel
def _note(me: Increments, v: Phasors, i: Phasors, volts: ThreePhase, amperes: ThreePhase) -> None:
    me.newest = me.newest + 1 if me.newest < me.span else 0
    for p in range(PHASES):
        me.volts[me.newest, p] = volts.x[p] - math.sqrt(2) * v.before[p].real
        me.amperes[me.newest, p] = me.i[p] = amperes.x[p] - math.sqrt(2) * i.before[p].real


@kernel
def average(me: Increments, end: LineEnd) -> None:
    """Fill in `v` and `u`, by the trapezoidal rule. Only a disturbance needs them."""
    oldest = me.newest + 1 if me.newest < me.span else 0
    scale = 1 / (2 * math.sin(me.span * me.radians / 2))
    mutual, earth_return = (end.nominal_z0 - end.nominal_z1) / 3, 0.0
    for p in range(PHASES):
        volts = -0.5 * (me.volts[me.newest, p] + me.volts[oldest, p])
        amperes = -0.5 * (me.amperes[me.newest, p] + me.amperes[oldest, p])
        for n in range(me.span + 1):
            volts, amperes = volts + me.volts[n, p], amperes + me.amperes[n, p]
        mean = amperes * me.radians * scale
        slope = (me.amperes[me.newest, p] - me.amperes[oldest, p]) * scale
        me.v[p] = volts * me.radians * scale
        me.u[p] = end.nominal_z1.real * mean + end.nominal_z1.imag * slope
        earth_return += mutual.real * mean + mutual.imag * slope
    for p in range(PHASES):
        me.u[p] += earth_return


@kernel
def fit_loop(me: Opening, end: LineEnd, n: int, radians: float) -> tuple[float, float]:
    """The place x and resistance r of v = x u + r i in loop `n`, by least squares.

    Both sides are integrated from the first sample, which takes out noise and ringing.
    """
    z1 = end.nominal_z1
    mutual = (end.nominal_z0 - z1) / 3 if n < PHASES else 0j
    v = u = i = uu = ui = ii = uv = iv = 0.0
    for k in range(1, me.count):
        for p in range(PHASES):
            own, z = weight_in(n, p), weight_in(n, p) * z1 + mutual
            mean = (me.amperes[k, p] + me.amperes[k - 1, p]) * radians / 2
            v += own * (me.volts[k, p] + me.volts[k - 1, p]) * radians / 2
            u += z.real * mean + z.imag * (me.amperes[k, p] - me.amperes[k - 1, p])
            i += z.imag / z1.imag * mean
        uu, ui, ii, uv, iv = uu + u * u, ui + u * i, ii + i * i, uv + u * v, iv + i * v
    determinant = uu * ii - ui * ui + TINY**3
    return (uv * ii - iv * ui) / determinant, (iv * uu - uv * ui) / determinant

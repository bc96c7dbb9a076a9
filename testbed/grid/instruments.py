"""Between the primary circuit and a sample: CT saturation, CVTs and the anti-aliasing filter."""

import cmath
import math

from compiled.kernel import kernel
from compiled.struct import Struct

_CUT_OFF_HARMONIC = 20
_CVT_DAMPING = 4.0  # a collapse leaves about 12%, which dies away in a cycle and a quarter
_SATURATED_SLOPE = 50.0


class Biquad(Struct):
    b0: float
    b1: float
    b2: float
    a1: float
    a2: float
    first: float
    second: float


class Channel(Struct):
    """`flux` is in units of the knee's."""

    start: int
    end: int
    weight: float
    switch: int
    knee_peak_a: float
    flux: float
    is_cvt: bool
    divider: Biquad
    anti_alias: Biquad


def _tune(me: Biquad, over: tuple[float, float, float], damping: float, radians: float) -> None:
    """H(s) = (over[0] s² + over[1] s + over[2]) / (s² + 2 damping s + 1), with s = 1 at `radians`
    a step, by the bilinear transform."""
    k = 1 / math.tan(radians / 2)
    (b0, b1, b2), (a0, a1, a2) = (
        (p * k * k + q * k + r, 2 * (r - p * k * k), p * k * k - q * k + r)
        for p, q, r in (over, (1, 2 * damping, 1))
    )
    me.b0, me.b1, me.b2, me.a1, me.a2 = b0 / a0, b1 / a0, b2 / a0, a1 / a0, a2 / a0


def _settle(me: Biquad, x: complex, radians: float) -> complex:
    """As after a steady sine whose last value was x.real. Returns the output's phasor."""
    back = cmath.rect(1, -radians)
    y = x * (me.b0 + me.b1 * back + me.b2 * back**2) / (1 + me.a1 * back + me.a2 * back**2)
    second = me.b2 * x - me.a2 * y
    me.first, me.second = (me.b1 * x - me.a1 * y + second * back).real, second.real
    return y


def prepare(me: Channel, peak: complex, is_cvt: bool, nominal: float, actual: float) -> None:
    """`nominal` and `actual` are the frequencies in radians a step."""
    me.is_cvt, me.divider.b0 = is_cvt, 1
    if is_cvt:
        _tune(me.divider, (0, 2 * _CVT_DAMPING, 0), _CVT_DAMPING, nominal)
    _tune(me.anti_alias, (0, 0, 1), math.sqrt(0.5), min(_CUT_OFF_HARMONIC * nominal, 2.0))
    _settle(me.anti_alias, _settle(me.divider, peak, actual), actual)
    if me.knee_peak_a:
        me.flux += peak.imag / me.knee_peak_a


@kernel
def _filtered(me: Biquad, x: float) -> float:
    y = me.b0 * x + me.first
    me.first, me.second = me.b1 * x - me.a1 * y + me.second, me.b2 * x - me.a2 * y
    return y


@kernel
def measure(me: Channel, primary: float, radians: float) -> float:
    if me.knee_peak_a:
        # The burden's voltage builds the flux; past the knee, the core takes the current.
        me.flux += radians * primary / me.knee_peak_a
        excess = max(abs(me.flux) - 1, 0.0) / (1 + radians * _SATURATED_SLOPE)
        magnetising = math.copysign(_SATURATED_SLOPE * excess, me.flux)
        me.flux -= radians * magnetising
        primary -= magnetising * me.knee_peak_a
    return _filtered(me.anti_alias, _filtered(me.divider, primary) if me.is_cvt else primary)

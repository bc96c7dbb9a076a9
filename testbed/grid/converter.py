"""The controls of an inverter plant, as an average model.

Quantities are space vectors in per unit of the plant's full output: the positive sequence turns
forward and the negative backward. The current loop's proportional gain is part of the plant's
branch, as a resistance, so that the loop has no delay at high frequency.
"""

import math
from enum import IntEnum

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, TINY, positive_in, ratio, size, turn
from testbed.grid.network import Control, Plant

_FILTER, _GAIN = 0.005 + 0.15j, 1.5
_FORMING, _SUBTRANSIENT, _STATOR = 0.1 + 0.25j, 0.006 + 0.22j, 0.02 + 0.3j
_FEED_FORWARD = 0.7  # the share of a sudden change that is answered at once
_SEPARATION = 0.7  # bandwidth of the sequence filters, over the nominal frequency
_PLL_P, _PLL_I, _PLL_RANGE, _PLL_HOLD_PU = 50.0, 600.0, 0.08, 0.8  # 1/s, 1/s², pu, pu
_REFERENCE_S, _WIND_REFERENCE_S, _WIND_RECOVERY_PER_S = 0.006, 0.012, 2.0
_NEGATIVE_S = 0.02  # any faster, and it would excite the line's resonance
_K_FACTOR, _TAPER_PU, _SWELL_PU = 2.0, 0.6, 1.12
_MAX_VOLTAGE_PU, _OVERCURRENT_SHARE, _OVERCURRENT_GAIN = 1.45, 1.15, 3.0
_DROOP, _POWER_S = 0.02, 0.03
_TRIP_PU, _TRIP_S = 1.25, 0.04
_ROTOR_SPEED, _ROTOR_VOLTAGE_PU, _MAGNETISING_PU = 1.2, 0.4, 3.0
_CROWBAR_PU, _CROWBAR_RESISTANCE_PU, _CROWBAR_S = 2.0, 0.08, 0.06


class Model(IntEnum):
    """Control, for kernels."""

    SYNCHRONOUS = 0
    GFL_NA = 1
    GFL_EU = 2
    GFL_NEGATIVE = 3
    GFM = 4
    WIND_3 = 5
    WIND_4 = 6


class Machine(Struct):
    """What drives a branch. A synchronous one is a fixed EMF that may be made to swing."""

    model: Model
    branch: int
    peak_volts: float
    peak_amperes: float
    omega: float
    emf: complex  # the last one applied; of a synchronous machine, the one at time zero
    swing_at_s: float
    swing_radians: float
    swing_hz: float

    limit: float
    set_power: float
    set_voltage: float
    set_reactive: float
    v1: complex
    v2: complex
    angle: float
    slip: float  # the PLL's integrator, rad/s
    active: float
    reactive: float
    negative: complex
    power: float
    flux: complex
    crowbar_s: float
    overvoltage_s: float


def branch_pu(control: Control) -> complex:
    special = {
        Control.SYNCHRONOUS: _SUBTRANSIENT, Control.GFM: _FORMING, Control.WIND_3: _STATOR + _GAIN,
    }  # fmt: skip
    return special.get(control, _FILTER + _GAIN)


def settle(me: Machine, plant: Plant, v: complex, i: complex) -> None:
    """Set every state for a steady terminal voltage and current; `emf` is set already."""
    me.model, me.limit = Model[plant.control.name], plant.limit_pu
    me.v1, me.set_voltage = v, abs(v)
    me.set_power = me.power = (v * i.conjugate()).real
    me.active = me.set_power / abs(v)
    me.reactive = me.set_reactive = (v * i.conjugate()).imag / abs(v)
    reference = me.emf if me.model == Model.GFM else v
    me.angle = math.atan2(reference.imag, reference.real)
    if me.model == Model.GFM:
        me.set_voltage = abs(me.emf)
    me.flux = (me.emf - _GAIN * i) / 1j


@kernel
def drive(
    me: Machine, v: complex, i: complex, time_s: float, step_s: float, nominal: float
) -> complex:
    """The EMF for `time_s`, from the terminal voltage and current of one step before."""
    if me.model == Model.SYNCHRONOUS:
        if me.swing_radians and time_s > me.swing_at_s:
            swung = 1 - math.cos(2 * math.pi * me.swing_hz * (time_s - me.swing_at_s))
            return me.emf * turn(me.omega * time_s + 0.5 * me.swing_radians * swung)
        return me.emf * turn(me.omega * time_s)

    sudden = v - me.v1 - me.v2
    ahead = turn((me.omega + me.slip) * step_s)
    me.v1 = (me.v1 + _SEPARATION * nominal * step_s * sudden) * ahead
    me.v2 = (me.v2 + _SEPARATION * nominal * step_s * sudden) * ahead.conjugate()
    expected = me.v1 + me.v2 + _FEED_FORWARD * sudden
    me.angle += (me.omega + me.slip) * step_s
    speed = me.omega / nominal
    if me.model == Model.GFM:
        me.emf = _form(me, v, i, expected, step_s, speed)
    else:
        me.emf = _follow(me, i * ahead, expected, step_s, speed)
    if me.model != Model.WIND_3:
        excess = size(i) - _OVERCURRENT_SHARE * me.limit
        me.emf -= _OVERCURRENT_GAIN * max(excess, 0.0) / (size(i) + TINY) * i
    return me.emf


@kernel
def _peak(i1: complex, i2: complex) -> float:
    """The largest phase current."""
    peak = 0.0
    for p in range(PHASES):
        peak = max(peak, size(positive_in(p, i1) + positive_in(p, i2).conjugate()))
    return peak


@kernel
def _clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _shortened(vector: complex, limit: float) -> complex:
    return vector * min(1.0, limit / (size(vector) + TINY))


@kernel
def _form(
    me: Machine, v: complex, i: complex, expected: complex, step_s: float, speed: float
) -> complex:
    """A voltage behind an impedance, with frequency droop; at the limit, its current is scaled."""
    inner, z = me.set_voltage * turn(me.angle), complex(_FORMING.real, _FORMING.imag * speed)
    wanted = _peak(ratio(inner - me.v1, z), ratio(-me.v2, z.conjugate()))
    share = min(1.0, me.limit / (wanted + TINY))
    if share == 1:
        me.power += ((v * i.conjugate()).real - me.power) * step_s / _POWER_S
    me.slip = _DROOP * me.omega * (me.set_power - me.power) if share == 1 else 0.0
    return share * inner + (1 - share) * expected


@kernel
def _follow(me: Machine, i: complex, expected: complex, step_s: float, speed: float) -> complex:
    voltage, error = size(me.v1), (me.v1 * turn(-me.angle)).imag
    me.angle += _PLL_P * error * step_s
    if voltage > _PLL_HOLD_PU:
        me.slip = _clamp(me.slip + _PLL_I * error * step_s, _PLL_RANGE * me.omega)
    if me.overvoltage_s < _TRIP_S:
        me.overvoltage_s = me.overvoltage_s + step_s if voltage > _TRIP_PU else 0.0

    i1, i2 = _references(me, voltage, step_s)
    own = _STATOR if me.model == Model.WIND_3 else _FILTER
    z = complex(own.real, own.imag * speed)
    bridge = expected + z * i1 + z.conjugate() * i2 + _GAIN * (i1 + i2 - i)
    if me.model == Model.WIND_3:
        return _doubly_fed(me, bridge, i, step_s) + _GAIN * i
    return _shortened(bridge, _MAX_VOLTAGE_PU) + _GAIN * i


@kernel
def _references(me: Machine, voltage: float, step_s: float) -> tuple[complex, complex]:
    """The grid code, within the current limit."""
    active = me.set_power / max(voltage, _TAPER_PU) * min(voltage / _TAPER_PU, 1.0)
    i2 = -1j * _K_FACTOR * me.v2 if me.model == Model.GFL_NEGATIVE else 0j
    if me.model == Model.GFL_NA:
        active = min(active, me.limit)
        reactive = me.set_reactive - _K_FACTOR * max(voltage - _SWELL_PU, 0.0)
        reactive = _clamp(reactive, math.sqrt(me.limit**2 - active**2))
    else:
        reactive = me.set_reactive + _K_FACTOR * (me.set_voltage - voltage)
        share = min(1.0, me.limit / (abs(reactive) + size(i2) + TINY))
        reactive, i2 = reactive * share, i2 * share
        active = min(active, math.sqrt(max((me.limit - size(i2)) ** 2 - reactive**2, 0.0)))
    if me.overvoltage_s >= _TRIP_S:
        active, reactive, i2 = 0.0, 0.0, 0j

    is_wind = me.model == Model.WIND_3 or me.model == Model.WIND_4
    lag = step_s / (_WIND_REFERENCE_S if is_wind else _REFERENCE_S)
    rise = (active - me.active) * lag
    me.active += min(rise, _WIND_RECOVERY_PER_S * step_s) if is_wind else rise
    me.reactive += (reactive - me.reactive) * lag
    if me.model == Model.GFL_NEGATIVE:
        me.negative *= turn(-(me.omega + me.slip) * step_s)
        me.negative += (i2 - me.negative) * (step_s / _NEGATIVE_S)
    i1 = _shortened(complex(me.active, -me.reactive), me.limit - size(me.negative))
    return i1 * turn(me.angle), me.negative


@kernel
def _doubly_fed(me: Machine, wanted: complex, i: complex, step_s: float) -> complex:
    """The stator sees the rotor's flux, which a small converter can steer only so fast."""
    if size(i) > _CROWBAR_PU:
        me.crowbar_s = _CROWBAR_S
    me.crowbar_s = max(me.crowbar_s - step_s, 0.0)
    half_step = me.omega * step_s / 2
    me.flux *= turn(2 * half_step * _ROTOR_SPEED)
    induced = 1j * _ROTOR_SPEED * me.flux
    rotor = _shortened(wanted - induced, _ROTOR_VOLTAGE_PU)
    if me.crowbar_s:
        rotor = -_CROWBAR_RESISTANCE_PU * (i + me.flux * (1 / _MAGNETISING_PU))
    me.flux += 2 * half_step * rotor
    return induced + rotor

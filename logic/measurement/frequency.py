"""Frequency tracking, from the rotation of a positive-sequence voltage."""

import math
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Struct
from logic.arithmetic import cross, dot, ratio, size, turn
from logic.samples import Sampling

# In quarter cycles. The newest ones are left out, so that a fault too faint to break the steady
# run has been judged before it can bend the frequency.
_SPAN, _LEFT_OUT, _FIRST_SPAN = 8, 6, 2
_KEPT = _SPAN + _LEFT_OUT + 1

_MIN_VOLTAGE_PU = 0.4
_STEADY = 0.012  # the most that one quarter's rotation may differ from the last one's
_MAX_DEVIATION = 0.12
_FORGETTING_CYCLES = 25  # without samples; what comes back may be a test set's next record


class Frequency(Struct):
    """`deviation` is f / nominal − 1. It holds its value through faults and lost voltage."""

    deviation: float
    locked: bool

    samples: int
    missing: int
    steady_quarters: int
    last_step: complex
    newest: int
    history: Annotated[Complexes, _KEPT]


@kernel
def track(me: Frequency, sampling: Sampling, voltage: complex, valid: bool) -> None:
    """`voltage` must be uncorrected for frequency, or the estimate would feed on itself."""
    quarter = sampling.per_cycle // 4
    if not valid:
        me.locked, me.samples, me.steady_quarters = False, quarter, -1
        me.missing += 1
        if me.missing > _FORGETTING_CYCLES * sampling.per_cycle:
            me.deviation = 0.0
        return
    me.samples, me.missing = me.samples + 1, 0
    if me.samples < quarter:
        return
    me.samples = 0
    step = ratio(voltage, me.history[me.newest])
    me.newest = (me.newest + 1) % _KEPT
    me.history[me.newest] = voltage
    steady = me.steady_quarters < 1 or size(step - me.last_step) < _STEADY
    me.last_step = step
    me.steady_quarters = me.steady_quarters + 1 if steady else 0
    if size(voltage) < _MIN_VOLTAGE_PU:
        me.steady_quarters = -1

    oldest = min(me.steady_quarters, _SPAN + _LEFT_OUT)
    if oldest < (_SPAN + _LEFT_OUT if me.locked else _FIRST_SPAN):
        return
    span = min(oldest, _SPAN)
    nominal_angle = 2 * math.pi * span * quarter / sampling.per_cycle
    first = me.history[(me.newest - oldest) % _KEPT] * turn(nominal_angle)
    last = me.history[(me.newest - oldest + span) % _KEPT]
    deviation = math.atan2(cross(last, first), dot(last, first)) / nominal_angle
    if abs(deviation) <= _MAX_DEVIATION:
        me.deviation = deviation
        me.locked = span == _SPAN

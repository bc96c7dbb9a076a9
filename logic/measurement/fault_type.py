"""Fault classification from the change of the mid-line voltage.

Phase selectors that compare currents fail behind an inverter, which chooses its own. The
voltage's sequence components keep the angles that the fault gives them.
"""

from enum import IntEnum

from compiled.kernel import kernel
from compiled.struct import Complexes
from logic.arithmetic import (
    ALL_PHASES,
    PHASES,
    cosine,
    dot,
    negative_in,
    negative_sequence,
    positive_in,
    positive_sequence,
    rms,
    size,
    zero_sequence,
)
from logic.measurement.line_end import LineEnd

_EARTH_W0_OVER_W1, _BALANCED_W2_OVER_W1 = 0.04, 0.25
_POSITIVE_WEIGHT = 3.0
_CLEAR_CHANGE_PU, _VT_ERROR = 0.03, 0.012

# Anything within all three is load.
_UNBALANCE_PU, _LOW_VOLTAGE_PU, _OVERLOAD_PU = 0.03, 0.85, 1.5
_BALANCED_V2_OVER_SAG, _EARTH_V0_OVER_V2 = 0.15, 0.08

EARTH = 0b1000


class FaultType(IntEnum):
    """One bit for each of A, B, C and earth."""

    NONE = 0
    AB = 0b0011
    CA = 0b0101
    BC = 0b0110
    ABC = 0b0111
    AG = 0b1001
    BG = 0b1010
    ABG = 0b1011
    CG = 0b1100
    CAG = 0b1101
    BCG = 0b1110


@kernel
def classify(w: Complexes, delta_v: Complexes) -> int:
    """A FaultType, from the changes of the voltage at mid-line and at the bus."""
    # The larger change is the one nearer the fault.
    near = delta_v if rms(delta_v) > rms(w) else w
    w0, w1, w2 = zero_sequence(near), positive_sequence(near), negative_sequence(near)
    w0 = zero_sequence(w) if size(zero_sequence(w)) > size(w0) else w0
    earthed = size(w0) > _EARTH_W0_OVER_W1 * size(w1)
    balanced = size(w2) < _BALANCED_W2_OVER_W1 * size(w1)
    # A saturated CT puts unbalance into W, but none into the bus voltage.
    v1 = size(positive_sequence(delta_v))
    if v1 > _CLEAR_CHANGE_PU:
        earthed = earthed and size(zero_sequence(delta_v)) > _VT_ERROR * v1
        balanced = balanced or size(negative_sequence(delta_v)) < _BALANCED_W2_OVER_W1 * v1
    if balanced and not earthed:
        return ALL_PHASES
    return unbalanced_type(w0, w1, w2, earthed)


@kernel
def present_type(end: LineEnd) -> int:
    """A FaultType from the present window alone; NONE for what could be load."""
    # At the bus or at mid-line, whichever is the nearer to the fault.
    v2 = _larger(end.v.negative, end.v.negative - 0.5 * negative_sequence(end.u))
    v0 = _larger(end.v.zero, end.v.zero - 0.5 * zero_sequence(end.u))
    unbalance, sag = size(_larger(v2, v0)), 1 - size(end.v.positive)
    unbalanced = unbalance > _UNBALANCE_PU or size(end.i.negative) > _OVERLOAD_PU / 3
    if sag > 1 - _LOW_VOLTAGE_PU:
        # A saturated CT puts unbalance into the mid-line voltage, but none into the bus's.
        unbalanced = size(_larger(end.v.negative, end.v.zero)) > _BALANCED_V2_OVER_SAG * sag
    if unbalanced:
        # Of V1's change it is known only that it is a fall.
        return unbalanced_type(v0, -end.v_memory, v2, size(v0) > _EARTH_V0_OVER_V2 * size(v2))
    return ALL_PHASES if sag > 1 - _LOW_VOLTAGE_PU or size(end.i.positive) > _OVERLOAD_PU else 0


@kernel
def _larger(x: complex, y: complex) -> complex:
    return x if dot(x, x) > dot(y, y) else y


@kernel
def unbalanced_type(w0: complex, w1: complex, w2: complex, earthed: bool) -> int:
    """Referred to the odd phase out, W2 is with W1 if that phase alone is faulted, and against W1
    if the other two are. With earth, W2 is with W0 either way."""
    best, best_score = 0, -2 * _POSITIVE_WEIGHT
    for odd in range(PHASES):
        with_positive = _POSITIVE_WEIGHT * cosine(negative_in(odd, w2), positive_in(odd, w1))
        with_zero = cosine(negative_in(odd, w2), w0) if earthed else 0.0
        if earthed and with_zero + with_positive > best_score:
            best, best_score = 1 << odd, with_zero + with_positive
        if with_zero - with_positive > best_score:
            best, best_score = ALL_PHASES ^ 1 << odd, with_zero - with_positive
    return best | EARTH if earthed else best


@kernel
def odd_phase(fault_type: int) -> int:
    """The one faulted phase, or the one healthy phase; A for a three-phase fault."""
    phases = fault_type & ALL_PHASES
    return 1 if phases in (0b010, 0b101) else 2 if phases in (0b100, 0b011) else 0


@kernel
def involves(fault_type: int, phases: int) -> bool:
    """Whether the loop of those phases is one that measures such a fault."""
    faulted = fault_type & ALL_PHASES
    return faulted == phases or (faulted == ALL_PHASES and not is_single_phase(phases))


@kernel
def is_single_phase(fault_type: int) -> bool:
    return fault_type & ALL_PHASES in (0b001, 0b010, 0b100)

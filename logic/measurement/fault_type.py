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
    negative_in,
    negative_sequence,
    positive_in,
    positive_sequence,
    rms,
    size,
    zero_sequence,
)

_EARTH_W0_OVER_W1, _BALANCED_W2_OVER_W1 = 0.04, 0.25
_POSITIVE_WEIGHT = 3.0
_CLEAR_CHANGE_PU, _VT_ERROR = 0.03, 0.012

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
def is_single_phase(fault_type: int) -> bool:
    return fault_type & ALL_PHASES in (0b001, 0b010, 0b100)

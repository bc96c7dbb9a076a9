"""The directional index of Paladhi, Hong and Booth.

"A Reliable Accelerated Protection Scheme for Converter-Dominated Power Networks". In the faulted
loop V = x U + Rf If. Components across If cancel the resistance, which leaves
x = S1 / S2 = |V| sin(∠V − γ) / |U| sin(∠U − γ), with γ the angle of If.
"""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import (
    ALL_PHASES,
    TINY,
    cross,
    lagging,
    leading,
    negative_in,
    negative_sequence,
    positive_sequence,
    ratio,
    size,
    zero_sequence,
)
from logic.measurement.fault_type import EARTH, is_single_phase, odd_phase
from logic.measurement.line_end import LineEnd
from logic.measurement.phasors import Phasors

# A sequence current carries the angle of If only where the source lets it flow.
_MIN_CURRENT_PU, _MIN_ADMITTANCE_PU = 0.02, 0.5


class Index(Struct):
    """`x` is the distance to the fault in line lengths. `sine` is the smaller of the two."""

    x: float
    sine: float
    impedance: complex  # of the faulted loop, per unit


@kernel
def compute(into: Index, end: LineEnd, v: Phasors, fault_type: int, pair_loop: bool) -> None:
    """With `pair_loop`, a two-phase-to-earth fault takes equation 12 in place of 10."""
    odd = odd_phase(fault_type)
    if fault_type == ALL_PHASES:
        # Equation 18.
        loop_v, loop_u, fault_current = end.v.positive, positive_sequence(end.u), end.i.positive
    elif is_single_phase(fault_type):
        # Equation 7.
        loop_v, loop_u = v.now[odd], end.u[odd]
        fault_current = fault_current_from(end.v.zero, end.i.zero, end.z0)
    elif fault_type & EARTH and not pair_loop:
        # Equation 10.
        loop_v = negative_in(odd, end.v.negative) - end.v.zero
        loop_u = negative_in(odd, negative_sequence(end.u)) - zero_sequence(end.u)
        fault_current = fault_current_from(end.v.zero, end.i.zero, end.z0)
    else:
        # Equation 12. Between two phases, If is a quarter turn from the third's I2.
        loop_v = v.now[lagging(odd)] - v.now[leading(odd)]
        loop_u = end.u[lagging(odd)] - end.u[leading(odd)]
        i2 = fault_current_from(end.v.negative, end.i.negative, end.z1)
        fault_current = 1j * negative_in(odd, i2)
    s1, s2 = cross(loop_v, fault_current), cross(loop_u, fault_current)
    into.x = s1 * s2 / (s2 * s2 + TINY**2)
    sine = min(abs(s1) / (size(loop_v) + TINY), abs(s2) / (size(loop_u) + TINY))
    into.sine = sine / (size(fault_current) + TINY)
    into.impedance = ratio(loop_v, loop_u) * end.z1


@kernel
def fault_current_from(voltage: complex, current: complex, line_impedance: complex) -> complex:
    """In phase with If, from one sequence: its current (equation 15), or else its voltage (14)."""
    if size(current) > max(_MIN_CURRENT_PU, _MIN_ADMITTANCE_PU * size(voltage)):
        return current
    return -ratio(voltage, line_impedance)

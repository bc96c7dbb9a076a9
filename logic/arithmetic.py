"""Phasor arithmetic for kernels. Phasors are RMS, per unit, in the phase order A, B, C."""

import cmath
import math

from compiled.kernel import kernel
from compiled.struct import Complexes

PHASES = 3
A, B, C = range(PHASES)
ALL_PHASES = 0b111

# Keeps a quotient finite when its divisor vanishes; far below any measurement.
TINY = 1e-12

_120_DEGREES = cmath.rect(1, 2 * math.pi / 3)
_240_DEGREES = _120_DEGREES.conjugate()


@kernel
def dot(x: complex, y: complex) -> float:
    """|x| |y| cos(∠x − ∠y)."""
    return x.real * y.real + x.imag * y.imag


@kernel
def cross(x: complex, y: complex) -> float:
    """|x| |y| sin(∠x − ∠y)."""
    return x.imag * y.real - x.real * y.imag


@kernel
def size(x: complex) -> float:
    """|x|, several times faster than abs()."""
    return math.sqrt(dot(x, x))


@kernel
def cosine(x: complex, y: complex) -> float:
    return dot(x, y) / math.sqrt(dot(x, x) * dot(y, y) + TINY**2)


@kernel
def ratio(x: complex, y: complex) -> complex:
    """x / y, and 0 where y is."""
    return x * y.conjugate() * (1 / (dot(y, y) + TINY**2))


@kernel
def turn(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


@kernel
def rms(x: Complexes) -> float:
    """Over the three phases: 1 for a balanced set of 1 per unit."""
    return math.sqrt((dot(x[A], x[A]) + dot(x[B], x[B]) + dot(x[C], x[C])) / PHASES)


@kernel
def largest(x: Complexes) -> float:
    return math.sqrt(max(dot(x[A], x[A]), dot(x[B], x[B]), dot(x[C], x[C])))


@kernel
def smallest(x: Complexes) -> float:
    return math.sqrt(min(dot(x[A], x[A]), dot(x[B], x[B]), dot(x[C], x[C])))


@kernel
def zero_sequence(x: Complexes) -> complex:
    return complex(x[A] + x[B] + x[C]) * (1 / 3)


@kernel
def positive_sequence(x: Complexes) -> complex:
    return complex(x[A] + _120_DEGREES * x[B] + _240_DEGREES * x[C]) * (1 / 3)


@kernel
def negative_sequence(x: Complexes) -> complex:
    return complex(x[A] + _240_DEGREES * x[B] + _120_DEGREES * x[C]) * (1 / 3)


@kernel
def lagging(phase: int) -> int:
    """The phase that follows: B after A."""
    return (phase + 1) % PHASES


@kernel
def leading(phase: int) -> int:
    return (phase + 2) % PHASES


@kernel
def third(phase: int, other: int) -> int:
    return A + B + C - phase - other


@kernel
def positive_in(phase: int, x1: complex) -> complex:
    """A positive-sequence phasor as it appears in `phase`."""
    return x1 if phase == A else x1 * (_240_DEGREES if phase == B else _120_DEGREES)


@kernel
def negative_in(phase: int, x2: complex) -> complex:
    return x2 if phase == A else x2 * (_120_DEGREES if phase == B else _240_DEGREES)

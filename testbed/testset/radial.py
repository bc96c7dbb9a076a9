"""What a relay measures for a bolted fault on a radial line, anywhere in the impedance plane."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from logic.nameplate import Rotation

_LONGEST_OFFSET_S = 0.15


def balanced(phasor: complex, rotation: Rotation) -> list[complex]:
    lag = cmath.rect(1, math.radians(-120 if rotation == Rotation.ABC else 120))
    return [phasor, phasor * lag, phasor * lag * lag]


class Terminal(NamedTuple):
    """By phase. `offset_ohm` is what a faulted phase's voltage has of its current's offset."""

    volts: list[complex]
    amperes: list[complex]
    offset_s: float
    offset_ohm: float


def faulted(
    kind: str, ohm: complex, source_ohm: complex, k0: complex, emfs: list[complex], hz: float
) -> Terminal:
    """Each faulted loop then measures `ohm`. The source has the line's k0 = (Z0 − Z1) / 3 Z1.

    A point that lies behind the relay is fed from ahead.
    """
    sign = 1 if (ohm * source_ohm.conjugate()).real >= 0 else -1
    total = source_ohm + sign * ohm
    phases = [n for n, letter in enumerate("ABC") if letter in kind]
    coupling = np.eye(3) + k0
    driving = np.array(emfs)[phases]
    if not kind.endswith("G"):
        driving = driving - driving.mean()
    amperes = np.zeros(3, complex)
    amperes[phases] = np.linalg.solve(total * coupling[np.ix_(phases, phases)], driving)
    volts = np.array(emfs) - source_ohm * coupling @ amperes

    earth = 1 + k0 if len(phases) == 1 else 1
    loop, source, omega = total * earth, source_ohm * earth, 2 * math.pi * hz
    offset_s = offset_ohm = 0.0
    if loop.imag > 0:
        offset_s = loop.imag / max(omega * loop.real, loop.imag / _LONGEST_OFFSET_S)
        # The source's drop, R i + L di/dt, for a current that decays so.
        offset_ohm = -sign * (source.real - source.imag / (omega * offset_s))
    return Terminal(volts.tolist(), (sign * amperes).tolist(), offset_s, offset_ohm)


def swinging(
    angle_deg: float, behind_ohm: complex, ahead_ohm: complex, emf: float
) -> tuple[complex, complex]:
    """Phase A's voltage and current, while the source behind leads by that angle."""
    behind = cmath.rect(emf, math.radians(angle_deg))
    amperes = (behind - emf) / (behind_ohm + ahead_ohm)
    return behind - behind_ohm * amperes, amperes

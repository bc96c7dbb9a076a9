import cmath
import math

import numpy as np
import pytest

from logic.measurement.frequency import Frequency, track
from logic.measurement.phasors import estimate, new_phasors
from logic.samples import Sampling, ThreePhase

N = 80
SHIFTS = np.array([0, -2, 2]) * math.pi / 3


def measure(signal, samples, impedance=1):
    """`signal` gives three phases from the nominal angle. Tracks frequency as a relay does."""
    sampling, frequency, x = Sampling(per_cycle=N), Frequency(), ThreePhase(valid=True)
    phasors = new_phasors(sampling, impedance)
    for n in range(samples):
        x.x[:] = signal(2 * math.pi * n / N)
        estimate(phasors.memory[()], x.memory[()], frequency.memory[()], sampling.memory[()])
        positive = complex(np.mean(phasors.uncorrected * np.exp(-1j * SHIFTS)))
        track(frequency.memory[()], sampling.memory[()], positive, phasors.ready)
    return phasors, frequency, 2 * math.pi * (samples - 1) / N


@pytest.mark.parametrize("speed", [55 / 60, 0.9, 59.5 / 60, 1, 1.1])
def test_a_sine_is_measured_at_any_frequency(speed):
    phasors, frequency, angle = measure(lambda a: 2**0.5 * np.cos(speed * a + 1 + SHIFTS), 3 * N)
    assert frequency.deviation == pytest.approx(speed - 1, abs=1e-6)
    assert phasors.now[0] == pytest.approx(cmath.rect(1, speed * angle + 1), abs=1e-5)
    assert abs(phasors.change).max() < 1e-4


def test_harmonics_are_rejected():
    phasors, _, _ = measure(
        lambda a: np.cos(a + SHIFTS) + 0.3 * np.cos(5 * (a + SHIFTS)) + 0.2, 2 * N
    )
    assert abs(phasors.now[1]) == pytest.approx(2**-0.5, abs=1e-9)


def test_a_decaying_offset_is_removed():
    def offset_current(angle):
        return 2**0.5 * (np.cos(angle + SHIFTS) - math.exp(-angle / 14))

    plain, mimic = (measure(offset_current, N + 20, z)[0] for z in (1, 1 + 14j))
    assert abs(abs(plain.now) - 1).max() > 0.08
    assert abs(abs(mimic.now) - 1).max() < 0.001


def test_the_change_is_against_two_cycles_ago_and_a_step_leaves_the_frequency():
    def sag(angle):
        faulted = angle > 12 * math.pi
        return 2**0.5 * (0.6 if faulted else 1) * np.cos(angle + SHIFTS - 0.3 * faulted)

    phasors, frequency, _ = measure(sag, int(7.5 * N))
    assert abs(phasors.change[0]) == pytest.approx(abs(1 - cmath.rect(0.6, 0.3)), abs=1e-6)
    assert frequency.deviation == pytest.approx(0, abs=1e-9)

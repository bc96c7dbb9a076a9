import cmath
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vied
from ied.engineering.overrides import Overrides
from logic.nameplate import Rotation
from testbed.testset import radial
from testbed.testset.plan import PlanFile
from testbed.testset.prepared import prepare
from testbed.testset.stand import set_up
from tests.helpers import INCEPTION_S, fault, save

RATE_HZ = 4800
A = cmath.rect(1, 2 * math.pi / 3)


def played(station, stimulus, angle_deg=None):
    """The shot, and its samples by input."""
    text = f'[[test]]\nname = "x"\nexpect = [{{ ied = "IED_M", signal = "trip" }}]\n{stimulus}'
    plan = PlanFile.of_text("plan", text).plan
    stand = set_up(station._substation(), plan, Overrides(), True)
    shot = prepare(plan, stand, Path())[0].shot(angle_deg)
    times_s = np.arange(round(shot.end_s * RATE_HZ)) / RATE_HZ
    return shot, shot.source().take(times_s, station.inputs)


def phasor(samples, end):
    """As a sine, over the cycle before that sample."""
    numbers = np.arange(end - 80, end)
    return 1j * math.sqrt(2) * np.mean(samples[numbers] * np.exp(-2j * math.pi * numbers / 80))


def test_a_value_holds_until_a_state_changes_it(line):
    states = (
        '[{ seconds = 0.1, M_IB = "7@45", M_I = "400@10" }, { seconds = 0.1, M_IA = "900@-60" }]'
    )
    shot, samples = played(line, f"states = {states}")
    found = [phasor(samples[label], 960) for label in ("M_IA", "M_IB", "M_IC", "N_IA")]
    wanted = [cmath.rect(x, math.radians(deg)) for x, deg in ((900, -60), (7, 45), (400, 130))]
    assert found == pytest.approx([*wanted, 0])
    assert shot.zero_s == 0.1


def test_phase_runs_on_through_states_of_any_length_and_frequency(line):
    states = "[{ seconds = 0.0131, M_V = 1000 }, { seconds = 0.0207, hz = 55 }, { seconds = 0.1 }]"
    volts = played(line, f"states = {states}")[1]["M_VA"]
    assert np.abs(np.diff(volts)).max() <= 1000 * math.sqrt(2) * 2 * math.pi / 80
    assert volts[600] == pytest.approx(
        1000 * math.sqrt(2) * math.sin(2 * math.pi * (60 * 0.0131 + 55 * (0.125 - 0.0131)))
    )


def test_a_pulse_ramp_rests_between_its_steps(line):
    ramp = '{ input = "M_IB", from = 300, to = 100, step = 100, dwell_ms = 50, rest_ms = 50 }'
    shot, samples = played(line, f"states = [{{ seconds = 0.1, M_I = 10 }}]\nramp = {ramp}")
    found = [phasor(samples["M_IB"], end) * A for end in range(720, 1921, 240)]
    assert found == pytest.approx([300, 10, 200, 10, 100, 10])
    assert [shot.value_at(time_s) for time_s in (0.01, 0.09, 0.11)] == [300, 300, 200]


@given(
    st.sampled_from(["AG", "BG", "CA", "BC", "BCG", "ABC"]),
    st.builds(cmath.rect, st.floats(0.1, 300), st.floats(-math.pi, math.pi)),
    st.sampled_from(list(Rotation)),
)
def test_each_faulted_loop_measures_the_impedance_asked_for(kind, ohm, rotation):
    k0 = 0.67 - 0.05j
    v, i, *_ = radial.faulted(kind, ohm, 2 + 30j, k0, radial.balanced(1e5, rotation), 60)
    first, *others = ("ABC".index(letter) for letter in kind.removesuffix("G"))
    if kind.endswith("G"):
        assert v[first] / (i[first] + k0 * sum(i)) == pytest.approx(ohm)
    else:
        assert abs(sum(i)) < 1e-6
    for other in others:
        assert (v[first] - v[other]) / (i[first] - i[other]) == pytest.approx(ohm)


def test_a_shot_in_the_plane_obeys_the_line_at_every_instant(line):
    stimulus = 'impedance = { type = "ABC", ohm = "20+30j", source_ohm = "1+40j" }'
    shot, samples = played(line, stimulus, 10)
    first = math.ceil(shot.zero_s * RATE_HZ)
    v, i = samples["M_VA"][first : first + 400], samples["M_IA"][first : first + 400]
    slope = (i[2:] - i[:-2]) * RATE_HZ / 2
    assert v[1:-1] == pytest.approx(20 * i[1:-1] + 30 / (120 * math.pi) * slope, abs=300)
    assert abs(i[0]) < 0.1 * np.abs(i).max()


@pytest.mark.parametrize(
    "stimulus",
    [
        'fault = "AG"',
        'impedance = { ohm = "40@85" }',
        "states = [{ seconds = 0.123, M_V = 1e5 }, { seconds = 0.1 }]",
    ],
)
def test_inception_falls_at_the_angle_of_phase_a(line, stimulus):
    shot, samples = played(line, f"{stimulus}\nprefault_s = 0.2", 60)
    at_zero = phasor(samples["M_VA"], 480) * cmath.exp(120j * math.pi * shot.zero_s)
    assert math.degrees(cmath.phase(at_zero)) == pytest.approx(60, abs=1)


def test_the_simulator_serves_a_station_that_rotates_acb():
    shot, samples = played(vied.Station.new("line", rotation="ACB"), 'fault = "BG"\nseconds = 0.05')
    assert phasor(samples["M_VB"], 480) == pytest.approx(phasor(samples["M_VA"], 480) * A, rel=0.01)
    currents = [abs(phasor(samples[f"N_I{p}"], round(shot.end_s * RATE_HZ))) for p in "ABC"]
    assert np.argmax(currents) == 1


def test_a_record_is_led_in_at_its_own_frequency_and_timed_from_its_fault(line, tmp_path):
    path = save(fault("AG", hz=59.0), tmp_path / "slow.cfg")
    shot, samples = played(line, f"record = '{path}'")
    assert shot.zero_s == pytest.approx(0.9 + INCEPTION_S, abs=0.001)
    volts = samples["M_VA"][: RATE_HZ - 1]
    unexplained = volts[2:] + volts[:-2] - 2 * math.cos(2 * math.pi * 59 / RATE_HZ) * volts[1:-1]
    assert np.abs(unexplained).max() < 0.002 * volts.max()

"""Growing faults, cores, earthing and switched parts, each against a hand calculation."""

import math

import numpy as np
import pytest

from testbed.documents import DocumentError
from testbed.grid.scenario import Scenario, Study
from tests.testbed.grid.test_simulator import described, phasors, samples

VOLTS = 230e3 / math.sqrt(3)
LINE = {"name": "LINE", "ends": ["M", "N"], "km": 10, "z1": [0.1, 0.4], "z0": [0.3, 1.2]}
GRID = {"name": "GRID", "bus": "M", "z1": [1, 10], "z0": [1, 10]}
Z1, Z0 = 2 + 14j, 4 + 22j  # from the EMF to bus N
TRANSFORMER = {"name": "T", "low": "LV", "high": "N", "mva": 100}


def until(values, cycles):
    return {label: its[: 80 * cycles] for label, its in values.items()}


@pytest.mark.parametrize(
    ("kind", "amperes"),
    [
        ("BG", lambda ohm: 3 * VOLTS / (2 * Z1 + Z0 + 3 * ohm)),
        ("BC", lambda ohm: 230e3 / (2 * Z1 + ohm)),
        ("ABC", lambda ohm: VOLTS / (Z1 + ohm)),
    ],
)
def test_a_fault_grows_geometrically_and_then_stands(kind, amperes):
    fault = {"type": kind, "on": "N", "at_s": 0.1, "from_ohm": 4000, "ohm": 40, "grows_s": 1}
    values = samples(6400, described(line=[LINE], source=[GRID]), fault=[fault])
    assert abs(phasors(until(values, 6), "M_I")[1]) < 1
    for cycles in (10, 36, 60, 80):
        ohm = 4000 * 0.01 ** min((cycles - 0.5) / 60 - 0.1, 1)
        found = abs(phasors(until(values, cycles), "M_I")[1])
        assert found == pytest.approx(abs(amperes(ohm)), rel=0.02)


def test_a_neutral_resistor_limits_an_earth_fault():
    network = described(
        line=[LINE],
        source=[GRID | {"z0": [1e6, 1]}],
        transformer=[TRANSFORMER | {"neutral_ohm": 100}],
        load=[{"name": "LOAD", "bus": "M", "mw": 1, "earthed": False}],
    )
    values = samples(1600, network, fault=[{"on": "M", "ohm": 0, "at_s": 0.02}])
    z0 = 3 + 12j + 52.9 * (1 / 40 + 1j) + 300
    assert abs(phasors(values, "N_I").sum()) == pytest.approx(
        abs(3 * VOLTS / (2 + 20j + z0)), rel=0.01
    )
    # The earth takes nearly all of the phase voltage, so the sound phases rise by about √3.
    assert abs(phasors(values, "M_V")[1:]) == pytest.approx([230e3] * 2, rel=0.08)


@pytest.mark.parametrize(("remanence", "peak_flux"), [(0.0, 2.0), (0.6, 2.6), (-0.6, 1.4)])
def test_inrush_after_closing_at_a_voltage_zero(remanence, peak_flux):
    """The flux swings by twice its peak, and what passes the knee drives the air core."""
    stiff = {"z1": [0, 0.01], "z0": [0, 0.01]}
    core = TRANSFORMER | {"knee_pu": 1.2, "remanence": remanence}
    network = described(line=[LINE | stiff], source=[GRID | stiff], transformer=[core])
    closing = {"name": "T", "closed": True, "at_s": 0.75 / 60}
    current = samples(220, network, open=["T"], switch=[closing])["M_IA"]
    wanted = (peak_flux - 1.2) / 0.3 * math.sqrt(2) * 100e6 / (3 * VOLTS)
    assert current.max() == pytest.approx(wanted, rel=0.02, abs=15)
    assert current.min() > -0.05 * wanted - 15


def test_a_live_core_below_its_knee_draws_nothing():
    core = TRANSFORMER | {"knee_pu": 1.05, "remanence": 0.8}
    current = samples(800, described(line=[LINE], source=[GRID], transformer=[core]))["M_IA"]
    assert abs(current).max() < 2


def test_a_source_that_is_dropped_feeds_no_more():
    far = GRID | {"name": "FAR", "bus": "N"}
    network = described(line=[LINE], source=[GRID, far])
    dropping = {"name": "FAR", "closed": False, "at_s": 0.2}
    fault = {"type": "ABC", "at_s": 0, "ohm": 0}
    values = samples(1600, network, fault=[fault], switch=[dropping])
    fed = abs(VOLTS / (1.5 + 12j))
    assert abs(phasors(until(values, 12), "N_I")) == pytest.approx([fed] * 3, rel=0.01)
    assert abs(phasors(values, "N_I")).max() < 1
    assert abs(phasors(values, "M_I")) == pytest.approx([fed] * 3, rel=0.01)


def test_an_open_pole_and_an_open_ct():
    load = {"name": "LOAD", "bus": "N", "mw": 200}
    network = described(line=[LINE], source=[GRID], load=[load])
    pole = {"name": "M_CB", "closed": False, "at_s": 0.02, "poles": "A"}
    values = samples(800, network, switch=[pole], open_ct=[{"channel": "N_IB", "at_s": 0.1}])
    own, mutual = (2 * Z1 + Z0) / 3 + 264.5, (Z0 - Z1) / 3
    emfs = VOLTS * np.exp([-2j * np.pi / 3, 2j * np.pi / 3])
    b, c = abs(np.linalg.solve([[own, mutual], [mutual, own]], emfs))
    assert abs(phasors(values, "M_I")) == pytest.approx([0, b, c], abs=3)
    assert abs(phasors(values, "N_I")) == pytest.approx([0, 0, c], abs=3)


def test_the_resistance_earthed_bus_draws_what_its_file_says():
    values = samples(1600, "resistance-earthed-bus", fault=[{"ohm": 0}])
    earth = [abs(phasors(values, f"F{n}_I").sum()) for n in range(1, 5)]
    assert earth == pytest.approx([500, 1000, 500, 0], rel=0.12, abs=5)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ({"switch": [{"name": "PV", "at_s": 0.1, "closed": True}]}, "cannot be synchronised"),
        ({"open_ct": [{"channel": "M_VA", "at_s": 0.1}]}, "give one of M_IA"),
        ({"fault": [{"from_ohm": 100}]}, "add grows_s"),
        ({"fault": [{"grows_s": 1, "ohm": 9000}]}, "raise from_ohm"),
    ],
)
def test_what_cannot_be_simulated_is_refused(contents, words):
    with pytest.raises((DocumentError, ValueError), match=words):
        Study.of(Scenario(**contents))

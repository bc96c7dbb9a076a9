"""The judge of the delayed zones, on a radial line where the apparent impedance is the distance."""

import pytest

from ied.events import Event
from testbed.campaign import backup
from testbed.campaign.plan import Plan, Trial
from testbed.campaign.scoreboard import RELAY
from testbed.campaign.trial import run_trial, run_with
from testbed.grid.scenario import Scenario, Study
from tests.testbed.grid.test_simulator import described

Z2, Z3 = backup.row_for("21-z2"), backup.row_for("21-z3")
LINE = {"km": 100, "z1": [0.04, 0.4], "z0": [0.2, 1.2]}
SOURCE = {"name": "GRID", "bus": "M", "z1": [1, 15], "z0": [2, 20]}
LINES = [("LINE", "MN", 100), ("NEXT", "NR", 200), ("BEHIND", "ML", 100)]
NETWORK = described(
    line=[LINE | {"name": name, "ends": list(ends), "km": km} for name, ends, km in LINES],
    source=[SOURCE],
    load=[{"name": "LOAD", "bus": "R", "mw": 20}],
)


def study(fault, **more):
    return Study(
        NETWORK, Scenario(**{"fault": [fault], "duration_s": 1.3, "closed_loop": False} | more)
    )


def supposing(its, run, *operates):
    """The judgement, had the relay at M operated so, and at no other time."""
    events = [
        Event("operate", "IED_M", round(at_s * 1e9), None, {"function": name, "breaker": "M_CB"})
        for name, at_s in operates
    ]
    return backup.judge(its, run._replace(events=events))


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize(
    ("on", "place", "duties"),
    [
        ("LINE", 0.9, ("due", "due")),
        ("NEXT", 0.02, ("due", "due")),  # 104% of the line; the zones reach 120% and 200%
        ("NEXT", 0.1, ("allowed", "due")),
        ("NEXT", 0.3, ("forbidden", "due")),
        ("NEXT", 0.5, ("forbidden", "allowed")),
        ("NEXT", 0.8, ("forbidden", "forbidden")),
        ("BEHIND", 0.01, ("forbidden", "forbidden")),
    ],
)
def test_a_zone_s_duty_follows_from_the_distance(kind, on, place, duties):
    its = study({"type": kind, "on": on, "place": place})
    run = run_with(its, ())
    silent, timely = supposing(its, run), supposing(its, run, ("21-z2", 0.52), ("21-z3", 1.12))
    for row, duty in zip((Z2, Z3), duties, strict=True):
        assert (silent.due[row], silent.verdicts[row]) == (duty == "due", (False, None))
        assert timely.verdicts[row].is_false == (duty == "forbidden")
        assert (timely.verdicts[row].time_s is not None) == (duty == "due")


def test_too_early_is_false_and_too_late_is_missed():
    its = study({"on": "N"})
    run = run_with(its, ())
    assert supposing(its, run, ("21-z2", 0.45)).verdicts[Z2].is_false
    assert supposing(its, run, ("21-z2", 0.53)).verdicts[Z2] == (False, pytest.approx(0.43))
    assert supposing(its, run, ("21-z2", 0.65)).verdicts[Z2] == (False, None)


def test_a_fault_that_is_cleared_in_time_allows_nothing():
    its = study({"on": "N", "lasts_s": 0.3})
    found = supposing(its, run_with(its, ()), ("21-z2", 0.52))
    assert (found.due[Z2], found.verdicts[Z2].is_false) == (False, True)


def test_the_settings_decide():
    its = study({"on": "NEXT", "place": 0.3})
    run = run_with(its, ["21-z2.reach_percent=200", "21-z2.delay_ms=200", "21-z3.mode=off"])
    found = supposing(its, run, ("21-z2", 0.32))
    assert (found.due, found.verdicts[Z2].is_false) == ({Z2: True}, False)
    # Looking back, zone 3 has this fault at N, and must leave it alone at M.
    found = supposing(its, run_with(its, ["21-z3.reverse=true"]), ("21-z3", 1.12))
    assert (found.due[Z3], found.verdicts[Z3]) == (True, (True, None))


@pytest.mark.parametrize("closed_loop", [False, True])
def test_a_back_up_s_rightful_trip_is_no_false_trip(closed_loop):
    its = study({"on": "N"}, closed_loop=closed_loop, duration_s=0.7)
    assert any(event.kind == "trip" for event in run_with(its, ()).events)
    found = run_trial(Trial(0, "", its, 0, Plan()))["verdicts"]
    assert (found[RELAY], found["21-z2"], found[Z2][0]) == ([False, None], [False, None], False)
    at_once = run_trial(Trial(0, "", its, 0, Plan(set=["21-z2.delay_ms=0"])))["verdicts"]
    assert at_once[RELAY][0]

"""The campaign of single-pole tripping and reclosing, and proof that its judge can fail."""

import json

import pytest

from testbed.campaign import terminal
from testbed.campaign.terminal_events import TERMINAL
from testbed.campaign.trial import run_with
from testbed.grid.scenario import Scenario, Study
from tests.helpers import vied


def test_some_events_have_no_wrong_pole_and_no_unsafe_close():
    found = json.loads(vied("campaign", "terminal", "--random=20", "--json").stdout)
    scores = found["functions"]
    assert (scores[terminal.POLES]["false_trips"], scores[terminal.CLOSING]["false_trips"]) == (
        0,
        0,
    )
    assert scores[terminal.ONE_POLE]["tripped"] == scores[terminal.ONE_POLE]["internal"] > 3


@pytest.mark.parametrize(
    ("assignments", "problem"),
    [
        ((), None),
        (("25.angle_deg=70",), "out of step"),
        (("IED_M:79.leads=true", "IED_M:25.dead_line=true", "IED_N:79.leads=false"), "grid's end"),
    ],
)
def test_the_judge_finds_an_unsafe_close(assignments, problem):
    fault, change = {"type": "BC", "transient": True}, {"PV.control": "synchronous"}
    study = Study.of(Scenario(fault=[fault], change=change, duration_s=1.0))
    run = run_with(study, [*TERMINAL, *assignments])
    found = [its for _, its in terminal.unsafe_closings(study, run.moves)]
    assert problem in found[0] if problem else not found


@pytest.mark.parametrize(("truth", "is_wrong"), [("AG", False), ("BG", True), ("ABG", True)])
def test_the_judge_finds_a_wrong_pole(truth, is_wrong):
    ran, told = (Study.of(Scenario(fault=[{"type": its}])) for its in ("AG", truth))
    verdicts, _ = terminal.judge("", told, run_with(ran, TERMINAL))
    assert verdicts[terminal.POLES].is_false == is_wrong


@pytest.mark.parametrize("case", [2003108, 2004308, 2005424])
def test_fuses_that_blow_while_the_voltage_is_low_are_no_dead_bus(case):
    result = vied("campaign", "terminal", "--json", "--seed=20261225", f"--case={case}")
    found = json.loads(result.stdout)
    assert (found["cases"], found["functions"]["safe closing"]["false_trips"]) == (1, 0)


@pytest.mark.parametrize(
    ("seed", "case"),
    [
        pytest.param(20261225, 2001307, id="a saturated CT hides the second phase"),
        pytest.param(20261225, 2001737, id="the other circuit recloses onto its fault"),
        pytest.param(20261225, 2003061, id="reclosing leaves an offset that saturates a CT"),
        pytest.param(20261225, 2003044, id="inrush holds a CT in saturation"),
        pytest.param(20261225, 2007107, id="fuses blow while the plant recovers"),
        pytest.param(20261225, 2008642, id="fuses blow just before the fault"),
        pytest.param(20261229, 2002179, id="fuses blow at light load"),
        pytest.param(20261229, 2003946, id="fuses blow as one circuit takes the whole load"),
        pytest.param(7001, 2005811, id="a doubly fed plant's offset saturates a CT at load"),
        pytest.param(7001, 2006346, id="closing onto the other circuit's fault saturates a CT"),
        pytest.param(20270104, 2001578, id="a faint fault beside a heavy one on a short line"),
        pytest.param(20270105, 2001417, id="a CT keeps its flux through a single-pole dead time"),
        pytest.param(20270105, 2001626, id="and through a three-pole one"),
        pytest.param(20270105, 2008907, id="and saturates again as the sound circuit is energised"),
    ],
)
def test_hard_events_open_no_wrong_pole_and_no_healthy_circuit(seed, case):
    result = vied("campaign", "terminal", "--json", f"--seed={seed}", f"--case={case}")
    scores = json.loads(result.stdout)["functions"]
    assert scores["whole relay"]["tripped"] == 1
    assert (scores["whole relay"]["false_trips"], scores[terminal.POLES]["false_trips"]) == (0, 0)

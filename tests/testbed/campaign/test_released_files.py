"""Release 0.1.0 read the files in released/simulator, and wrote what it made of them."""

import json
from pathlib import Path

import pytest

from testbed.campaign.plan import Campaign
from testbed.campaign.random_events import random_event
from testbed.grid.scenario import Scenario, load_study
from testbed.grid.simulation import Simulation

FOLDER = Path(__file__).parents[2] / "released/simulator"
MEANT = json.loads((FOLDER / "meant.json").read_text("utf-8"))


def test_a_scenario_and_its_networks_give_the_same_samples():
    values = Simulation(load_study(FOLDER / "scenario.toml"), 4000).take(800)
    for label, wanted in MEANT["samples"]:
        assert values[label][9::50] == pytest.approx(wanted, abs=0.02), label


def test_a_campaign_has_the_same_cases():
    trials = Campaign.load(str(FOLDER / "campaign.toml"), 4).trials()
    for trial, (number, group, contents) in zip(trials, MEANT["cases"], strict=True):
        found, study = trial.resolved()
        assert (trial.number, found, study.scenario) == (number, group, Scenario(**contents))


def test_a_seed_gives_the_same_events():
    for number, kind, contents in MEANT["random"]:
        assert random_event(918273, number) == (kind, Scenario(**contents))
    numbers = [trial.number for trial in Campaign.load("random").trials()]
    assert numbers[:10_000] == list(range(10_000))

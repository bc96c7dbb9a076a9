import json
import tomllib
from itertools import islice

import numpy as np
import pytest

from testbed.campaign.plan import Campaign
from testbed.campaign.random_events import FIRST_VARIED, kinds, numbers_of, random_event
from testbed.campaign.runner import run_campaign
from testbed.documents import DocumentError
from testbed.grid.scenario import Instruments, Scenario, Study, load_study
from testbed.grid.scenario_text import as_toml
from testbed.grid.simulation import Simulation

VARIED = [kind for kind, first in kinds().items() if first == FIRST_VARIED]


def rms_by_cycle(rows):
    return np.sqrt((np.array(rows).reshape(len(rows), -1, 80) ** 2).mean(2))


@pytest.mark.parametrize("kind", VARIED)
def test_an_event_starts_steady_and_its_label_obeys_kirchhoff(kind):
    """Current is lost inside the zone if, and only if, a trip is due."""
    for number in islice(numbers_of([kind], 3), 4):
        found, drawn = random_event(3, number)
        assert (found, Scenario(**tomllib.loads(as_toml(drawn)))) == (kind, drawn)
        exact = {"instruments": Instruments(noise=0), "open_ct": []}
        study = Study.of(drawn.model_copy(update=exact))
        plate = study.network.nameplate
        cycles = int(drawn.duration_s * plate.frequency_hz)
        values = Simulation(study, 80 * plate.frequency_hz).take(80 * cycles)

        volts = rms_by_cycle([its for label, its in values.items() if "_V" in label])
        before = volts[:, [0, 4]] / (plate.kv * 1e3 / np.sqrt(3))
        assert ((abs(before - 1) < 0.12) | (before < 0.01)).all(), number
        lost = [sum(v for label, v in values.items() if label.endswith(f"_I{p}")) for p in "ABC"]
        lost_a = rms_by_cycle(lost)[:, -1].max()
        charging_a = plate.circuits * plate.charging_current_a if study.network.protected else 0
        if study.truth.due:
            assert lost_a > 0.25 * plate.rated_current_a, number
        else:
            assert lost_a < 2 * charging_a + 0.02 * plate.rated_current_a, number


def numbers(**options):
    return [trial.number for trial in Campaign.load("random", **options).trials()]


def test_choosing_events():
    assert numbers(random=10) == [*range(8), FIRST_VARIED, FIRST_VARIED + 1]
    assert numbers(random=3, varied_share=0) == [0, 1, 2]
    assert numbers(cases=[FIRST_VARIED + 5, 6661]) == [6661, FIRST_VARIED + 5]
    chosen = numbers(random=12, kinds=["Open_Pole", "external-then-internal", "internal"])
    found = {random_event(0, number)[0] for number in chosen}
    assert len(chosen) == 12
    assert {"open pole", "internal"} <= found <= {"open pole", "internal", "external then internal"}


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("random", {"kinds": ["poles"]}, "there is no 'poles'; give one of internal, "),
        ("bus", {"kinds": ["swing"]}, "kinds are of random events"),
        ("bus", {"cases": [112]}, "has no case 112; give 0 to 111"),
    ],
)
def test_a_choice_of_nothing_is_refused(name, options, words):
    with pytest.raises(DocumentError, match=words):
        Campaign.load(name, **options)


def test_a_failure_is_listed_and_kept_as_a_scenario(tmp_path):
    (tmp_path / "grid.toml").write_text('based_on = "short-line"')
    plan = tmp_path / "plan.toml"
    plan.write_text('scenario.network = "grid.toml"\n[[sweep]]\nfault.ohm = [1, 90000]')
    campaign = Campaign.load(str(plan))
    summary = run_campaign(campaign, tmp_path / "out")
    (failed,) = json.loads(summary.as_json())["failed"]
    assert (failed["case"], failed["what"]) == (1, "missed: whole relay")
    assert "missed: whole relay" in summary.as_text()
    kept, wanted = load_study(tmp_path / "out/failures/case_1.toml"), [*campaign.trials()][1].study
    assert (kept.network, kept.scenario.fault) == (wanted.network, wanted.scenario.fault)


@pytest.mark.parametrize(("kind", "inception_s"), [("AG", 0.102), ("BG", 0.1), ("CA", 0.102)])
def test_a_fault_on_a_dead_line_begins_with_its_own_pole(kind, inception_s):
    times_s = {"A": 0.102, "B": 0.1, "C": 0.103}
    closing = [{"name": "N_CB", "at_s": s, "closed": True, "poles": p} for p, s in times_s.items()]
    scenario = Scenario(open=["M_CB", "N_CB"], switch=closing, fault=[{"type": kind, "at_s": 0}])
    assert Study.of(scenario).truth.inception_s == inception_s

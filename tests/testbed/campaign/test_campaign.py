import base64
import csv
import json
import re
import signal
import subprocess
import sys
import time

import pytest

from testbed.campaign import papers
from testbed.campaign.plan import Campaign
from testbed.campaign.random_events import random_event
from testbed.campaign.scoreboard import RELAY, verdicts
from testbed.campaign.trial import run_with
from testbed.grid.scenario import Scenario, Study
from tests.helpers import fault, replayed, save, vied

PLAN = """
title = "<b>mine</b>"
set = ["85-index.mode=off", "21-z1.mode=off"]
[scenario]
duration_s = 0.16
[[sweep]]
name = "=cmd()"
fault.type = ["AG", "BC"]
fault.ohm = [1, 90000]
[[sweep]]
fault.on = "N"
"""


def campaign(*arguments):
    result = vied("campaign", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_the_thesis_s_tables():
    found = campaign("thesis")
    rows = found["rows"]
    assert len(rows) == found["functions"]["21-z2"]["tripped"] == 27
    for row in rows:
        assert complex(*row["z_ohm"]) == pytest.approx(
            papers.THESIS_OHM_PER_KM * row["km"], rel=0.03
        )
        assert row["67-phase"] == "forward"
        assert (row["67Q"] == "forward") == (row["source"] == "sg")
        if row["source"] == "sg":
            _, angle_deg, i2_pu, z2_deg = papers.THESIS_SG[row["fault"]]
            assert (row["phase_angle_deg"], row["z2_angle_deg"]) == pytest.approx(
                (angle_deg, z2_deg), abs=2
            )
            assert row["i2_pu"] == pytest.approx(i2_pu, rel=0.05)


def test_the_index_paper_s_table():
    found = campaign("index")
    assert found["functions"]["85-index"]["tripped"] == 27
    for row in found["rows"]:
        assert row["index"][1] > 0 if row["place"] != "25-26" else row["index"][0] > 1
        if row["rf_ohm"] <= 1 and row["place"] != "25-26":
            assert row["index"] == pytest.approx(row["paper"], abs=0.08)


@pytest.mark.parametrize(
    ("name", "function"), [("line", "87L-incremental"), ("bus", "87B-sequence")]
)
def test_the_differential_papers_sweeps(name, function):
    scores = campaign(name)["functions"]
    assert scores[function]["tripped"] == scores[function]["internal"] > 50
    assert scores["whole relay"]["false_trips"] == 0 < scores["whole relay"]["external"]


def test_the_parallel_paper_has_1920_cases():
    trials = list(Campaign.load("parallel-1920").trials())
    assert len({t.study.scenario.model_dump_json(exclude={"seed"}) for t in trials}) == 1920


def test_random_events_trip_nothing_falsely(tmp_path):
    (tmp_path / "sudden.toml").write_text("random = 300")
    whole = campaign(tmp_path / "sudden.toml", "--seed", 7)["functions"]["whole relay"]
    assert whole["false_trips"] == 0
    assert whole["tripped"] >= 0.98 * whole["internal"] > 100


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(41, 6634, id="a core held in saturation by an offset"),
        pytest.param(41, 9046, id="charging current hides a through fault"),
        pytest.param(41, 7859, id="a doubly fed machine looks like a second fault"),
        pytest.param(41, 8125, id="earth current turns a pair's loop"),
        pytest.param(41, 3503, id="two phases pass for one as the memory fades"),
        pytest.param(41, 7203, id="a blown fuse looks like a dead line"),
        pytest.param(1, 3920, id="a healthy phase's core saturates first"),
        pytest.param(1, 6287, id="a healthy phase carries only an offset"),
        pytest.param(1, 3257, id="an inverter feeds a fault behind at a forward angle"),
        pytest.param(1, 5488, id="a rotor's transient makes two phases pass for one"),
        pytest.param(2, 3276, id="a swell that subsides passes for a second fault"),
        pytest.param(2, 7790, id="an islanded plant drifts from the memory"),
        pytest.param(3, 2434, id="saturation in other phases passes for a second fault"),
        pytest.param(3, 9895, id="a healthy phase's saturation shortens an earth loop"),
        pytest.param(3, 3926, id="the faulted circuit's saturation accuses the healthy one"),
        pytest.param(4, 4758, id="an inverter's current turns forward late"),
        pytest.param(5, 7847, id="the other circuit's current passes the proof of reach"),
        pytest.param(6, 5145, id="a fault clears pole by pole"),
        pytest.param(201, 2562, id="a fault's clearing passes for an onset"),
        pytest.param(203, 283, id="a healthy pair beside a fault on the far bus"),
        pytest.param(203, 1154, id="in a swing the ends track different frequencies"),
        pytest.param(203, 2615, id="harmonics fill a saturated core's gap"),
        pytest.param(203, 6848, id="a slipping plant passes the proof of reach"),
        pytest.param(203, 7755, id="out of step, the healthy circuit draws more"),
        pytest.param(203, 1000640, id="a long line rings"),
        pytest.param(203, 1000872, id="harmonics fill the gap, on a line"),
        pytest.param(204, 2168, id="earth current turns a pair's fault current from I2"),
        pytest.param(204, 7506, id="an earth loop beside two phases that are joined behind"),
        pytest.param(204, 1002057, id="an interharmonic hides an open CT"),
        pytest.param(20261224, 43785, id="saturation turns the increments of a fault behind"),
        pytest.param(20261224, 50532, id="the healthy circuit's memory follows its reversal"),
        pytest.param(20261224, 1011439, id="an open pole passes for a fault ahead"),
        pytest.param(20261224, 1008227, id="noise sets the angle of a short line's W"),
        pytest.param(20261224, 45604, id="a fault outside in a slow, wide swing"),
        pytest.param(20261224, 64218, id="a swing hides that a saturating fault is behind"),
        pytest.param(20261224, 26191, id="two faults turn the healthy circuit's difference"),
        pytest.param(
            20261224, 1017521, id="an earth fault on this bus, and one on the other circuit"
        ),
        pytest.param(20261224, 1003343, id="a long line's charging hides an open pole"),
        pytest.param(20261224, 1018000, id="an inverter rings on two poles"),
        pytest.param(301, 1003799, id="a CT opens with no load"),
        pytest.param(302, 4096, id="harmonics fill the gaps in all three phases"),
        pytest.param(305, 285915, id="a saturated current feeds a fault on this bus, in a swing"),
        pytest.param(305, 76794, id="one saturated CT adds to a pair's current"),
        pytest.param(305, 1014535, id="a CT opens as another feeder's current passes zero"),
        pytest.param(305, 1049642, id="noise hides that the voltage stays as a CT opens"),
        pytest.param(20261226, 3204, id="a CT that recovers passes for a second fault"),
        pytest.param(307, 37149, id="a CT saturates before the fault is seen behind"),
        pytest.param(307, 42851, id="only the other phases' samples show the fault outside"),
        pytest.param(20270107, 1018847, id="charging current hides that a core is held"),
    ],
)
def test_hard_events_trip_nothing_falsely(seed, number):
    study = Study.of(random_event(seed, number)[1])
    judged = verdicts(run_with(study, ()).events, study.truth, study.network.nameplate.topology)
    assert not judged[RELAY].is_false


@pytest.mark.parametrize(
    ("seed", "number", "moved", "function", "breaker"),
    [
        (204, 7506, {"circuit": 1, "type": "CAG", "place": 0.8, "ohm": 5}, "21-z1", "N1_CB"),
        (204, 1002057, {"type": "AG", "at_s": 0.3}, "87L-incremental", "N1_CB"),
        (20261224, 43785, {"on": None, "place": 0.8}, "21-z1", "N_CB"),
        (20261224, 50532, {}, "parallel-q", "N1_CB"),
        (20261224, 1011439, {"on": None, "type": "AG", "place": 0.7}, "21-z1", "N_CB"),
        (20261224, 1008227, {"circuit": 2, "type": "BG", "place": 0.5}, "85-index", "M2_CB"),
        (20261224, 1017521, {}, "21-z1", "N1_CB"),
        (20261224, 26191, {}, "parallel-q", "M2_CB"),
        (20261224, 1007911, {}, "87L-incremental", "M_CB"),
        (20261224, 41124, {}, "87L-incremental", "M_CB"),
        (20261224, 62795, {}, "87L-incremental", "M_CB"),
        (307, 37149, {"on": None, "place": 0.5}, "85-index", "M_CB"),
        (301, 1003611, {}, "87L-incremental", "N_CB"),
        (302, 4096, {"on": None}, "87B-sequence", "F1_CB"),
    ],
)
def test_a_hard_event_s_last_fault_is_tripped_if_moved_inside(
    seed, number, moved, function, breaker
):
    contents = random_event(seed, number)[1].model_dump(exclude_defaults=True)
    *earlier, last = contents.get("fault", [{}])
    scenario = Scenario(**contents | {"fault": [*earlier, last | moved], "closed_loop": False})
    times_s = [
        its.time_ns / 1e9 - scenario.fault[-1].at_s
        for its in run_with(Study.of(scenario), ()).events
        if its.kind == "operate"
        and (its.details["function"], its.details["breaker"]) == (function, breaker)
    ]
    assert times_s and 0 < times_s[0] < 0.1


@pytest.mark.parametrize("at_s", [0.15, 0.4], ids=["while it is held", "once it has recovered"])
def test_a_fault_within_is_tripped_in_the_phase_of_a_held_core(at_s):
    contents = random_event(20270107, 1018847)[1].model_dump(exclude_defaults=True)
    faults = [*contents["fault"], {"type": "CG", "place": 0.5, "ohm": 20, "at_s": at_s}]
    longer = {"fault": faults, "closed_loop": False, "duration_s": at_s + 0.1}
    events = run_with(Study.of(Scenario(**contents | longer)), ()).events
    first = next(its for its in events if its.kind == "trip")
    assert first.time_ns / 1e9 > at_s and "87L-incremental" in first.details["by"]


def test_a_campaign_s_files(tmp_path, scd):
    (tmp_path / "plan.toml").write_text(PLAN)
    found = campaign(tmp_path / "plan.toml", "-o", tmp_path / "out")
    whole = found["functions"]["whole relay"]
    assert (found["cases"], whole["internal"], whole["tripped"], whole["external"]) == (5, 4, 2, 1)
    with (tmp_path / "out/cases.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["whole relay"] for row in rows][1::2] == ["missed", "missed"]
    assert rows[0]["group"] == "'=cmd()"
    assert not replayed(scd, tmp_path / "out/failures/case_1.cfg")["trips"]
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;mine" in page
    assert not re.search(r'(src|href)="(?!data:)', page)

    assert campaign(tmp_path / "plan.toml", "-o", tmp_path / "out") == found
    other = vied("campaign", tmp_path / "plan.toml", "-o", tmp_path / "out", "--seed", 1)
    assert (other.exit_code, "another campaign" in other.stderr) == (2, True)


def wait_for_cases(folder, count):
    for _ in range(3000):
        journal = folder / "journal.jsonl"
        if journal.exists() and journal.read_bytes().count(b"\n") > count:
            return
        time.sleep(0.02)
    pytest.fail("the campaign made no progress")


@pytest.fixture(scope="module")
def unbroken():
    return campaign("random", "--random", 60)


def command(folder, *more):
    return [
        sys.executable,
        "-m",
        "vied",
        "campaign",
        "random",
        "--random=60",
        "--json",
        "-o",
        folder,
        *more,
    ]


def test_a_killed_campaign_resumes(tmp_path, unbroken):
    with subprocess.Popen(command(tmp_path)) as process:
        wait_for_cases(tmp_path, 10)
        process.send_signal(signal.SIGKILL)
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"case": 9')
    result = subprocess.run(command(tmp_path), capture_output=True, text=True, check=True)
    assert "resuming after" in result.stderr
    assert json.loads(result.stdout) == unbroken


def test_on_a_dask_cluster_that_loses_a_worker(tmp_path, unbroken):
    import os

    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        worker, *_ = client.run(os.getpid).values()
        with subprocess.Popen(
            command(tmp_path, "--scheduler", cluster.scheduler_address), stdout=subprocess.PIPE
        ) as process:
            wait_for_cases(tmp_path, 4)
            os.kill(worker, signal.SIGKILL)
            assert json.loads(process.communicate(timeout=200)[0]) == unbroken


def test_the_report_of_a_record(tmp_path, scd):
    vied("replay", scd, save(fault(), tmp_path / "f.cfg"), "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    plots = "".join(base64.b64decode(svg).decode() for svg in re.findall(r'base64,([^"]+)', page))
    assert "TRIP M_CB by 87L-incremental" in page
    for title in ("M_I", "87L-incremental", "87L-alpha", "87L-percent", "21: faulted", "67-index"):
        assert title in plots


def test_the_scoreboard_of_a_folder(tmp_path):
    system = {"topology": "line", "frequency_hz": 60, "nominal_kv": 230, "rated_current_a": 1004}
    system |= {"z1_ohm": [4, 56], "z0_ohm": [21.2, 168], "charging_current_a": 155}
    cases = []
    for kind, place in (("internal", 0.5), ("external", 1.1)):
        save(fault("AG", place), tmp_path / f"{kind}.cfg")
        cases.append({"file": f"{kind}.cfg", "system": "s", "kind": kind, "inception_s": 0.12})
    (tmp_path / "cases.json").write_text(json.dumps({"systems": {"s": system}, "cases": cases}))
    ours = json.loads(vied("score", tmp_path, "--json").stdout)["line"]["85-index"]["default"]
    assert (ours["tripped"], ours["internal"], ours["false_trips"], ours["external"]) == (
        1,
        1,
        0,
        1,
    )
    assert "| 87L-alpha " in vied("score", tmp_path).stdout

    cases[1]["inception_s"] = "n/a"
    (tmp_path / "cases.json").write_text(json.dumps({"systems": {"s": system}, "cases": cases}))
    refused = vied("score", tmp_path)
    assert (refused.exit_code, "cases no. 2 inception_s" in refused.stderr) == (2, True)

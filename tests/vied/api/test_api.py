"""The Python API, as a notebook uses it."""

import json
import pickle
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import comtrade
import numpy as np
import pytest

import vied
from tests.helpers import BOTH, replayed
from tests.helpers import vied as command

VOLTS = 230e3 / np.sqrt(3)


@pytest.fixture(scope="module")
def station():
    return vied.Station.new("line", z1="4+j56 ohm", z0=21.2 + 168j, length_km="200 km")


@pytest.fixture(scope="module")
def record(station):
    return vied.simulate(station, "BCG place=0.3 ohm=10")


def balanced(name, rms, degrees, time_s):
    return {
        name + phase: np.sqrt(2)
        * rms
        * np.cos(120 * np.pi * time_s + np.radians(degrees - 120 * n))
        for n, phase in enumerate("ABC")
    }


def test_importing_does_not_load_numba():
    script = "import sys, vied; vied.Error, vied.Record; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_name_is_there_and_in_the_reference():
    page = (Path(__file__).parents[3] / "docs/python.md").read_text("utf-8")
    for name in vied.__all__:
        assert getattr(vied, name).__name__ == name
        assert name in page


def test_a_result_is_the_commands(station, record, tmp_path):
    station.save(scd := tmp_path / "own.scd")
    path = record.save(tmp_path / "own.cfg")
    settings = {"87L-incremental.mode": "watch"}
    result = vied.replay(vied.Station.open(scd), vied.Record.open(path), set=settings)
    assert result.as_dict() == replayed(scd, path, "--set", "87L-incremental.mode=watch")
    assert result.as_dict() == vied.replay(scd, str(path), set=settings).as_dict()
    assert {trip.breaker for trip in result.trips} == BOTH
    assert "87L-incremental" not in result.trips[0].by
    seen = next(fault for fault in result.faults if fault.ied == "IED_M")
    assert (seen.type, seen.location_km) == ("BCG", pytest.approx(60, abs=2))
    printed = command("simulate", "--station", scd, "--fault", "BCG place=0.3 ohm=10", "--json")
    assert json.loads(printed.stdout) == record.result.as_dict()


def test_signals_against_a_hand_calculation(station):
    time_s = np.arange(960) / 4800
    channels = balanced("M_V", VOLTS, 0, time_s) | balanced("M_I", 500, -20, time_s)
    channels |= balanced("N_V", VOLTS, -10, time_s) | balanced("N_I", 500, 160, time_s)
    result = vied.replay(station, vied.Record(channels, rate_hz=4800))
    seen = result.signals("ied_m")
    np.testing.assert_allclose(seen.time_s, time_s)
    assert np.isnan(seen["IA"][0])
    amperes = 500 * np.exp(-1j * np.radians(20))
    wanted = {"IA": amperes, "I1": amperes, "V1": VOLTS, "frequency": 60, "restraint_B": 1000}
    for name, value in (wanted | {"Z_AG": VOLTS / amperes, "Z_BC": VOLTS / amperes}).items():
        assert seen[name][-1] == pytest.approx(value, rel=1e-3), name
    assert max(abs(seen["I2"][-1]), seen["operate_A"][-1]) < 1
    assert not (seen["trip"].any() or result.trips)
    assert len(result.signals(until_s=0.1).time_s) == 481


def test_a_signal_rises_when_the_relay_trips(station, record):
    result = vied.replay(station, record)
    seen, trip = result.signals("IED_N"), next(t for t in result.trips if t.ied == "IED_N")
    assert seen.time_s[seen["trip"].argmax()] == pytest.approx(trip.time_s, abs=1e-6)
    fault = vied.simulate(vied.Station.new("bus"), {"closed_loop": False}, faults=["AG"])
    total = sum(fault[f"F{n}_IA"] for n in (1, 2, 3))
    assert fault.result.signals()["operate_A"][-1] == pytest.approx(total[-80:].std(), rel=0.02)


@pytest.mark.parametrize(
    ("name", "written"), [("AG_0.3", "AG_0.3.cfg"), ("a.cff", "a.cff"), ("a.dat", "a.cfg")]
)
def test_a_saved_record_has_its_name_a_station_and_a_date(record, tmp_path, name, written):
    assert record.save(tmp_path / name) == tmp_path / written
    theirs = comtrade.load(str(tmp_path / written))
    np.testing.assert_allclose(theirs.analog[0], record[theirs.analog_channel_ids[0]], atol=0.01)
    np.testing.assert_allclose(vied.Record.open(tmp_path / written)[1], record[1], atol=0.01)
    assert theirs.station_name and theirs.rec_dev_id
    assert abs(theirs.start_timestamp.replace(tzinfo=UTC) - datetime.now(UTC)).days == 0


def test_things_print_and_text_stays_text(station, record):
    hostile = vied.Record({"<b>": [1, 2]}, rate_hz=1)
    assert "&lt;b&gt;" in hostile._repr_html_()
    assert "230 kV" in repr(pickle.loads(pickle.dumps(station)))
    assert "IED_M" in station._repr_html_()
    assert station.settings("IED_N")["line.x1_ohm"] == 56
    assert "tripped M_CB, N_CB" in record.result._repr_html_()
    assert "Z_AG" in record.result.signals(until_s=0.05)._repr_html_()
    assert "TRIP M_CB" in record.result.timeline()


def test_a_campaign(tmp_path):
    (plan := tmp_path / "plan.toml").write_text("[[sweep]]\nfault.ohm = [1, 50]\n")
    scores = vied.campaign(plan)
    assert (scores.cases, scores.functions["87L-incremental"]["tripped"]) == (2, 2)
    assert "2/2" in str(scores)
    assert "2/2" in scores._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s, r: vied.Station.open("none.scd"), "none.scd: No such file"),
        (lambda s, r: vied.Station.new("ring"), "line, parallel, bus"),
        (lambda s, r: vied.Station.new(rated_current="1,200"), "--rated-current: .* ambiguous"),
        (lambda s, r: vied.Station.new(kv=float("nan")), "--kv"),
        (lambda s, r: vied.Record.open("none.cfg"), "none.cfg: No such file"),
        (lambda s, r: vied.Record({"a": [1, 2], "b": [1]}, rate_hz=1), "a has 2, b has 1"),
        (lambda s, r: vied.Record({"a": [1j, 2]}, rate_hz=1), "real numbers"),
        (lambda s, r: vied.Record({"a": [1, 2]}), "rate_hz"),
        (lambda s, r: vied.Record({"a": [1, 2]}, time_s=[1, 1]), "later than"),
        (lambda s, r: r["M_IX"], "it has M_IA"),
        (lambda s, r: vied.replay(r, s), "where a Station"),
        (lambda s, r: vied.replay(s, r, set={"21-z9.mode": "off"}), "no such setting"),
        (lambda s, r: vied.simulate(s, "XY"), "--fault: type"),
        (lambda s, r: vied.simulate(s, "none.toml"), "none.toml: No such file"),
        (lambda s, r: r.result.signals("IED_Q"), "IED_M, IED_N"),
        (lambda s, r: vied.campaign("none"), "no campaign"),
    ],
)
def test_bad_input_is_one_kind_of_error(station, record, call, words):
    with pytest.raises(vied.Error, match=words):
        call(station, record)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ("line --z1 0.02+0.28j", "--z1"), ("line --z1 40+4j", "--z1"),
        ("line --z1 0.5+6.7j", "--z1"), ("line --z1 4+56j --z0 1+3j", "--z0"),
        ("line --z0m 10+50j", "--z0m"), ("parallel --z0m 0.05+0.45j", "--z0m"),
        ("bus --length-km 5", "--length-km"), ("line --rated-current 1.200", "--rated-current"),
        ("line --z1 56∠86° --kv 230kV --frequency 50Hz --rated-current 1200/5", None),
        ("line --z1 0.02+j0.28ohm/km --length-km 30mi", None),
        ("line --z1 0.3+2j --z0 1.2+0.9j --length-km 12", None),
    ],
)  # fmt: skip
def test_a_slip_in_the_nameplate_is_named(tmp_path, options, flag):
    result = command("new", *options.split(), "-o", tmp_path / "a.scd")
    assert result.exit_code == 0
    assert [line.split()[1] for line in result.stderr.splitlines()] == ([flag] if flag else [])


def test_a_double_circuit_s_story_names_the_circuit_and_a_single_one_s_need_not():
    double = vied.simulate(vied.Station.new("parallel"), "AG circuit=2 place=0.1").result
    for text in (str(double), double.timeline()):
        assert "IED_M    M2_CB: fault AG forward" in text and "IED_M    M1_CB: fault AG" in text
        assert "IED_M    TRIP M2_CB" in text
    assert "IED_M    fault AG forward" in str(vied.simulate(vied.Station.new("line"), "AG").result)

"""`vied replay` and `vied demo`, as a user runs them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from processbus.capture import CaptureWriter
from records import reader, writer
from testbed.waveforms import Trace, resample
from tests.helpers import BOTH, INCEPTION_S, edit, fault, frames, maps, replayed, save, vied


@pytest.fixture
def record(tmp_path):
    return save(fault("BG", 0.25, 1), tmp_path / "fault.cfg")


def first_fault(outcome, ied="IED_M"):
    return next(seen for seen in outcome["faults"] if seen["ied"] == ied)


def test_the_demo():
    result = vied("demo")
    assert result.exit_code == 0
    internal, external = result.stdout.split("External fault")
    for step in ("inception", "start", "forward", "permissive sent", "permissive received", "TRIP"):
        assert step in internal
    assert "reverse" in external
    assert "TRIP" not in external


def test_json_has_one_line_a_record(scd, record, tmp_path):
    external = save(fault("AB", -1), tmp_path / "external.cfg")
    lines = vied("replay", scd, record, external, record, "--json").stdout.splitlines()
    first, second, third = map(json.loads, lines)
    assert (first["record"], second["trips"], third) == ("fault.cfg", [], first)
    assert {trip["breaker"] for trip in first["trips"]} == BOTH
    assert {"ied", "function", "breaker", "time_s"} <= first["operates"][0].keys()
    assert first_fault(first)["time_s"] == pytest.approx(INCEPTION_S, abs=0.004)
    assert first_fault(first)["location_km"] == pytest.approx(50, abs=1)
    assert first_fault(second)["location_km"] is None


@pytest.mark.parametrize("step", [1, 4, 5])
def test_secondary_values_units_and_rates_are_converted(scd, record, step):
    wanted, original = first_fault(replayed(scd, record)), reader.read(record)
    analogs = [
        replace(c, name=c.name.lower(), unit=f"k{c.unit}", values=c.values[::step] / 1e3 / 200)
        for c in original.analogs
    ]
    writer.write(replace(original, times_s=original.times_s[::step], analogs=analogs), record)
    record.write_text(record.read_text().replace("1,1,P", "1000,5,S"))
    assert first_fault(replayed(scd, record))["z_ohm"] == pytest.approx(wanted["z_ohm"], abs=0.1)


def test_a_reversed_map_and_a_missing_end(scd, tmp_path):
    waveforms = fault("AG", 0.25, 1)
    waveforms.traces = {f"x{k}": t for k, t in waveforms.traces.items() if k.startswith("M")}
    record = save(waveforms, tmp_path / "one.cfg")
    reverse = [f"--map=M_I{letter}=-xM_I{letter}" for letter in "ABC"]
    assert first_fault(replayed(scd, record, *reverse, *maps("M_V", 4)))["direction"] == "reverse"
    result = vied("replay", scd, record, *maps("M_I", 1), *maps("M_V", 4))
    assert "AG forward" in result.stdout
    assert "has no N_IA" in result.stderr


def test_a_wrong_ratio_is_noticed_and_can_be_corrected(scd, record):
    assert "correct it with --scale M_V" in vied("replay", scd, record, "--scale=M_V=0.001").stderr
    assert not vied("replay", scd, record).stderr


def test_a_slow_stretch_is_missing_and_a_fast_one_is_filtered():
    times_s = np.concatenate([np.arange(0, 0.1, 1e-5), np.arange(0.1, 0.2, 0.02)])
    values = np.sin(100 * np.pi * times_s) + np.sin(2 * np.pi * 4000 * times_s + 1)
    result = resample(Trace(times_s, values), 0, 800, 4000, 50)
    np.testing.assert_allclose(result[2:398], np.sin(np.pi * np.arange(2, 398) / 40), atol=0.01)
    assert np.isnan(result[402:]).all()


def test_a_capture_by_name_and_by_map(scd, record, tmp_path):
    with CaptureWriter(tmp_path / "bus.pcap") as link:
        for time_ns, frame in frames(fault("BG", 0.25, 1)):
            link.send(frame, time_ns + 10**18)
    wanted = [
        (t["breaker"], pytest.approx(t["time_s"], abs=3e-4)) for t in replayed(scd, record)["trips"]
    ]
    assert [
        (t["breaker"], t["time_s"]) for t in replayed(scd, tmp_path / "bus.pcap")["trips"]
    ] == wanted
    edit(scd, 'smvID="MU_M"', 'smvID="renamed"')
    mapped = replayed(scd, tmp_path / "bus.pcap", "--map", "MU_M=MU_M")
    assert [(t["breaker"], t["time_s"]) for t in mapped["trips"]] == wanted


def test_the_far_record_is_aligned_whatever_its_clock_and_rate(scd, tmp_path):
    near, far = fault("AG", 0.25, 10), fault("AG", 0.25, 10)
    near.traces = {label: t for label, t in near.traces.items() if label.startswith("M")}
    times_s = np.arange(600) / 3000
    far.traces = {
        label: Trace(times_s, resample(Trace(t.times_s - 0.0317, t.values), 0, 600, 3000, 60))
        for label, t in far.traces.items()
    }
    files = save(near, tmp_path / "m.cfg"), "--far", save(far, tmp_path / "n.cfg")
    assert float(vied("replay", scd, *files).stderr.split()[-1]) == pytest.approx(0.0317, abs=3e-5)
    for offset in ([], ["--far-offset", "0.0317"]):
        assert {trip["breaker"] for trip in replayed(scd, *files, *offset)["trips"]} == BOTH


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--map", "M_IX=1"], "with one of M_IA"),
        (["--map", "M_IA=99"], "a number from 1 to 12"),
        (["--map", "M_IA=M_VA"], "M_IA is a current"),
        (["--set", "85-indx.mode=off"], "did you mean 85-index.mode"),
        (["--set", "trip.pulse_ms=1"], "10 to 5000"),
        (["--set", "IED_Q:trip.pulse_ms=50"], "IED_M, IED_N"),
        (["--set", "profile=fast"], "default, published"),
        (["--scale", "M_V=lots"], "INPUTS=FACTOR"),
        (["missing.cfg"], "missing.cfg: No such file"),
    ],
)
def test_bad_input_gets_one_message(scd, record, arguments, words):
    result = vied("replay", scd, record, *arguments)
    assert result.exit_code == 2
    assert words in result.stderr
    assert result.stderr.count("\n") == 1

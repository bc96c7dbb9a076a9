"""Records written by others, with settings from `vied new` alone."""

import statistics

import pytest

from logic.nameplate import Topology
from testbed.cases import load_cases
from tests.helpers import maps, of_kind, replayed, vied

CN220 = ["--kv", 220, "--length-km", 52.27, "--z1", "2.206+16.12j", "--z0", "9.382+32.77j"]


@pytest.fixture
def station(tmp_path):
    def new(*options):
        arguments = ["--frequency", 50, "--length-km", 100, *options]
        assert vied("new", "line", "-o", tmp_path / "s.scd", *arguments).exit_code == 0
        return tmp_path / "s.scd"

    return new


def test_the_index_scheme_on_the_line_cases(shared):
    cycles, due = [], 0
    for case in load_cases(shared / "cases"):
        if case.plate.topology != Topology.LINE:
            continue
        operations = reversed(of_kind(case.run(), "operate", function="85-index"))
        times = {e.details["breaker"]: e.time_ns / 1e9 - case.inception_s for e in operations}
        assert times.keys() <= case.allowed, case.path.name
        assert all(time >= 0 for time in times.values()), case.path.name
        if (
            case.due
            and case.labels["rf_ohm"] <= 100
            and "vt_fuse_failure" not in case.labels["tags"]
        ):
            due += 1
            if case.due <= times.keys():
                cycles.append(max(times[b] for b in case.due) * case.plate.frequency_hz)
    assert len(cycles) >= 0.95 * due > 50
    assert statistics.median(cycles) <= 1.5


@pytest.mark.parametrize("name", ["abb_4000hz_with_ptp", "abb_4000hz_harmonics"])
def test_steady_captures_show_no_fault(shared, station, name):
    capture = shared / f"public/sv/{name}.pcapng"
    result = vied("replay", station("--kv", 693), capture, "--map", "MU_M=A1MU0101", "-v")
    assert "67-index in service" in result.stdout
    outcome = replayed(station("--kv", 693), capture, "--map", "MU_M=A1MU0101")
    assert outcome["faults"] == outcome["operates"] == []


def test_every_field_record_s_type_and_direction(manifest, station):
    for path, entry in manifest.items():
        if entry["kind"] == "fault":
            wanted = entry["expect"]
            hz = wanted.get("actual_frequency", 50)
            scd = station("--kv", wanted["nominal_kv"], "--frequency", hz)
            channels = [f"--map=M_{name}={number}" for name, number in wanted["channels"].items()]
            faults = replayed(scd, path, *channels)["faults"]
            assert {(f["type"], f["direction"]) for f in faults} == {
                (wanted["fault_type"], "forward")
            }
            assert faults[0]["time_s"] == pytest.approx(wanted["inception_s"], abs=0.005)


def test_a_healthy_line_sees_the_field_fault_behind_it(shared, station):
    record = shared / "public/faults/cn220_ag_end_x.cfg"
    outcome = replayed(station(*CN220), record, *maps("M_I", 13), *maps("M_V", 1))
    assert (outcome["faults"][0]["type"], outcome["faults"][0]["direction"]) == ("AG", "reverse")
    assert not outcome["trips"]

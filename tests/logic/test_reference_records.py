"""Records written by others, with settings from `vied new` alone."""

import pytest

from logic.function import Mode
from logic.nameplate import Topology
from logic.registry import FUNCTIONS
from testbed.campaign.cases import load_cases
from testbed.campaign.scoreboard import PARALLEL_PAIR, RELAY, Score
from tests.helpers import BOTH, maps, replayed, vied

CN220 = ["--kv", 220, "--length-km", 52.27, "--z1", "2.206+16.12j", "--z0", "9.382+32.77j"]


@pytest.fixture
def station(tmp_path):
    def new(*options):
        arguments = ["--frequency", 50, "--length-km", 100, *options]
        assert vied("new", "line", "-o", tmp_path / "s.scd", *arguments).exit_code == 0
        return tmp_path / "s.scd"

    return new


@pytest.fixture(scope="module")
def judged(shared):
    return [(case, case.judge()) for case in load_cases(shared / "cases")]


def test_nothing_that_may_trip_ever_trips_falsely(judged):
    tripping = {RELAY, *(f.name for f in FUNCTIONS if f.mode == Mode.TRIP)}
    false = [
        (case.path.name, name)
        for case, verdicts in judged
        for name, verdict in verdicts.items()
        if verdict.is_false and name in tripping
    ]
    assert (len(judged), false) == (225, [])


@pytest.mark.parametrize(
    ("topology", "function", "most_ohm", "share", "median_cycles"),
    [
        *((topology, RELAY, 1e9, 0.99, 0.5) for topology in Topology),
        ("line", "87L-incremental", 1e9, 0.99, 0.5),
        ("parallel", "87L-incremental", 1e9, 0.99, 0.5),
        ("bus", "87B-sequence", 1e9, 0.99, 0.5),
        ("line", "85-index", 100, 0.95, 1.5),
        ("parallel", "85-index", 100, 0.92, 1.5),
        ("parallel", PARALLEL_PAIR, 100, 0.8, 2),
    ],
)
def test_dependability_and_speed(judged, topology, function, most_ohm, share, median_cycles):
    score = Score()
    for case, verdicts in judged:
        blind = function == "85-index" and "vt_fuse_failure" in case.labels["tags"]
        due = case.plate.topology == topology and case.truth.due
        if due and case.labels["rf_ohm"] <= most_ohm and not blind:
            score.add(verdicts[function], True, case.plate.frequency_hz)
    assert score.tripped >= share * score.internal > 15
    assert score.as_json()["median_cycles"] <= median_cycles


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


def by(outcome, function):
    return {o["breaker"]: o for o in outcome["operates"] if o["function"] == function}


def test_two_recorders_with_their_own_clocks_trip_the_differential_and_locate(shared, station):
    near, far = (shared / f"public/faults/cn220_ag_end_{end}.cfg" for end in "xy")
    channels = [*maps("M_I", 33), *maps("M_V", 1), *maps("N_I", 45), *maps("N_V", 1)]
    outcome = replayed(station(*CN220), near, "--far", far, *channels)
    operations = by(outcome, "87L-incremental")
    assert operations.keys() == BOTH
    assert all(0.2106 < o["time_s"] < 0.2206 for o in operations.values())
    first = {fault["ied"]: fault for fault in reversed(outcome["faults"])}
    assert first["IED_M"]["two_ended"]
    # An independent prototype put it at 32.8 km from end x, and 21.4 km from end y.
    assert first["IED_M"]["location_km"] == pytest.approx(31.8, abs=0.05 * 52.27)
    assert first["IED_M"]["location_km"] + first["IED_N"]["location_km"] == pytest.approx(
        52.27, 0.02
    )


def test_a_differential_relay_s_own_record(shared, station):
    record = shared / "public/faults/au275_cg_87l_both_ends.cfg"
    channels = [*maps("M_I", 1), *maps("M_V", 9), *maps("N_I", 5)]
    operation = by(replayed(station("--kv", 275), record, *channels), "87L-incremental")["M_CB"]
    assert operation["phases"] == "C"
    assert 0.971 < operation["time_s"] < 0.998  # the installed relay's time


def test_a_field_fault_through_a_healthy_line(shared, station):
    near, far = (shared / f"public/faults/cn220_ag_{name}.cfg" for name in ("external", "end_x"))
    scd = station("--kv", 220, "--length-km", 5.08)
    channels = [*maps("M_I", 17), *maps("M_V", 1), *maps("N_I", 13), *maps("N_V", 1)]
    outcome = replayed(scd, near, "--far", far, *channels)
    assert outcome["faults"]
    assert not outcome["trips"]


def test_a_real_power_swing_trips_no_zone(shared, station):
    record = shared / "public/comtrade/cp1251_110kv_power_swing.cfg"
    arguments = station("--kv", 110), record, *maps("M_I", 12), *maps("M_V", 5)
    assert not replayed(*arguments)["trips"]
    assert "power-swing raised" in vied("replay", *arguments).stdout


def test_both_ends_of_a_real_time_simulator_s_line(shared, manifest, station):
    near, far = (shared / f"public/faults/rtds220_ab_end_{end}.cfg" for end in "ab")
    channels = [
        f"--map={end}_{name}={number}"
        for end, path in (("M", near), ("N", far))
        for name, number in manifest[path]["expect"]["channels"].items()
    ]
    outcome = replayed(station("--kv", 220), near, "--far", far, *channels)
    assert by(outcome, "87L-incremental").keys() == BOTH
    assert min(trip["time_s"] for trip in outcome["trips"]) > 0.985

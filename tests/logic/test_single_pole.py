"""Which poles are tripped, and what protects the line while one is open."""

import json

import pytest

from logic.nameplate import Nameplate, Rotation
from testbed.replay.run import outcome
from tests.helpers import BOTH, FAULT_TYPES, PLATE, fault, of_kind, replayed, run, vied
from tests.terminal import SOURCES, SYNCHRONOUS, amperes, closed_loop, moved_s, moves, trips

ALONE = ("breaker.single_pole=true",)


def expected(kind):
    return kind[0] if kind[1:] == "G" else "ABC"


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_the_differential_chooses(source, kind):
    event = {"type": kind, "place": 0.1 + FAULT_TYPES.index(kind) / 11, "ohm": 20}
    found = closed_loop(change=SOURCES[source], fault=event, duration_s=0.14)
    assert {name: trips(found, name) for name in BOTH} == {name: [expected(kind)] for name in BOTH}
    assert of_kind(found.events, "trip")[-1].time_ns < 0.1167e9


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_the_voltages_choose_where_the_ends_are_not_on_one_clock(source, kind):
    event = {"type": kind, "place": 0.9 - FAULT_TYPES.index(kind) / 11, "ohm": 5}
    damage = ["MU_M:smp_synch=0"]
    found = closed_loop(change=SOURCES[source], fault=event, duration_s=0.16, damage=damage)
    assert not of_kind(found.events, "operate", function="87L-incremental")
    assert {name: trips(found, name) for name in BOTH} == {name: [expected(kind)] for name in BOTH}


def test_the_pole_keeps_its_name_where_the_rotation_is_acb():
    plate = Nameplate.estimated(z1_ohm=PLATE.z1_ohm, z0_ohm=PLATE.z0_ohm, rotation=Rotation.ACB)
    waveforms = fault("BG", duration_s=0.17)
    swap = str.maketrans("BC", "CB")
    waveforms.traces = {label.translate(swap): its for label, its in waveforms.traces.items()}
    assert {its["phases"] for its in outcome(run(waveforms, *ALONE, plate=plate))["trips"]} == {"C"}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("second_s", [0.12, 0.5])
def test_a_fault_that_spreads_opens_all_three(source, second_s):
    faults = [{"type": "AG"}, {"type": "CG", "at_s": second_s, "place": 0.7, "ohm": 30}]
    found = closed_loop(change=SOURCES[source], fault=faults, duration_s=second_s + 0.15)
    for end in "MN":
        assert trips(found, f"{end}_CB") == ["A", "ABC"]
        assert max(amperes(found, end, second_s + 0.1)) < 5


def test_without_the_differential_a_fault_in_the_dead_time_is_still_tripped():
    faults = [{"type": "AG", "transient": True}, {"type": "BC", "at_s": 0.5}]
    found = closed_loop(
        change=SYNCHRONOUS, fault=faults, duration_s=0.7, damage=["MU_M:smp_synch=0"]
    )
    assert [trips(found, name) for name in BOTH] == [["A", "ABC"]] * 2
    assert of_kind(found.events, "trip", phases="ABC")[0].time_ns > 0.5e9


@pytest.mark.parametrize("source", SOURCES)
def test_a_fault_outside_in_the_dead_time_trips_nothing_more(source):
    outside = {"type": "BC", "on": "NEXT", "place": 0.1, "at_s": 0.4, "lasts_s": 0.1}
    found = closed_loop(change=SOURCES[source], fault=[{"transient": True}, outside])
    assert [moves(found, name) for name in BOTH] == [["-A", "+A"]] * 2


def test_a_delayed_zone_opens_three_poles():
    instantaneous = [f"{name}.mode=off" for name in ("87L-incremental", "85-index", "21-z1")]
    found = closed_loop(*instantaneous, change=SYNCHRONOUS, fault={"type": "AG"}, duration_s=1.2)
    assert [moves(found, name) for name in BOTH] == [["-ABC"]] * 2


def test_with_no_recloser_pole_discordance_finishes_the_trip():
    found = closed_loop(wiring=ALONE, change=SYNCHRONOUS, fault={"type": "BG"}, duration_s=1.8)
    assert [moves(found, name) for name in BOTH] == [["-B", "-AC"]] * 2
    last = of_kind(found.events, "trip", breaker="N_CB")[-1]
    assert last.details["by"] == ["pole-discordance"]
    assert last.time_ns / 1e9 - moved_s(found, "N_CB", False) == pytest.approx(1.5, abs=0.02)


def test_the_commands(tmp_path):
    """A station of the options, its record, and the replay of that record all agree."""
    station, record = tmp_path / "station.scd", tmp_path / "fault.cfg"
    assert vied("new", "line", "--single-pole", "--reclose", "-o", station).exit_code == 0
    assert vied("check", station).stdout.endswith("0 errors, 0 warnings\n")
    options = "--fault", "CG place=0.3 transient=true", "--duration", 1.5, "-o", record, "--json"
    result = json.loads(vied("simulate", "--station", station, *options).stdout)
    assert [(its["breaker"], its["closed"], its["poles"]) for its in result["breakers"][2:]] == [
        ("N_CB", True, "C"),
        ("M_CB", True, "C"),
    ]
    for found in (result, replayed(station, record)):
        assert [its["phases"] for its in found["trips"]] == ["C", "C"]


def test_a_station_without_the_options_opens_three_poles_once():
    found = closed_loop(wiring=(), fault={"type": "AG", "transient": True})
    assert [moves(found, name) for name in BOTH] == [["-ABC"]] * 2
    assert [trips(found, name) for name in BOTH] == [["ABC"]] * 2

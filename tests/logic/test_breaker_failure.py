"""50BF, and the direct transfer trip that it sends."""

import numpy as np
import pytest

from goose import data
from logic.measurement.alternation import Alternation, alternates
from tests.helpers import BOTH, fault, first_s, of_kind, operated, run, tripped
from tests.terminal import SOURCES, Loop, OtherRelay, amperes, closed_loop, lockout, moves

ON = ("50BF.mode=trip", "85-dtt.mode=trip")


def after_the_trip_s(events, breaker):
    trip = of_kind(events, "trip", breaker=breaker)[0]
    return first_s(events, "50BF", breaker) - trip.time_ns / 1e9


def flows(samples):
    state = Alternation().memory[()]
    return [alternates(state, x, True, 2 * np.sqrt(2) * 0.1, 80) for x in samples]


def test_the_detector_picks_up_at_its_setting_and_ignores_a_ct_s_tail():
    wave = np.sqrt(2) * np.sin(np.arange(400) * 2 * np.pi / 80)
    assert all(flows(0.103 * wave)[100:])
    assert not any(flows(0.097 * wave))
    tail = -2 * np.exp(-np.arange(800) / 200)
    found = flows([*(20 * wave), *tail])
    assert found[399]
    assert not any(found[400 + 80 :])


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("stuck", "sound"), ["MN", "NM"])
def test_a_stuck_breaker_is_backed_up_and_nothing_recloses(source, stuck, sound):
    name = f"{stuck}_CB"
    found = closed_loop(change=SOURCES[source], fault={"type": "CG"}, stuck=[name], backup=True)
    assert operated(found.events, "50BF") == {name}
    assert after_the_trip_s(found.events, name) == pytest.approx(0.15, abs=0.001)
    assert of_kind(found.events, "retrip")[0].details["phases"] == "C"
    assert amperes(found, stuck, 0.24)[2] > 100
    assert max(*amperes(found, "M", 0.33), *amperes(found, "N", 1.45)) < 5
    assert (moves(found, name), moves(found, f"{stuck}_BACKUP")) == ([], ["-ABC"])
    assert moves(found, f"{sound}_CB") == ["-C", "-AB"]
    assert lockout(found, name) == "breaker-failed"


def test_by_default_it_only_watches():
    found = closed_loop(wiring=(), fault={}, stuck=["N_CB"], backup=True, duration_s=0.4)
    assert after_the_trip_s(found.events, "N_CB") == pytest.approx(0.15, abs=0.001)
    assert [its.name for its in found.moves] == ["M_CB"]


@pytest.mark.parametrize(("use_contacts", "failed"), [("true", {"M_CB"}), ("false", set())])
def test_the_contact_serves_where_no_current_flows(use_contacts, failed):
    found = closed_loop(
        f"50BF.use_contacts={use_contacts}", wiring=(), fault={"type": "ABC"}, open=["PV"],
        stuck=["M_CB"], duration_s=0.35,
    )  # fmt: skip
    assert max(amperes(found, "M", 0.22)) < 50
    assert operated(found.events, "50BF") == failed


def test_a_slow_breaker_and_a_saturated_ct_are_no_failure():
    instruments = {"saturation": [{"ct": "N", "knee_a": 3000, "remanence": 0.6}]}
    event = {"type": "ABC", "place": 0.95}
    found = closed_loop(
        *ON, wiring=(), fault=event, breaker_ms=120, instruments=instruments, duration_s=0.4
    )
    assert tripped(found.events) == BOTH
    assert not operated(found.events, "50BF")


def test_a_record_without_positions_is_judged_by_its_currents():
    waveforms = fault(duration_s=0.4)
    for label, trace in waveforms.traces.items():
        if label.startswith("M_I"):
            trace.values[trace.times_s > 0.17] = 0
    assert operated(run(waveforms), "50BF") == {"N_CB"}


def test_on_a_double_circuit_the_other_breaker_of_the_bus_opens():
    found = closed_loop(
        *ON, wiring=(), network="double-circuit", fault={}, stuck=["M1_CB"], duration_s=0.35
    )
    assert {its.name for its in found.moves} == {"N1_CB", "M2_CB"}


def test_on_a_bus_only_the_stuck_feeder_fails():
    found = closed_loop(
        "50BF.mode=trip", wiring=(), network="pv-bus", fault={"type": "BC"}, stuck=["F2_CB"],
        backup=True, duration_s=0.35,
    )  # fmt: skip
    assert operated(found.events, "50BF") == {"F2_CB"}
    assert amperes(found, "F2", 0.24)[1] > 500
    assert max(amperes(found, "F2", 0.32)) < 5


@pytest.mark.parametrize(
    ("stuck", "until_s", "opened"),
    [([], 0.35, ["F2_CB"]), (["F2_CB"], 0.35, ["F1_CB", "F3_CB", "F4_CB"]), (["F2_CB"], 0.2, [])],
    ids=["the retrip works", "the bus is cleared", "the start is withdrawn"],
)
def test_a_feeder_s_relay_starts_it(stuck, until_s, opened):
    other = OtherRelay("IED_BUS", "local2.50BF.Start")
    loop = Loop(
        "50BF.mode=trip", wiring=(), network="pv-bus", stuck=stuck, duration_s=0.4,
        prepare=other.prepare,
    )  # fmt: skip
    other.says(loop, 0.09, True)
    other.says(loop, until_s, False)
    assert sorted(its.name for its in loop.run().moves) == opened


def test_opening_the_grid_s_end_trips_the_plant_s():
    switch = [{"name": "N_CB", "at_s": 0.1, "closed": False}]
    found = closed_loop(change={"PV.control": "gfm"}, switch=switch, duration_s=1.0)
    assert of_kind(found.events, "trip")[0].details["by"] == ["85-dtt"]
    assert [moves(found, name) for name in BOTH] == [["-ABC"]] * 2


def test_one_circuit_of_two_makes_no_island():
    switch = [{"name": "N1_CB", "at_s": 0.1, "closed": False}]
    found = closed_loop(network="double-circuit", switch=switch, duration_s=0.3)
    assert not tripped(found.events)


@pytest.mark.parametrize(
    ("frames", "trips"),
    [
        ([(False, data.GOOD), (True, data.GOOD)], True),
        ([(False, data.GOOD), (True, data.INVALID)], False),
        ([(False, data.GOOD), (True, data.as_test(data.GOOD))], False),
        ([(True, data.GOOD)], False),
        ([(False, data.GOOD), (True, data.INVALID), (True, data.GOOD)], False),
    ],
    ids=["good", "invalid", "test", "on when first heard", "on when it recovers"],
)
def test_a_transfer_trip_must_be_good_and_fresh(frames, trips):
    far = OtherRelay("IED_M", "far1.85-dtt.TxTr")
    loop = Loop(*ON, wiring=(), duration_s=0.3, prepare=far.prepare)
    for n, frame in enumerate(frames, 1):
        far.says(loop, 0.05 * n, *frame)
    assert moves(loop.run(), "M_CB") == ["-ABC"] * trips

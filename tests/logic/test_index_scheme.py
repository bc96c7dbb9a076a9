from dataclasses import replace

import numpy as np
import pytest

from logic.nameplate import Rotation
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.waveforms import Position
from tests.helpers import (
    BOTH,
    FAULT_TYPES,
    INCEPTION_S,
    PLATE,
    fault,
    faults_seen,
    healthy,
    of_kind,
    only,
    run,
    tripped,
)

INDEX = only("85-index")


def test_the_fault_calculation_against_a_hand_calculation():
    # An unloaded line open at M. Z1 = j(0.1·132.26 ∥ (56 + 13.226)) + j28 = j39.10 ohm.
    plate = replace(PLATE, z1_ohm=56j, z0_ohm=56j, charging_current_a=0)
    grid = TwoSources(plate, 1e9j, 1e9j, 0.1j, load_pu=0)
    for kind in ("ABC", "AG"):
        assert abs(grid.phasors(Fault(kind, 0.5))["N_IA"]) == pytest.approx(132_791 / 39.10, 1e-3)


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize(("place", "ohms"), [(0.02, 0.5), (0.5, 30), (0.98, 5)])
def test_every_internal_fault_trips_both_ends(kind, place, ohms):
    events = run(fault(kind, place, ohms), *INDEX)
    assert tripped(events) == BOTH
    assert all(0 < e.time_ns / 1e9 - INCEPTION_S < 1.5 / 60 for e in of_kind(events, "trip"))
    assert faults_seen(events, "IED_M") == faults_seen(events, "IED_N") == [(kind, "forward")]


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize(("place", "behind"), [(-1, "IED_M"), (1.001, "IED_N"), (1.3, "IED_N")])
def test_no_external_fault_trips(kind, place, behind):
    states = [(INCEPTION_S, Fault(kind, place, 2)), (0.22, None)]
    events = run(TwoSources(PLATE).waveforms(states, 0.35), *INDEX)
    assert not tripped(events)
    assert faults_seen(events, behind) == [(kind, "reverse")]


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize("profile", ["default", "published"])
def test_the_index_is_the_distance_to_a_bolted_fault(kind, profile):
    events = run(fault(kind, 0.3, 0.1), *INDEX, f"profile={profile}")
    places = {e.ied: e.details["location_km"] for e in of_kind(events, "fault")}
    assert places == pytest.approx({"IED_M": 60, "IED_N": 140}, abs=2)
    assert tripped(events) == BOTH


@pytest.mark.parametrize(
    ("nominal", "hz"), [(60, 55.2), (60, 64.8), (50, 45.2), (50, 50), (50, 54.8)]
)
def test_off_nominal_frequency(nominal, hz):
    plate = replace(PLATE, frequency_hz=nominal)
    assert tripped(run(fault("BG", 0.7, 20, plate, hz), *INDEX, plate=plate)) == BOTH
    assert not tripped(run(fault("BG", 1.1, 1, plate, hz), *INDEX, plate=plate))


@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_acb_rotation(kind):
    plate = replace(PLATE, rotation=Rotation.ACB)
    events = run(fault(kind, plate=plate), *INDEX, plate=plate)
    assert (tripped(events), faults_seen(events, "IED_N")) == (BOTH, [(kind, "forward")])


def test_a_blown_fuse_blocks_and_a_later_external_fault_does_not_trip():
    waveforms = TwoSources(PLATE).waveforms([(0.2, Fault("BG", -1, 1))], 0.3)
    waveforms.traces["M_VB"].values[600:] = 0
    events = run(waveforms, *INDEX)
    assert of_kind(events, "alarm", ied="IED_M", function="fuse-failure", on=True)
    assert not tripped(events)


@pytest.mark.parametrize("closing", [False, True])
def test_switching_a_loaded_line_is_no_fault(closing):
    loaded, open_end = healthy(0.4), TwoSources(PLATE, 1e9j, 1e9j, load_pu=0).waveforms([], 0.4)
    is_open = (np.arange(1921) < 900) == closing
    for label, trace in loaded.traces.items():
        if not label.startswith("M_V"):
            trace.values[is_open] = open_end.traces[label].values[is_open] * (label[0] == "N")
    loaded.positions["M_CB"] = Position(trace.times_s, ~is_open)
    assert not tripped(run(loaded))


def test_an_open_end_echoes():
    waveforms = fault("AG", 0.1, 20, plant_pu=1e9j, plant_zero_pu=1e9j, load_pu=0)
    for letter in "ABC":
        waveforms.traces[f"M_V{letter}"].values[:] = 0
        waveforms.traces[f"M_I{letter}"].values[:] = 0
    assert not tripped(run(waveforms, *INDEX))
    waveforms.positions["M_CB"] = Position(np.zeros(1), np.array([False]))
    assert tripped(run(waveforms, *INDEX)) == {"N_CB"}


def test_the_trip_seals_in_resets_and_is_ready_again():
    internal = Fault("CA", 0.5, 3)
    states = [(0.12, internal), (0.2, None), (1.0, internal), (1.08, None)]
    events = run(TwoSources(PLATE).waveforms(states, 1.7), *INDEX)
    trips, resets = (of_kind(events, kind, ied="IED_M") for kind in ("trip", "reset"))
    assert (len(trips), len(resets)) == (2, 2)
    assert 0.3 < (resets[0].time_ns - trips[0].time_ns) / 1e9 < 0.45


def test_without_current_the_trip_lasts_the_minimum_pulse():
    waveforms = fault(duration_s=0.5)
    for label, trace in waveforms.traces.items():
        if "_I" in label:
            trace.values[760:] = 0
    events = run(waveforms, *INDEX, "trip.pulse_ms=150")
    (trip,), (reset,) = (of_kind(events, kind, ied="IED_N") for kind in ("trip", "reset"))
    assert (reset.time_ns - trip.time_ns) / 1e6 == pytest.approx(150, abs=0.3)

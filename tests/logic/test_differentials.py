from dataclasses import replace

import numpy as np
import pytest

from logic.nameplate import Nameplate, Topology
from testbed.waveforms import Trace, Waveforms
from tests.helpers import (
    BOTH,
    FAULT_TYPES,
    INCEPTION_S,
    PLATE,
    fault,
    faults_seen,
    first_s,
    frames,
    healthy,
    of_kind,
    only,
    operated,
    run,
    run_frames,
    simulated,
    tripped,
)

LINE = ("87L-incremental", "87L-percent", "87L-alpha")
FEEDERS = {f"F{n}_CB" for n in range(1, 5)}
SATURATING = {"saturation": [{"ct": "N", "knee_a": 2500, "remanence": 0.4}]}


@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_a_line_fault_operates_in_its_own_phases(kind):
    events = run(fault(kind, 0.7, 10))
    for function in LINE:
        assert operated(events, function) == BOTH
    assert (
        first_s(events, LINE[0], "M_CB")
        == first_s(events, LINE[0], "N_CB")
        < INCEPTION_S + 0.5 / 60
    )
    assert set(of_kind(events, "operate", function=LINE[0])[0].details["phases"]) <= set(kind)
    places = {e.ied: e.details["location_km"] for e in of_kind(events, "fault", two_ended=True)}
    assert places == pytest.approx({"IED_M": 140, "IED_N": 60}, abs=2)


def stepped(currents_pu, plate, before_pu=None):
    """Balanced currents, by name, that step at inception."""
    times_s = np.arange(1201) / 4800
    traces = {}
    for name, after in currents_pu.items():
        phasor = np.where(times_s < INCEPTION_S, (before_pu or {}).get(name, 0), after)
        for p, letter in enumerate("ABC"):
            turning = np.exp(2j * np.pi * (60 * times_s - p / 3))
            traces[f"{name}_I{letter}"] = Trace(
                times_s, (2**0.5 * plate.rated_current_a * phasor * turning).real
            )
    return Waveforms(0.25, traces)


@pytest.mark.parametrize(
    ("m", "n", "operating"),
    [
        # By hand. Percent: |m + n| > 0.2 + 0.4 |m − n|. Alpha: n / m beyond 1/6 to 6, or 97.5°.
        (1.0, -0.45, {LINE[0]}),
        (1.0, -0.2, {LINE[0], LINE[1]}),
        (1.0, -0.1, set(LINE)),
        (1.0, 1j, {LINE[0], LINE[1]}),
        (1.0, 0.3 + 1j, set(LINE)),
        (1.0, -0.85, set()),
    ],
)
def test_the_line_characteristics(m, n, operating):
    events = run(stepped({"M": m, "N": n}, PLATE, {"M": 1, "N": -1}))
    assert {function for function in LINE if operated(events, function)} == operating


@pytest.mark.parametrize("delay_ms", [1, 10])
def test_the_far_stream_is_paired_by_counter(delay_ms):
    def late(waveforms):
        return [(t + delay_ms * 10**6 * (b"MU_N" in f), f) for t, f in frames(waveforms)]

    assert not tripped(run_frames(late(fault("ABC", 1.01, 0.1)), *only(LINE[0])).events)
    events, prompt = run_frames(late(fault())).events, run(fault())
    waited_s = first_s(events, LINE[0], "M_CB") - first_s(prompt, LINE[0], "M_CB")
    assert waited_s == pytest.approx(delay_ms / 1e3, abs=3e-4)


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_saturated_ct_trips_only_the_published_rule(kind):
    event = {"fault": {"type": kind, "on": "M"}, "instruments": SATURATING, "closed_loop": False}
    assert not tripped(simulated(**event).events)
    assert operated(simulated("profile=published", **event).events, LINE[0]) == BOTH


@pytest.mark.parametrize("off_hz", [0, 2])
def test_an_internal_fault_after_an_external_one(off_hz):
    faults = [{"type": "BCG", "on": "M", "ohm": 5}, {"type": "BCG", "place": 0.9, "at_s": 0.16}]
    events = simulated(*only(LINE[0]), fault=faults, off_nominal_hz=off_hz).events
    assert tripped(events) == BOTH
    assert 0.16 < first_s(events, LINE[0], "M_CB") < 0.16 + 3 / 60


def test_with_a_pole_open():
    poles = [{"name": name, "at_s": 0.06, "closed": False, "poles": "A"} for name in BOTH]
    events = simulated(*only(LINE[0]), switch=poles, fault={"type": "BG", "at_s": 0.2}).events
    assert 0.2 < first_s(events, LINE[0], "M_CB") < 0.24


def test_with_one_end_open():
    closing = {"open": list(BOTH), "switch": [{"name": "N_CB", "at_s": 0.06, "closed": True}]}
    assert not tripped(simulated(**closing).events)
    events = simulated(**closing, fault={"type": "CG", "at_s": 0.2, "ohm": 100}).events
    assert 0.2 < first_s(events, LINE[0], "N_CB") < 0.22


def test_a_plant_left_alone_with_the_line_is_no_fault():
    opening = [{"name": "N_CB", "at_s": 0.1, "closed": False}]
    run_ = simulated(switch=opening, change={"PV.control": "wind-3", "PV.output_pu": 0.1})
    assert abs(run_.waveforms.traces["M_VA"].values).max() > 1.5 * 187_800
    assert not tripped(run_.events)


def test_a_faint_fault_in_a_swing():
    swing = [{"name": "PV", "at_s": 0.1, "degrees": 110}]
    events = simulated(
        swing=swing, change={"PV.control": "synchronous", "PV.output_pu": 0.25}, duration_s=0.6,
        fault={"type": "BG", "place": 0.93, "ohm": 300, "at_s": 0.45},
    ).events  # fmt: skip
    assert first_s(events, LINE[0], "M_CB") > 0.45


@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_a_bus_fault_opens_every_feeder(kind):
    events, waveforms, _ = simulated(network="pv-bus", fault={"type": kind, "ohm": 20})
    assert operated(events, "87B-sequence") == operated(events, "87B-percent") == FEEDERS
    assert not any(position.closed[-1] for position in waveforms.positions.values())
    assert faults_seen(events, "IED_BUS") == [(kind, "forward")]


def test_a_saturated_feeder_ct_trips_only_the_published_rule():
    event = {
        "network": "pv-bus",
        "fault": {"on": "LOAD_LINE", "place": 0.01},
        "instruments": {"saturation": [{"ct": "F4", "knee_a": 7000}]},
    }
    assert not tripped(simulated(**event).events)
    assert tripped(simulated("profile=published", **event).events) == FEEDERS


@pytest.mark.parametrize("count", [2, 64])
def test_any_number_of_feeders_with_unequal_cts(count):
    ratings = tuple(200.0 * (1 + n % 10) for n in range(count))
    plate = Nameplate.estimated(Topology.BUS, ct_ratings_a=ratings)
    loads = {f"F{n}": -0.05 for n in range(2, count + 1)} | {"F1": 0.05 * (count - 1)}
    through = loads | {"F1": loads["F1"] + 8, f"F{count}": -8.05}
    assert not tripped(run(stepped(through, plate, loads), plate=plate))
    assert (
        len(tripped(run(stepped(loads | {"F1": loads["F1"] + 1}, plate, loads), plate=plate)))
        == count
    )


def test_load_alone_operates_nothing():
    light = replace(PLATE, rated_current_a=300)
    assert not of_kind(run(healthy(), plate=light), "operate")

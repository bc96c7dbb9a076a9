"""A fault that stands is tripped however it began, and each supervision lets a real one through."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.grid.phasor_faults import Fault
from tests.helpers import BOTH, of_kind, only, operated, run, simulated, tripped
from tests.logic.injection import (
    CYCLE_S,
    GRID,
    PLAIN,
    alarms,
    faults,
    from_on,
    injected,
    operations_s,
    silenced,
    why_not,
)

DIFFERENTIAL = "87L-incremental"
LOAD = {"M_V": 1, "N_V": 1, "M_I": 0.5, "N_I": -0.5}


def played(waveforms, *assignments):
    return run(waveforms, *assignments, plate=PLAIN)


def test_a_slow_ramp_finds_the_differential_s_pickup():
    """Each end feeds 0.1 pu more each second, so Id reaches 0.2 pu after one."""
    ramp = {f"{end}_IA": lambda t: 0.1 * t for end in "MN"}
    events = played(injected(1.2, M_V=1, N_V=1, **ramp), *only(DIFFERENTIAL))
    assert operations_s(events, DIFFERENTIAL)[0] == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(("share", "trips"), [(0.9, False), (1.1, True)])
def test_the_differential_keeps_to_its_slope(share, trips):
    """With 2 pu passing, d = 0.1 (4 + d) gives d = 0.444."""
    more = from_on(0.1, share * 0.444)
    events = played(injected(0.4, M_V=1, N_V=1, M_I=2, N_I=-2, M_IA=more), *only(DIFFERENTIAL))
    assert tripped(events) == (BOTH if trips else set())


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_older_than_the_first_sample(kind):
    events = played(faults(0.2, (0.0, kind, 0.5, 1.0)))
    assert operated(events, "21-z1") == operated(events, DIFFERENTIAL) == BOTH


@pytest.mark.parametrize("kind", ["AG", "BC"])
def test_zone_1_finds_a_fault_that_grows(kind):
    growing = {"type": kind, "place": 0.3, "ohm": 0.5, "grows_s": 1.0}
    events = simulated(*only("21-z1"), fault=growing, duration_s=1.3).events
    assert "N_CB" in tripped(events)


def test_zone_2_keeps_its_time_after_a_dip():
    waveforms = faults(0.9, (0.1, "ABC", -1, 5.0), (0.2,), (0.3, "BC", 0.95, 0.5))
    assert operations_s(played(waveforms), "21-z2")[0] == pytest.approx(0.7, abs=2.5 * CYCLE_S)


def test_an_open_ct_blocks_its_own_phase_alone():
    waveforms = injected(0.6, **LOAD, M_IB=from_on(0.4, 2), N_IB=from_on(0.4, 2))
    events = played(silenced(waveforms, "M_IA", 0.2), *only(DIFFERENTIAL))
    assert alarms(events, "ct-supervision") == [(True, "A")]
    first = of_kind(events, "operate", function=DIFFERENTIAL)[0]
    assert first.details["phases"] == "B" and 0.4 < first.time_ns / 1e9 < 0.4 + CYCLE_S


def test_a_ct_that_is_mended_protects_again():
    waveforms = injected(0.7, **LOAD, M_IA=from_on(0.5, 2), N_IA=from_on(0.5, 2))
    events = played(silenced(waveforms, "M_IA", 0.2, 0.35), *only(DIFFERENTIAL))
    assert [on for on, _ in alarms(events, "ct-supervision")] == [True, False]
    assert 0.5 < operations_s(events, DIFFERENTIAL)[0] < 0.5 + CYCLE_S


def test_an_open_pole_trips_nothing_until_another_phase_is_faulted():
    opening = [{"name": its, "at_s": 0.1, "closed": False, "poles": "A"} for its in BOTH]
    fault = {"type": "BC", "place": 0.6, "ohm": 1, "at_s": 0.5}
    change = {"PV.control": "synchronous", "PV.output_pu": 0.5}
    events = simulated(switch=opening, fault=fault, change=change, duration_s=0.7).events
    assert min(its.time_ns for its in of_kind(events, "trip")) > 0.5e9
    assert operated(events, DIFFERENTIAL) == BOTH and "N_CB" in operated(events, "21-z1")


@pytest.mark.parametrize("fault_s", [0.35, 0.7], ids=["while it is open", "once it has closed"])
def test_a_long_line_s_charging_current_does_not_hide_an_open_pole(fault_s):
    moves = [
        {"name": its, "at_s": at_s, "closed": closed, "poles": "A"}
        for at_s, closed in ((0.1, False), (0.5, True))
        for its in BOTH
        if at_s < fault_s
    ]
    events = simulated(
        network="long-line",
        change={"PV.control": "synchronous", "PV.output_pu": 0.2, "LINE.km": 400},
        switch=moves,
        fault={"type": "BC", "place": 0.6, "ohm": 1, "at_s": fault_s},
        duration_s=fault_s + 0.15,
    ).events
    assert alarms(events, "open-pole")[0] == (True, "A")
    assert min(its.time_ns for its in of_kind(events, "trip")) > fault_s * 1e9
    assert operated(events, DIFFERENTIAL) == BOTH and "N_CB" in operated(events, "21-z1")


@pytest.mark.parametrize("angle_deg", [0, 45, 90, 135])
def test_the_incremental_element_adds_speed_and_no_reach(angle_deg):
    began_s = 0.1 + angle_deg / 360 * CYCLE_S
    fast, slow = (
        operations_s(played(faults(0.2, (began_s, "BC", 0.3, 0.01)), *its), "21-z1")[0] - began_s
        for its in ((), ("21-z1.incremental=false",))
    )
    assert fast < 0.6 * CYCLE_S < slow
    assert not operations_s(played(faults(0.2, (began_s, "BC", 0.84, 0.01))), "21-z1")


@pytest.mark.parametrize(
    ("place", "function", "words"),
    [
        (0.95, "21-z1", "outside"),
        (0.95, "21-z2", "timing"),
        (2, DIFFERENTIAL, "pickup"),
        (-1, "85-index", "behind"),
    ],
)
def test_each_function_says_why_it_did_not_trip(place, function, words):
    assert words in why_not(played(faults(0.2, (0.1, "AG", place, 0.5))), function)[0]


def test_the_differentials_bear_a_ct_that_saturates_after_2_ms():
    """Once its flux is spent, a core passes nothing until the current reverses."""
    waveforms = faults(0.4, (0.1, "ABC", 2, 0.1))
    trace = waveforms.traces["N_IA"]
    first = np.searchsorted(trace.times_s, 0.1)
    most = abs(trace.values[first : first + round(0.002 * 4800)].sum())
    flux = 0.0
    for n in range(first, len(trace.values)):
        passed = np.clip(flux + trace.values[n], -most, most) - flux
        flux, trace.values[n] = flux + passed, passed
    assert DIFFERENTIAL in {
        its.details["function"]
        for its in of_kind(played(waveforms, "profile=published"), "operate")
    }
    events = played(waveforms)
    assert not any(operated(events, its) for its in (DIFFERENTIAL, "87L-percent", "87L-alpha"))


IMPORTING = replace(GRID, load_pu=1.0)
ON_THIS_BUS = (0.1, "ABC", 1.0001, 3.0)


def test_a_resistive_fault_on_this_bus_is_behind_though_it_reads_inside_the_mho():
    at_n = IMPORTING.phasors(Fault(*ON_THIS_BUS[1:]))
    z, reach = at_n["N_VA"] / at_n["N_IA"], 2 * PLAIN.z1_ohm
    assert abs(z - reach / 2) < abs(reach / 2) and np.angle(z, deg=True) < 150
    events = played(faults(1.8, ON_THIS_BUS, grid=IMPORTING))
    assert tripped(events) == {"M_CB"} and not operated(events, "85-pott")


@pytest.mark.parametrize("lasts_s", [2.0, 0.5], ids=["while it stands", "after it"])
@pytest.mark.parametrize(("place", "ohm"), [(0.99, 0.01), (0.5, 2.0), (0.02, 0.5)])
def test_zone_2_keeps_its_time_for_a_fault_ahead_that_follows(lasts_s, place, ohm):
    behind = {"type": "ABC", "on": "N", "ohm": 3.0, "at_s": 0.1, "lasts_s": lasts_s}
    ahead = {"type": "ABC", "place": place, "ohm": ohm, "at_s": 0.7}
    plant = {"PV.control": "synchronous", "PV.output_pu": 1.0, "GRID.z1": [1.5, 18.0]}
    its = simulated(fault=[behind, ahead], change=plant, closed_loop=False, duration_s=1.2)
    (time_s,) = operations_s(its.events, "21-z2", "N_CB")
    assert time_s == pytest.approx(1.1, abs=2.5 * CYCLE_S)

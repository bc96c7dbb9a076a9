"""A frozen merging unit trips nothing; a dead line and a clipped CT are not frozen."""

import numpy as np
import pytest

from logic.nameplate import Nameplate, Topology
from testbed.equipment.devices import damaged, station_for
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.replay.run import replay
from testbed.waveforms import Trace, Waveforms
from tests.helpers import BOTH, PLATE, fault, first_s, of_kind, run, tripped

RATE_HZ, CYCLE = 4800, 80
PEAK_A = 2**0.5 * PLATE.rated_current_a


def edited(waveforms, prefix, edit):
    """Sampled as the merging unit does, so that what is equal stays equal."""
    times_s = np.arange(round(waveforms.duration_s * RATE_HZ) + 1) / RATE_HZ
    traces = {}
    for name, trace in waveforms.traces.items():
        values = np.interp(times_s, trace.times_s, trace.values)
        traces[name] = Trace(times_s, edit(values) if name.startswith(prefix) else values)
    return Waveforms(waveforms.duration_s, traces)


def looping(first, length):
    def edit(values):
        values[first:] = np.resize(values[first - length : first], len(values) - first)
        return values

    return edit


def frozen(events):
    return [e for e in of_kind(events, "stream", ok=False) if "frozen" in e.details["reason"]]


@pytest.mark.parametrize("load_pu", [0.1, 0.5, 1.5])
@pytest.mark.parametrize(("channels", "length"), [("N_", 1), ("M_I", 1), ("M_", 2), ("N_", 8)])
def test_no_element_acts_wherever_in_the_cycle_it_freezes(load_pu, channels, length):
    load = TwoSources(PLATE, load_pu=load_pu).waveforms([], 0.2)
    for first in range(600, 600 + CYCLE // 2, 3):
        events = run(edited(load, channels, looping(first, length)))
        assert not of_kind(events, "operate"), first
        assert frozen(events)[0].time_ns / 1e9 < (first + CYCLE / 4) / RATE_HZ


def test_one_stuck_current():
    load = TwoSources(PLATE, load_pu=1.0).waveforms([], 0.2)
    crest = 600 + int(np.argmax(edited(load, "", np.array).traces["M_IB"].values[600:680]))
    for first in (crest + 3, crest + 8, crest + 16, crest + 30, crest + 37):
        events = run(edited(load, "M_IB", looping(first, 1)))
        assert frozen(events)
        assert not tripped(events)


def test_a_unit_that_was_frozen_from_the_start():
    events = run(edited(TwoSources(PLATE, load_pu=1.0).waveforms([], 0.2), "N_", looping(1, 1)))
    assert frozen(events)
    assert not of_kind(events, "operate")


def test_local_protection_goes_on_meanwhile_and_the_differential_afterwards():
    states = [(0.3, Fault("AG", 0.3, 1)), (0.38, None), (0.9, Fault("BG", 0.5, 20))]
    waveforms = TwoSources(PLATE, load_pu=1.0).waveforms(states, 1.0)
    events = replay(
        waveforms, damaged(station_for(PLATE), ["MU_N:frozen=true,from_s=0.2,until_s=0.6"])
    )
    assert 0.3 < first_s(events, "21-z1", "M_CB") < 0.34
    assert 0.9 < first_s(events, "87L-incremental", "N_CB") < 0.91
    assert of_kind(events, "stream", device="MU_N", ok=True)[-1].time_ns / 1e9 < 0.601


def test_a_bus_feeder_that_has_currents_only():
    plate, times_s = Nameplate.estimated(Topology.BUS, feeders=3), np.arange(961) / RATE_HZ
    traces = {}
    for p, letter in enumerate("ABC"):
        wave = np.cos(2 * np.pi * (60 * times_s - p / 3))
        traces[f"BUS_V{letter}"] = Trace(times_s, plate.kv * 816.5 * wave)
        for feeder, share in (("F1", 1.0), ("F2", -0.3), ("F3", -0.7)):
            traces[f"{feeder}_I{letter}"] = Trace(times_s, share * PEAK_A * wave)
    for first in range(600, 614):
        events = run(edited(Waveforms(0.2, traces), "F3", looping(first, 1)), plate=plate)
        assert frozen(events)
        assert not of_kind(events, "operate")


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("limit_pu", [1.2, 2.0])
def test_a_clipped_current_still_trips(kind, limit_pu):
    def clipped(values):
        return values.clip(-limit_pu * PEAK_A, limit_pu * PEAK_A)

    events = run(edited(fault(kind, 0.999, 0.0), "N_I", clipped))
    assert not frozen(events)
    assert tripped(events) == BOTH


@pytest.mark.parametrize("rest", ["nothing", "offset", "trapped charge"])
def test_a_dead_line(rest):
    def opened(values):
        is_voltage = np.abs(values).max() > 10 * PEAK_A
        held = {"nothing": 0, "offset": 300 if is_voltage else 8}.get(
            rest, values[607] * is_voltage
        )
        return np.where(np.arange(len(values)) > 607, held, values)

    assert not frozen(run(edited(TwoSources(PLATE).waveforms([], 0.25), "", opened)))


@pytest.mark.parametrize("load_pu", [0.02, 0.1, 1.0])
def test_a_coarse_record_has_flat_crests(load_pu):
    load = TwoSources(PLATE, load_pu=load_pu).waveforms([], 0.3, 59.7)
    assert not frozen(run(edited(load, ("M_I", "N_I"), lambda values: np.rint(values / 12) * 12)))

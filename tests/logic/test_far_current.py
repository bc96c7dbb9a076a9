"""What the far end's samples withhold at this end, and what they must never hold up."""

import numpy as np
import pytest

from tests.helpers import BOTH, of_kind, operated, run, simulated, tripped
from tests.logic.injection import (
    CYCLE_S,
    PLAIN,
    alarms,
    faults,
    from_on,
    injected,
    operations_s,
    silenced,
    why_not,
)

# Set at twice its true impedance, the line seems to hold a fault just beyond it at its middle.
TOO_LONG = ("line.r1_ohm=8", "line.x1_ohm=80", "line.r0_ohm=40", "line.x0_ohm=240")
UNHEARD = "87L-incremental.withholds_others=false"


def played(waveforms, *assignments, **options):
    return run(waveforms, *assignments, plate=PLAIN, **options)


def beyond(*later):
    """Slowly enough that no onset is seen: by way of a resistance that is out of any zone."""
    return faults(0.5, (0.1, "BC", 1.02, 200.0), (0.2, "BC", 1.02, 0.1), *later)


@pytest.mark.parametrize(
    ("assignments", "operates"),
    [((), False), ((UNHEARD,), True), (("87L-incremental.mode=off",), True)],
)
def test_zone_1_is_withheld_while_its_current_passes_through(assignments, operates):
    events = played(beyond(), *TOO_LONG, *assignments)
    assert ("M_CB" in operated(events, "21-z1")) == operates
    assert any("passes through" in why for why in why_not(events, "21-z1")) != operates


def test_a_fault_on_the_line_ends_that():
    events = played(beyond((0.35, "BC", 0.4, 0.1)), *TOO_LONG)
    assert 0.35 < operations_s(events, "21-z1")[0] < 0.35 + 2 * CYCLE_S


def test_without_the_far_stream_zone_1_decides_alone():
    waveforms = beyond()
    waveforms.traces = {name: its for name, its in waveforms.traces.items() if name[0] == "M"}
    assert operations_s(played(waveforms, *TOO_LONG), "21-z1")


@pytest.mark.parametrize(("before", "after"), [(0.2, 0.6), (0.5, 0.1), (0.6, 1.2)])
def test_the_far_end_s_voltage_reveals_a_fuse_that_blows_while_the_load_moves(before, after):
    """The load's change hides the sudden loss, and with all three gone nothing is unbalanced."""

    def blown(*assignments):
        load = {"M_I": from_on(0.2, after, before), "N_I": from_on(0.2, -after, -before)}
        return played(injected(0.55, M_V=from_on(0.2, 0, 1), N_V=1, **load), *assignments)

    assert alarms(events := blown(), "fuse-failure") == [(True, None)] and not tripped(events)
    assert not alarms(blown(UNHEARD), "fuse-failure")


@pytest.mark.parametrize("far_pu", [0.76, 0], ids=["sound", "with the far fuses blown"])
def test_a_fault_on_this_bus_is_no_blown_fuse(far_pu):
    """2.5 pu through the line's 0.3 pu leaves nothing of the far end's 0.76."""
    fed = {"M_I": from_on(0.2, -0.25 + 2.49j, 0.3), "N_I": from_on(0.2, 0.25 - 2.49j, -0.3)}
    events = played(injected(0.5, M_V=from_on(0.2, 0, 1), N_V=from_on(0.2, far_pu, 1), **fed))
    assert not alarms(events, "fuse-failure")


def test_a_close_fault_is_no_blown_fuse():
    events = played(faults(0.6, (0.1, "ABC", 0.0, 0.01)))
    assert not alarms(events, "fuse-failure") and operations_s(events, "21-z2")


def outside(**more):
    """From 0.1 s, 5 pu passes in phase A to an earth fault beyond N."""
    through = {"M_IA": from_on(0.1, -5j), "N_IA": from_on(0.1, 5j)}
    return injected(
        0.5, M_V=1, N_V=1, M_VA=from_on(0.1, -0.3), N_VA=from_on(0.1, -0.6), **through | more
    )


def test_a_faint_second_fault_trips_though_a_ct_s_error_of_its_size_does_not():
    """0.4 pu is 4% of the restraint, where the slope asks for 10%."""
    second = played(outside(N_IA=lambda t: 5j * (t > 0.1) + 0.4 * (t > 0.25)))
    assert 0.25 < operations_s(second, "87L-incremental")[0] < 0.25 + 5 * CYCLE_S
    assert not operated(played(outside(N_IA=from_on(0.1, 5.4j))), "87L-incremental")


def inrush(fault_s=None):
    """Pulses creep up from 0.1 s, and die away at 0.5 s. M's CT of phase A passes none."""
    fault = {"N_IA": from_on(fault_s, 1.5)} if fault_s else {}
    waveforms = injected(1.0, M_V=1, N_V=1, M_I=0, N_I=0, **fault)
    t = waveforms.traces["M_IA"].times_s
    peak_a = PLAIN.rated_current_a * np.interp(t, [0.1, 0.3, 0.5, 0.55], [0, 0.8, 0.8, 0])
    for label, sign, lag in (("N_IA", -1, 0), ("N_IB", 1, 2), ("M_IB", -1, 2)):
        waveforms.traces[label].values[:] += sign * peak_a * np.sin(120 * np.pi * t - lag).clip(0)
    return waveforms


def test_inrush_that_saturates_a_ct_is_no_fault():
    assert not operated(played(inrush()), "87L-incremental")


@pytest.mark.parametrize(("fault_s", "cycles"), [(0.4, 4), (0.8, 0.5)])
def test_a_fault_during_that_inrush_or_after_it_trips(fault_s, cycles):
    first_s = operations_s(played(inrush(fault_s)), "87L-incremental")[0]
    assert fault_s < first_s < fault_s + cycles * CYCLE_S


def test_a_ct_that_opened_with_no_load_is_found_by_a_fault_outside():
    """The transformers' earth current passes in the healthy phases too."""
    earth = {f"{end}_I{p}": from_on(0.1, sign) for end, sign in (("M", 1), ("N", -1)) for p in "BC"}
    inside = {"M_IC": lambda t: 1.0 * (t > 0.1) + 3 * (t > 0.3)}
    events = played(silenced(outside(**earth | inside), "M_IB", 0))
    assert alarms(events, "ct-supervision") == [(True, "B")]
    first = of_kind(events, "operate", function="87L-incremental")[0]
    assert first.time_ns > 0.3e9 and first.details["phases"] == "C" and tripped(events) == BOTH


@pytest.mark.parametrize(
    ("lasts_s", "at_s", "by"), [(1.0, 0.25, "87L-incremental"), (0.08, 0.45, "85-index")]
)
def test_a_fault_during_one_that_saturates_a_ct_or_after_it_trips(lasts_s, at_s, by):
    first = {"type": "AG", "on": "N", "ohm": 0.5, "at_s": 0.104, "lasts_s": lasts_s}
    second = {"type": "BC", "place": 0.5, "ohm": 1, "at_s": at_s}
    events = simulated(
        fault=[first, second], change={"PV.control": "synchronous"}, closed_loop=False,
        instruments={"saturation": [{"ct": "N", "knee_a": 2500, "remanence": 0.6}]},
        duration_s=at_s + 0.1,
    ).events  # fmt: skip
    starts = of_kind(events, "start", function="87L-incremental")
    assert starts[0].time_ns / 1e9 < at_s, "the first fault must saturate the CT"
    assert at_s < operations_s(events, by)[0] < at_s + 2 * CYCLE_S

"""Distance, the directional elements, the pilot schemes and the backup functions."""

import pytest

from testbed.grid.phasor_faults import Fault, TwoSources
from tests.helpers import (
    BOTH,
    FAULT_TYPES,
    INCEPTION_S,
    PLATE,
    fault,
    faults_seen,
    first_s,
    of_kind,
    only,
    operated,
    run,
    simulated,
    tripped,
)
from tests.logic.test_differentials import stepped

SCHEMES = ("85-dutt", "85-putt", "85-pott", "85-dcb")
DIRECTIONAL = ("67-index", "67-phase", "67Q", "67-superimposed")


def directions(events, ied, function):
    return [
        e.details["direction"] for e in of_kind(events, "direction", ied=ied, function=function)
    ]


@pytest.mark.parametrize("shape", ["mho", "quadrilateral"])
@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_zone_1_reaches_80_percent(kind, shape):
    for place, reached in (
        (0.01, {"M_CB"}),
        (0.25, BOTH),
        (0.75, BOTH),
        (0.85, {"N_CB"}),
        (1.001, set()),
        (-1, set()),
    ):
        events = run(
            fault(kind, place, 0.1),
            *only("21-z1"),
            f"21-z1.shape={shape}",
            "21-z1.weak_source=false",
        )
        assert tripped(events) == reached, place


def test_the_quadrilateral_covers_more_resistance():
    waveforms = fault("AG", 0.5, 35, load_pu=0)
    assert "N_CB" not in tripped(run(waveforms, *only("21-z1")))
    assert "N_CB" in tripped(run(waveforms, *only("21-z1"), "21-z1.shape=quadrilateral"))


@pytest.mark.parametrize(("place", "zone", "delay_s"), [(0.95, "21-z2", 0.4), (1.1, "21-z3", 1.0)])
def test_the_delayed_zones(place, zone, delay_s):
    events = run(fault("BC", place, 0.1, duration_s=1.3), *only(zone))
    assert first_s(events, zone, "M_CB") - INCEPTION_S == pytest.approx(delay_s + 0.02, abs=0.012)


def test_a_reversed_zone():
    settings = *only("21-z3"), "21-z3.reverse=true", "21-z3.delay_ms=0"
    assert tripped(run(fault("AG", 1.1, 0.1), *settings)) == {"N_CB"}


@pytest.mark.parametrize("function", DIRECTIONAL)
def test_between_generators_every_element_points_at_the_fault(function):
    events = run(fault("CG", 1.001, 1, plant_pu=0.02 + 0.2j))
    assert directions(events, "IED_M", function)[0] == "forward"
    assert directions(events, "IED_N", function)[0] == "reverse"


def test_behind_an_inverter_67q_is_silent():
    events = simulated(
        fault={"type": "BC"}, change={"PV.control": "gfl-eu"}, closed_loop=False
    ).events
    assert directions(events, "IED_M", "67-phase")[0] == "forward"
    assert "forward" not in directions(events, "IED_M", "67Q")


@pytest.mark.parametrize("kind", ["BC", "ABG", "ABC"])
@pytest.mark.parametrize("control", ["gfl-na", "gfl-eu", "wind-3"])
def test_a_fault_on_the_grid_s_bus_fed_by_the_inverter_alone(kind, control):
    event = {"type": kind, "on": "N", "ohm": 1}
    events = simulated(
        fault=event, change={"PV.control": control}, instruments={"cvt": True}
    ).events
    assert not tripped(events)
    assert faults_seen(events, "IED_N")[0][1] == "reverse"


@pytest.mark.parametrize("ohm", [5, 20, 80])
def test_two_phases_to_earth_on_the_far_bus_do_not_pass_for_one(ohm):
    assert not tripped(
        simulated(network="thesis-ibr", fault={"type": "ABG", "on": "M", "ohm": ohm}).events
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_clears_an_end_zone_fault_and_no_other(scheme):
    assert tripped(run(fault("AG", 0.95, 1), *only(scheme), channel_delay_ns=5_000_000)) == BOTH
    assert not tripped(run(fault("AG", 1.02, 1), *only(scheme), channel_delay_ns=5_000_000))


def test_a_swing_through_the_line():
    swing = {
        "swing": [{"name": "PV", "at_s": 0.1, "degrees": 170}],
        "change": {"PV.control": "synchronous", "PV.output_pu": 0.25},
        "duration_s": 1.0,
    }
    # Declared an inverter, an end cannot insist that a fault begins with a surge of current.
    assert not tripped(simulated("system.source=inverter", **swing).events)
    assert operated(
        simulated("system.source=inverter", "power-swing.enabled=false", **swing).events, "21-z1"
    )


def test_closing_onto_a_fault():
    closing = [{"name": "N_CB", "at_s": 0.1, "closed": True}]
    event = {"type": "ABC", "place": 0.05, "at_s": 0}
    assert tripped(
        simulated(*only("sotf"), open=list(BOTH), switch=closing, fault=event).events
    ) == {"N_CB"}


def test_all_three_fuses_fail_under_light_load():
    fuses = [{"channel": f"M_V{letter}", "at_s": 0.1} for letter in "ABC"]
    events = simulated(
        network="double-circuit", change={"PV.output_pu": 0.1, "PV.control": "wind-3"}, fuse=fuses,
        fault={"type": "CA", "on": "N", "at_s": 0.2},
    ).events  # fmt: skip
    assert of_kind(events, "alarm", function="fuse-failure", on=True)
    assert not tripped(events)


@pytest.mark.parametrize(
    ("curve", "seconds"),
    [
        # From the standards' equations, at ten times pickup and a multiplier of 0.1.
        ("iec-inverse", 0.2971), ("iec-very", 0.15), ("iec-extreme", 0.0808), ("iec-long", 1.3333),
        ("ieee-moderate", 0.1207), ("ieee-very", 0.0689), ("ieee-extreme", 0.0407),
        ("definite", 0.25),
    ],
)  # fmt: skip
def test_overcurrent_times(curve, seconds):
    waveforms = TwoSources(PLATE).waveforms([(INCEPTION_S, Fault("ABC", 0.9))], 1.6)
    amperes = abs(TwoSources(PLATE).phasors(Fault("ABC", 0.9))["N_IA"])
    settings = f"curve={curve}", "multiplier=0.1", "delay_ms=250", f"pickup_pu={amperes / 10040}"
    events = run(waveforms, *only("51P"), *(f"51P.{its}" for its in settings))
    assert -1e-6 < first_s(events, "51P", "N_CB") - INCEPTION_S - seconds < 1 / 60


def test_earth_overcurrent_answers_only_earth_faults():
    settings = *only("51N"), "51N.curve=definite", "51N.delay_ms=50"
    assert tripped(run(fault("AG"), *settings)) == BOTH
    assert tripped(run(fault("AG", 1.1, 1), *settings, "51N.forward_only=true")) == {"M_CB"}
    assert not tripped(run(stepped({"M": 5, "N": 5}, PLATE), *settings))

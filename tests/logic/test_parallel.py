import pytest

from tests.helpers import FAULT_TYPES, only, operated, simulated, tripped

NO_CHANNEL = (*only("parallel-q"), "parallel-single.mode=trip")


def double(*assignments, **contents):
    return simulated(*assignments, network="double-circuit", **contents).events


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize("circuit", [1, 2])
def test_only_the_faulted_circuit_is_tripped(kind, circuit):
    events = double(fault={"type": kind, "circuit": circuit, "place": 0.4, "ohm": 10})
    for function in ("parallel-q", "87L-incremental", "85-index"):
        assert operated(events, function) == {f"M{circuit}_CB", f"N{circuit}_CB"}
    assert len(tripped(events)) == 2


def test_a_remote_fault_is_cleared_in_sequence():
    event = {"fault": {"type": "AG", "place": 0.99, "ohm": 50}}
    assert tripped(double(*NO_CHANNEL, **event)) == {"M1_CB", "N1_CB"}
    assert tripped(double(*NO_CHANNEL, **event, closed_loop=False)) == {"N1_CB"}


def test_cross_differential_at_the_grid_s_end():
    assert "N2_CB" in operated(double(fault={"circuit": 2}), "parallel-cross")


@pytest.mark.parametrize("breaker", ["M1_CB", "N2_CB"])
@pytest.mark.parametrize("output", [0.5, 1])
def test_a_healthy_circuit_s_breaker_opens(breaker, output):
    opening = [{"name": breaker, "at_s": 0.1, "closed": False}]
    assert not tripped(double(switch=opening, change={"PV.output_pu": output}))


@pytest.mark.parametrize("kind", ["AG", "BCG"])
def test_current_reversal(kind):
    opening = [
        {"name": name, "at_s": t, "closed": False} for name, t in (("N1_CB", 0.16), ("M1_CB", 0.26))
    ]
    events = double(
        fault={"type": kind, "place": 0.95}, switch=opening, closed_loop=False, duration_s=0.4
    )
    assert tripped(events) == {"M1_CB", "N1_CB"}


def test_with_one_circuit_out():
    out = {"open": ["M2_CB", "N2_CB"], "change": {"PV.control": "gfl-eu"}}
    for kind in ("AG", "BC"):
        events = double(*NO_CHANNEL, **out, fault={"type": kind, "place": 0.4})
        assert operated(events, "parallel-single") == {"M1_CB", "N1_CB"}
    for where in ("N", "PV_BUS"):
        assert not tripped(double(**out, fault={"type": "BC", "on": where}))
    external = {"type": "AG", "on": "N"}
    assert not tripped(double(**out, fault=external))
    assert "M1_CB" in operated(
        double("profile=published", **out, fault=external), "parallel-single"
    )


def test_an_offset_that_holds_a_ct_in_saturation():
    core = {"saturation": [{"ct": "M1", "knee_a": 1506, "remanence": -0.05}]}
    change = {"PV.control": "wind-3", "PV.output_pu": 0.25}
    event = {"type": "ABG", "on": "N", "ohm": 35, "at_s": 0.112}
    assert not tripped(double(fault=event, instruments=core, change=change))

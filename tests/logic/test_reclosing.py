"""Reclosing, the synchro-check and breaker control, judged by the breakers and the currents."""

import pytest

from tests.helpers import BOTH, of_kind
from tests.terminal import (
    SOURCES,
    SYNCHRONOUS,
    Loop,
    OtherRelay,
    amperes,
    closed_loop,
    lockout,
    moved_s,
    moves,
    trips,
)

ARC = {"type": "BC", "transient": True}
# The plant then leads the grid by 17°, and by 40°.
IN_STEP, OUT_OF_STEP = (SYNCHRONOUS | {"PV.output_pu": its} for its in (0.4, 1.0))
SOON = ("25.hold_ms=50", "79.wait_ms=600")


def fuses(side, at_s, letters="ABC"):
    return [{"channel": f"{side}_V{letter}", "at_s": at_s} for letter in letters]


@pytest.mark.parametrize("source", SOURCES)
def test_a_transient_earth_fault_opens_one_pole_and_the_line_returns(source):
    run = closed_loop(change=SOURCES[source], fault={"transient": True}, duration_s=1.7)
    for end in "MN":
        assert moves(run, f"{end}_CB") == ["-A", "+A"]
        dead, *others = amperes(run, end, 0.7)
        assert dead < 5 < 200 < min(others)
        assert amperes(run, end, 1.65) == pytest.approx(amperes(run, end, 0.05), rel=0.03)
    assert moved_s(run, "N_CB", True) - moved_s(run, "N_CB", False) == pytest.approx(1, abs=0.02)
    assert moved_s(run, "M_CB", True) > moved_s(run, "N_CB", True) + 0.1
    assert len(of_kind(run.events, "fault")) == 2  # one an end: the closing is none


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("kind", "grid", "plant"),
    [("BG", ["-B", "+B", "-ABC"], ["-B", "-AC"]), ("CA", ["-ABC", "+ABC", "-ABC"], ["-ABC"])],
)
def test_a_permanent_fault_recloses_once_and_spares_the_plant(source, kind, grid, plant):
    run = closed_loop(change=SOURCES[source], fault={"type": kind}, duration_s=2.4)
    assert (moves(run, "N_CB"), moves(run, "M_CB")) == (grid, plant)
    assert max(amperes(run, "N", moved_s(run, "N_CB", True) + 0.005)) > 1500
    assert max(*amperes(run, "N", 2.3), *amperes(run, "M", 2.3)) < 5
    assert lockout(run, "N_CB") == "fault-remains"


def test_a_second_fault_restarts_the_dead_time_as_three_pole():
    faults = [{"transient": True}, {"type": "BG", "at_s": 0.4, "transient": True}]
    run = closed_loop(change=IN_STEP, fault=faults)
    assert [moves(run, name) for name in BOTH] == [["-A", "-BC", "+ABC"]] * 2
    assert moved_s(run, "N_CB", True) == pytest.approx(0.4 + 0.5 + 0.033, abs=0.02)
    assert amperes(run, "M", 1.45) == pytest.approx(amperes(run, "M", 0.05), rel=0.03)


@pytest.mark.parametrize(("again_s", "poles"), [(1.6, "ABC"), (2.2, "C")])
def test_a_fault_in_the_reclaim_time_opens_three_poles_and_a_later_one_one(again_s, poles):
    faults = [{"transient": True}, {"type": "CG", "at_s": again_s}]
    run = closed_loop("79.reclaim_ms=600", change=IN_STEP, fault=faults, duration_s=again_s + 0.1)
    assert [trips(run, name) for name in BOTH] == [["A", poles]] * 2


def test_a_plant_that_has_shut_down_is_energised_from_the_line():
    run = closed_loop(change=SOURCES["inverter"], fault=ARC, duration_s=1.1)
    assert [moves(run, name) for name in BOTH] == [["-ABC", "+ABC"]] * 2
    bus, line = run.moves[-1].voltages
    assert abs(bus) < 0.1 < 0.9 < abs(line)


@pytest.mark.parametrize(
    "island",
    [
        {"change": OUT_OF_STEP},
        {"change": IN_STEP, "swing": [{"name": "PV", "at_s": 0.3, "degrees": -170, "hz": 1}]},
        {"change": {"PV.control": "gfm"}},
    ],
    ids=["standing angle", "slipping through", "grid-forming"],
)
def test_it_never_closes_onto_an_island_out_of_step(island):
    run = closed_loop(*SOON, fault=ARC, duration_s=1.3, **island)
    assert (moves(run, "N_CB"), moves(run, "M_CB")) == (["-ABC", "+ABC"], ["-ABC"])
    assert lockout(run, "M_CB") == "out-of-step"


@pytest.mark.parametrize("at_s", [0.05, 0.12, 0.4])
def test_blown_fuses_are_no_dead_plant(at_s):
    run = closed_loop(*SOON, change=OUT_OF_STEP, fault=ARC, fuse=fuses("M", at_s), duration_s=1.3)
    assert (moves(run, "M_CB"), lockout(run, "M_CB")) == (["-ABC"], "vt-in-doubt")


def test_blown_fuses_are_no_dead_line():
    """The plant's end is closed by hand in the dead time, so the line is live again."""
    switch = [{"name": "M_CB", "at_s": 0.45, "closed": True}]
    run = closed_loop(
        *SOON, change=OUT_OF_STEP, fault=ARC, fuse=fuses("NL", 0.3), switch=switch, duration_s=1.3
    )
    assert (moves(run, "N_CB"), lockout(run, "N_CB")) == (["-ABC"], "far-not-open")


@pytest.mark.parametrize("damage", ["MU_NL:loss=1", "MU_NL:invalid=1", "MU_NL:test=true"])
def test_a_lost_stream_is_no_dead_line(damage):
    run = closed_loop(*SOON, fault=ARC, damage=[f"{damage},from_s=0.3"], duration_s=1.3)
    assert [moves(run, name) for name in BOTH] == [["-ABC"]] * 2
    assert lockout(run, "N_CB") == "no-voltages"


def test_the_block_input_turns_a_dead_time_into_a_three_pole_trip():
    other = OtherRelay("IED_N", "local1.79.Block")
    loop = Loop(change=IN_STEP, fault={"transient": True}, prepare=other.prepare)
    other.says(loop, 0.4, True)
    run = loop.run()
    assert [moves(run, name) for name in BOTH] == [["-A", "-BC"]] * 2
    assert (lockout(run, "N_CB"), lockout(run, "M_CB")) == ("blocked", "far-lockout")


@pytest.mark.parametrize("assignment", ["79.mode=watch", "79.mode=off"])
def test_nothing_closes_unless_it_is_switched_on(assignment):
    run = closed_loop(assignment, fault=ARC, duration_s=1.0)
    assert [moves(run, name) for name in BOTH] == [["-ABC"]] * 2


def answers(run):
    return [its.details["reason"] for its in of_kind(run.events, "controlled")]


def test_an_operator_opens_the_grid_s_end_and_brings_the_line_back():
    loop = Loop("control.wait_ms=200", change=IN_STEP, duration_s=2.2).command(0.1, "IED_N", False)
    run = loop.command(0.9, "IED_M", True).command(1.3, "IED_N", True).command(1.7, "IED_M", True)
    run = run.run()
    assert answers(run) == [None, "voltage", None, None]  # the plant may not energise the line
    assert [moves(run, name) for name in BOTH] == [["-ABC", "+ABC"]] * 2
    assert moved_s(run, "N_CB", True) > 1.3
    assert amperes(run, "M", 2.15) == pytest.approx(amperes(run, "M", 0.05), rel=0.03)


def test_an_operator_cannot_close_out_of_step():
    loop = Loop("control.wait_ms=300", change=OUT_OF_STEP, duration_s=1.0)
    run = loop.command(0.1, "IED_M", False).command(0.5, "IED_M", True).run()
    assert (answers(run), moves(run, "M_CB")) == ([None, "out-of-step"], ["-ABC"])


def test_a_fault_that_an_operator_closes_onto_is_not_reclosed():
    loop = Loop(open=sorted(BOTH), change=IN_STEP, fault={"at_s": 0})
    run = loop.command(0.3, "IED_N", True).run()
    assert moves(run, "N_CB") == ["+ABC", "-ABC"]


def remanent(*assignments, later=()):
    """M's CT of circuit 1 saturates for a lasting fault on circuit 2, which recloses at 0.57 s."""
    first = {"type": "BG", "at_s": 0.1171, "circuit": 2, "place": 0.09, "ohm": 0.15}
    return closed_loop(
        "79.single_pole_ms=400", *assignments, network="double-circuit", duration_s=0.8,
        change={"PV.control": "synchronous", "PV.output_pu": 0.1}, fault=[first, *later],
        breaker_ms=37,
        instruments={"saturation": [{"ct": "M1", "knee_a": 1500, "remanence": -0.33}]},
    )  # fmt: skip


def test_a_ct_that_keeps_its_flux_through_the_dead_time_trips_no_sound_circuit():
    assert moves(remanent(), "M1_CB") == []
    assert moves(remanent("87L-incremental.remanence_ms=0"), "M1_CB")


@pytest.mark.parametrize(
    ("held_ms", "cycles"), [(2000, 2), (100, 0.5)], ids=["while it is secure", "afterwards"]
)
def test_a_fault_in_that_ct_s_phase_is_tripped(held_ms, cycles):
    second = {"type": "BG", "at_s": 0.45, "circuit": 1, "place": 0.6, "ohm": 5}
    run = remanent(f"87L-incremental.remanence_ms={held_ms}", later=[second])
    first = of_kind(run.events, "operate", function="87L-incremental", breaker="M1_CB")[0]
    assert 0.45 < first.time_ns / 1e9 < 0.45 + cycles / 60

"""The simulator's breakers, judged by the currents through them."""

import numpy as np
import pytest

from testbed.documents import DocumentError
from testbed.grid.scenario import Scenario, Study
from testbed.grid.simulation import Simulation
from tests.helpers import of_kind, simulated

RATE_HZ = 4800
SYNCHRONOUS = {"PV.control": "synchronous", "PV.output_pu": 0.5}


def rms(samples, at_s):
    return np.sqrt(np.mean(samples[round(at_s * RATE_HZ) :][:80] ** 2))


def reclosed(opened, dead_s, breakers=("M_CB", "N_CB"), **fault):
    switch = [
        {"name": name, "at_s": at_s, "closed": closed, "poles": opened}
        for name in breakers
        for at_s, closed in ((0.15, False), (0.15 + dead_s, True))
    ]
    study = Study.of(Scenario(change=SYNCHRONOUS, fault=[fault], switch=switch))
    simulation = Simulation(study, RATE_HZ)
    return simulation, simulation.take(RATE_HZ)


def test_one_pole_opens_and_an_arc_goes_out():
    simulation, samples = reclosed("A", 0.4, type="AG", transient=True)
    load_a = rms(samples["N_IA"], 0.05)
    assert rms(samples["N_IA"], 0.4) < 5 < 0.8 * load_a < rms(samples["N_IB"], 0.4)
    assert rms(samples["N_IA"], 0.95) == pytest.approx(load_a, rel=0.02)
    moves = [(its.closed, its.poles) for its in simulation.moves if its.name == "N_CB"]
    assert moves == [(False, "A"), (True, "A")]


@pytest.mark.parametrize(
    "case",
    [
        {"opened": "A", "dead_s": 0.4},
        {"opened": "A", "dead_s": 0.15, "transient": True},
        {"opened": "B", "dead_s": 0.4, "transient": True},
        {"opened": "A", "dead_s": 0.4, "transient": True, "breakers": ["N_CB"]},
    ],
    ids=["permanent", "too soon", "wrong pole", "fed from the other end"],
)
def test_a_fault_burns_on(case):
    _, samples = reclosed(**case)
    assert rms(samples["N_IA"], 0.95) > 4 * rms(samples["N_IA"], 0.05)


def test_a_stuck_breaker_ignores_its_trip():
    run = simulated(fault={"type": "BC"}, stuck=["n_cb"])
    assert of_kind(run.events, "trip", breaker="N_CB")
    assert [its.details for its in of_kind(run.events, "moved")] == [
        {"breaker": "M_CB", "closed": False, "poles": "ABC"}
    ]
    assert rms(run.waveforms.traces["N_IB"].values, 0.27) > 2000


def test_line_side_vts_see_the_line_die():
    run = simulated(fault={"type": "BC"}, instruments={"line_side": True})
    bus, line = (run.waveforms.traces[label].values for label in ("N_VB", "NL_VB"))
    assert rms(line, 0.05) == pytest.approx(rms(bus, 0.05), rel=0.002)
    assert rms(line, 0.27) < 0.1 * rms(bus, 0.27)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ({"stuck": ["GRID"]}, "stuck is 'GRID'; give one of M_CB, N_CB"),
        ({"fault": [{"on": "NEXT", "transient": True}]}, "give lasts_s in place of transient"),
    ],
)
def test_mistakes(contents, words):
    with pytest.raises(DocumentError, match=words):
        Study.of(Scenario(**contents))

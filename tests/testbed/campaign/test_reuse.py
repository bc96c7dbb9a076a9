import numpy as np

from logic.registry import FUNCTIONS
from testbed.campaign.random_events import FIRST_VARIED, random_event
from testbed.equipment.closed_loop import run_loop
from testbed.equipment.devices import station_for
from testbed.equipment.reuse import Opening, ReusedStation
from testbed.grid.scenario import Scenario, Study

UNSCORED = {its.name for its in FUNCTIONS if not its.for_faults}


def decisions(run):
    return [
        (its.kind, its.ied, its.time_ns, *map(its.details.get, ("function", "breaker", "by")))
        for its in run.events
        if its.kind in ("operate", "trip", "moved") and its.details.get("function") not in UNSCORED
    ]


def check(station, study, *assignments):
    """Twice from one opening, and once with everything new."""
    new = run_loop(study, station_for(study.network.nameplate, assignments))
    opening = Opening(study, station.equipment)
    for _ in range(2):
        with station.run(opening) as again:
            assert decisions(again) == decisions(new)
            for label, trace in new.waveforms.traces.items():
                assert np.array_equal(again.waveforms.traces[label].values, trace.values)
    return decisions(new)


def test_a_reused_station_decides_as_a_new_one_does():
    stations, count = {}, 0
    for number in (*range(20), *range(FIRST_VARIED, FIRST_VARIED + 4)):
        study = Study.of(random_event(11, number)[1])
        plate = study.network.nameplate
        if plate not in stations:
            stations[plate] = ReusedStation(station_for(plate))
        count += len(check(stations[plate], study))
    assert count > 100


def test_a_trip_before_the_first_event_still_opens_its_breaker_in_time():
    on_load = "51P.mode=trip", "51P.pickup_pu=0.2", "51P.curve=definite", "51P.delay_ms=0"
    study = Study.of(Scenario(fault=[{"at_s": 0.25}]))
    station = ReusedStation(station_for(study.network.nameplate, on_load))
    moved_ns = [its[2] for its in check(station, study, *on_load) if its[0] == "moved"]
    assert moved_ns[0] < 0.2e9

from testbed.campaign.random_events import random_event
from testbed.equipment.closed_loop import run_loop
from testbed.equipment.devices import station_for
from testbed.equipment.reuse import ReusedStation
from testbed.grid.scenario import Study


def test_a_reused_station_tells_every_event_as_a_new_one_does():
    stations, reuses = {}, 0
    for number in range(30):
        study = Study.of(random_event(11, number)[1])
        plate = study.network.nameplate
        reuses += plate in stations
        if plate not in stations:
            stations[plate] = ReusedStation(station_for(plate))
        with stations[plate].run(study) as again:
            assert again.events == run_loop(study, station_for(plate)).events
    assert reuses > 15

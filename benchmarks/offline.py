"""`vied replay` against real time, reading the file included, with both relays of a line."""

import time
from collections.abc import Iterator

from benchmarks.common import PLATE, Result, save, station
from testbed.equipment.devices import station_for
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.replay.mapping import Mapping
from testbed.replay.run import replay
from testbed.replay.sources import open_source


def measure() -> Iterator[Result]:
    equipment, fault = station_for(PLATE), Fault("AG", 0.4, 5)
    every_5_s = [state for t in range(1, 60, 5) for state in ((t, fault), (t + 0.08, None))]
    for name, states, duration_s, repeats, target in (
        ("60 s with 12 faults", every_5_s, 60.0, 5, 50),
        ("0.25 s, half of it fault", [(0.125, fault)], 0.25, 200, 0),
    ):
        with station() as scd:
            path = save(TwoSources(PLATE).waveforms(states, duration_s), scd.with_name("r.cfg"))
            took_s = []
            for _ in range(repeats):
                began = time.perf_counter()
                replay(open_source(path, equipment, Mapping({}, {})), equipment)
                took_s.append(time.perf_counter() - began)
        ratio = duration_s / sorted(took_s)[repeats // 2]
        wanted = f"at least {target}" if target else ""
        yield Result(f"Replay of {name}", f"{ratio:.0f} times real time", wanted, ratio >= target)

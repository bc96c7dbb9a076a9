"""`vied replay` against real time, reading the file included, with both relays of a line."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import PLATE, Result, save, station
from logic.registry import FUNCTIONS
from logic.user import catalogue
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


def users_functions() -> Iterator[Result]:
    """A relay whose one function is a percent differential: a user's, and ours."""
    ours, users = "87L-percent", "my-87L"
    load = TwoSources(PLATE).waveforms([], 20.0)
    with catalogue.temporarily():
        catalogue.load(Path(__file__).parents[1] / "examples/own_line_differential.py")
        names = [its.name for its in FUNCTIONS if its.mode is not None]
        alone = {
            name: station_for(PLATE, tuple(f"{its}.mode=off" for its in names if its != name))
            for name in (ours, users)
        }
        took_s = dict.fromkeys(alone, math.inf)
        for name in [ours, users] * 8:
            began = time.process_time()
            replay(load, alone[name])
            took_s[name] = min(took_s[name], time.process_time() - began)
    ratio = took_s[users] / took_s[ours]
    found = f"{ratio:.2f} times one with {ours} alone"
    yield Result("A relay with a user's differential alone", found, "at most 1.2", ratio <= 1.2)

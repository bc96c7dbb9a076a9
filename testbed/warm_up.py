"""Compiling kernels ahead of need, with no network and no privilege."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from compiled import ahead, program
from compiled.kernel import is_cached
from ied.config import RelayConfig
from ied.live import fast_path, routed_path
from logic import protection
from logic.nameplate import Nameplate, Topology
from logic.registry import FUNCTIONS
from processbus import ring, system_calls
from processbus.link import Frames
from testbed.equipment import bench
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import Yard
from testbed.equipment.devices import station_for
from testbed.grid import solver
from testbed.grid.scenario import Scenario, Study

_prepared: set[Topology] = set()


def prepare(relays: Sequence[RelayConfig], *, simulated: bool = False, live: bool = False) -> None:
    """On a first start, compiles on every core what these relays need: on a bench, or `live`."""
    if not {its.topology for its in relays} <= _prepared:
        _prepared.update(its.topology for its in relays)
        ahead.share_out(_missing(relays, simulated, on_bench=not live, live=live))


def compile_kernels() -> None:
    """All that a container or a read-only installation may need."""
    everything = tuple(f"{its.name}.mode=watch" for its in FUNCTIONS if its.mode is not None)
    plates = [
        *map(Nameplate.estimated, Topology),
        Nameplate.estimated(single_pole=True, reclose=True),
    ]
    stations = [station_for(plate, everything) for plate in plates]
    relays = [relay for station in stations for relay in station.relays]
    ahead.share_out(jobs := _missing(relays, simulated=True, on_bench=True, live=True))
    for job in jobs:
        job()


def _missing(
    relays: Sequence[RelayConfig], simulated: bool, on_bench: bool, live: bool
) -> list[ahead.Job]:
    with program.only_listing() as steps:
        for its in relays:
            protection.wire(its.topology, its.sheets, its.rate_hz)
    is_routed = (on_bench and live) or any(its.channel.routes for its in relays)
    # The longest first: of the steps, the later ones are the larger.
    wanted: list[tuple[bool, Any, ahead.Job]] = [
        (simulated, solver.advance, _simulator),
        (on_bench, bench.take_in_step, partial(_bench, relays[0])),
        (live, fast_path.serve, partial(_live_path, relays[0])),
        (live and is_routed, routed_path.serve, routed_path.load_kernels),
        *((True, step, partial(program.compiled, step)) for step in reversed(dict.fromkeys(steps))),
    ]
    return [job for is_needed, kernel, job in wanted if is_needed and not is_cached(kernel)]


def _simulator() -> None:
    study = Study.of(Scenario(duration_s=0.01))
    yard = Yard(study, station_for(study.network.nameplate))
    yard.advance(yard.total_samples)


def _bench(relay: RelayConfig) -> None:
    with program.only_listing():
        its = Bench([relay])
    its.relays[0].warm_up()
    its.feed(Frames.of([(0, bytes(60))]))


def _live_path(config: RelayConfig) -> None:
    with program.only_listing():
        Bench([config]).relays[0].warm_up()
    none, receiver, burst = Frames.of([]), ring.new_receiver([]), system_calls.new_burst()
    fast_path.load_kernels()
    ring.fill(receiver.address, none.data, none.starts, none.sizes, none.times_ns)
    system_calls.send_on_time(burst.address, -1, none.data, none.starts, none.sizes, none.times_ns)

"""Compiling every kernel ahead of need, with no network and no privilege."""

from ied.live import fast_path
from logic.nameplate import Nameplate, Topology
from logic.registry import FUNCTIONS
from processbus import ring, system_calls
from processbus.link import Frames
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import run_loop
from testbed.equipment.devices import station_for
from testbed.grid.scenario import Scenario, Study


def compile_kernels() -> None:
    everything = tuple(f"{its.name}.mode=watch" for its in FUNCTIONS if its.mode is not None)
    for topology in Topology:
        for relay in Bench(
            station_for(Nameplate.estimated(topology=topology), everything).relays
        ).relays:
            relay.warm_up()
    study = Study.of(Scenario(duration_s=0.01))
    run_loop(study, station_for(study.network.nameplate))

    none, receiver, burst = Frames.of([]), ring.new_receiver([]), system_calls.new_burst()
    path = fast_path.Path(receiver=receiver.address)
    fast_path.serve(path.address, 0)
    ring.fill(receiver.address, none.data, none.starts, none.sizes, none.times_ns)
    system_calls.send_on_time(burst.address, -1, none.data, none.starts, none.sizes, none.times_ns)

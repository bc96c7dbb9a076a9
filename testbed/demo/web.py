"""`vied demo --web`: the simulator and two relays in one process, in real time, with their page."""

import asyncio
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ied.adjustments import Adjustments
from ied.events import Event
from ied.live.shared_memory import SharedMemory
from ied.live.state_export import STATE_INTERVAL_NS, StateExporter
from ied.live.stopping import stop_on_signal
from station import web
from station.panel import Panel
from station.store import Store
from station.view import RelayView
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import Yard
from testbed.equipment.devices import station_for
from testbed.equipment.injection import NS_PER_S
from testbed.equipment.live_grid import LiveGrid
from testbed.grid.scenario import Scenario, Study

_CHANNEL_DELAY_NS, _DATA_MB = 2_000_000, 20
# The grid is restored a second before it takes the next fault.
_RECLAIM = "79.reclaim_ms=700"
_MOST_BEHIND_NS = NS_PER_S // 2


class _Rig:
    """The frames stay in memory, so it needs no privilege and no network."""

    def __init__(self, network: str) -> None:
        study = Study.of(Scenario(network=network))
        is_line = study.network.protected is not None
        plate = replace(study.network.nameplate, single_pole=is_line, reclose=is_line)
        equipment = station_for(plate, (_RECLAIM,))
        yard = Yard(study, equipment)
        self.grid = LiveGrid(yard, lambda _: None)
        self._bench = Bench(equipment.relays, _CHANNEL_DELAY_NS, listened_to=yard.trip_blocks)
        self._bench.listeners.append(yard.hear)
        self._bench.feed(self.grid.next_block())  # compiles
        self.views, self._exporters = [], {}
        for relay in self._bench.relays:
            shared = SharedMemory(relay.config)
            self._exporters[relay.config.name] = StateExporter(relay, shared)
            self.views.append(RelayView(relay.config, shared))

    def run(self, stop: threading.Event) -> None:
        bench, shown_ns = self._bench, -STATE_INTERVAL_NS
        start_ns = time.monotonic_ns() - bench.now_ns
        while not stop.wait(max(start_ns + bench.now_ns - time.monotonic_ns(), 0) / NS_PER_S):
            start_ns = max(start_ns, time.monotonic_ns() - bench.now_ns - _MOST_BEHIND_NS)
            offset_ns = time.time_ns() - time.monotonic_ns() + start_ns
            self._follow(offset_ns)
            if bench.now_ns >= shown_ns + STATE_INTERVAL_NS:
                shown_ns = bench.now_ns
                for exporter in self._exporters.values():
                    exporter.post_state(Adjustments(), {})

    def _follow(self, offset_ns: int) -> None:
        def post(event: Event) -> None:
            self._exporters[event.ied].post_event(event._replace(time_ns=event.time_ns + offset_ns))

        for exporter in self._exporters.values():
            exporter.now_utc_ns = self._bench.now_ns + offset_ns
        self._bench.report = post
        self._bench.feed(self.grid.next_block())


async def web_demo(address: tuple[str, int], network: str, say: Callable[[str], None]) -> None:
    """Until SIGTERM or SIGINT."""
    rig, halt = _Rig(network), threading.Event()
    with stop_on_signal() as stop, TemporaryDirectory(prefix="vied-") as scratch:
        panels = [
            Panel(view, Store(Path(scratch, view.name), _DATA_MB), None) for view in rig.views
        ]
        async with (
            web.serving(web.Site(panels, rig.grid), address) as url,
            asyncio.TaskGroup() as tasks,
        ):
            tasks.create_task(asyncio.to_thread(rig.run, halt))
            for panel in panels:
                tasks.create_task(panel.run(stop))
            say(f"The demo is at {url} until Ctrl-C.")
            try:
                await stop.wait()
            finally:
                halt.set()

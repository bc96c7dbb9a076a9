"""`vied simulate --interface`: the live grid on real links, with its commands and its log."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress

from ied.events import Event
from ied.live.event_writer import EventWriter
from ied.live.stopping import STOP_SIGNALS
from processbus.lans import Lans
from processbus.link import Frames
from station import web
from testbed.documents import DocumentError
from testbed.equipment.closed_loop import Yard
from testbed.equipment.devices import Equipment
from testbed.equipment.live_grid import LiveGrid, parse_command
from testbed.equipment.play import Start, play
from testbed.grid.scenario import Study

log = logging.getLogger("vied")


def run_live(
    study: Study,
    equipment: Equipment,
    interfaces: Sequence[str],
    duration_s: float,
    use_json: bool,
    http: tuple[str, int] | None = None,
    pages: Sequence[str] = (),
) -> None:
    """Until the duration is over, or SIGTERM or SIGINT."""
    stop, writer = threading.Event(), EventWriter(sys.stdout.fileno(), use_json)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    sys.setswitchinterval(0.0005)  # the sending thread must not wait long for the others
    trial = Yard(study, equipment)
    trial.advance(trial.framing)  # compiles, before the clock starts
    with ExitStack() as stack:
        stack.callback(writer.close)
        lans = stack.enter_context(closing(Lans(interfaces, trial.destinations, 1024)))
        lans.sockets[0].receive()

        site = web.Site(others=[page.rstrip("/") for page in pages])
        url = _serve_page(site, http) if http else None

        def blocks(start: Start) -> Iterator[Frames]:
            def report(event: Event) -> None:
                writer(event._replace(time_ns=event.time_ns + start.utc_ns))

            grid = LiveGrid(Yard(study, equipment, lans.mac, start.utc_ns), report)
            site.grid = grid
            details = {"url": url, "title": study.network.title, "interface": ", ".join(interfaces)}
            report(Event("simulating", "grid", 0, None, details))
            threading.Thread(target=_obey_input, args=(grid,), daemon=True).start()
            return grid.blocks(
                lans.sockets,
                lambda: time.monotonic_ns() - start.monotonic_ns,
                lambda now_s: now_s < duration_s and not stop.is_set(),
            )

        play(blocks, lans)


def _serve_page(site: web.Site, address: tuple[str, int]) -> str:
    """On a thread of its own, for as long as the process lasts."""
    loop, page = asyncio.new_event_loop(), web.serving(site, address)
    url = loop.run_until_complete(page.__aenter__())
    threading.Thread(target=lambda: (loop.run_forever(), page), daemon=True).start()
    return url


def _obey_input(grid: LiveGrid) -> None:
    # In the background of a terminal, reading would otherwise stop the whole process.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})
    with suppress(OSError), os.fdopen(0, "rb", buffering=0, closefd=False) as lines:
        for line in filter(bytes.strip, lines):
            try:
                grid.apply(parse_command(line.decode(errors="replace")))
            except DocumentError as error:
                log.warning(error)

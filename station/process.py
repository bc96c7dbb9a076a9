"""The station's life: starting each service, and ending with the relay."""

import asyncio
import json
import logging
import os
import pickle
import socket
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from ied.adjustments import Adjustments
from ied.engineering.loader import load_relay
from ied.engineering.overrides import Overrides
from ied.live.shared_memory import SharedMemory
from ied.live.station_process import Launch, StationError
from ied.live.stopping import stop_on_signal
from ied.live.tuning import give_way
from logic.user import catalogue
from scl.document import parse
from scl.model import Substation
from station.control import Control
from station.panel import Panel
from station.store import Store
from station.view import RelayView

_SCRATCH_MB = 20


async def _serve(launch: Launch, shared: int, relay: socket.socket) -> None:
    def send(message: dict[str, object]) -> None:
        relay.sendall(json.dumps(message).encode() + b"\n")

    def orphaned() -> None:
        loop.remove_reader(relay)
        stop.set()

    loop, written = asyncio.get_running_loop(), asyncio.Event()
    # The relay sends nothing, so the socket stirs only when the relay has gone.
    loop.add_reader(relay, orphaned)
    services, substation = launch.services, Substation(parse(launch.scl, launch.file))
    catalogue.unpack(launch.users_functions)
    config = load_relay(substation, launch.ied, Overrides.parse(launch.assignments))
    view, serves, workers = RelayView(config, SharedMemory(config, shared)), {}, []
    async with AsyncExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        try:
            folder = services.data or Path(stack.enter_context(TemporaryDirectory(prefix="vied-")))
            store = Store(folder, services.data_mb if services.data else _SCRATCH_MB)
            adjustments = Adjustments.from_json(config, launch.adjustments)
            panel = Panel(
                view, store, Control(config, adjustments, services.data, services.password, send)
            )
            if services.http:
                from station import web

                site, tls = (
                    web.Site([panel], is_private=services.private),
                    web.tls_context(services.certificate, services.key),
                )
                serves["HTTP"] = await stack.enter_async_context(
                    web.serving(site, services.http, tls)
                )
            if services.mms:
                from station.mms.server import MmsServer

                mms = stack.enter_context(MmsServer(substation, panel, services))
                serves["MMS"], workers = mms.address, [mms.run]
            if services.mqtt:
                from station.mqtt import Mqtt

                mqtt = Mqtt(view, services)
                serves["MQTT"], workers = mqtt.address, [*workers, mqtt.run]
        except (StationError, OSError) as error:
            send({"error": str(error)})
            return
        send({"serves": serves})
        give_way()
        async with asyncio.TaskGroup() as tasks:
            for worker in workers:
                tasks.create_task(worker(written))
            await panel.run(stop)
            written.set()


def main(orders: int, memory: int, channel: int) -> None:
    logging.basicConfig(format="warning: %(message)s", level=logging.ERROR)
    logging.getLogger("vied").setLevel(logging.WARNING)
    # A malformed request is logged whole, with any password in it.
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)
    # Each attempt to reach an absent broker would be logged, beside our one alarm.
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(lambda its: "exception=Mqtt" not in its.getMessage())
    given = pickle.loads(os.pread(orders, os.fstat(orders).st_size, 0))
    asyncio.run(_serve(given, memory, socket.socket(fileno=channel)))

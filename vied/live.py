"""Commands on a network interface: run and play."""

import asyncio
import logging
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vied import options

if TYPE_CHECKING:
    from ied.service import Service

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@click.command()
@options.scl_file
@click.option("--ied", "name", required=True, help="Which relay of the file to be.")
@options.interface
@options.use_json
@options.settings
def run(
    scl_file: Path, name: str, interface: str, use_json: bool, assignments: tuple[str, ...]
) -> None:
    """Be one relay, live, until SIGTERM or SIGINT."""
    # Until the loop takes these over there is nothing to tidy up. An exception would not do:
    # the compiler's callbacks swallow it.
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    import uvloop

    from ied.event_writer import EventWriter
    from ied.loader import load_relay
    from ied.overrides import Overrides
    from ied.service import Service
    from scl.document import load
    from scl.model import Substation

    config = load_relay(Substation(load(scl_file)), name, Overrides.parse(assignments))
    for warning in config.warnings:
        logging.getLogger("vied").warning(warning)
    writer = EventWriter(sys.stdout.fileno(), use_json)
    try:
        uvloop.run(_until_signalled(Service(config, interface, writer)))
    finally:
        writer.close()


async def _until_signalled(service: "Service") -> None:
    stop = asyncio.Event()
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await service.run(stop)


@click.command()
@options.scl_file
@click.argument("record", type=options.FILE)
@options.interface
@options.maps
@options.scales
@options.encoding
def play(
    scl_file: Path,
    record: Path,
    interface: str,
    maps: tuple[str, ...],
    scales: tuple[str, ...],
    encoding: str | None,
) -> None:
    """Publish a record in real time, as the file's merging units and breakers."""
    from processbus.packet_socket import PacketSocket
    from testbed.mapping import Mapping
    from testbed.play import BLOCK_S
    from testbed.play import play as play_blocks
    from testbed.sources import blocks_of, open_source

    equipment = options.load_equipment(scl_file, ())
    source = open_source(record, equipment, Mapping.parse(maps, scales, equipment), encoding)
    with PacketSocket(interface, ()) as link:
        played = play_blocks(
            lambda start: blocks_of(source, equipment, link.mac, start.utc_ns, BLOCK_S), [link]
        )
    click.echo(
        f"played {record} on {interface}: {played.frames} frames, "
        f"at most {played.worst_delay_ns / 1e6:.1f} ms late"
    )


COMMANDS = (run, play)

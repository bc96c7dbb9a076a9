"""Commands on a network interface: run, play and listen."""

import asyncio
import json
import logging
import os
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ied.live.stopping import STOP_SIGNALS, stop_on_signal
from vied.cli import keys, options, service_options
from vied.cli.options import Number

if TYPE_CHECKING:
    from ied.live.service import Service

log = logging.getLogger("vied")


@click.command()
@options.scl_file
@click.option("--ied", "name", required=True, help="Which relay of the file to be.")
@options.interfaces
@options.use_json
@options.settings
@keys.key_file
@service_options.declare
@click.option("--cpu", type=click.IntRange(0), help="Keep protection on this processor.")
@click.option(
    "--priority", type=click.IntRange(1, 99), help="Run protection at this real-time priority."
)
@click.option(
    "--busy-poll", is_flag=True, help="Spend a whole core, and never sleep between frames."
)
def run(
    scl_file: Path,
    name: str,
    interfaces: tuple[str, ...],
    use_json: bool,
    assignments: tuple[str, ...],
    **given: Any,
) -> None:
    """Be one relay, live, until SIGTERM or SIGINT."""
    # Until the loop takes these over there is nothing to tidy up. An exception would not do:
    # the compiler's callbacks swallow it.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))

    from ied.adjustments import FILE_NAME, Adjustments, load_adjustments
    from ied.engineering.loader import load_relay
    from ied.engineering.overrides import Overrides
    from ied.live.data_folder import check_owner
    from ied.live.event_writer import EventWriter
    from ied.live.service import Service
    from ied.live.station_process import Launch, StationProcess
    from ied.live.tuning import Tuning
    from logic.user import catalogue
    from scl.document import contents_of, parse
    from scl.model import Substation
    from testbed import warm_up

    options.refuse_uncompiled()
    services, scl = service_options.services(given), contents_of(scl_file)
    config = load_relay(Substation(parse(scl, str(scl_file))), name, Overrides.parse(assignments))
    for warning in config.warnings:
        log.warning(warning)
    if services.data:
        check_owner(services.data, name)
    key_file = keys.for_relay(given["key_file"], config, services.data)
    adjustments = load_adjustments(services.data, config)
    for change in adjustments.differences(Adjustments(), config):
        log.warning(
            f"{services.data}/{FILE_NAME}: {change['name']} is {change['new']}, not {change['old']}"
        )
    warm_up.prepare([config], live=True)
    with ExitStack() as stack:
        writer = stack.enter_context(closing(EventWriter(sys.stdout.fileno(), use_json)))
        tuning, station = Tuning(given["cpu"], given["priority"], given["busy_poll"]), None
        if services:
            launch = Launch(
                scl,
                str(scl_file),
                name,
                assignments,
                services,
                adjustments.as_json(),
                catalogue.packed(),
            )
            station = stack.enter_context(
                closing(StationProcess(launch, config, tuning.spare_cores))
            )
        asyncio.run(
            _until_signalled(
                Service(config, interfaces, writer, adjustments, station, tuning, key_file)
            )
        )


async def _until_signalled(service: "Service") -> None:
    with stop_on_signal() as stop:
        await service.run(stop)


@click.command()
@options.scl_file
@click.argument("record", type=options.FILE)
@options.interfaces
@options.maps
@options.scales
@options.encoding
@options.damage
def play(
    scl_file: Path,
    record: Path,
    interfaces: tuple[str, ...],
    maps: tuple[str, ...],
    scales: tuple[str, ...],
    encoding: str | None,
    damages: tuple[str, ...],
) -> None:
    """Publish a record in real time, as the file's merging units and breakers."""
    from processbus.lans import Lans
    from testbed.equipment.devices import damaged
    from testbed.equipment.play import BLOCK_S
    from testbed.equipment.play import play as play_blocks
    from testbed.replay.mapping import Mapping
    from testbed.replay.sources import blocks_of, open_source

    equipment = damaged(options.load_equipment(scl_file, ()), damages)
    source = open_source(record, equipment, Mapping.parse(maps, scales, equipment), encoding)
    with closing(Lans(interfaces, ())) as lans:
        played = play_blocks(
            lambda start: blocks_of(source, equipment, lans.mac, start.utc_ns, BLOCK_S), lans
        )
    click.echo(
        f"played {record} on {', '.join(interfaces)}: {played.frames} frames, "
        f"at most {played.worst_delay_ns / 1e6:.1f} ms late"
    )


@click.command()
@options.scl_file
@click.option("--interface", help="The process bus's network interface.")
@click.option("--capture", type=options.FILE, help="Judge this capture, in place of an interface.")
@click.option("--ied", "name", help="Only this IED's subscriptions. It may be another vendor's.")
@click.option(
    "--seconds", type=Number(0.1, 600), default=3, show_default=True, help="How long to listen."
)
@options.use_json
@keys.key_file
def listen(
    scl_file: Path,
    interface: str | None,
    capture: Path | None,
    name: str | None,
    seconds: float,
    use_json: bool,
    key_file: Path | None,
) -> None:
    """Compare the wire with the SCL, and say why a subscription is silent. Exit 1 if any is."""
    from processbus.routed.unwrapping import Unwrapper
    from scl.document import load
    from scl.model import Substation
    from testbed.diagnose import subscriptions, survey

    if bool(interface) == bool(capture):
        raise click.UsageError("give either --interface or --capture")
    blocks = subscriptions.subscribed_blocks(Substation(load(scl_file)), name)
    routes = subscriptions.routes_of(blocks)
    routed = Unwrapper(keys.for_reading(key_file), routes)
    if capture:
        heard = survey.of_capture(capture, routed)
    else:
        heard = survey.of_interface(interface or "", seconds, routed, routes)
    verdicts, others = subscriptions.compare(blocks, heard, routed)
    if use_json:
        click.echo(
            json.dumps({"subscriptions": [its._asdict() for its in verdicts], "others": others})
        )
    else:
        for its in verdicts:
            click.echo(
                f"{'ok     ' if its.ok else 'PROBLEM'} {its.service} {its.reference}: {its.reason}"
            )
        for other in others:
            click.echo(f"also on the wire: {other}")
    click.get_current_context().exit(0 if all(its.ok for its in verdicts) else 1)


COMMANDS = (run, play, listen)

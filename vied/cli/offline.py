"""Commands that need no network: demo, replay and score."""

import asyncio
import json
import sys
from contextlib import nullcontext
from pathlib import Path

import click

from vied.cli import options
from vied.cli.options import Number
from vied.cli.service_options import Endpoint


@click.command()
@click.option("--web", is_flag=True, help="Keep running, with a page on which to apply faults.")
@click.option(
    "--http",
    type=Endpoint(),
    default="127.0.0.1:8080",
    show_default=True,
    help="That page's address.",
)
@click.option(
    "--network", default="two-bus", show_default=True, metavar="NAME|FILE", help="For --web."
)
def demo(web: bool, http: tuple[str, int], network: str) -> None:
    """Run two relays against an internal and an external fault."""
    if web:
        from testbed.demo.web import web_demo

        asyncio.run(web_demo(http, network, click.echo))
        return
    from testbed.demo.terminal import demo as run_demo

    click.get_current_context().exit(0 if run_demo(click.echo) else 1)


@click.command()
@options.scl_file
@click.argument("records", metavar="RECORD...", nargs=-1, required=True, type=options.FILE)
@options.use_json
@options.maps
@options.scales
@options.settings
@options.encoding
@options.damage
@click.option("--far", type=options.FILE, help="The N end's record of the same event.")
@click.option(
    "--far-offset", type=Number(-1e5, 1e5), metavar="SECONDS",
    help="When the far record starts, counted from RECORD's start. Default: found by inception.",
)  # fmt: skip
@click.option(
    "--channel-delay-ms", type=Number(0, 1000), default=0, help="Of GOOSE between relays."
)
@click.option("--capture", type=options.FILE, help="Write every frame to this pcap or pcapng file.")
@options.report
@click.option("-v", "--verbose", is_flag=True, help="Show every event, supervision included.")
def replay(
    scl_file: Path,
    records: tuple[Path, ...],
    use_json: bool,
    maps: tuple[str, ...],
    scales: tuple[str, ...],
    assignments: tuple[str, ...],
    encoding: str | None,
    damages: tuple[str, ...],
    far: Path | None,
    far_offset: float | None,
    channel_delay_ms: float,
    capture: Path | None,
    report: Path | None,
    verbose: bool,
) -> None:
    """Run the file's relays on COMTRADE records or captures, as fast as they go."""
    from processbus.capture import CaptureWriter
    from testbed.replay import run as offline
    from testbed.replay.mapping import Mapping
    from testbed.replay.sources import open_source, reopened
    from testbed.report.timeline import is_notable, timeline

    if len(records) > 1 and (far or capture or report):
        raise click.UsageError("--far, --capture and --report go with a single RECORD")
    if far_offset is not None and not far:
        raise click.UsageError("--far-offset needs --far")
    options.refuse_to_overwrite([capture, report], [scl_file, far, *records])
    equipment = options.load_equipment(scl_file, assignments)
    if damages:
        from testbed.equipment.devices import damaged

        equipment = damaged(equipment, damages)
    mapping = Mapping.parse(maps, scales, equipment)
    for record in records:
        source = open_source(record, equipment, mapping, encoding, far, far_offset)
        with CaptureWriter(capture) if capture else nullcontext() as wire:
            events = offline.replay(source, equipment, round(channel_delay_ms * 1e6), wire)
        if report:
            from testbed.report.pages import write_record_report

            again, waveforms = reopened(source, record, equipment, mapping)
            write_record_report(report, record.name, equipment, events, waveforms, again)
        outcome = offline.outcome(events)
        if use_json:
            click.echo(json.dumps({"record": record.name, "path": str(record)} | outcome))
        else:
            tripped = ", ".join(dict.fromkeys(trip["breaker"] for trip in outcome["trips"]))
            click.echo(f"{record}: {f'tripped {tripped}' if tripped else 'no trip'}")
            for line in timeline(events if verbose else filter(is_notable, events)):
                click.echo(line)


@click.command()
@click.argument("folder", type=options.FILE)
@options.use_json
@options.settings
def score(folder: Path, use_json: bool, assignments: tuple[str, ...]) -> None:
    """Score every function on a folder of labelled records, beside the published methods."""
    from testbed.campaign import cases

    with click.progressbar(cases.load_cases(folder), file=sys.stderr) as progress:
        scores = cases.score(progress, assignments)
    if use_json:
        click.echo(json.dumps(scores, default=lambda its: its.as_json()))
    else:
        click.echo(cases.scoreboard(scores))


COMMANDS = (demo, replay, score)

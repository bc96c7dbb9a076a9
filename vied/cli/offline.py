"""Commands that need no network: demo, replay and score."""

import asyncio
import json
from pathlib import Path

import click

import vied
from vied.cli import keys, options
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
    "--far-offset", metavar="SECONDS",
    help="When the far record starts, counted from RECORD's start. Default: found by inception.",
)  # fmt: skip
@click.option("--channel-delay-ms", metavar="NUMBER", default="0", help="Of GOOSE between relays.")
@click.option("--capture", type=options.FILE, help="Write every frame to this pcap or pcapng file.")
@keys.key_file
@options.report
@options.timeline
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
    far_offset: str | None,
    channel_delay_ms: str,
    capture: Path | None,
    key_file: Path | None,
    report: Path | None,
    timeline: bool,
    verbose: bool,
) -> None:
    """Run the file's relays on COMTRADE records or captures, as fast as they go."""
    if len(records) > 1 and (far or capture or report):
        raise click.UsageError("--far, --capture and --report go with a single RECORD")
    options.refuse_to_overwrite([capture, report], [scl_file, far, key_file, *records])
    station = vied.Station.open(scl_file)
    for record in records:
        result = vied.replay(
            station, record, set=assignments, map=maps, scale=scales, far=far,
            far_offset=far_offset, encoding=encoding, channel_delay_ms=channel_delay_ms,
            damage=damages, capture=capture, keys=key_file,
        )  # fmt: skip
        if report:
            result.save_report(report)
        options.show(result, use_json, timeline, verbose)


@click.command()
@click.argument("folder", type=options.FILE)
@options.use_json
@options.settings
def score(folder: Path, use_json: bool, assignments: tuple[str, ...]) -> None:
    """Score every function on a folder of labelled records, beside the published methods."""
    from testbed.campaign import cases
    from testbed.progress import counted

    labelled = cases.load_cases(folder)
    scores = cases.score(counted(labelled, "scoring", len(labelled)), assignments)
    if use_json:
        click.echo(json.dumps(scores, default=lambda its: its.as_json()))
    else:
        click.echo(cases.scoreboard(scores))


COMMANDS = (demo, replay, score)

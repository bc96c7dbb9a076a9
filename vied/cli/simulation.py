"""Commands on the grid simulator: campaign and simulate."""

import json
import math
from pathlib import Path
from typing import Any

import click

import vied
from notation import quantities
from vied.cli import options
from vied.cli.service_options import Endpoint


@click.command()
@click.argument("name", metavar="NAME|FILE")
@options.use_json
@options.settings
@click.option(
    "-o", "--output", type=options.FILE, help="A folder for the CSV, report and failures."
)
@click.option("--scheduler", metavar="ADDRESS", help="Of a Dask cluster, as tcp://HOST:8786.")
@click.option("--seed", type=click.IntRange(0, 10**9), default=0, show_default=True)
@click.option("--random", type=click.IntRange(0, 10**6), help="How many random events to run.")
@click.option(
    "--varied", type=options.Number(0, 1), metavar="SHARE",
    help="The share of long and varied events among the random ones.",
)  # fmt: skip
@click.option(
    "--kind", "kinds", multiple=True, metavar="NAME",
    help="Draw random events of this kind alone, such as open-pole.",
)  # fmt: skip
@click.option(
    "--case", "cases", multiple=True, type=click.IntRange(0, 3 * 10**6 - 1), metavar="NUMBER",
    help="Run this case alone.",
)  # fmt: skip
@click.option(
    "--scenario", "as_scenario", is_flag=True,
    help="Print the one --case as a scenario file, and run nothing.",
)  # fmt: skip
def campaign(
    name: str,
    use_json: bool,
    assignments: tuple[str, ...],
    output: Path | None,
    scheduler: str | None,
    seed: int,
    random: int | None,
    varied: float | None,
    kinds: tuple[str, ...],
    cases: tuple[int, ...],
    as_scenario: bool,
) -> None:
    """Simulate many cases against the relays.

    Built in: line, bus, parallel-1920, index, thesis, random and terminal. With -o, running the
    same command again resumes it.
    """
    if as_scenario:
        from testbed.campaign.plan import Campaign

        if len(cases) != 1:
            raise click.UsageError("--scenario prints one case; give one --case NUMBER")
        loaded = Campaign.load(name, seed, assignments, random, varied, kinds, cases)
        click.echo(next(loaded.scenarios()), nl=False)
        return
    scores = vied.campaign(
        name, set=assignments, seed=seed, random=random, output=output, scheduler=scheduler,
        varied=varied, kinds=kinds, cases=cases,
    )  # fmt: skip
    click.echo(json.dumps(scores.as_dict()) if use_json else str(scores))
    if output:
        click.echo(f"wrote {output / 'report.html'} and {output / 'cases.csv'}", err=True)


@click.command()
@click.argument("scenario", required=False, type=options.FILE)
@click.option("--network", metavar="NAME|FILE", help="In place of the scenario's.")
@click.option("--station", type=options.FILE, help="An SCD. Default: what 'vied new' would write.")
@click.option(
    "--write-station", type=options.FILE, help="Write that SCD for the network, and stop."
)
@click.option("--fault", "faults", multiple=True, metavar="'AG place=0.3 ohm=10'", help="Add one.")
@click.option("--duration", metavar="SECONDS", help="In place of the scenario's.")
@click.option(
    "--interface", "interfaces", multiple=True, help="Run live on it, with no relays of its own."
)
@click.option(
    "-o", "--output", type=options.FILE, help="Write the waveforms as this COMTRADE record."
)
@click.option("--http", type=Endpoint(), help="Live: serve a page on which to apply faults.")
@click.option(
    "--relay-page", "pages", multiple=True, metavar="URL", help="Show this relay on that page too."
)
@options.report
@options.timeline
@options.use_json
@options.settings
def simulate(**given: Any) -> None:
    """Run the grid simulator in closed loop with the relays, offline or live.

    Live, without a scenario's duration, it runs until stopped, and takes lines such as
    "fault AG place=0.3 ohm=10" on standard input.
    """
    outputs = [given["output"], given["report"], given["write_station"]]
    options.refuse_to_overwrite(outputs, [given["scenario"], given["station"]])
    if given["http"] and not given["interfaces"]:
        raise click.UsageError("--http needs --interface; with no network, use 'vied demo --web'")
    if given["interfaces"] and (given["output"] or given["report"]):
        raise click.UsageError("--output and --report are for offline runs; leave out --interface")
    if given["write_station"] or given["interfaces"]:
        _station_or_live(given)
    else:
        _offline(given)


def _offline(given: dict[str, Any]) -> None:
    record = vied.simulate(
        given["station"], given["scenario"], faults=given["faults"], duration=given["duration"],
        network=given["network"], set=given["assignments"],
    )  # fmt: skip
    assert record.result
    written = record.save(given["output"]) if given["output"] else None
    if given["report"]:
        record.result.save_report(given["report"])
    options.show(record.result, given["use_json"], given["timeline"], given["verbose"])
    if not (given["use_json"] or given["scenario"] or given["faults"]):
        click.echo("nothing happened; add a --fault")
    if written and not given["use_json"]:
        click.echo(f"wrote {written}")


def _station_or_live(given: dict[str, Any]) -> None:
    from ied.engineering.design import design
    from scl.document import save
    from testbed.equipment.live_simulator import run_live
    from vied.api.runs import prepared

    keys = ("station", "scenario", "faults", "duration", "network", "assignments")
    study, equipment = prepared(*(given[key] for key in keys))
    if given["write_station"]:
        save(design(study.network.nameplate), given["write_station"])
        click.echo(f"wrote {given['write_station']}: {study.network.nameplate.summary}")
        return
    stated = "duration_s" in study.scenario.model_fields_set
    duration_s = study.scenario.duration_s if stated else math.inf
    if given["duration"]:
        duration_s = quantities.number(given["duration"], "s")
    if math.isfinite(duration_s):
        study.warn_of_late_events()
    where = (given["use_json"], given["http"], given["pages"])
    run_live(study, equipment, given["interfaces"], duration_s, *where)


COMMANDS = (campaign, simulate)

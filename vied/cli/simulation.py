"""Commands on the grid simulator: campaign and simulate."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vied.cli import options
from vied.cli.options import Number
from vied.cli.service_options import Endpoint

if TYPE_CHECKING:
    from testbed.equipment.devices import Equipment
    from testbed.grid.scenario import Study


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
def campaign(
    name: str,
    use_json: bool,
    assignments: tuple[str, ...],
    output: Path | None,
    scheduler: str | None,
    seed: int,
    random: int | None,
) -> None:
    """Simulate many cases against the relays.

    Built in: line, bus, parallel-1920, index, thesis and random. With -o, running the same
    command again resumes it.
    """
    from testbed.campaign.plan import Campaign
    from testbed.campaign.runner import run_campaign

    summary = run_campaign(Campaign.load(name, seed, assignments, random), output, scheduler)
    click.echo(summary.as_json() if use_json else summary.as_text())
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
@click.option(
    "--duration", type=Number(0.001, 1e9), metavar="SECONDS", help="In place of the scenario's."
)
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
@options.use_json
@options.settings
def simulate(**given: Any) -> None:
    """Run the grid simulator in closed loop with the relays, offline or live.

    Live, without a scenario's duration, it runs until stopped, and takes lines such as
    "fault AG place=0.3 ohm=10" on standard input.
    """
    from ied.engineering.design import design
    from scl.document import save

    outputs = [given["output"], given["report"], given["write_station"]]
    options.refuse_to_overwrite(outputs, [given["scenario"], given["station"]])
    study, equipment = _study_and_station(given)
    if given["write_station"]:
        save(design(study.network.nameplate), given["write_station"])
        click.echo(f"wrote {given['write_station']}: {study.network.nameplate.summary}")
    elif given["http"] and not given["interfaces"]:
        raise click.UsageError("--http needs --interface; with no network, use 'vied demo --web'")
    elif not given["interfaces"]:
        _offline(study, equipment, given)
    elif given["output"] or given["report"]:
        raise click.UsageError("--output and --report are for offline runs; leave out --interface")
    else:
        from testbed.equipment.live_simulator import run_live

        stated = "duration_s" in study.scenario.model_fields_set
        duration_s = given["duration"] or (study.scenario.duration_s if stated else math.inf)
        run_live(
            study,
            equipment,
            given["interfaces"],
            duration_s,
            given["use_json"],
            given["http"],
            given["pages"],
        )


def _study_and_station(given: dict[str, Any]) -> tuple["Study", "Equipment"]:
    from testbed import documents
    from testbed.equipment.devices import station_for
    from testbed.equipment.live_grid import parse_command
    from testbed.grid.fitting import network_for
    from testbed.grid.network import changed
    from testbed.grid.scenario import Fault, Scenario, Study

    file = given["scenario"] or Path("scenario")
    contents = documents.read(file) if given["scenario"] else {}
    if given["duration"]:
        contents["duration_s"] = min(given["duration"], 86_400)
    if given["network"]:
        named = Path(given["network"])
        contents["network"] = str(named.resolve() if named.is_file() else named)
    scenario = documents.checked(Scenario, contents, file)
    added = [
        documents.checked(Fault, parse_command(f"fault {its}"), "--fault")
        for its in given["faults"]
    ]
    scenario = scenario.model_copy(update={"fault": [*scenario.fault, *added]})
    if not given["station"]:
        study = Study.of(scenario, file)
        return study, station_for(study.network.nameplate, given["assignments"])
    equipment = options.load_equipment(given["station"], given["assignments"])
    if "network" in contents:
        return Study.of(scenario, file), equipment
    return Study(changed(network_for(equipment), scenario.change, file), scenario).check(
        file
    ), equipment


def _offline(study: "Study", equipment: "Equipment", given: dict[str, Any]) -> None:
    from processbus.link import VIRTUAL_MAC
    from records import writer
    from testbed.equipment.closed_loop import run_loop
    from testbed.equipment.injection import frames_of
    from testbed.replay.run import outcome
    from testbed.report.timeline import is_notable, timeline

    events, waveforms, _ = run_loop(study, equipment)
    if given["output"]:
        writer.write(
            waveforms.as_record(study.network.frequency_hz), given["output"].with_suffix(".cfg")
        )
    if given["report"]:
        from testbed.report.pages import write_record_report

        blocks = frames_of(waveforms, equipment, VIRTUAL_MAC)
        write_record_report(
            given["report"], study.network.title, equipment, events, waveforms, blocks
        )
    if given["use_json"]:
        moves = [{"time_s": e.time_ns / 1e9} | e.details for e in events if e.kind == "moved"]
        click.echo(json.dumps(outcome(events) | {"breakers": moves}))
    else:
        click.echo(
            "\n".join(timeline(filter(is_notable, events))) or "nothing happened; add a --fault"
        )


COMMANDS = (campaign, simulate)

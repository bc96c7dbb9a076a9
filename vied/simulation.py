"""Commands on the grid simulator: campaign and simulate."""

from pathlib import Path

import click

from vied import options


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


COMMANDS = (campaign,)

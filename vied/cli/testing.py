"""The test set's commands: test and plan."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vied.cli import options

if TYPE_CHECKING:
    from testbed.testset.results import Outcome

_KINDS = ("acceptance", "zone-1", "communication", "starter")
_ied = click.option("--ied", help="The device for which a built-in plan is written.")


def _progress(number: int, count: int, outcome: "Outcome") -> None:
    from testbed.testset.listing import printable

    line = f"[{number}/{count}] {outcome.verdict}: {outcome.name}"
    click.echo(printable(f"{line}: {outcome.reason}" if outcome.reason else line), err=True)


def _refuse_unwritable(path: Path) -> None:
    """Before a run that may take an hour."""
    folder = next(its for its in path.absolute().parents if its.exists())
    if (
        path.is_dir()
        or not folder.is_dir()
        or not os.access(path if path.exists() else folder, os.W_OK)
    ):
        raise click.UsageError(f"{path} cannot be written; give another name")


@click.command()
@options.scl_file
@click.argument("plan", metavar="PLAN", type=options.FILE)
@click.option("--interface", help="Test on the wire, by this interface's name or MAC address.")
@options.use_json
@click.option("--junit", type=options.FILE, help="Write JUnit XML, for CI, to this file.")
@options.report
@options.settings
@_ied
@click.option("--only", metavar="TEXT", help="Run the tests whose names contain this.")
def test(
    scl_file: Path,
    plan: Path,
    interface: str | None,
    use_json: bool,
    junit: Path | None,
    report: Path | None,
    assignments: tuple[str, ...],
    ied: str | None,
    only: str | None,
) -> None:
    """Give pass, fail or not-valid for each test of a plan. Exits 1 unless all pass.

    PLAN is a TOML file, or a built-in one: acceptance, zone-1, communication or starter. Without
    --interface, the file's own relays run in this process.
    """
    from vied import testing

    options.refuse_to_overwrite([junit, report], [scl_file, plan])
    if junit and report and junit.resolve() == report.resolve():
        raise click.UsageError("--junit and --report name one file; give two")
    for path in filter(None, (junit, report)):
        _refuse_unwritable(path)
    verdicts = testing.test(
        scl_file, plan, interface=interface, set=assignments, ied=ied, only=only, progress=_progress
    )
    click.echo(json.dumps(verdicts.as_dict()) if use_json else str(verdicts))
    if junit:
        verdicts.save_junit(junit)
    if report:
        verdicts.save_report(report)
    click.get_current_context().exit(0 if verdicts else 1)


@click.command()
@options.scl_file
@click.argument("kind", type=click.Choice(_KINDS, case_sensitive=False), default="acceptance")
@click.option("-o", "--output", type=options.FILE, help="Default: standard output.")
@_ied
@options.settings
@click.option("--signal", help="The GOOSE member that answers a fault. Default: the trip.")
@click.option("--frequency", metavar="HZ", help="Of another vendor's device: 50 or 60.")
@click.option("--kv", metavar="KV", help="Its nominal voltage, phase to phase.")
@click.option("--rated-current", metavar="AMPERES", help="Its rated primary current.")
def plan(
    scl_file: Path, kind: str, output: Path | None, assignments: tuple[str, ...], **given: Any
) -> None:
    """Write a plan for 'vied test'.

    \b
    acceptance     every function of the file's own relays, from their settings
    zone-1         their first zone's time against place and source ratio
    communication  GOOSE and bad samples, for any device
    starter        a first plan for any device, to go on from
    """
    from scl.document import save
    from vied import testing

    options.refuse_to_overwrite([output], [scl_file])
    text = testing.plan(scl_file, kind, set=assignments, **given)
    if not output:
        click.echo(text, nl=False)
        return
    if backup := save(text.encode(), output):
        click.echo(f"kept the earlier file as {backup}", err=True)
    click.echo(
        f"wrote {output}: {text.count('[[test]]')} tests; next: vied test {scl_file} {output}"
    )


COMMANDS = (test, plan)

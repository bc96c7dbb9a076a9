"""Commands on files: new, add, icd, learn, check, inspect and settings."""

import json
import logging
from pathlib import Path
from typing import Any

import click

from vied.cli import keys, nameplate_options, options
from vied.cli.nameplate_options import TOPOLOGY, nameplate


def _save(contents: bytes, output: Path, summary: str) -> None:
    from scl.document import save

    if backup := save(contents, output):
        click.echo(f"the {output} that was there is now {backup}", err=True)
    click.echo(f"wrote {output}: {summary}")


@click.command()
@click.argument("topology", type=TOPOLOGY, required=False)
@click.option("-o", "--output", required=True, type=options.FILE, help="The SCD to write.")
@click.option(
    "--from", "from_record", type=options.FILE, metavar="RECORD",
    help="Take the frequency, voltage, rotation and rated current from this record.",
)  # fmt: skip
@click.option(
    "--routed", metavar="M_ADDRESS,N_ADDRESS",
    help="Put the relays in two substations, at these IP addresses, with encrypted UDP between.",
)  # fmt: skip
@nameplate_options.declare
def new(topology: str | None, output: Path, routed: str | None, **data: Any) -> None:
    """Write a complete SCD. Line data left out are estimated from length and voltage."""
    from vied.api.station import Station

    if not (topology or data["from_record"]):
        raise click.UsageError("name the topology: line, parallel or bus")
    options.refuse_to_overwrite([output], [data["from_record"]])
    plate = nameplate(topology or "line", data)
    _save(Station._of(plate, routed).contents, output, plate.summary)


@click.command()
@click.argument("topology", type=TOPOLOGY)
@click.option("-o", "--output", required=True, type=options.FILE, help="The ICD to write.")
@nameplate_options.end
@nameplate_options.declare
def icd(topology: str, output: Path, end: str, **data: Any) -> None:
    """Write one relay's ICD, for another vendor's tool to import and bind."""
    from ied.engineering import design
    from logic.nameplate import End

    plate = nameplate(topology, data)
    _save(design.icd(plate, End[end.upper()]), output, plate.summary)


@click.command()
@options.scl_file
@click.option("-o", "--output", type=options.FILE, help="Default: the same file, with a backup.")
@click.option("--topology", type=TOPOLOGY, default="line", show_default=True)
@click.option("--name", help="Of the relay.  [default: IED_M, IED_N or IED_BUS]")
@nameplate_options.end
@click.option(
    "--unit",
    "units",
    multiple=True,
    metavar="IED[/BLOCK]",
    help="The merging unit; once a circuit or feeder. Default: the file's only one.",
)
@click.option(
    "--far-unit", "far_units", multiple=True, metavar="IED[/BLOCK]", help="The same at the far end."
)
@click.option("--far-name", help="Add the far end's relay too, under this name.")
@click.option(
    "--breaker",
    "breakers",
    multiple=True,
    metavar="IED[/LD/NODE]",
    help="Who publishes the position; once a circuit.",
)
@click.option(
    "--bind", "binds", multiple=True, metavar="INPUT=IED/LD/NODE.OBJECT", help="Bind any one input."
)
@nameplate_options.declare
def add(
    scl_file: Path, output: Path | None, topology: str, name: str | None, end: str, **data: Any
) -> None:
    """Add our relay to your own SCD, bound to its merging units. Nothing else in it changes."""
    from ied.engineering.add_to_scd import Adoption, Wishes, described
    from logic.nameplate import End
    from scl.document import contents_of

    adoption, is_bus = Adoption(contents_of(scl_file), str(scl_file)), topology.lower() == "bus"
    data["frequency"] = data["frequency"] or adoption.suggested_hz
    if is_bus and not (data["feeders"] or data["ct_rating"]):
        data["feeders"] = min(max(len(data["units"]), 2), 64)
    plate, name = nameplate(topology, data), name or f"IED_{'BUS' if is_bus else end.upper()}"
    chosen = (data[key] for key in ("units", "far_units", "breakers", "binds", "far_name"))
    contents = adoption.add(plate, Wishes(name, End.M if is_bus else End[end.upper()], *chosen))
    for relay, origins in adoption.origins.items():
        for address, origin in origins.items():
            click.echo(f"{relay} {address} = {described(origin)}")
    _save(contents, output or scl_file, plate.summary)


@click.command()
@click.argument("capture", type=options.FILE)
@click.option("-o", "--output", required=True, type=options.FILE, help="The SCD to write.")
@click.option(
    "--currents", type=click.IntRange(0, 32), help="How many of the first channels are currents."
)
def learn(capture: Path, output: Path, currents: int | None) -> None:
    """Describe the merging units of a capture in SCL, for 'vied add'."""
    from testbed.diagnose import learning

    options.refuse_to_overwrite([output], [capture])
    contents, said = learning.learn(capture, currents)
    click.echo("\n".join(said))
    _save(contents, output, f"{len(said)} merging units")


@click.command()
@click.argument("file", type=options.FILE)
@options.use_json
@options.encoding
@keys.key_file
def inspect(file: Path, use_json: bool, encoding: str | None, key_file: Path | None) -> None:
    """Show what a capture, an SCL file or a COMTRADE record holds."""
    from testbed.diagnose import inspection

    found, warnings = inspection.inspect(file, encoding, keys.for_reading(key_file))
    for warning in warnings:
        logging.getLogger("vied").warning(warning)
    click.echo(json.dumps(found) if use_json else "\n".join(inspection.as_lines(found)))


@click.command()
@options.scl_file
@options.use_json
def check(scl_file: Path, use_json: bool) -> None:
    """Report the mistakes in an SCL file, with line numbers. Exit 1 if any is an error."""
    from ied.engineering import loader
    from scl.document import load
    from scl.model import Substation

    findings = loader.findings(Substation(load(scl_file)))
    errors = [finding for finding in findings if finding.is_error]
    warnings = [finding for finding in findings if not finding.is_error]
    if use_json:
        lists = {
            name: [{"line": finding.line, "message": finding.message} for finding in found]
            for name, found in (("errors", errors), ("warnings", warnings))
        }
        click.echo(json.dumps({"file": str(scl_file), "ok": not errors} | lists))
    else:
        for f in findings:
            click.echo(f"{f.file}:{f.line}: {'error' if f.is_error else 'warning'}: {f.message}")
        click.echo(f"{scl_file}: {len(errors)} errors, {len(warnings)} warnings")
    click.get_current_context().exit(1 if errors else 0)


@click.command()
def settings() -> None:
    """Print the reference of every setting, as Markdown."""
    from ied.engineering.settings_reference import settings_reference

    click.echo(settings_reference(), nl=False)


COMMANDS = (new, add, icd, learn, check, inspect, settings)

"""Commands on SCL files: new, check and settings."""

import cmath
import json
import re
from pathlib import Path
from typing import Any

import click

from vied import options
from vied.options import Number


class _Impedance(click.ParamType):  # type: ignore[type-arg]
    name = "R+Xj"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = re.sub(r"\s", "", str(value)).replace(",", ".").lower().replace("i", "j")
        try:
            ohms = complex(re.sub(r"j([\d.]+)$", r"\1j", text))
        except ValueError:
            ohms = complex("nan")
        if not (cmath.isfinite(ohms) and ohms.real >= 0 and ohms.imag > 0):
            self.fail(f"{value!r}: give the whole line's ohms, such as 4+56j", param, ctx)
        return ohms


@click.command()
@click.argument("topology", type=click.Choice(["line", "parallel", "bus"], case_sensitive=False))
@click.option("-o", "--output", required=True, type=options.FILE, help="The SCD to write.")
@click.option("--frequency", type=click.Choice(["50", "60"]), default="60", show_default=True)
@click.option(
    "--kv", type=Number(0.1, 1500), default=230, show_default=True, help="Phase to phase."
)
@click.option(
    "--rated-current", type=Number(1, 1e5), default=1004, show_default=True, help="Amperes."
)
@click.option("--rotation", type=click.Choice(["ABC", "ACB"], case_sensitive=False), default="ABC")
@click.option("--length-km", type=Number(0.01, 2000), default=200, show_default=True)
@click.option("--z1", type=_Impedance(), help="Positive-sequence ohms of the whole line.")
@click.option("--z0", type=_Impedance(), help="Zero-sequence ohms of the whole line.")
@click.option("--z0m", type=_Impedance(), help="Mutual zero-sequence ohms of a double circuit.")
@click.option("--feeders", type=click.IntRange(2, 64), help="Of a bus.  [default: 3]")
@click.option("--ct-rating", type=Number(1, 1e5), multiple=True, help="Amperes; once a feeder.")
@click.option("--charging-current", type=Number(0, 1e4), help="Amperes a phase, whole line.")
@click.option(
    "--source-m", type=click.Choice(["inverter", "synchronous"], case_sensitive=False),
    default="inverter", show_default=True, help="What feeds the line at end M.",
)  # fmt: skip
def new(topology: str, output: Path, **data: Any) -> None:
    """Write a complete SCD. Line data left out are estimated from length and voltage."""
    from ied.design import design
    from logic.nameplate import Nameplate, Rotation, Source, Topology
    from scl.document import save

    ratings = data["ct_rating"]
    if ratings and len(ratings) != (data["feeders"] or min(max(len(ratings), 2), 64)):
        raise click.UsageError("give --ct-rating once for each of the 2 to 64 feeders")
    plate = Nameplate.estimated(
        topology=Topology(topology.lower()),
        frequency_hz=int(data["frequency"]),
        kv=data["kv"],
        rated_current_a=data["rated_current"],
        rotation=Rotation[data["rotation"].upper()],
        length_km=data["length_km"],
        z1_ohm=data["z1"],
        z0_ohm=data["z0"],
        charging_current_a=data["charging_current"],
        source_m=Source[data["source_m"].upper()],
        z0m_ohm=data["z0m"],
        feeders=data["feeders"] or 3,
        ct_ratings_a=ratings,
    )
    if abs(plate.z0m_ohm) >= 0.95 * abs(plate.z0_ohm):
        raise click.UsageError(f"--z0m must be well below --z0, which is {plate.z0_ohm:.4g} ohm")
    if backup := save(design(plate), output):
        click.echo(f"the {output} that was there is now {backup}", err=True)
    click.echo(f"wrote {output}: {plate.summary}")


@click.command()
@options.scl_file
@options.use_json
def check(scl_file: Path, use_json: bool) -> None:
    """Report the mistakes in an SCL file, with line numbers. Exit 1 if any is an error."""
    from ied import loader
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
    from ied.reference import settings_reference

    click.echo(settings_reference(), nl=False)


COMMANDS = (new, check, settings)

"""The options that describe what is protected."""

import cmath
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from vied.cli.options import Number

if TYPE_CHECKING:
    from logic.nameplate import Nameplate

F = TypeVar("F", bound=Callable[..., Any])
TOPOLOGY = click.Choice(["line", "parallel", "bus"], case_sensitive=False)
end = click.option(
    "--end",
    type=click.Choice(["M", "N"], case_sensitive=False),
    default="M",
    show_default=True,
    help="M is the plant's end of a line.",
)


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


_OPTIONS = (
    click.option("--frequency", type=click.Choice(["50", "60"]), help="[default: 60]"),
    click.option(
        "--kv", type=Number(0.1, 1500), default=230, show_default=True, help="Phase to phase."
    ),
    click.option(
        "--rated-current", type=Number(1, 1e5), default=1004, show_default=True, help="Amperes."
    ),
    click.option(
        "--rotation", type=click.Choice(["ABC", "ACB"], case_sensitive=False), default="ABC"
    ),
    click.option("--length-km", type=Number(0.01, 2000), default=200, show_default=True),
    click.option("--z1", type=_Impedance(), help="Positive-sequence ohms of the whole line."),
    click.option("--z0", type=_Impedance(), help="Zero-sequence ohms of the whole line."),
    click.option("--z0m", type=_Impedance(), help="Mutual zero-sequence ohms of a double circuit."),
    click.option("--feeders", type=click.IntRange(2, 64), help="Of a bus.  [default: 3]"),
    click.option("--ct-rating", type=Number(1, 1e5), multiple=True, help="Amperes; once a feeder."),
    click.option("--charging-current", type=Number(0, 1e4), help="Amperes a phase, whole line."),
    click.option(
        "--source-m",
        type=click.Choice(["inverter", "synchronous"], case_sensitive=False),
        default="inverter",
        show_default=True,
        help="What feeds the line at end M.",
    ),
)


def declare(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def nameplate(topology: str, data: dict[str, Any]) -> "Nameplate":
    from logic.nameplate import Nameplate, Rotation, Source, Topology

    ratings = data["ct_rating"]
    if ratings and len(ratings) != (data["feeders"] or min(max(len(ratings), 2), 64)):
        raise click.UsageError("give --ct-rating once for each of the 2 to 64 feeders")
    plate = Nameplate.estimated(
        topology=Topology(topology.lower()),
        frequency_hz=int(data["frequency"] or 60),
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
    return plate

"""The options that describe what is protected."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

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


# All but the flags are text here, and vied.api.nameplate reads them.
_OPTIONS = (
    click.option("--frequency", metavar="50|60", help="[default: 60]"),
    click.option("--kv", metavar="NUMBER", help="Phase to phase.  [default: 230]"),
    click.option("--rated-current", metavar="AMPERES", help="Primary.  [default: 1004]"),
    click.option("--rotation", metavar="ABC|ACB", help="[default: ABC]"),
    click.option("--length-km", metavar="NUMBER", help="[default: 200]"),
    click.option(
        "--z1", metavar="OHMS", help="Positive sequence, of the whole line: 4+56j or 56@86."
    ),
    click.option("--z0", metavar="OHMS", help="Zero sequence, of the whole line."),
    click.option("--z0m", metavar="OHMS", help="Mutual zero sequence of a double circuit."),
    click.option("--feeders", metavar="2..64", help="Of a bus.  [default: 3]"),
    click.option("--ct-rating", metavar="AMPERES", multiple=True, help="Once for each feeder."),
    click.option("--charging-current", metavar="AMPERES", help="Of a phase, for the whole line."),
    click.option(
        "--source-m",
        metavar="inverter|synchronous",
        help="What feeds the line at end M.  [default: inverter]",
    ),
    click.option("--single-pole", is_flag=True, help="Open one pole for an earth fault."),
    click.option(
        "--reclose", is_flag=True, help="Reclose once; adds synchro-check and breaker control."
    ),
)


def declare(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def nameplate(topology: str, data: dict[str, Any]) -> "Nameplate":
    from vied.api.nameplate import nameplate

    return nameplate(topology, data)

"""Arguments and options that several commands share."""

import codecs
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from notation import quantities

if TYPE_CHECKING:
    from testbed.equipment.devices import Equipment
    from vied.api.result import Result

F = TypeVar("F", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)


class Number(click.FloatRange):
    """A quantity as people type it, in `unit` or else the one that the option's name ends in."""

    name = "number"

    def __init__(self, min: float, max: float, unit: str = "") -> None:
        super().__init__(min, max)
        self._unit, self._most = unit, max

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        unit = self._unit or quantities.unit_of(param.name or "" if param else "")
        try:
            number: Any = quantities.number(value, unit, most=self._most)
        except quantities.QuantityError as error:
            self.fail(str(error), param, ctx)
        return super().convert(number, param, ctx)


def _known_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        b"a".decode(codecs.lookup(name).name if name else "ascii", "replace")
    except LookupError:
        raise click.BadParameter("give a code page such as cp1251, gbk or utf-8") from None
    return name


def _is_scl(_: click.Context, __: click.Parameter, path: Path) -> Path:
    from records.kinds import expect_scl

    expect_scl(path)
    return path


scl_file = click.argument("scl_file", metavar="STATION.scd", type=FILE, callback=_is_scl)
use_json = click.option("--json", "use_json", is_flag=True, help="Print JSON, for scripts.")
interfaces = click.option(
    "--interface", "interfaces", required=True, multiple=True,
    help="The process bus's interface, by name or MAC address. Twice for PRP: LAN A, then B.",
)  # fmt: skip
damage = click.option(
    "--damage", "damages", multiple=True, metavar="UNIT:KIND=VALUE,...",
    help="Make a merging unit misbehave, as in MU_N:loss=0.01,from_s=1.",
)  # fmt: skip
assignments = click.option(
    "--set", "assignments", multiple=True, metavar="[IED:]NAME=VALUE",
    help="Override a setting of the file, as in 85-index.mode=watch.",
)  # fmt: skip
maps = click.option(
    "--map", "maps", multiple=True, metavar="INPUT=CHANNEL",
    help="Bind an input to a channel's name or number (a - reverses it, a + adds another), "
    "or a merging unit to a captured svID.",
)  # fmt: skip
scales = click.option(
    "--scale", "scales", multiple=True, metavar="INPUTS=FACTOR",
    help="Correct a wrong ratio: M_I=1200/5 multiplies every input whose name starts with M_I.",
)  # fmt: skip
encoding = click.option(
    "--encoding", callback=_known_encoding, help="A record's code page, if the guess is wrong."
)


report = click.option("--report", type=FILE, help="Write an HTML report, with plots, to this file.")


def _load_plugins(
    ctx: click.Context, _: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    if paths:
        from logic.user import catalogue
        from vied.api.functions import load_plugin

        ctx.find_root().with_resource(catalogue.temporarily())
        for path in paths:
            load_plugin(path)
    return paths


def plugins(is_passed: bool) -> Callable[[F], F]:
    return click.option(
        "--plugin", "plugins", multiple=True, type=FILE, metavar="FILE.py",
        callback=_load_plugins, expose_value=is_passed,
        help="Add a file's own protection functions to every relay.",
    )  # fmt: skip


def settings(command: F) -> F:
    """Whichever command takes settings runs relays, and so takes functions too."""
    return assignments(plugins(is_passed=False)(command))


def refuse_uncompiled() -> None:
    from logic.user import catalogue
    from vied.api.errors import Error

    for its in (its for its in catalogue.declarations() if not its.is_compiled):
        raise Error(f"{its.place}: {its.name} has compiled=False, too slow to run live; remove it")


def timeline(command: F) -> F:
    every = click.option("-v", "--verbose", is_flag=True, help="The same, with supervision too.")
    decisions = click.option(
        "--timeline", is_flag=True, help="Follow the verdict with each decision."
    )
    return decisions(every(command))


def show(result: "Result", use_json: bool, timeline: bool, verbose: bool) -> None:
    click.echo(json.dumps(result.as_dict()) if use_json else str(result))
    if (timeline or verbose) and not use_json:
        click.echo(result.timeline(verbose))


def refuse_to_overwrite(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    for output in (path for path in outputs if path and path.exists()):
        if any(path and path.exists() and output.samefile(path) for path in inputs):
            raise click.UsageError(f"{output} would overwrite an input; give another name")


def load_equipment(path: Path, assignments: tuple[str, ...]) -> "Equipment":
    from vied.api.station import Station

    return Station.open(path)._equipment(assignments)

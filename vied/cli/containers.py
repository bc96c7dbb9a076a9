"""Commands for containers: compose and compile."""

import ipaddress
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from vied.cli import keys, options

_PORT = click.IntRange(1, 65_000)
_FIRST_FREE_PORT = 1024


@click.command()
@options.scl_file
@click.option("-o", "--output", required=True, type=options.FILE, help="The project's folder.")
@click.option("--image", default="vied", show_default=True, help="As built from docker/Dockerfile.")
@click.option("--simulator", is_flag=True, help="Add the grid simulator, and its page.")
@click.option("--mosquitto", is_flag=True, help="Add an MQTT broker, which the relays publish to.")
@click.option(
    "--http-port",
    type=_PORT,
    default=8080,
    show_default=True,
    help="The simulator's; each relay gets the next.",
)
@click.option("--mms-port", type=_PORT, help="Serve MMS, on the host's ports from this one up.")
@click.option(
    "--publish",
    type=ipaddress.IPv4Address,
    default="127.0.0.1",
    show_default=True,
    help="The host's address for those ports.",
)
@click.option(
    "--network",
    type=click.Choice(["bridge", "macvlan", "host"], case_sensitive=False),
    default="bridge",
    show_default=True,
)
@click.option(
    "--parent",
    "parents",
    multiple=True,
    metavar="INTERFACE",
    help="To a physical bus; twice for PRP.",
)
@click.option("--vlan", type=click.IntRange(1, 4094), help="Use this VLAN of the parent.")
@click.option("--ptp", is_flag=True, help="Write a ptp4l.conf for the host.")
@click.option(
    "--cpu", "cpus", multiple=True, type=click.IntRange(0), help="Pin relays to these, in turn."
)
@click.option("--priority", type=click.IntRange(1, 99), help="Real-time priority of protection.")
@keys.key_file
@options.assignments
@options.plugins(is_passed=True)
def compose(scl_file: Path, output: Path, key_file: Path | None, **given: Any) -> None:
    """Write a Compose project, with one container for each relay of the file, and quadlets."""
    from ied.engineering.loader import load_relay, load_relays
    from ied.engineering.overrides import Overrides
    from scl.document import contents_of, parse, save
    from scl.model import Substation
    from vied.cli import quadlets
    from vied.cli.compose import KEYS, Layout, project
    from vied.cli.wide_area import wide_area_of

    given["publish"] = str(given["publish"])
    given["plugins"] = [path.read_bytes() for path in given["plugins"]]
    options.refuse_uncompiled()
    layout, scd = Layout(**given), contents_of(scl_file)
    if (layout.network == "bridge") == bool(layout.parents):
        raise click.UsageError("a physical bus needs --network macvlan or host, and --parent")
    if (layout.vlan or layout.ptp) and not layout.parents:
        raise click.UsageError("--vlan and --ptp need --network macvlan or host, and --parent")
    if len(layout.parents) > 2 or not all(
        re.fullmatch(r"[\w.@-]{1,15}", its) for its in layout.parents
    ):
        raise click.UsageError("give --parent an interface's name, once, or twice for PRP")
    substation, overrides = (
        Substation(parse(scd, str(scl_file))),
        Overrides.parse(layout.assignments),
    )
    # Each as it runs in a process of its own.
    relays = [
        load_relay(substation, its.name, overrides) for its in load_relays(substation, overrides)
    ]
    routes = [its for relay in relays for its in relay.channel.routes]
    layout = replace(
        layout,
        wide_area=None if layout.on_host else wide_area_of(relays, str(scl_file)),
        keyed=[its.name for its in relays if any(route.security for route in its.channel.routes)],
    )
    if layout.on_host and any(its.port < _FIRST_FREE_PORT for its in routes):
        raise click.UsageError("on the host's network, give the SCL's IP-UDP-PORT above 1023")
    if layout.simulator and len(layout.lans()) > 2:
        raise click.UsageError("--simulator serves two substations at most; leave it out")
    if not (folder := str(output.resolve())).isprintable() or not layout.image.isprintable():
        raise click.UsageError("give -o and --image names without control characters")
    made = project(scd, [relay.name for relay in relays], layout)
    chosen = keys.for_project(key_file, output / KEYS, routes) if layout.keyed else None
    try:
        (output / quadlets.FOLDER).mkdir(parents=True, exist_ok=True)
        if chosen:
            keys.save_for_containers(chosen, output / KEYS)
        for name, contents in (made.files | quadlets.units(made.contents, Path(folder))).items():
            if backup := save(contents, output / name):
                click.echo(f"the {name} that was there is now {backup}", err=True)
            (output / name).chmod(0o644)  # the containers run as another user
    except OSError as error:
        raise click.UsageError(f"{output}: {error.strerror}; give another folder") from None
    click.echo("\n".join([f"wrote {output / 'compose.yaml'}", *made.addresses]))


@click.command("compile")
def compile_now() -> None:
    """Compile every kernel now, so that no later start has to."""
    from testbed.warm_up import compile_kernels

    compile_kernels()


COMMANDS = (compose, compile_now)

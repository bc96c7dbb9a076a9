"""The command that makes and renews keys, and the option that gives them to another."""

import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vied.cli import options

if TYPE_CHECKING:
    from ied.config import RelayConfig
    from ied.live.key_file import KeyFile
    from processbus.routed.keys import Keys
    from processbus.routed.routes import Route

log = logging.getLogger("vied")
key_file = click.option(
    "--keys", "key_file", type=options.FILE, help="For routed GOOSE and SV, from 'vied keys'."
)


def for_relay(path: Path | None, config: "RelayConfig", data: Path | None) -> "KeyFile | None":
    from ied.live.key_file import KeyFile
    from ied.live.privileges import keep_memory_private
    from processbus.routed.keys import KeyFileError, is_exposed

    if not any(its.security for its in config.channel.routes):
        if path:
            log.warning(f"--keys has no effect: {config.name} has no secured, routed control block")
        return None
    if not path:
        remedy = "give --keys the file that 'vied keys' writes"
        raise KeyFileError(f"{config.name} has secured, routed control blocks; {remedy}")
    if data and path.resolve().is_relative_to(data.resolve()):
        raise KeyFileError(f"{path}: is under --data, whose files are served; keep it elsewhere")
    keep_memory_private()
    file = KeyFile(path, config.channel.routes)
    if is_exposed(path):
        log.warning(f"{path}: other users can read it, and so trip the line; run chmod 600 on it")
    return file


def for_reading(path: Path | None) -> "Keys | None":
    from processbus.routed import keys

    return keys.load(path) if path else None


def for_project(given: Path | None, own: Path, routes: "list[Route]") -> "Keys":
    """Those that are given, else those that the project has, else fresh ones."""
    from ied.live.key_file import KeyFile
    from processbus.routed import keys

    if given:
        return KeyFile(given, routes).keys
    found, now_s = keys.load(own) if own.exists() else keys.Keys(), int(time.time())
    return keys.renewed(found, routes, now_s, 0) if found.lacking(routes, now_s) else found


def save_for_containers(chosen: "Keys", path: Path) -> None:
    """A container runs as another user, and is given the file. Its folder keeps all others out."""
    from processbus.routed import keys

    path.parent.mkdir(0o700, exist_ok=True)
    path.parent.chmod(0o700)
    keys.save(chosen, path)
    path.chmod(0o644)


@click.command("keys")
@options.scl_file
@click.option("-o", "--output", required=True, type=options.FILE, help="The key file to write.")
@click.option(
    "--after", "after_s", type=click.IntRange(0, 10**8), default=60, show_default=True,
    metavar="SECONDS", help="In renewing a file: the time that you need to copy it to every relay.",
)  # fmt: skip
@click.option("--replace", is_flag=True, help="Keep none of the file's keys, as after a leak.")
def make_keys(scl_file: Path, output: Path, after_s: int, replace: bool) -> None:
    """Write fresh keys for the routed control blocks. Running relays follow a renewed file."""
    from ied.engineering.loader import load_relays
    from ied.engineering.overrides import Overrides
    from processbus.routed import keys
    from scl.document import SclError, load
    from scl.model import Substation

    options.refuse_to_overwrite([output], [scl_file])
    relays = load_relays(Substation(load(scl_file)), Overrides())
    routes = [its for relay in relays for its in relay.channel.routes if its.security]
    if not routes:
        remedy = "'vied new line --routed' writes a file with some"
        raise SclError(f"{scl_file}: no relay has a secured, routed control block; {remedy}")
    old = keys.Keys()
    if output.is_file() and output.stat().st_size and not replace:
        try:
            old = keys.load(output)
        except keys.KeyFileError as error:
            raise keys.KeyFileError(f"{error}, and with --replace writes over this one") from None
    now_s = int(time.time())
    keys.save(new := keys.renewed(old, routes, now_s, after_s), output)
    senders = ", ".join(sorted({its.sender for its in routes}))
    is_renewal = any(key.send_from_s > now_s for key in new.keys)
    when = f"; they take over in {after_s} s, so every relay needs this file by then" * is_renewal
    click.echo(f"wrote {output}: fresh keys for {senders}{when}")


COMMANDS = (make_keys,)

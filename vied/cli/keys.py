"""The command that makes and renews keys."""

import time
from pathlib import Path

import click

from vied.cli import options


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

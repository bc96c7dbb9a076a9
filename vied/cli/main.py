"""The `vied` command: its parts, its messages and its exit codes."""

import atexit
import gc
import io
import logging
import os
import re
import sys
from typing import Any

import click

from vied.api.errors import Error, as_error
from vied.cli import containers, files, keys, live, offline, simulation, testing

# Our matrices are small. Threads would only cost memory and fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A start makes many objects and no garbage, so neither it nor the end stops to look for any.
gc.set_threshold(*gc.get_threshold()[:2], 100)
atexit.register(gc.freeze)


def _printable(message: str) -> str:
    """A name from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", message)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Bad input ends in one message and exit 2."""
        try:
            with as_error():
                return super().invoke(ctx)
        except Error as error:
            click.echo(_printable(f"error: {error}"), err=True)
            ctx.exit(2)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        click.echo(_printable(prefix + record.getMessage()), err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="vied")
def main() -> None:
    """A virtual IEC 61850 protection relay, for tests and research. Try: vied demo"""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("vied")
    log.handlers, log.propagate = [_ToStandardError()], False
    log.setLevel(logging.INFO)


# Each command imports what it needs when it runs, so that --help does not wait for Numba.
for group in (offline, files, keys, live, simulation, testing, containers):
    for command in group.COMMANDS:
        main.add_command(command)

"""The options that switch the station's services on. No secret is ever an argument."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

import click

from vied.cli.options import FILE, Number

if TYPE_CHECKING:
    from ied.live.station_process import Services

F = TypeVar("F", bound=Callable[..., Any])
_EXISTING = click.Path(exists=True, dir_okay=False, path_type=Path)


class Endpoint(click.ParamType):  # type: ignore[type-arg]
    """With no host, it is the loopback interface."""

    name = "[HOST:]PORT"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        found = re.fullmatch(r"(?:\[?([^\s/]*?)\]?:)?([0-9]{1,5})", str(value).strip())
        if not found or int(found[2]) > 65535:
            self.fail(f"{value!r}: write it like 127.0.0.1:8080", param, ctx)
        return found[1] or "127.0.0.1", int(found[2])


def _broker(_: click.Context, __: click.Parameter, url: str | None) -> str | None:
    if url is None:
        return None
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        is_sound = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise click.BadParameter("write it like mqtt://127.0.0.1:1883, or mqtts://USER@HOST")
    if parts.password:
        raise click.BadParameter(
            "others can read a command line; put the password in VIED_MQTT_PASSWORD"
        )
    return parts.geturl()


_OPTIONS = (
    click.option(
        "--data", type=FILE, help="A folder for records, the event log and changed settings."
    ),
    click.option(
        "--data-mb",
        type=Number(1, 1e6),
        default=200,
        show_default=True,
        help="The most that it holds.",
    ),
    click.option(
        "--http", type=Endpoint(), help="Serve the web page, /metrics, /health and /ready."
    ),
    click.option("--mms", type=Endpoint(), help="Serve IEC 61850 MMS; needs the extra [mms]."),
    click.option("--mqtt", metavar="URL", callback=_broker, help="Publish to this broker."),
    click.option(
        "--mqtt-ca", type=_EXISTING, help="The authority that signed the broker's certificate."
    ),
    click.option(
        "--certificate", type=_EXISTING, help="A PEM certificate: HTTP and MMS then use TLS."
    ),
    click.option("--key", type=_EXISTING, help="Its private key, if that is in a file of its own."),
    click.option("--private", is_flag=True, help="Ask for the password for reading too."),
    click.option(
        "--password-file",
        type=_EXISTING,
        help="Holds the password that allows changes; or set VIED_PASSWORD.",
    ),
)


def declare(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def services(given: dict[str, Any]) -> "Services":
    from ied.live.station_process import Services
    from records.text import decode

    password = os.environ.pop("VIED_PASSWORD", None)
    if given["password_file"]:
        password = decode(given["password_file"].read_bytes()).strip("\r\n")
        if not password:
            raise click.UsageError(f"{given['password_file']} is empty; write the password in it")
    if given["private"] and not password:
        raise click.UsageError("--private needs a password; set VIED_PASSWORD or --password-file")
    if given["key"] and not given["certificate"]:
        raise click.UsageError("--key needs --certificate")
    names = ("data", "data_mb", "http", "mms", "mqtt", "mqtt_ca", "certificate", "key", "private")
    secrets: dict[str, Any] = {
        "password": password or None,
        "mqtt_password": os.environ.pop("VIED_MQTT_PASSWORD", None),
    }
    return Services(**{name: given[name] for name in names} | secrets)

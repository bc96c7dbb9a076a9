"""A Compose project as Podman quadlets: the units from which systemd runs containers."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

FOLDER, _PREFIX = "quadlets", "vied-"
_HEADING = "# Written by 'vied compose'. Copy this folder's files to /etc/containers/systemd/\n"
_FROM_OUTSIDE = "${"

Lines = Iterable[tuple[str, object]]


def units(project: dict[str, Any], folder: Path) -> dict[str, bytes]:
    """They mount the project's files where they lie, in that `folder`."""
    made = {f"{name}.volume": _unit(Volume=()) for name in project["volumes"]}
    for name, network in project.get("networks", {}).items():
        made[f"{name}.network"] = _unit(Network=_network(network))
    for name, service in project["services"].items():
        made[f"{name}.container"] = _unit(
            Unit=[("Description", f"vied {name}")],
            Container=_container(name, service, project, folder),
            Service=[("Restart", "always"), ("EnvironmentFile", f"-{folder}/secrets/environment")],
            Install=[("WantedBy", "multi-user.target default.target")],
        )
    return {f"{FOLDER}/{_PREFIX}{name}": text.encode() for name, text in made.items()}


def _unit(**sections: Lines) -> str:
    """systemd would expand %n. It reads $$ as Compose does."""
    return _HEADING + "\n".join(
        f"[{title}]\n" + "".join(f"{key}={str(value).replace('%', '%%')}\n" for key, value in lines)
        for title, lines in sections.items()
    )


def _quoted(word: str) -> str:
    return json.dumps(word, ensure_ascii=False)


def _network(network: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield "Driver", network.get("driver", "bridge")
    if network.get("internal"):
        yield "Internal", "true"
    for option, value in network.get("driver_opts", {}).items():
        yield "Options", f"{option}={value}"
    for stated in network.get("ipam", {}).get("config", ()):
        yield from (("Subnet", stated["subnet"]), ("Gateway", stated["gateway"]))


def _container(
    name: str, service: dict[str, Any], project: dict[str, Any], folder: Path
) -> Iterator[tuple[str, object]]:
    place = str(folder).replace("$", "$$")
    yield "Image", service["image"]
    if "pull_policy" in service:
        yield "Pull", service["pull_policy"]
    if "command" in service:
        yield "Exec", " ".join(map(_quoted, service["command"]))
    if "user" in service:
        yield from zip(("User", "Group"), service["user"].split(":"), strict=True)
    yield "ReadOnly", "true"
    for key, listed in (
        ("Tmpfs", "tmpfs"),
        ("DropCapability", "cap_drop"),
        ("AddCapability", "cap_add"),
        ("PublishPort", "ports"),
    ):
        yield from ((key, its) for its in service.get(listed, ()))
    for source, _, rest in (its.partition(":") for its in service["volumes"]):
        is_file = source.startswith("./")
        yield (
            "Volume",
            f"{place}{source[1:]}:{rest}" if is_file else f"{_PREFIX}{source}.volume:{rest}",
        )
    # A Podman secret is copied in at the start, so a renewal would need a restart.
    for secret in service.get("secrets", ()):
        yield (
            "Volume",
            f"{place}{project['secrets'][secret]['file'][1:]}:/run/secrets/{secret}:ro,z",
        )
    for variable, value in service.get("environment", {}).items():
        if value.startswith(_FROM_OUTSIDE):
            yield "PodmanArgs", f"--env={variable}"
        else:
            yield "Environment", _quoted(f"{variable}={value}")
    for key, listed in (("Sysctl", "sysctls"), ("Ulimit", "ulimits")):
        yield from ((key, f"{its}={value}") for its, value in service.get(listed, {}).items())
    yield from (("Network", its) for its in _attachments(name, service))


def _attachments(name: str, service: dict[str, Any]) -> Iterator[str]:
    if "network_mode" in service:
        yield service["network_mode"]
    for network in (networks := service.get("networks", ())):
        stated = networks[network] if isinstance(networks, dict) else {}
        options = {
            "alias": name,
            "mac": stated.get("mac_address"),
            "ip": stated.get("ipv4_address"),
        }
        given = ",".join(f"{option}={value}" for option, value in options.items() if value)
        yield f"{_PREFIX}{network}.network:{given}"

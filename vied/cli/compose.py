"""A station's relays as a Compose project: one container each, on a process bus of their own."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import yaml

from processbus.lans import UNTAGGED_VARIABLE
from vied.cli.wide_area import WideArea

SCD, KEYS = "station.scd", "secrets/keys.toml"
_HTTP, _MMS, _MQTT = 8080, 10102, 1883
_MOUNTED_SCD, _LOOPBACK = f"/etc/vied/{SCD}", "127.0.0.1"
_BROKER, _SIMULATOR, _WIDE_AREA = "mosquitto", "simulator", "wide-area"
_HEADING = "# Written by 'vied compose'. Start it with: docker compose up\n"
_PTP = """\
# For the host, not a container: ptp4l -f ptp4l.conf, and phc2sys -a -r -n 93 beside it.
# The power utility profile of IEC/IEEE 61850-9-3. This clock never leads.
[global]
slaveOnly 1
domainNumber 93
network_transport L2
delay_mechanism P2P
logAnnounceInterval 0
announceReceiptTimeout 3
logSyncInterval 0
logMinPdelayReqInterval 0
"""


@dataclass(frozen=True)
class Layout:
    """`parents` are the host's interfaces to a physical bus; two make it PRP."""

    image: str = "vied"
    network: str = "bridge"
    parents: Sequence[str] = ()
    vlan: int | None = None
    cpus: Sequence[int] = ()
    priority: int | None = None
    publish: str = _LOOPBACK
    http_port: int = _HTTP
    mms_port: int | None = None
    simulator: bool = False
    mosquitto: bool = False
    ptp: bool = False
    plugins: Sequence[bytes] = ()
    assignments: Sequence[str] = ()
    wide_area: WideArea | None = None
    keyed: Sequence[str] = ()  # the relays that need keys

    @property
    def on_host(self) -> bool:
        return self.network == "host"

    @property
    def plugin_files(self) -> dict[str, bytes]:
        return {f"plugin-{n}.py": source for n, source in enumerate(self.plugins, 1)}

    def lans(self, ied: str | None = None) -> dict[str, str]:
        """Each process bus's name, and the host's interface to it; or only that relay's."""
        if self.wide_area and not self.parents:
            of = self.wide_area.substations
            names = {its: f"substation-{n}" for n, its in enumerate(dict.fromkeys(of.values()), 1)}
            return dict.fromkeys([names[of[ied]]] if ied else names.values(), "")
        tagged = [f"{its}.{self.vlan}" if self.vlan else its for its in self.parents] or [""]
        return dict(zip(("process-bus", "process-bus-b"), tagged, strict=False))


class Project(NamedTuple):
    """`addresses` say where each service is reached."""

    files: dict[str, bytes]
    addresses: list[str]
    contents: dict[str, Any]


def project(scd: bytes, relays: Sequence[str], layout: Layout) -> Project:
    services: dict[str, Any] = {}
    files, addresses, pages = {SCD: scd}, [], []
    files |= layout.plugin_files
    for n, ied in enumerate(relays):
        name = _service_name(ied, [*services, _BROKER, _SIMULATOR])
        port = layout.http_port + 1 + n
        services[name] = _relay(name, ied, n, layout)
        pages.append(
            f"http://{_reached(layout)}:{port}" if layout.on_host else f"http://{name}:{_HTTP}"
        )
        mms = f", MMS at {layout.publish}:{layout.mms_port + n}" if layout.mms_port else ""
        addresses.append(f"{ied}: http://{layout.publish}:{port}/{mms}")
    volumes: dict[str, Any] = {name: {} for name in services}
    if layout.simulator:
        command = [
            "simulate",
            f"--station={_MOUNTED_SCD}",
            *(f"--relay-page={its}" for its in pages),
        ]
        services[_SIMULATOR] = _container(_SIMULATOR, command, layout.http_port, layout)
        addresses.append(
            f"the simulator, with every relay: http://{layout.publish}:{layout.http_port}/"
        )
    if layout.mosquitto:
        services[_BROKER] = _broker(layout)
        host = layout.publish if layout.on_host else "0.0.0.0"
        files["mosquitto.conf"] = f"listener {_MQTT} {host}\nallow_anonymous true\n".encode()
        addresses.append(f"the broker, open to all who reach it: mqtt://{layout.publish}:{_MQTT}")
    if layout.ptp:
        # Two network cards have a hardware clock each.
        clocks = "boundary_clock_jbod 1\n" * (len(layout.parents) > 1)
        ports = "".join(f"[{its}]\n" for its in layout.parents)
        files["ptp4l.conf"] = (_PTP + clocks + ports).encode()
    networks = {} if layout.on_host else {"networks": _networks(layout)}
    contents = {"services": services} | networks | {"volumes": volumes}
    if layout.keyed:
        contents["secrets"] = {"keys": {"file": f"./{KEYS}"}}
    files["compose.yaml"] = (
        _HEADING + yaml.safe_dump(contents, sort_keys=False, width=200)
    ).encode()
    return Project(files, addresses, contents)


def _literal(text: str) -> str:
    """Compose would put an environment variable in place of $NAME."""
    return text.replace("$", "$$")


def _service_name(ied: str, taken: Sequence[str]) -> str:
    """It is a host name too."""
    name = stem = re.sub("[^a-z0-9]+", "-", ied.lower())[:56].strip("-") or "relay"
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _reached(layout: Layout) -> str:
    return _LOOPBACK if layout.publish == "0.0.0.0" else layout.publish


def _container(
    name: str, command: list[str], port: int, layout: Layout, ied: str | None = None
) -> dict[str, Any]:
    service: dict[str, Any] = {
        "image": _literal(layout.image),
        # A registry's image of that name would be a stranger's.
        **({} if "/" in layout.image else {"pull_policy": "never"}),
        "command": command,
        "restart": "unless-stopped",
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "cap_add": ["NET_RAW"],
        "volumes": [f"./{SCD}:{_MOUNTED_SCD}:ro,z"],
        "environment": {},
    }
    if layout.vlan:
        service["environment"][UNTAGGED_VARIABLE] = "1"
    if layout.on_host:
        command += [f"--interface={_literal(its)}" for its in layout.lans().values()]
        command.append(f"--http={layout.publish}:{port}")
        service["environment"]["VIED_HEALTH_URL"] = f"http://{_reached(layout)}:{port}/health"
        return service | {"network_mode": "host"}
    macs = {
        lan: "02:" + hashlib.sha256(f"{name}/{lan}".encode()).digest()[:5].hex(":")
        for lan in layout.lans(ied)
    }
    command += [*(f"--interface={mac}" for mac in macs.values()), f"--http=0.0.0.0:{_HTTP}"]
    networks: dict[str, Any] = {lan: {"mac_address": mac} for lan, mac in macs.items()}
    networks["station"] = {}
    return service | {"networks": networks, "ports": [f"{layout.publish}:{port}:{_HTTP}"]}


def _relay(name: str, ied: str, n: int, layout: Layout) -> dict[str, Any]:
    command = ["run", _MOUNTED_SCD, "--ied", _literal(ied), "--data=/data"]
    service = _container(name, command, layout.http_port + 1 + n, layout, ied)
    if ied in layout.keyed:
        command.append("--keys=/run/secrets/keys")
        service["secrets"] = ["keys"]
    if layout.wide_area and (address := layout.wide_area.addresses.get(ied)):
        service["networks"][_WIDE_AREA] = {"ipv4_address": str(address)}
        service["sysctls"] = {"net.ipv4.ip_unprivileged_port_start": 0}
    service["volumes"].append(f"{name}:/data")
    for file in layout.plugin_files:
        service["volumes"].append(f"./{file}:/etc/vied/{file}:ro,z")
        command.append(f"--plugin=/etc/vied/{file}")
    command += [f"--set={_literal(its)}" for its in layout.assignments]
    service["environment"]["VIED_PASSWORD"] = "${VIED_PASSWORD:-}"
    if layout.mms_port and layout.on_host:
        command.append(f"--mms={layout.publish}:{layout.mms_port + n}")
    elif layout.mms_port:
        command.append(f"--mms=0.0.0.0:{_MMS}")
        service["ports"].append(f"{layout.publish}:{layout.mms_port + n}:{_MMS}")
    if layout.mosquitto:
        command.append(f"--mqtt=mqtt://{_reached(layout) if layout.on_host else _BROKER}:{_MQTT}")
    if layout.cpus:
        # Not a cpuset: the station's process should stay off that core.
        command.append(f"--cpu={layout.cpus[n % len(layout.cpus)]}")
    if layout.priority:
        command.append(f"--priority={layout.priority}")
        service["ulimits"] = {"rtprio": layout.priority, "memlock": -1}
    return service


def _broker(layout: Layout) -> dict[str, Any]:
    service = {
        "image": "eclipse-mosquitto:2",
        "restart": "unless-stopped",
        "user": "1883:1883",
        "read_only": True,
        "cap_drop": ["ALL"],
        "volumes": ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro,z"],
    }
    if layout.on_host:
        return service | {"network_mode": "host"}
    return service | {"networks": ["station"], "ports": [f"{layout.publish}:{_MQTT}:{_MQTT}"]}


def _networks(layout: Layout) -> dict[str, Any]:
    networks: dict[str, Any] = {"station": {}}
    for lan, parent in layout.lans().items():
        networks[lan] = {"driver": layout.network, "internal": True}
        if parent:
            networks[lan]["driver_opts"] = {"parent": _literal(parent)}
    if its := layout.wide_area:
        stated = {"subnet": str(its.subnet), "gateway": str(its.gateway)}
        networks[_WIDE_AREA] = {"driver": "bridge", "internal": True, "ipam": {"config": [stated]}}
    return networks

"""GOOSE and sampled-value control blocks: their data sets and addresses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

from scl.document import (
    Document,
    Element,
    SclError,
    attribute,
    children,
    flag,
    name_of,
    text_of,
    whole_number,
)
from scl.model import Device, Node, NodeName, Substation, path_of
from scl.routing import Routing, asks_for_routing, parameters, routing_at
from scl.templates import Attribute

DEFAULT_MIN_TIME_MS, DEFAULT_MAX_TIME_MS = 2, 1000

# No stream has this many samples a cycle: such a smpRate is per second, whatever smpMod says.
_MAX_SAMPLES_PER_CYCLE = 1000
_SV_OPTIONS = ("dataSet", "refreshTime", "sampleRate", "synchSourceId")


class Member(NamedTuple):
    node: Node
    data: Attribute
    fcda: Element


class Addressing(NamedTuple):
    mac: bytes
    appid: int
    vlan: int | None
    priority: int


@dataclass(frozen=True, eq=False)
class ControlBlock:
    """A GSEControl or a SampledValueControl. Reading a faulty part raises SclError."""

    substation: Substation
    device: Device
    node: Node
    element: Element

    @property
    def name(self) -> str:
        return attribute(self.element, "name")

    @property
    def is_goose(self) -> bool:
        return name_of(self.element) == "GSEControl"

    @property
    def reference(self) -> str:
        return f"{self.node.device_name}/LLN0${'GO' if self.is_goose else 'MS'}${self.name}"

    @property
    def data_set_reference(self) -> str:
        return f"{self.node.device_name}/LLN0${attribute(self.element, 'datSet')}"

    @property
    def identifier(self) -> str:
        """The goID or the svID."""
        return attribute(self.element, "appID" if self.is_goose else "smvID", self.reference)

    @property
    def conf_rev(self) -> int:
        return self._number("confRev", "0", range(2**32))

    @property
    def has_fixed_offsets(self) -> bool:
        return flag(self.substation.document, self.element, "fixedOffs", False)

    @property
    def optional_fields(self) -> frozenset[str]:
        """Those of a stream's SmvOpts that put a field on the wire."""
        stated, document = next(children(self.element, "SmvOpts"), None), self.substation.document
        return frozenset(name for name in _SV_OPTIONS if flag(document, stated, name, False))

    @property
    def asdus_per_frame(self) -> int:
        return self._number("nofASDU", "1", range(1, 17))

    def rate_hz(self, frequency_hz: int) -> int:
        rate = self._number("smpRate", "", range(1, 65536))
        per_period = attribute(self.element, "smpMod", "SmpPerPeriod").lower() == "smpperperiod"
        return rate * frequency_hz if per_period and rate < _MAX_SAMPLES_PER_CYCLE else rate

    @cached_property
    def members(self) -> list[Member]:
        data_set = data_set_of(self.substation.document, self.node, self.element)
        return [member_of(self.substation, self.device, its) for its in children(data_set, "FCDA")]

    @property
    def communication(self) -> Element:
        """Its GSE or SMV element, under any access point of the device."""
        key = self.device.name, self.node.name.ld_inst, self.name
        if key not in self.substation.addresses:
            kind = "GSE" if self.is_goose else "SMV"
            self.fail(f"{self.reference} has no address; add its {kind} under Communication")
        return self.substation.addresses[key]

    @cached_property
    def routing(self) -> Routing | None:
        """None unless it has the protocol, and an IPv4 address."""
        if not asks_for_routing(self.element):
            return None
        return routing_at(self.substation.document, self.communication)

    @cached_property
    def addressing(self) -> Addressing:
        """A routed block's MAC address is all zeros."""
        parts = parameters(self.communication)

        def part(kind: str, pattern: str, example: str) -> str:
            if kind.upper() not in parts:
                self.fail(f"the address has no {kind}; add one like {example}", self.communication)
            text = text_of(parts[kind.upper()])
            if not re.fullmatch(pattern, text, re.I):
                self.fail(f"{kind} is {text!r}; write it like {example}", parts[kind.upper()])
            return text

        if asks_for_routing(self.element) and not (self.routing or "MAC-ADDRESS" in parts):
            part("IP", "", "10.0.2.5; IPv6 and names are not routed")
        mac_pattern, mac = r"[0-9A-F]{2}([-:][0-9A-F]{2}){5}", "00" * 6
        if not self.routing:
            mac = part("MAC-Address", mac_pattern, "01-0C-CD-01-00-01")
        appid = int(part("APPID", r"(0x)?[0-9A-F]{1,4}", "4001 (hexadecimal)"), 16)
        vlan, priority = None, 4
        if "VLAN-ID" in parts:
            vlan = int(part("VLAN-ID", r"(0x)?0?[0-9A-F]{1,3}", "00A (hexadecimal)"), 16)
        if "VLAN-PRIORITY" in parts:
            vlan, priority = vlan or 0, int(part("VLAN-PRIORITY", "[0-7]", "4 (0 to 7)"))
        return Addressing(bytes.fromhex(re.sub("[-:]", "", mac)), appid, vlan, priority)

    @property
    def retransmission_ms(self) -> tuple[int, int]:
        shortest = self._time_ms("MinTime", DEFAULT_MIN_TIME_MS, 1)
        return shortest, self._time_ms("MaxTime", max(DEFAULT_MAX_TIME_MS, shortest), shortest)

    def _time_ms(self, name: str, default: int, lowest: int) -> int:
        for time in children(self.communication, name):
            text = re.sub(r"[.,]0*$", "", text_of(time))
            return whole_number(self.substation.document, time, name, text, range(lowest, 60_001))
        return default

    def _number(self, name: str, default: str, allowed: range) -> int:
        text = attribute(self.element, name, default)
        return whole_number(self.substation.document, self.element, name, text, allowed)

    def fail(self, message: str, at: Element | None = None) -> NoReturn:
        raise SclError(self.substation.document.error(self.element if at is None else at, message))


def data_set_of(document: Document, node: Node, block: Element) -> Element:
    """Of any kind of control block."""
    name, wanted = attribute(block, "name"), attribute(block, "datSet")
    data_sets = {attribute(d, "name"): d for d in children(node.element, "DataSet")}
    if wanted not in data_sets:
        known = f"{node.name.short}'s: {', '.join(data_sets) or 'none yet'}"
        raise SclError(
            document.error(block, f"{name} sends data set {wanted!r}; name one of {known}")
        )
    return data_sets[wanted]


def member_of(substation: Substation, device: Device, fcda: Element) -> Member:
    name, path, fc = NodeName.referred_to_by(fcda), path_of(fcda), attribute(fcda, "fc")
    node = device.nodes.get(name)
    data = substation.templates.select(node.element, path, fc) if node else None
    if node is None or data is None:
        message = f"{device.name} has no {name}.{path} [{fc}]; correct this FCDA"
        raise SclError(substation.document.error(fcda, message))
    return Member(node, data, fcda)


def control_blocks(substation: Substation, device: Device) -> Iterator[ControlBlock]:
    for node in device.nodes.values():
        for element in children(node.element, "GSEControl", "SampledValueControl"):
            # GSSE is an older service that shares the element.
            if attribute(element, "type", "GOOSE").upper() == "GOOSE":
                yield ControlBlock(substation, device, node, element)

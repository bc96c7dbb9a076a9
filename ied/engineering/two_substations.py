"""Moving the two relays of a new SCD apart: all that passed between the ends is then routed."""

from copy import deepcopy
from ipaddress import IPv4Address
from typing import NamedTuple

from lxml import etree

from ied import names
from ied.engineering.loader import relay_names
from ied.engineering.supervision import POINTERS, dotted
from logic.functions.pilot_schemes import DCB
from logic.settings import SettingError
from logic.system import STREAMS
from processbus.routed.session import PORT
from scl import routing
from scl.bindings import Bindings, is_bound
from scl.controls import ControlBlock
from scl.document import Element, attribute, children, descend, parse, text_of
from scl.model import Device, NodeName, Substation
from scl.writer import ACCESS_POINT, add

_WIDE_AREA_POINT = "W1"
_FIRST_APPID = 0x4100
# For 20 ms one way, and jitter.
_SETTINGS = ((STREAMS, "channel_delay_ms", "30"), (DCB, "coordination_ms", "40"))


class Endpoint(NamedTuple):
    address: IPv4Address
    port: int


def endpoints(text: str) -> list[Endpoint]:
    """From the option, as in 10.0.1.5,10.0.2.5:10200."""
    found = []
    for part in text.split(","):
        host, colon, port = part.strip().partition(":")
        try:
            its = Endpoint(IPv4Address(host), int(port) if colon else PORT)
        except ValueError:
            break
        is_a_host = not (its[0].is_multicast or its[0].is_unspecified or its[0].is_reserved)
        if is_a_host and 0 < its.port < 65536:
            found.append(its)
    if len(set(found)) != 2 or text.count(",") != 1:
        raise SettingError(
            f"--routed {text[:60]}: give the IPv4 addresses of IED_M and IED_N, "
            "as in 10.0.1.5,10.0.2.5; each may end in :PORT"
        )
    return found


def routed(scd: bytes, ends: list[Endpoint]) -> bytes:
    """Of what `design` wrote."""
    substation = Substation(parse(scd, "new.scd"))
    relays = [substation.devices[name] for name in relay_names(substation)]
    if len(relays) != len(ends):
        raise SettingError("--routed joins the two ends of a line; leave it out for a bus")
    root, bindings = substation.document.root, Bindings(substation)
    (bus,) = descend(root, "Communication/SubNetwork")
    (communication,) = children(root, "Communication")
    far_bus = add(communication, "SubNetwork", name="ProcessBusN", type="8-MMS")
    wide_area = add(communication, "SubNetwork", name="WideArea", type="8-MMS")
    bus.set("name", "ProcessBusM")
    sources = {
        ref: bindings.source_of(ref, relay.name).control
        for relay in relays
        for ref in filter(is_bound, relay.ext_refs)
    }
    local = (sources[ref] for ref in relays[1].ext_refs if ref in sources and not _is_far(ref))
    moved = {relays[1].name, *(its.device.name for its in local)} - {relays[0].name}
    far_bus.extend([its for its in bus if attribute(its, "iedName") in moved])

    appid = _FIRST_APPID
    for relay, peer, own, to in zip(relays, relays[::-1], ends, ends[::-1], strict=True):
        point = _connect(relay, wide_area, own.address)
        crossing: dict[ControlBlock, list[Element]] = {}
        for ref in (ref for ref in peer.ext_refs if ref in sources):
            if sources[ref].device is relay or _is_far(ref):
                crossing.setdefault(sources[ref], []).append(ref)
        streams = [block for block in crossing if not block.is_goose]
        for block in (block for block in crossing if block.is_goose):
            point.append(block.communication)
            _route(block.element, block.communication, to, block.addressing.appid)
        for number, block in enumerate(streams, 1):
            appid += 1
            control, name = _forward(relay, block, number, peer, crossing[block])
            address = add(point, "SMV", ldInst=name.ld_inst, cbName=attribute(control, "name"))
            add(address, "Address")
            _route(control, address, to, appid)
        _allow_for_delay(relay)
    etree.indent(root)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _is_far(ext_ref: Element) -> bool:
    return attribute(ext_ref, "intAddr").startswith("far")


def _connect(relay: Device, network: Element, address: IPv4Address) -> Element:
    (services,) = children(relay.element, "Services")
    add(services, "SMVsc", max="16")
    for service in children(services, "ClientServices", "GSESettings"):
        add(service, "McSecurity", signature="true", encryption="true")
    add(add(relay.element, "AccessPoint", name=_WIDE_AREA_POINT), "ServerAt", apName=ACCESS_POINT)
    point = add(network, "ConnectedAP", iedName=relay.name, apName=_WIDE_AREA_POINT)
    add(add(point, "Address"), "P", str(address), type="IP")
    return point


def _route(control: Element, communication: Element, to: Endpoint, appid: int) -> None:
    control.set("securityEnable", routing.SECURITIES[-1])
    protocol = routing.PROTOCOLS[etree.QName(control).localname]
    add(control, "Protocol", protocol, mustUnderstand="true")
    (address,) = children(communication, "Address")
    address.clear()
    for kind, text in (("IP", to.address), ("IP-UDP-PORT", to.port), ("APPID", f"{appid:04X}")):
        add(address, "P", str(text), type=kind)


def _forward(
    relay: Device, source: ControlBlock, number: int, peer: Device, ext_refs: list[Element]
) -> tuple[Element, NodeName]:
    """Give the relay a copy of the merging unit's stream, and bind its peer to that."""
    own = next(node for node in relay.nodes.values() if node.name.ln_class == "LLN0")
    renamed = {"ldInst": own.name.ld_inst, "prefix": f"{names.FORWARDED_PREFIX}{number}"}
    device = own.element.getparent()
    assert device is not None
    for node in dict.fromkeys(member.node for member in source.members):
        device.append(copy := deepcopy(node.element))
        copy.set("prefix", renamed["prefix"])
    name, data_set = f"svcbFar{number}", add(own.element, "DataSet", name=f"dsFar{number}")
    for member in source.members:
        data_set.append(fcda := deepcopy(member.fcda))
        fcda.attrib.update(list(renamed.items()))
    control = add(own.element, "SampledValueControl")
    control.attrib.update(source.element.items())
    sv_id = f"{relay.name}_{source.identifier}"
    control.attrib.update(
        [("name", name), ("datSet", attribute(data_set, "name")), ("smvID", sv_id)]
    )
    add(control, "Private", dotted(source.reference), type=names.FORWARDS_PRIVATE)
    add(control, "SmvOpts", sampleSynchronized="true")
    binding = {"iedName": relay.name, "srcLDInst": own.name.ld_inst, "srcCBName": name}
    for ext_ref in ext_refs:
        ext_ref.attrib.update(list((renamed | binding).items()))
    for node in (node for node in peer.nodes.values() if node.name.ln_class == "LSVS"):
        pointer = node.own_value(POINTERS["LSVS"])
        if pointer is not None and text_of(pointer) == dotted(source.reference):
            pointer.text = f"{own.device_name}/LLN0.{name}"
    return control, own.name


def _allow_for_delay(relay: Device) -> None:
    for function, setting, text in _SETTINGS:
        for name, node in relay.nodes.items():
            if (name.prefix, name.ln_class) == (function.prefix, function.ln_class):
                scl_name = function.declared[setting].scl_name
                for value in (node.own_value(f"{scl_name}.{its}") for its in names.SETTING_PATHS):
                    if value is not None:
                        value.text = text

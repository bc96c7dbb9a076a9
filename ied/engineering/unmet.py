"""What a file asks of a relay, on the process bus and in its settings, that it will not do."""

from collections.abc import Iterable, Iterator

from ied import names
from logic.function import AnyFunction
from scl.controls import ControlBlock
from scl.data import instances_in
from scl.document import Document, Element, Finding, attribute, children, name_of, text_of
from scl.model import Device, Node
from scl.routing import PROTOCOLS

_NOT_DONE = {
    "LogControl": "the relay keeps no IEC 61850 log; use a buffered report",
    "GOOSESecurity": "certificates are not used; routed GOOSE takes keys from --keys",
    "SMVSecurity": "certificates are not used; routed SV takes keys from --keys",
    "KDC": "the relay takes no keys from a server",
}


def of_device(document: Document, device: Device) -> Iterator[Finding]:
    for element in device.element.iter(*(f"{{*}}{its}" for its in (*_NOT_DONE, "GSEControl"))):
        kind = name_of(element)
        if kind in _NOT_DONE:
            yield document.warning(element, f"this {kind} has no effect: {_NOT_DONE[kind]}")
        elif (service := attribute(element, "type", "GOOSE")).upper() != "GOOSE":
            message = f"{attribute(element, 'name')} is not sent: its type is {service}, not GOOSE"
            yield document.warning(element, message)


def of_forwarding(own: Iterable[ControlBlock]) -> Iterator[Finding]:
    for block in (block for block in own if not block.is_goose):
        warning = block.substation.document.warning
        if not (attribute(block.element, "datSet") and block.routing):
            reason = "a relay publishes no sampled values, but for those it forwards as R-SV"
            yield warning(block.element, f"this SampledValueControl has no effect: {reason}")
        elif fields := ", ".join(sorted(block.optional_fields)):
            yield warning(block.element, f"{block.name} is forwarded without {fields}")


def _of_security(block: ControlBlock, is_own: bool) -> Iterator[Finding]:
    document, element = block.substation.document, block.element
    plain = f"{'sends' if is_own else 'expects'} plain {'GOOSE' if block.is_goose else 'SV'}"
    wishes = [(its, text_of(its)) for its in children(element, "Protocol")]
    if (security := attribute(element, "securityEnable", "None")).lower() != "none":
        wishes.append((element, f"securityEnable {security}"))
    for options in children(element, "SmvOpts"):
        if attribute(options, "security").lower() in ("true", "1"):
            wishes.append((options, "security"))
    if block.routing:
        if security.lower() == "none":
            remedy = 'give it securityEnable="SignatureAndEncryption"'
            message = f"{block.reference} is routed unsigned, so anyone can forge it; {remedy}"
            yield document.warning(element, message)
        return
    remedy = f"to secure it, give it the Protocol {PROTOCOLS[name_of(element)]} and an IP address"
    for at, wish in wishes:
        message = f"{block.reference} asks for {wish[:40]}, but the relay {plain} on Ethernet"
        yield document.warning(at, f"{message}, unrouted and unsigned; {remedy}")


def of_block(block: ControlBlock, is_own: bool) -> Iterator[Finding]:
    """Of one that the relay publishes, or else subscribes to."""
    document = block.substation.document
    yield from _of_security(block, is_own)
    address = block.substation.addresses.get(
        (block.device.name, block.node.name.ld_inst, block.name)
    )
    for time in children(address, "MinTime", "MaxTime") if is_own and address is not None else ():
        if (time.get("multiplier", "m").strip(), attribute(time, "unit", "s")) != ("m", "s"):
            message = f'{name_of(time)} is read in ms; write it with unit="s" multiplier="m"'
            yield document.warning(time, message)


def of_settings(
    document: Document, node: Node, function: AnyFunction, groups: int
) -> Iterator[Finding]:
    """Values in a function's node that look like settings, and change nothing."""
    settings = {its.scl_name: its for its in function.declared.values()}
    seen: set[str] = set()
    for data in instances_in(node.element):
        name, values = attribute(data, "name"), list(data.iter("{*}Val"))
        where, setting = f"{node.name}.{name}", settings.get(name)
        if name in seen:
            yield document.warning(data, f"{where} stands twice, and the first holds; remove one")
        seen.add(name)
        if setting:
            is_grouped = names.is_adjustable(function, setting)
            yield from _of_groups(document, where, values, groups, is_grouped)
        elif name in ("Mod", "Beh"):
            for stated in children(data, "DAI"):
                text = "".join(map(text_of, children(stated, "Val"))).lower()
                if attribute(stated, "name") == "stVal" and text not in ("", "on"):
                    remedy = "set OpMod, or LLN0.Mod for the whole relay"
                    yield document.warning(stated, f"{where} has no effect; {remedy}")
        elif any(node.value(f"{name}.{path}") is not None for path in names.SETTING_PATHS):
            known = ", ".join(settings) or "none"
            message = f"{where} has no effect; the settings of {function.name} are: {known}"
            yield document.warning(data, message)


def _of_groups(
    document: Document, where: str, values: Iterable[Element], groups: int, is_grouped: bool
) -> Iterator[Finding]:
    seen: dict[tuple[object, str], str] = {}
    for value in values:
        group, text = attribute(value, "sGroup"), text_of(value)
        holder = value.getparent()
        if group and group.lstrip("0") not in map(str, range(1, groups + 1)):
            message = f"{where}: there is no setting group {group[:8]}; give 1 to {groups}"
            yield document.warning(value, message)
        elif seen.setdefault((holder, group if is_grouped else ""), text) != text:
            reason = "has two values" if is_grouped else "is the same in every group"
            yield document.warning(value, f"{where} {reason}; remove this Val or the other")

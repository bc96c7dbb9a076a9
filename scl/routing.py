"""What SCL says of a routed control block: its protocol, its security and its IP address."""

import re
from ipaddress import IPv4Address
from typing import NamedTuple

from scl.document import (
    Document,
    Element,
    SclError,
    attribute,
    children,
    descend,
    name_of,
    text_of,
    whole_number,
)

PROTOCOLS = {"GSEControl": "R-GOOSE", "SampledValueControl": "R-SV"}
SECURITIES = ("None", "Signature", "SignatureAndEncryption")


class Routing(NamedTuple):
    """What is not stated is None. `source` is the publisher's own address."""

    destination: IPv4Address
    port: int | None
    source: IPv4Address | None
    only_from: IPv4Address | None
    traffic_class: int | None


def parameters(holder: Element | None) -> dict[str, Element]:
    """The P elements of its Address, by their types in capitals."""
    found = () if holder is None else descend(holder, "Address/P")
    return {attribute(p, "type").upper(): p for p in found}


def asks_for_routing(control: Element) -> bool:
    wanted = PROTOCOLS[name_of(control)]
    return any(text_of(its).upper() == wanted for its in children(control, "Protocol"))


def security_of(document: Document, control: Element) -> int:
    """Its place in SECURITIES."""
    stated, known = attribute(control, "securityEnable", "None"), [s.lower() for s in SECURITIES]
    if stated.lower() not in known:
        message = f"securityEnable is {stated[:40]!r}; give {', '.join(SECURITIES)}"
        raise SclError(document.error(control, message))
    return known.index(stated.lower())


def ip_of(document: Document, holder: Element | None, kind: str = "IP") -> IPv4Address | None:
    if (stated := parameters(holder).get(kind.upper())) is None:
        return None
    try:
        # Some tools pad each part to three digits.
        return IPv4Address(re.sub(r"\b0+(?=\d)", "", text_of(stated)))
    except ValueError:
        message = f"{kind} is {text_of(stated)[:40]!r}; write it like 10.0.2.5"
        raise SclError(document.error(stated, message)) from None


def routing_at(document: Document, address: Element) -> Routing | None:
    """Of a GSE or an SMV element; None if it has no IP."""
    if not (destination := ip_of(document, address)):
        return None
    parts, port, traffic_class = parameters(address), None, None
    if destination.is_unspecified or destination.is_reserved:
        message = f"nothing can be sent to {destination}; give the subscriber's IP, or a group's"
        raise SclError(document.error(parts["IP"], message))
    if (stated := parts.get("IP-UDP-PORT")) is not None:
        port = whole_number(document, stated, "IP-UDP-PORT", text_of(stated), range(1, 65536))
    if (stated := parts.get("IP-CLASSOFTRAFFIC")) is not None:
        if not re.fullmatch("(0x)?[0-9A-F]{1,2}", text_of(stated), re.I):
            message = f"IP-ClassOfTraffic is {text_of(stated)[:40]!r}; write it like B8"
            raise SclError(document.error(stated, f"{message} (hexadecimal)"))
        traffic_class = int(text_of(stated), 16)
    source, only_from = (
        ip_of(document, address.getparent()),
        ip_of(document, address, "IP-IGMPv3Src"),
    )
    return Routing(destination, port, source, only_from, traffic_class)

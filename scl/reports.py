"""Report control blocks, with the schema's defaults where a file is silent."""

from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import NamedTuple

from scl.controls import data_set_of
from scl.document import Element, attribute, children, descend, flag, text_of, whole_number
from scl.model import Node, Substation

# In the order of their bits, each with its default.
TRIGGERS = {"dchg": False, "qchg": False, "dupd": False, "period": False, "gi": True}
FIELDS = {
    "seqNum": False, "timeStamp": False, "reasonCode": False, "dataSet": False, "dataRef": False,
    "bufOvfl": True, "entryID": False, "configRef": False,
}  # fmt: skip
_MOST_INSTANCES = 99  # an instance's number has two digits
_UNSIGNED = range(2**32)


class Instance(NamedTuple):
    """`owner` is the address of the client that the file gives it to."""

    name: str
    owner: IPv4Address | None


@dataclass(frozen=True, eq=False)
class ReportBlock:
    """`triggers` and `fields` hold the flags that are on."""

    node: Node
    element: Element
    data_set: str
    report_id: str
    conf_rev: int
    is_buffered: bool
    buffer_ms: int
    period_ms: int
    triggers: frozenset[str]
    fields: frozenset[str]
    instances: list[Instance]


def report_block(substation: Substation, node: Node, element: Element) -> ReportBlock:
    """Raises SclError."""
    document = substation.document

    def number(of: Element, name: str, default: str, allowed: range = _UNSIGNED) -> int:
        return whole_number(document, of, name, attribute(of, name, default), allowed)

    def flags(part: str, defaults: dict[str, bool]) -> frozenset[str]:
        stated = next(children(element, part), None)
        return frozenset(name for name, on in defaults.items() if flag(document, stated, name, on))

    if attribute(element, "datSet"):
        data_set_of(document, node, element)
    name, count = attribute(element, "name"), 1
    for enabled in children(element, "RptEnabled"):
        count = number(enabled, "max", "1", range(1, _MOST_INSTANCES + 1))
    is_indexed = flag(document, element, "indexed", True)
    names = [f"{name}{n:02}" for n in range(1, count + 1)] if is_indexed else [name]
    owners = (client_address(substation, its) for its in descend(element, "RptEnabled/ClientLN"))
    return ReportBlock(
        node,
        element,
        attribute(element, "datSet"),
        attribute(element, "rptID"),
        number(element, "confRev", "1"),
        flag(document, element, "buffered", False),
        number(element, "bufTime", "0"),
        number(element, "intgPd", "0"),
        flags("TrgOps", TRIGGERS),
        flags("OptFields", FIELDS),
        [Instance(its, next(owners, None)) for its in names],
    )


def client_address(substation: Substation, client: Element) -> IPv4Address | None:
    """Of the access point that a ClientLN names, or else of its IED's first that has one."""
    for point in descend(substation.document.root, "Communication/SubNetwork/ConnectedAP"):
        name = attribute(point, "apName")
        wanted = attribute(client, "iedName"), attribute(client, "apRef", name)
        for part in (
            descend(point, "Address/P") if (attribute(point, "iedName"), name) == wanted else ()
        ):
            if attribute(part, "type").upper() == "IP":
                # Some tools pad each number with zeros.
                with suppress(ValueError):
                    return IPv4Address(bytes(map(int, text_of(part).split("."))))
    return None

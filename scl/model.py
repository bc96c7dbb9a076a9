"""The devices of an SCL file, and their logical nodes."""

from dataclasses import dataclass, field
from functools import cached_property

from scl.document import Document, Element, attribute, children, descend, text_of
from scl.templates import Templates


@dataclass(frozen=True)
class NodeName:
    ld_inst: str
    prefix: str
    ln_class: str
    inst: str

    @classmethod
    def referred_to_by(cls, element: Element) -> "NodeName":
        """Of an FCDA or an ExtRef."""
        names = ("ldInst", "prefix", "lnClass", "lnInst")
        return cls(*(attribute(element, name) for name in names))

    @property
    def short(self) -> str:
        return f"{self.prefix}{self.ln_class}{self.inst}"

    def __str__(self) -> str:
        return f"{self.ld_inst}/{self.short}"


def path_of(element: Element) -> str:
    """The dotted data path in an FCDA or an ExtRef; empty for a whole node."""
    return ".".join(filter(None, (attribute(element, "doName"), attribute(element, "daName"))))


@dataclass(frozen=True, eq=False)
class Node:
    name: NodeName
    device_name: str
    element: Element
    templates: Templates = field(repr=False)

    def value(self, path: str, group: int = 1) -> Element | None:
        """The Val at a dotted path: this node's own, in that setting group, or else its type's."""
        if (own := self.own_value(path, group)) is not None:
            return own
        declared = self.templates.declaration(self.element, path)
        return None if declared is None else value_in(declared, group)

    def own_value(self, path: str, group: int = 1) -> Element | None:
        holder = self._instances.get(path)
        return None if holder is None else value_in(holder, group)

    @cached_property
    def _instances(self) -> dict[str, Element]:
        """Each DOI, SDI and DAI by its path. Of two with one path, the first holds."""
        found: dict[str, Element] = {}
        holders = [("", self.element)]
        for above, holder in holders:
            for part in children(holder, "DOI", "SDI", "DAI"):
                if found.setdefault(path := above + attribute(part, "name"), part) is part:
                    holders.append((f"{path}.", part))
        return found


def value_in(holder: Element, group: int) -> Element | None:
    """A Val that names no group holds for all that have none of their own."""
    values = {
        attribute(val, "sGroup").lstrip("0"): val for val in reversed(list(children(holder, "Val")))
    }
    return values.get(str(group), values.get(""))


@dataclass(frozen=True, eq=False)
class Device:
    """An IED element."""

    name: str
    element: Element
    templates: Templates = field(repr=False)

    @cached_property
    def nodes(self) -> dict[NodeName, Node]:
        nodes = {}
        for device in descend(self.element, "AccessPoint/Server/LDevice"):
            inst = attribute(device, "inst")
            device_name = attribute(device, "ldName", self.name + inst)
            for ln in children(device, "LN0", "LN"):
                name = NodeName(inst, *(attribute(ln, a) for a in ("prefix", "lnClass", "inst")))
                nodes[name] = Node(name, device_name, ln, self.templates)
        return nodes

    @property
    def ext_refs(self) -> list[Element]:
        return [ref for n in self.nodes.values() for ref in descend(n.element, "Inputs/ExtRef")]

    def private(self, kind: str) -> str | None:
        privates = children(self.element, "Private")
        return next((text_of(p) for p in privates if p.get("type") == kind), None)


class Substation:
    """A whole SCL file. Parts are read when asked for, so a mistake elsewhere is no obstacle."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.templates = Templates(document)
        self.devices: dict[str, Device] = {}
        for ied in children(document.root, "IED"):
            name = attribute(ied, "name")
            self.devices.setdefault(name, Device(name, ied, self.templates))

    @cached_property
    def addresses(self) -> dict[tuple[str, str, str], Element]:
        """Each GSE and SMV element, by IED, logical device and control block."""
        return {
            (attribute(ap, "iedName"), attribute(cb, "ldInst"), attribute(cb, "cbName")): cb
            for ap in descend(self.document.root, "Communication/SubNetwork/ConnectedAP")
            for cb in children(ap, "GSE", "SMV")
        }

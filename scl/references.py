"""Names that lead nowhere, and names that lead to two places, in any device of a file."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from scl.controls import data_set_of, member_of
from scl.document import (
    Document,
    Element,
    Finding,
    attribute,
    caught,
    children,
    descend,
    name_of,
    text_of,
)
from scl.model import Device, Substation

_BLOCKS = ("ReportControl", "LogControl", "GSEControl", "SampledValueControl")


def findings(substation: Substation) -> Iterator[Finding]:
    yield from _repeated_types(substation.document)
    yield from _missing_devices(substation)
    for device in substation.devices.values():
        yield from device_findings(substation, device)


def device_findings(substation: Substation, device: Device) -> Iterator[Finding]:
    document = substation.document
    logical_devices = list(descend(device.element, "AccessPoint/Server/LDevice"))
    yield from _repeated(document, logical_devices, lambda its: attribute(its, "inst"))
    for logical_device in logical_devices:
        yield from _repeated(document, children(logical_device, "LN0", "LN"), _node_name)
    for node in device.nodes.values():
        for kind in ("DataSet", *_BLOCKS):
            yield from _repeated(document, children(node.element, kind), _name)
        for fcda in descend(node.element, "DataSet/FCDA"):
            yield from caught(partial(member_of, substation, device, fcda))
        for block in children(node.element, "ReportControl", "LogControl"):
            if attribute(block, "datSet"):
                yield from caught(partial(data_set_of, document, node, block))


def _name(element: Element) -> str:
    return attribute(element, "name")


def _node_name(node: Element) -> str:
    return "".join(attribute(node, part) for part in ("prefix", "lnClass", "inst"))


def _repeated(
    document: Document, elements: Iterable[Element], name: Callable[[Element], str]
) -> Iterator[Finding]:
    seen = set()
    for element in elements:
        if name(element) in seen:
            message = f"a second {name_of(element)} is named {name(element)!r}"
            yield document.error(element, f"{message}; rename or remove one")
        seen.add(name(element))


def _repeated_types(document: Document) -> Iterator[Finding]:
    """Merged files often repeat a type. That matters only where the two differ."""

    def content(template: Element) -> list[object]:
        parts = list(template.iter("{*}*"))
        return [(sorted(p for p in its.items() if p[0] != "desc"), text_of(its)) for its in parts]

    first: dict[tuple[str, str], Element] = {}
    for template in descend(document.root, "DataTypeTemplates/*"):
        kind, identifier = key = name_of(template), attribute(template, "id")
        twin = first.setdefault(key, template)
        if identifier and twin is not template and content(twin) != content(template):
            message = f"a second, different {kind} has the id {identifier!r}, and is the one used"
            yield document.warning(template, f"{message}; rename or remove one")


def _missing_devices(substation: Substation) -> Iterator[Finding]:
    """A file of one device names its partners without describing them."""
    document, devices = substation.document, substation.devices
    kinds = ["ConnectedAP", *(("ClientLN", "IEDName", "LNode") if len(devices) > 1 else ())]
    for element in document.root.iter(*(f"{{*}}{kind}" for kind in kinds)):
        kind = name_of(element)
        name = text_of(element) if kind == "IEDName" else attribute(element, "iedName")
        point = attribute(element, "apName") or attribute(element, "apRef")
        if name in ("", "None"):
            continue
        if name not in devices:
            yield document.warning(element, f"there is no IED {name!r}; correct this {kind}")
        elif point and point not in map(_name, children(devices[name].element, "AccessPoint")):
            message = f"{name} has no access point {point!r}; correct this {kind}"
            yield document.warning(element, message)

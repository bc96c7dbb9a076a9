"""A device's SCL description as libiec61850's data model."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

from ied.live.station_process import StationError
from scl.document import Element, attribute, children, descend, name_of, text_of
from scl.model import Device, Node, NodeName, path_of
from scl.templates import MAX_DEPTH
from station.mms.library import call
from station.mms.values import Key

_CONSTRAINTS = ("ST", "MX", "SP", "SV", "CF", "DC", "SG", "SE", "SR", "OR", "BL", "EX", "CO")
_BASIC_TYPES = {
    "BOOLEAN": 0, "INT8": 1, "INT16": 2, "INT32": 3, "INT64": 4, "INT8U": 6, "INT16U": 7,
    "INT24U": 8, "INT32U": 9, "FLOAT32": 10, "FLOAT64": 11, "Enum": 12, "Octet64": 13,
    "VisString32": 16, "VisString64": 17, "VisString65": 18, "VisString129": 19, "ObjRef": 19,
    "VisString255": 20, "Unicode255": 21, "Timestamp": 22, "Quality": 23, "Check": 24,
    "Dbpos": 25, "Tcmd": 25, "Struct": 27, "EntryTime": 28,
}  # fmt: skip
# Each is one bit, from the lowest.
_TRIGGERS = ("dchg", "qchg", "dupd", "period", "gi")
_OPTIONAL_FIELDS = (
    "seqNum",
    "timeStamp",
    "reasonCode",
    "dataSet",
    "dataRef",
    "bufOvfl",
    "entryID",
    "configRef",
)


class Leaf(NamedTuple):
    pointer: int
    basic_type: str
    ordinals: dict[str, int]


def _bits(element: Element | None, flags: tuple[str, ...]) -> int:
    return sum(
        1 << n
        for n, flag in enumerate(flags)
        if element is not None and attribute(element, flag) in ("true", "1")
    )


def _count(element: Element | None, name: str, default: int) -> int:
    text = "" if element is None else attribute(element, name)
    return min(int(text), 2**31 - 1) if text.isascii() and text.isdecimal() else default


class Model:
    """`leaves` are by node, path and functional constraint; `objects` by node and name."""

    def __init__(self, device: Device, groups: int, active_group: int) -> None:
        self._device = device
        self._enumerations = {
            attribute(kind, "id"): {
                text_of(value): _count(value, "ord", 0) for value in children(kind, "EnumVal")
            }
            for kind in descend(
                device.element.getroottree().getroot(), "DataTypeTemplates/EnumType"
            )
        }
        self.pointer = call("IedModel_create", "p:s", device.name)
        self.leaves: dict[Key, Leaf] = {}
        self._members: set[Key] = set()
        self.objects: dict[tuple[NodeName, str], int] = {}
        self.group_control = None
        devices: dict[str, int] = {}
        for name, node in device.nodes.items():
            if name.ld_inst not in devices:
                own_name = (
                    None if node.device_name == device.name + name.ld_inst else node.device_name
                )
                devices[name.ld_inst] = call(
                    "LogicalDevice_createEx", "p:sps", name.ld_inst, self.pointer, own_name
                )
            pointer = call("LogicalNode_create", "p:sp", _short(name), devices[name.ld_inst])
            for member in device.templates.members(node.element):
                self._add(name, member, pointer, attribute(member, "name"), "")
            if next(children(node.element, "SettingControl"), None) is not None:
                self.group_control = call(
                    "SettingGroupControlBlock_create", "p:pBB", pointer, active_group, groups
                )
            self._add_reports(node, pointer)

    def _add(
        self, node: NodeName, element: Element, parent: int, path: str, fc: str, triggers: int = 0
    ) -> None:
        name, fc = attribute(element, "name"), attribute(element, "fc", fc)
        triggers |= _bits(element, _TRIGGERS[:3])
        if path.count(".") > MAX_DEPTH:
            raise StationError(f"{node}.{path} nests too deeply; correct its type in the SCL")
        if name_of(element) in ("DO", "SDO"):
            pointers = {fc: call("DataObject_create", "p:spi", name, parent, 0)}
            self.objects[node, path] = pointers[fc]
        else:
            basic_type, pointers = attribute(element, "bType"), {}
            if basic_type not in _BASIC_TYPES or fc not in _CONSTRAINTS:
                return
            # A grouped setting is there twice: as it is in force, and as it is being edited.
            for its in ("SG", "SE") if name_of(element) == "DA" and fc in ("SG", "SE") else (fc,):
                kind = (_BASIC_TYPES[basic_type], _CONSTRAINTS.index(its), triggers)
                pointers[its] = call("DataAttribute_create", "p:spiiBiu", name, parent, *kind, 0, 0)
                if basic_type != "Struct":
                    ordinals = self._enumerations.get(attribute(element, "type"), {})
                    self.leaves[node, path, its] = Leaf(pointers[its], basic_type, ordinals)
        for its, pointer in pointers.items():
            for member in self._device.templates.members(element):
                self._add(
                    node, member, pointer, f"{path}.{attribute(member, 'name')}", its, triggers
                )

    def _add_reports(self, node: Node, pointer: int) -> None:
        for data_set in children(node.element, "DataSet"):
            created = call("DataSet_create", "p:sp", attribute(data_set, "name"), pointer)
            for fcda in children(data_set, "FCDA"):
                member, fc = NodeName.referred_to_by(fcda), attribute(fcda, "fc")
                its = self._device.nodes.get(member)
                if not (its and self._device.templates.select(its.element, path_of(fcda), fc)):
                    raise StationError(
                        f"{member}.{path_of(fcda)} is in a data "
                        "set, but not in the IED; see 'vied check'"
                    )
                self._members.add((member, path_of(fcda), fc))
                variable = "$".join(filter(None, [_short(member), fc, *path_of(fcda).split(".")]))
                call(
                    "DataSetEntry_create",
                    "p:psis",
                    created,
                    f"{member.ld_inst}/{variable}",
                    -1,
                    None,
                )
        for control in children(node.element, "ReportControl"):
            parts = {
                name_of(part): part
                for part in children(control, "TrgOps", "OptFields", "RptEnabled")
            }
            for name in _instances(control, min(_count(parts.get("RptEnabled"), "max", 1), 16)):
                call(
                    "ReportControlBlock_create",
                    "p:spsbsuBBuu",
                    name,
                    pointer,
                    attribute(control, "rptID") or None,
                    bool(_bits(control, ("buffered",))),
                    attribute(control, "datSet") or None,
                    _count(control, "confRev", 1),
                    _bits(parts.get("TrgOps"), _TRIGGERS),
                    _bits(parts.get("OptFields"), _OPTIONAL_FIELDS),
                    _count(control, "bufTime", 0),
                    _count(control, "intgPd", 0),
                )

    def member_holding(self, key: Key) -> Key | None:
        """The largest member of a data set that an attribute is part of."""
        node, path, fc = key
        paths = ["", *accumulate(path.split("."), "{}.{}".format)]
        return next(((node, its, fc) for its in paths if (node, its, fc) in self._members), None)

    def stated_values(self) -> Iterator[tuple[Key, Any]]:
        """What the SCL gives as each attribute's first value, where it can be read."""
        for key, leaf in self.leaves.items():
            name, path, _ = key
            if (stated := self._device.nodes[name].value(path)) is not None:
                text = text_of(stated)
                if "String" in leaf.basic_type or leaf.basic_type == "ObjRef":
                    yield key, text
                elif text in leaf.ordinals:
                    yield key, leaf.ordinals[text]


def _short(name: NodeName) -> str:
    return f"{name.prefix}{name.ln_class}{name.inst}"


def _instances(control: Element, count: int) -> list[str]:
    name = attribute(control, "name")
    return (
        [name]
        if attribute(control, "indexed") == "false"
        else [f"{name}{n:02}" for n in range(1, count + 1)]
    )

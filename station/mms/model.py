"""What the SCL describes, as libiec61850's data model."""

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

from ied.engineering.served import BASIC_TYPES, CONSTRAINTS, Key, Served
from scl.controls import ControlBlock
from scl.data import Part
from scl.document import attribute, children
from scl.model import NodeName
from scl.reports import FIELDS, TRIGGERS, Instance, ReportBlock
from station.mms.library import call

_IPV4 = 4
_free = ctypes.CDLL(None).free


class _Attribute(ctypes.Structure):
    """DataAttribute, as iec61850_model.h has it."""

    _fields_ = (
        ("node", ctypes.c_void_p * 5),
        ("kinds", ctypes.c_int * 5),
        ("value", ctypes.c_void_p),
    )


class _GroupControl(ctypes.Structure):
    """The start of SettingGroupControlBlock, from the same header."""

    _fields_ = (
        ("parent", ctypes.c_void_p),
        ("groups", ctypes.c_uint8 * 4),
        ("timestamp", ctypes.c_uint64),
        ("reservation_s", ctypes.c_uint16),
    )


class Leaf(NamedTuple):
    pointer: int
    basic_type: str
    triggers: frozenset[str]
    is_read_only: bool


def _bits(flags: frozenset[str], order: dict[str, bool]) -> int:
    return sum(1 << n for n, flag in enumerate(order) if flag in flags)


class Model:
    """The pointers: `leaves` and `structures` of attributes, `objects` of data objects."""

    def __init__(self, served: Served, groups: int, active_group: int) -> None:
        self._served, device = served, served.device
        self.pointer = call("IedModel_create", "p:s", device.name)
        self.leaves: dict[Key, Leaf] = {}
        self.structures: dict[Key, int] = {}
        self.objects: dict[tuple[NodeName, str], int] = {}
        self.instances: dict[tuple[int, bool, str], Instance] = {}
        self.group_control = None
        self._reports: list[int] = []
        self._stand_ins: list[_Attribute] = []
        self._members: dict[str, list[Key]] = {}
        devices: dict[str, int] = {}
        nodes: dict[NodeName, int] = {}
        for name, node in device.nodes.items():
            if name.ld_inst not in devices:
                is_usual = node.device_name == device.name + name.ld_inst
                devices[name.ld_inst] = call(
                    "LogicalDevice_createEx", "p:sps",
                    name.ld_inst, self.pointer, None if is_usual else node.device_name,
                )  # fmt: skip
            nodes[name] = call("LogicalNode_create", "p:sp", name.short, devices[name.ld_inst])
            for part in served.data[name].parts:
                self._add(name, part, nodes[name], "")
            if not self.group_control and list(children(node.element, "SettingControl")):
                self.group_control = call(
                    "SettingGroupControlBlock_create", "p:pBB", nodes[name], active_group, groups
                )
        for (name, data_set), members in served.data_sets.items():
            if members:
                self._members[f"{device.nodes[name].device_name}/{name.short}${data_set}"] = members
                _add_data_set(data_set, nodes[name], members)
        for report in served.reports:
            has_members = served.data_sets.get((report.node.name, report.data_set))
            self._add_report(report, nodes[report.node.name], bool(has_members))
        for block in served.goose:
            if served.data_sets.get((block.node.name, attribute(block.element, "datSet"))):
                _add_goose(block, nodes[block.node.name])

    def _add(self, node: NodeName, part: Part, parent: int, above_fc: str) -> None:
        if not part.basic_type:
            pointer = call("DataObject_create", "p:spi", part.name, parent, 0)
            self.objects[node, part.path] = pointer
            for member in part.parts:
                self._add(node, member, pointer, "")
            return
        # A grouped setting is there twice: as it is in force, and as it is being edited.
        is_grouped = part.fc in ("SG", "SE")
        for fc in [above_fc] if above_fc else ["SG", "SE"] if is_grouped else [part.fc]:
            triggers = frozenset() if is_grouped else part.triggers
            kind = BASIC_TYPES[part.basic_type], CONSTRAINTS.index(fc), _bits(triggers, TRIGGERS)
            pointer = call("DataAttribute_create", "p:spiiBiu", part.name, parent, *kind, 0, 0)
            if part.parts:
                self.structures[node, part.path, fc] = pointer
            else:
                leaf = Leaf(pointer, part.basic_type, triggers, part.is_read_only)
                self.leaves[node, part.path, fc] = leaf
            if part.name == "ctlModel" and (model := self._served.values.get((node, part.path))):
                # The library reads this one when it makes the server.
                value = call("MmsValue_newIntegerFromInt32", "p:i", model)
                call("DataAttribute_setValue", "v:pp", pointer, value)
            for member in part.parts:
                self._add(node, member, pointer, fc)

    def _add_report(self, block: ReportBlock, node: int, has_members: bool) -> None:
        for instance in block.instances:
            pointer = call(
                "ReportControlBlock_create", "p:spsbsuBBuu",
                instance.name, node, block.report_id or None, block.is_buffered,
                block.data_set if has_members else None, block.conf_rev,
                _bits(block.triggers, TRIGGERS), _bits(block.fields, FIELDS),
                block.buffer_ms, block.period_ms,
            )  # fmt: skip
            if instance.owner:
                owner = _IPV4, instance.owner.packed
                call("ReportControlBlock_setPreconfiguredClient", "v:pBs", pointer, *owner)
            self._reports.append(pointer)
            self.instances[node, block.is_buffered, instance.name] = instance

    def limit_editing(self, seconds: int) -> None:
        """Once the server is made. The library has no call for it."""
        assert self.group_control
        _GroupControl.from_address(self.group_control).reservation_s = seconds

    def writable_forms(
        self, server: int, node: NodeName, path: str
    ) -> Iterator[tuple[int, list[int]]]:
        """Each attribute that holds a setting under SE, and the indices from there to the value."""
        parts = {part.path: part for part in self._served.data[node].walk()}
        way_in: list[int] = []
        yield self.leaves[node, path, "SE"].pointer, way_in
        while whole := path.rpartition(".")[0]:
            editable = [its.path for its in parts[whole].parts if its.fc in ("SG", "SE")]
            way_in, path = [editable.index(path), *way_in], whole
            yield (
                self.structures.get((node, path, "SE")) or self._stand_in(server, node, path),
                way_in,
            )

    def _stand_in(self, server: int, node: NodeName, name: str) -> int:
        """The library finds a write's handler by an attribute's value, and an object has none."""
        whole = self.objects[node, name], CONSTRAINTS.index("SE")
        value = call("IedServer_getFunctionalConstrainedData", "p:ppi", server, *whole)
        self._stand_ins.append(_Attribute(value=value))
        return ctypes.addressof(self._stand_ins[-1])

    def reported_members(self) -> set[Key]:
        """Of the data sets that the report control blocks have now: a client may change them."""
        names = set()
        for report in self._reports:
            if text := call("ReportControlBlock_getDataSet", "p:p", report):
                names.add(ctypes.string_at(text).decode("ascii", "replace"))
                _free(ctypes.c_void_p(text))
        return {member for name in names for member in self._members.get(name, ())}


def _add_data_set(name: str, node: int, members: list[Key]) -> None:
    created = call("DataSet_create", "p:sp", name, node)
    for member, path, fc in members:
        variable = "$".join(filter(None, [member.short, fc, *path.split(".")]))
        call("DataSetEntry_create", "p:psis", created, f"{member.ld_inst}/{variable}", -1, None)


def _add_goose(block: ControlBlock, node: int) -> None:
    """For reading only: the relay's own process publishes."""
    created = call(
        "GSEControlBlock_create", "p:spssubii",
        block.name, node, block.identifier, attribute(block.element, "datSet"), block.conf_rev,
        block.has_fixed_offsets, *block.retransmission_ms,
    )  # fmt: skip
    mac, appid, vlan, priority = block.addressing
    address = call("PhyComAddress_create", "p:BHHs", priority, vlan or 0, appid, mac)
    call("GSEControlBlock_addPhyComAddress", "v:pp", created, address)

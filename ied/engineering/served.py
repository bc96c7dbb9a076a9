"""What an SCL file asks of a relay's MMS server, and where the server cannot follow.

`vied check` and the server both read this, so that they cannot disagree.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

from ied import names
from scl import references
from scl.classes import CONTROL_MODELS
from scl.controls import control_blocks, member_of
from scl.data import Part, Plain, data_of, instances_in, plain_value
from scl.document import (
    Element,
    SclError,
    attribute,
    children,
    descend,
    flag,
    name_of,
    text_of,
    whole_number,
)
from scl.model import Device, Node, NodeName, Substation
from scl.reports import ReportBlock, client_address, report_block

# Node, path and functional constraint.
Key = tuple[NodeName, str, str]

MAX_CLIENTS = 5  # the most that the build of libiec61850 admits
MAX_REPORTS = 256  # instances; a buffered one takes a quarter of a MiB
CONSTRAINTS = ("ST", "MX", "SP", "SV", "CF", "DC", "SG", "SE", "SR", "OR", "BL", "EX", "CO")
# With the library's number for each.
BASIC_TYPES = {
    "BOOLEAN": 0, "INT8": 1, "INT16": 2, "INT32": 3, "INT64": 4, "INT8U": 6, "INT16U": 7,
    "INT24U": 8, "INT32U": 9, "FLOAT32": 10, "FLOAT64": 11, "Enum": 12, "Octet64": 13,
    "Octet6": 14, "EntryID": 15, "VisString32": 16, "VisString64": 17, "VisString65": 18,
    "VisString129": 19, "ObjRef": 19, "VisString255": 20, "Unicode255": 21, "Timestamp": 22,
    "Quality": 23, "Check": 24, "Dbpos": 25, "Tcmd": 25, "Struct": 27, "EntryTime": 28,
}  # fmt: skip
# The attributes of a report control block that ReportSettings can let a client write.
REPORT_SETTINGS = {
    "datSet": "DatSet", "rptID": "RptID", "optFields": "OptFlds", "bufTime": "BufTm",
    "trgOps": "TrgOps", "intgPd": "IntgPd",
}  # fmt: skip
STATUS_ONLY, _DIRECT = 0, 1
# What each control model needs in the object's type.
_NEEDS = {0: (), 1: ("Oper",), 2: ("Oper", "SBO"), 3: ("Oper",), 4: ("Oper", "SBOw")}
_ABSENT_SERVICES = ("DynDataSet", "SetDataSetValue", "TimerActivatedControl", "ConfLogControl")
_DEADBANDS = ("db", "dbAng", "zeroDb")
_IDENTIFIER, _LONGEST_NAME, _LONGEST_ID = re.compile(r"[\w-]+", re.A), 64, 129


class Served:
    """The server must not start if one of `findings` is an error."""

    def __init__(self, substation: Substation, device: Device) -> None:
        self._substation, self.device, self._document = substation, device, substation.document
        self.findings = set(references.device_findings(substation, device))
        self.data: dict[NodeName, Part] = {}
        self.values: dict[tuple[NodeName, str], Plain] = {}
        self.control_models: dict[tuple[NodeName, str], int] = {}
        self.data_sets: dict[tuple[NodeName, str], list[Key]] = {}
        self.reports: list[ReportBlock] = []
        self.goose = [
            block
            for block in control_blocks(substation, device)
            if block.is_goose and attribute(block.element, "datSet")
        ]
        self.most_clients, self.needs_password = MAX_CLIENTS, False
        self.edit_timeout_s: int | None = None
        for node in device.nodes.values():
            with self._noting():
                self._read_data(node)
        for node in device.nodes.values():
            for element in children(node.element, "DataSet", "ReportControl", "SettingControl"):
                with self._noting():
                    self._read_block(node, element)
        with self._noting():
            self._read_access()
        self._check_whole()

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except SclError as error:
            assert error.finding
            self.findings.add(error.finding)

    def _warn(self, at: Element, message: str) -> None:
        self.findings.add(self._document.warning(at, message))

    def _check_name(self, at: Element, name: str, whole: str) -> None:
        if not _IDENTIFIER.fullmatch(name) or len(whole) > _LONGEST_NAME:
            message = f"MMS cannot name {whole[:80]!r}; use up to {_LONGEST_NAME} letters, digits"
            self.findings.add(self._document.error(at, f"{message} and _ in all"))

    def _read_data(self, node: Node) -> None:
        self._check_name(node.element, node.name.short, node.name.short)
        if node.name.ln_class == "LLN0":
            self._check_name(node.element, node.device_name, node.device_name)
        tree = data_of(self._substation, node)
        if not (served := self._servable(node, tree)):
            message = f"{node.name} has no data; give its type a Beh, or remove it"
            raise SclError(self._document.error(node.element, message))
        self.data[node.name] = served
        for part in served.walk():
            if not part.parts and part.name != "ctlModel":
                self._read_value(node, part)
        for data in served.parts:
            if any(part.name in ("ctlModel", "Oper") for part in data.parts):
                self._read_control(node, data)

    def _read_value(self, node: Node, part: Part) -> None:
        try:
            value = plain_value(self._substation, part)
        except SclError as error:
            # The loader judges these, and allows them units and other spellings.
            is_setting = part.fc in ("SP", "SG", "SE")
            is_switch = part.path == f"{names.CONTROLS.get(node.name.ln_class)}.stVal"
            if error.finding and not (is_setting or is_switch):
                self.findings.add(replace(error.finding, is_error=False))
            return
        if value is not None:
            self.values[node.name, part.path] = value
        if value and part.name in _DEADBANDS and (stated := part.value) is not None:
            self._warn(stated, f"{part.path} has no effect: every change is reported")

    def _servable(self, node: Node, part: Part) -> Part | None:
        """Without what the library cannot hold."""
        where, declared = f"{node.name}.{part.path}".rstrip("."), [its.name for its in part.parts]
        if part.basic_type and (part.basic_type not in BASIC_TYPES or part.fc not in CONSTRAINTS):
            kind = f"bType {part.basic_type} with fc {part.fc}"
            self._warn(part.declaration, f"MMS leaves out {part.path}: it cannot serve {kind}")
            return None
        if attribute(part.declaration, "count", "0") != "0":
            self._warn(part.declaration, f"MMS leaves out {part.path}: it serves no arrays")
            return None
        if part.path:
            self._check_name(part.declaration, part.name, f"{node.name.short}$FC${part.path}")
        for n, its in enumerate(part.parts):
            if its.name in declared[:n]:
                message = f"this type has {its.name} twice; remove one"
                self.findings.add(self._document.error(its.declaration, message))
        for stated in instances_in(part.instance):
            if (name := attribute(stated, "name")) not in declared:
                self._warn(stated, f"the type of {where} has no {name}; correct the name")
        parts = tuple(filter(None, (self._servable(node, its) for its in part.parts)))
        is_empty = not parts and part.basic_type in ("", "Struct")
        return None if is_empty else replace(part, parts=parts)

    def _read_control(self, node: Node, data: Part) -> None:
        """Where the server cannot do as the file says, it takes no command at all."""
        parts = {part.name: part for part in data.parts}
        stated = parts["ctlModel"].value if "ctlModel" in parts else None
        text, at = ("", node.element) if stated is None else (text_of(stated).lower(), stated)
        is_ours = names.CONTROLS.get(node.name.ln_class) == data.name
        known = {word: n for n, word in CONTROL_MODELS.items()} | {str(n): n for n in _NEEDS}
        model = known.get(text) if text else _DIRECT * (is_ours and "Oper" in parts)
        problem = ""
        if model is None:
            problem = f"ctlModel is {text[:40]!r}, not one of {', '.join(CONTROL_MODELS.values())}"
        elif model and not is_ours:
            problem = "only LLN0.Mod, LPHD.Sim and CSWI.Pos can be operated"
        elif missing := [name for name in _NEEDS[model] if name not in parts]:
            problem = f"{text} needs {' and '.join(missing)} in its type"
        if problem:
            self._warn(at, f"{node.name}.{data.name} is served as status-only: {problem}")
        model = STATUS_ONLY if problem or model is None else model
        self.control_models[node.name, data.name] = model
        self.values[node.name, f"{data.name}.ctlModel"] = model

    def _read_block(self, node: Node, element: Element) -> None:
        name = attribute(element, "name")
        if name_of(element) == "DataSet":
            self._check_name(element, name, f"{node.name.short}${name}")
            self._read_data_set(node, element)
        elif name_of(element) == "ReportControl":
            self._check_name(element, name, f"{node.name.short}$RP${name}00$TimeofEntry")
            self._read_report(report_block(self._substation, node, element))
        elif text := attribute(element, "resvTms"):
            allowed = range(1, 2**16)
            self.edit_timeout_s = whole_number(self._document, element, "resvTms", text, allowed)

    def _read_data_set(self, node: Node, data_set: Element) -> None:
        keys = []
        for fcda in children(data_set, "FCDA"):
            member, fc = member_of(self._substation, self.device, fcda), attribute(fcda, "fc")
            tree, path = self.data.get(member.node.name), member.data.path
            if tree and (fc == "CO" or not _holds(tree, path, fc)):
                message = f"MMS cannot serve {member.node.name}.{path} [{fc}]; remove this FCDA"
                raise SclError(self._document.error(fcda, message))
            keys.append((member.node.name, path, fc))
        self.data_sets[node.name, attribute(data_set, "name")] = keys

    def _read_report(self, block: ReportBlock) -> None:
        self.reports.append(block)
        element, name = block.element, attribute(block.element, "name")
        if len(block.report_id.encode()) > _LONGEST_ID:
            message = f"rptID is longer than {_LONGEST_ID} characters; shorten it"
            raise SclError(self._document.error(element, message))
        for n, client in enumerate(descend(element, "RptEnabled/ClientLN")):
            who = attribute(client, "iedName")
            if n >= len(block.instances):
                self._warn(client, f"{name} has no instance left for {who}; index it, or raise max")
            elif not client_address(self._substation, client):
                message = f"any client may take {block.instances[n].name}, which is meant for {who}"
                self._warn(client, f"{message}; give its ConnectedAP an IPv4 address")

    def _read_access(self) -> None:
        for stated in descend(self.device.element, "AccessPoint/Server/Authentication"):
            self.needs_password = not flag(self._document, stated, "none", True)
            for way in ("weak", "strong", "certificate"):
                if flag(self._document, stated, way, False):
                    self._warn(stated, f"MMS has no {way} authentication; it takes the password")
        if (stated_clients := self.service("DynAssociation")) is not None:
            text = attribute(stated_clients, "max", str(MAX_CLIENTS))
            wanted = whole_number(self._document, stated_clients, "max", text, range(1, 2**32))
            self.most_clients = min(wanted, MAX_CLIENTS)
            if wanted > MAX_CLIENTS:
                self._warn(stated_clients, f"MMS admits only {MAX_CLIENTS} clients at a time")
        for name in _ABSENT_SERVICES:
            if (service := self.service(name)) is not None:
                self._warn(service, f"the relay does not offer {name}; remove it from Services")

    def _check_whole(self) -> None:
        taken: set[tuple[NodeName, bool, str]] = set()
        for block in self.reports:
            name = attribute(block.element, "name")
            own = {(block.node.name, block.is_buffered, its.name) for its in block.instances}
            if own & taken or len(own | taken) > MAX_REPORTS:
                message = f"{name} needs names that are taken, or instances past {MAX_REPORTS}"
                remedy = "rename it, or lower max"
                self.findings.add(self._document.error(block.element, f"{message}; {remedy}"))
            taken |= own
            members = self.data_sets.get((block.node.name, block.data_set))
            if members == []:
                self._warn(block.element, f"{name} reports nothing: {block.data_set} is empty")
            if twice := _overlap(members or []):
                message = f"{block.data_set} holds {twice[0]}.{twice[1]} twice, and {name} reports"
                self._warn(block.element, f"{message} a change of the first only; remove one FCDA")
        controls = list(self.device.element.iter("{*}SettingControl"))
        for control in controls[1:]:
            self._warn(control, "a relay has one SettingControl, the first; remove this one")

    def service(self, path: str) -> Element | None:
        places = ("AccessPoint/Services", "Services")
        return next(
            (s for at in places for s in descend(self.device.element, f"{at}/{path}")), None
        )

    def offers(self, path: str) -> bool:
        """A service that is left out is not offered, unless the file lists none at all."""
        return self.service(path) is not None or self.service("*") is None

    @property
    def writable_in_reports(self) -> set[str]:
        stated = self.service("ReportSettings")
        if stated is None:
            # Format 1 did not declare them.
            is_first = self.device.private(names.FORMAT_PRIVATE) == "1"
            return set(
                REPORT_SETTINGS.values() if is_first or self.offers("ReportSettings") else ()
            )
        return {
            its for key, its in REPORT_SETTINGS.items() if attribute(stated, key).lower() == "dyn"
        }

    @property
    def shows_owners(self) -> bool:
        stated = self.service("ReportSettings")
        is_declared = stated is not None and attribute(stated, "owner").lower() in ("true", "1")
        return is_declared or any(its.owner for block in self.reports for its in block.instances)


def is_within(path: str, whole: str) -> bool:
    return not whole or f"{path}.".startswith(f"{whole}.")


def _holds(tree: Part, path: str, fc: str) -> bool:
    fitting = ("SG", "SE") if fc in ("SG", "SE") else (fc,)
    return any(part.fc in fitting and is_within(part.path, path) for part in tree.walk())


def _overlap(members: list[Key]) -> Key | None:
    ordered = sorted(members, key=lambda key: (str(key[0]), key[2], key[1].split(".")))
    pairs = pairwise(ordered)
    return next(
        (b for a, b in pairs if (a[0], a[2]) == (b[0], b[2]) and is_within(b[1], a[1])), None
    )

"""Building an Edition 2.1 SCD. Templates follow from the data objects that are added."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lxml import etree

from scl import classes, nodes
from scl.classes import Da, DataObject
from scl.controls import DEFAULT_MAX_TIME_MS, DEFAULT_MIN_TIME_MS, Addressing
from scl.document import NAMESPACE, Element, children, name_of
from scl.model import NodeName

VENDOR = "vied"
ACCESS_POINT = "P1"
_EDITION = {"version": "2007", "revision": "B", "release": "4"}
_OWN_NAMESPACE = "vied:2026B"
_IMPORTABLE = {"valKind": "RO", "valImport": "true"}
_MOST_DATA_SETS, _MOST_MEMBERS, _MOST_CONTROLS = "64", "1024", "16"

# The order in which the schema wants siblings.
_ORDER = (
    "Header", "Substation", "Communication", "IED", "DataTypeTemplates",
    "LNodeType", "DOType", "DAType", "EnumType", "LN0", "LN", "GSE", "SMV",
    "DataSet", "ReportControl", "DOI", "Inputs", "GSEControl", "SampledValueControl",
    "SettingControl",
)  # fmt: skip


class Reference(NamedTuple):
    """A data attribute, as a data set or an ExtRef names it."""

    node: NodeName
    data_object: str
    data_attribute: str
    fc: str = "ST"

    def attributes(self) -> dict[str, str]:
        return {
            "ldInst": self.node.ld_inst,
            "prefix": self.node.prefix,
            "lnClass": self.node.ln_class,
            "lnInst": self.node.inst,
            "doName": self.data_object,
            "daName": self.data_attribute,
        }


class Origin(NamedTuple):
    """Where an input comes from. `block` is the control block's object reference."""

    device: str
    data: Reference
    service: str
    control_ld: str
    control: str
    block: str


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    """A new child, in its place by the schema, without the attributes that are empty."""
    child = etree.SubElement(parent, f"{{{NAMESPACE}}}{tag}")
    child.text = text
    for name, value in attributes.items():
        if value:
            child.set(name, value)
    if tag == "Private":
        parent.insert(0, child)
    elif tag in _ORDER:
        for sibling in children(parent, *_ORDER[_ORDER.index(tag) + 1 :], "none"):
            sibling.addprevious(child)
            break
    return child


def _named(parent: Element, tag: str, name: str) -> Element:
    found = next((child for child in children(parent, tag) if child.get("name") == name), None)
    return add(parent, tag, name=name) if found is None else found


class Scd:
    """`taken` are the addresses and APPIDs that others use. Templates' ids start with `prefix`."""

    def __init__(
        self, name: str, software_version: str, prefix: str = VENDOR, taken: Container[object] = ()
    ) -> None:
        self._prefix, self._taken = prefix, taken
        self.root = etree.Element(f"{{{NAMESPACE}}}SCL", _EDITION, nsmap={None: NAMESPACE})  # type: ignore[dict-item]
        self.software_version = software_version
        add(self.root, "Header", id=name, version="1", toolID=f"{VENDOR} {software_version}")
        communication = add(self.root, "Communication")
        self.network = add(communication, "SubNetwork", name="ProcessBus", type="8-MMS")
        self._templates = add(self.root, "DataTypeTemplates")
        self._defined: dict[str, object] = {}
        self._free = {"GSE": self._unused(0x01, 0x0000), "SMV": self._unused(0x04, 0x4000)}

    def to_bytes(self) -> bytes:
        return etree.tostring(self.root, xml_declaration=True, encoding="UTF-8", pretty_print=True)

    def add_address(
        self,
        access_point: Element,
        kind: str,
        ld_inst: str,
        control: str,
        given: Addressing | None = None,
    ) -> Element:
        """For a GSE or an SMV. Unless given, the next free multicast address and APPID."""
        if given is None:
            given = next(self._free[kind])
        element = add(access_point, kind, ldInst=ld_inst, cbName=control)
        address = add(element, "Address")
        add(address, "P", given.mac.hex("-").upper(), type="MAC-Address")
        add(address, "P", f"{given.appid:04X}", type="APPID")
        if given.vlan is not None:
            add(address, "P", f"{given.vlan:03X}", type="VLAN-ID")
            add(address, "P", str(given.priority), type="VLAN-PRIORITY")
        return element

    def _unused(self, group: int, first_appid: int) -> Iterator[Addressing]:
        for n in range(1, 0x4000):
            mac = bytes([0x01, 0x0C, 0xCD, group]) + n.to_bytes(2)
            if mac not in self._taken and first_appid + n not in self._taken:
                yield Addressing(mac, first_appid + n, 0, 4)

    def node_type(self, name: NodeName, objects: Sequence[DataObject]) -> str:
        members = [(data.name, self._object_type(data)) for data in objects]
        stem = identifier = f"{self._prefix}_{name.prefix}{name.ln_class}"
        variant = 1
        while self._defined.get(identifier, members) != members:
            variant += 1
            identifier = f"{stem}_{variant}"
        template = self._define("LNodeType", identifier, members, lnClass=name.ln_class)
        if template is not None:
            for data, kind in members:
                known = nodes.standard(name.ln_class, data)
                transient = "true" if known and known.is_transient else ""
                add(template, "DO", name=data, type=kind, transient=transient)
        return identifier

    def _define(self, tag: str, identifier: str, content: object, **more: str) -> Element | None:
        """The new template, or None if it exists."""
        if identifier in self._defined:
            return None
        self._defined[identifier] = content
        return add(self._templates, tag, id=identifier, **more)

    def _object_type(self, data: DataObject) -> str:
        variant = f"_{data.enumeration[0]}" if data.enumeration else ""
        marks = {
            "_ext": data.extension,
            "_sg": data.is_grouped,
            "_co": data.is_controlled,
            "_sbo": data.is_selected,
            "_imp": data.is_importable,
        }
        identifier = f"{self._prefix}_{data.cdc}{variant}{''.join(filter(marks.get, marks))}"
        template = self._define("DOType", identifier, None, cdc=data.cdc)
        if template is not None:
            for name, cdc in classes.PARTS.get(data.cdc, {}).items():
                add(template, "SDO", name=name, type=self._object_type(DataObject(name, cdc)))
            for da in classes.attributes_of(data):
                declared = self._add_attribute(template, da, data.enumeration)
                if da.fc in ("SP", "SE") and data.is_importable:
                    declared.attrib.update(list(_IMPORTABLE.items()))
            if data.extension:
                namespace = add(template, "DA", name="dataNs", fc="EX", bType="VisString255")
                add(namespace, "Val", _OWN_NAMESPACE)
        return identifier

    def _add_attribute(
        self, to: Element, da: Da, own: tuple[str, dict[int, str]] | None
    ) -> Element:
        basic_type, identifier = da.kind, ""
        if da.kind in classes.STRUCTURES:
            basic_type, identifier = "Struct", f"{self._prefix}_{da.kind}"
            if (structure := self._define("DAType", identifier, None)) is not None:
                for member in classes.STRUCTURES[da.kind]:
                    self._add_attribute(structure, member, None)
        elif da.kind in classes.ENUMERATIONS or da.kind == classes.OWN_ENUMERATION:
            is_own = da.kind == classes.OWN_ENUMERATION
            name, texts = own if own and is_own else (da.kind, classes.ENUMERATIONS[da.kind])
            basic_type, identifier = "Enum", f"{self._prefix}_{name}"
            if (enumeration := self._define("EnumType", identifier, None)) is not None:
                for number, text in texts.items():
                    add(enumeration, "EnumVal", text, ord=str(number))
        tag = "DA" if name_of(to) == "DOType" else "BDA"
        trigger = dict.fromkeys(da.trigger.split(), "true")
        return add(to, tag, name=da.name, fc=da.fc, bType=basic_type, type=identifier, **trigger)


class Ied:
    """One device, with one logical device. `own_objects` are added to its LLN0."""

    def __init__(
        self,
        scd: Scd,
        name: str,
        kind: str,
        ld_inst: str,
        description: str,
        is_testable: bool = False,
        own_objects: Sequence[DataObject] = (),
    ) -> None:
        self.name, self.ld_inst, self._scd = name, ld_inst, scd
        original = {f"originalScl{key.title()}": value for key, value in _EDITION.items()}
        self.element = add(
            scd.root,
            "IED",
            name=name,
            desc=description,
            manufacturer=VENDOR,
            type=kind,
            configVersion="1",
            **original,
        )
        self._services = add(self.element, "Services", nameLength="64")
        server = add(add(self.element, "AccessPoint", name=ACCESS_POINT), "Server")
        add(server, "Authentication", none="true", password="true" * is_testable)
        self._device = add(server, "LDevice", inst=ld_inst)
        self._access_point = add(scd.network, "ConnectedAP", iedName=name, apName=ACCESS_POINT)
        self.publishes: dict[Reference, Origin] = {}
        nameplate = {
            "vendor": VENDOR,
            "swRev": scd.software_version,
            "configRev": "1",
            "ldNs": "IEC 61850-7-4:2007B",
        }
        mod = classes.enumerated("Mod", "ENC", "BehaviourModeKind", "on")
        common = [
            classes.controlled(mod) if is_testable else mod,
            classes.enumerated("Health", "ENS", "HealthKind", "Ok"),
            DataObject("NamPlt", "LPL", values=nameplate),
            *own_objects,
        ]
        self._ln0 = self._add_node(NodeName(ld_inst, "", "LLN0", ""), "", common)
        physical = [
            DataObject("PhyNam", "DPL", values={"vendor": VENDOR}),
            classes.enumerated("PhyHealth", "ENS", "HealthKind", "Ok"),
            DataObject("Proxy", "SPS"),
        ]
        if is_testable:
            physical.append(classes.controlled(DataObject("Sim", "SPC", values={"stVal": "false"})))
        self.add_node("", "LPHD", 1, "", physical)

    def add_node(
        self, prefix: str, ln_class: str, inst: int, description: str, objects: list[DataObject]
    ) -> NodeName:
        name = NodeName(self.ld_inst, prefix, ln_class, str(inst))
        self._add_node(name, description, objects)
        return name

    def _add_node(self, name: NodeName, description: str, objects: list[DataObject]) -> Element:
        if name.ln_class != "LPHD":
            objects = [classes.behaviour(), *objects]
        objects = [
            replace(data, extension=nodes.standard(name.ln_class, data.name) is None)
            for data in objects
        ]
        tag = "LN0" if name.ln_class == "LLN0" else "LN"
        node = add(self._device, tag, prefix=name.prefix, lnClass=name.ln_class)
        node.set("inst", name.inst)
        node.set("lnType", self._scd.node_type(name, objects))
        if description:
            node.set("desc", description)
        for data in objects:
            if data.values:
                instance = add(node, "DOI", name=data.name, desc=data.description)
                for path, value in data.values.items():
                    *structures, leaf = path.split(".")
                    parent = instance
                    for structure in structures:
                        parent = _named(parent, "SDI", structure)
                    marks = _IMPORTABLE if data.is_importable else {}
                    add(add(parent, "DAI", name=leaf, **marks), "Val", value)
        return node

    def add_goose(self, name: str, members: Iterable[Reference]) -> None:
        data_set = f"ds{name.removeprefix('gcb')}"
        self._add_data_set(data_set, members, "GOOSE", name)
        go_id = f"{self.name}_{name}"
        add(self._ln0, "GSEControl", name=name, datSet=data_set, confRev="1", appID=go_id)
        address = self._scd.add_address(self._access_point, "GSE", self.ld_inst, name)
        add(address, "MinTime", str(DEFAULT_MIN_TIME_MS), unit="s", multiplier="m")
        add(address, "MaxTime", str(DEFAULT_MAX_TIME_MS), unit="s", multiplier="m")
        self.offer("GOOSE", max=_MOST_CONTROLS, fixedOffs="true")
        self.offer("GSESettings", cbName="Conf", datSet="Conf", appID="Conf")

    def add_sampled_values(
        self,
        sv_id: str,
        members: Iterable[Reference],
        address: Addressing | None = None,
        **stated: str,
    ) -> None:
        """As 9-2LE's protection stream, but for the attributes that are `stated`."""
        name, data_set = "MSVCB01", "PhsMeas1"
        self._add_data_set(data_set, members, "SMV", name)
        usual = {
            "confRev": "1",
            "multicast": "true",
            "smpRate": "80",
            "smpMod": "SmpPerPeriod",
            "nofASDU": "1",
        }
        control = add(
            self._ln0,
            "SampledValueControl",
            name=name,
            datSet=data_set,
            smvID=sv_id,
            **usual | stated,
        )
        add(control, "SmvOpts", sampleSynchronized="true")
        self._scd.add_address(self._access_point, "SMV", self.ld_inst, name, address)
        self.offer("SMVsc", max=_MOST_CONTROLS)

    def add_reports(
        self, subject: str, members: Iterable[Reference], clients: int, period_ms: int = 0
    ) -> None:
        """A buffered and an unbuffered block on one data set."""
        self._add_data_set(f"ds{subject}", members, "Report", "")
        for prefix, buffered in (("brcb", "true"), ("urcb", "false")):
            control = add(
                self._ln0,
                "ReportControl",
                name=prefix + subject,
                datSet=f"ds{subject}",
                confRev="1",
                buffered=buffered,
                intgPd=str(period_ms),
            )
            add(control, "TrgOps", dchg="true", qchg="true", period="true", gi="true")
            fields = ["seqNum", "timeStamp", "dataSet", "reasonCode", "dataRef", "configRef"]
            add(
                control,
                "OptFields",
                **dict.fromkeys(fields, "true"),
                entryID=buffered,
                bufOvfl=buffered,
            )
            add(control, "RptEnabled", max=str(clients))

    def add_setting_groups(self, count: int) -> None:
        add(self._ln0, "SettingControl", numOfSGs=str(count), actSG="1")
        groups = self.offer("SettingGroups")
        for service in ("SGEdit", "ConfSG"):
            add(groups, service, resvTms="true")

    def _add_data_set(self, name: str, members: Iterable[Reference], service: str, by: str) -> None:
        self.offer("ConfDataSet", max=_MOST_DATA_SETS, maxAttributes=_MOST_MEMBERS, modify="true")
        data_set = add(self._ln0, "DataSet", name=name)
        for member in members:
            add(data_set, "FCDA", **member.attributes(), fc=member.fc)
            if service != "Report":
                block = f"{self.name}{self.ld_inst}/LLN0.{by}"
                self.publishes.setdefault(
                    member, Origin(self.name, member, service, self.ld_inst, by, block)
                )

    def offer(self, service: str, **attributes: str) -> Element:
        """Declares it under Services, once."""
        declared = next(children(self._services, service), None)
        return add(self._services, service, **attributes) if declared is None else declared

    def add_input(
        self, own_name: str, description: str, service: str, origin: Origin | None, **expected: str
    ) -> None:
        """Without an origin, another tool is to bind it."""
        inputs = next(children(self._ln0, "Inputs"), None)
        if inputs is None:
            inputs = add(self._ln0, "Inputs")
        client = self.offer("ClientServices", supportsLdName="true")
        client.set("goose" if service == "GOOSE" else "sv", "true")
        client.set("maxGOOSE" if service == "GOOSE" else "maxSMV", "66")
        ext_ref = add(
            inputs, "ExtRef", intAddr=own_name, desc=description, pServT=service, **expected
        )
        if origin:
            source = {
                "serviceType": service,
                "srcLDInst": origin.control_ld,
                "srcLNClass": "LLN0",
                "srcCBName": origin.control,
            }
            for name, value in (
                {"iedName": origin.device} | origin.data.attributes() | source
            ).items():
                if value:
                    ext_ref.set(name, value)

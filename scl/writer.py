"""Building an Edition 2.1 SCD. Templates follow from the data objects that are added."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lxml import etree

from scl import classes
from scl.classes import Da, DataObject
from scl.controls import DEFAULT_MAX_TIME_MS, DEFAULT_MIN_TIME_MS
from scl.document import NAMESPACE, Element, children, name_of
from scl.model import NodeName

VENDOR = "vied"
ACCESS_POINT = "P1"
_EDITION = {"version": "2007", "revision": "B", "release": "4"}
_OWN_NAMESPACE = "vied:2026A"

# The order in which the schema wants siblings.
_ORDER = (
    "Header", "Substation", "Communication", "IED", "DataTypeTemplates",
    "LNodeType", "DOType", "DAType", "EnumType", "LN0", "LN", "GSE", "SMV",
    "DataSet", "DOI", "Inputs", "GSEControl", "SampledValueControl",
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
    def __init__(self, name: str, software_version: str) -> None:
        self.root = etree.Element(f"{{{NAMESPACE}}}SCL", _EDITION, nsmap={None: NAMESPACE})  # type: ignore[dict-item]
        self.software_version = software_version
        add(self.root, "Header", id=name, version="1", toolID=f"{VENDOR} {software_version}")
        communication = add(self.root, "Communication")
        self.network = add(communication, "SubNetwork", name="ProcessBus", type="8-MMS")
        self._templates = add(self.root, "DataTypeTemplates")
        self._defined: dict[str, object] = {}
        self._published = {"GSE": 0, "SMV": 0}

    def to_bytes(self) -> bytes:
        return etree.tostring(self.root, xml_declaration=True, encoding="UTF-8", pretty_print=True)

    def add_address(self, access_point: Element, kind: str, ld_inst: str, control: str) -> Element:
        """The next free multicast address and APPID for a GSE or an SMV."""
        self._published[kind] += 1
        n = self._published[kind]
        group, first_appid = ("01", 0x0000) if kind == "GSE" else ("04", 0x4000)
        element = add(access_point, kind, ldInst=ld_inst, cbName=control)
        address = add(element, "Address")
        add(address, "P", f"01-0C-CD-{group}-{n >> 8:02X}-{n & 0xFF:02X}", type="MAC-Address")
        add(address, "P", f"{first_appid + n:04X}", type="APPID")
        add(address, "P", "000", type="VLAN-ID")
        add(address, "P", "4", type="VLAN-PRIORITY")
        return element

    def node_type(self, name: NodeName, objects: Sequence[DataObject]) -> str:
        members = [(data.name, self._object_type(data)) for data in objects]
        stem = identifier = f"{VENDOR}_{name.prefix}{name.ln_class}"
        variant = 1
        while self._defined.get(identifier, members) != members:
            variant += 1
            identifier = f"{stem}_{variant}"
        template = self._define("LNodeType", identifier, members, lnClass=name.ln_class)
        if template is not None:
            for data, kind in members:
                add(template, "DO", name=data, type=kind)
        return identifier

    def _define(self, tag: str, identifier: str, content: object, **more: str) -> Element | None:
        """The new template, or None if it exists."""
        if identifier in self._defined:
            return None
        self._defined[identifier] = content
        return add(self._templates, tag, id=identifier, **more)

    def _object_type(self, data: DataObject) -> str:
        variant = f"_{data.enumeration[0]}" if data.enumeration else ""
        identifier = f"{VENDOR}_{data.cdc}{variant}{'_ext' if data.extension else ''}"
        template = self._define("DOType", identifier, None, cdc=data.cdc)
        if template is not None:
            for da in classes.CLASSES[data.cdc]:
                self._add_attribute(template, da, data.enumeration)
            if data.extension:
                namespace = add(template, "DA", name="dataNs", fc="EX", bType="VisString255")
                add(namespace, "Val", _OWN_NAMESPACE)
        return identifier

    def _add_attribute(self, to: Element, da: Da, own: tuple[str, dict[int, str]] | None) -> None:
        basic_type, identifier = da.kind, ""
        if da.kind in classes.STRUCTURES:
            basic_type, identifier = "Struct", f"{VENDOR}_{da.kind}"
            if (structure := self._define("DAType", identifier, None)) is not None:
                for member in classes.STRUCTURES[da.kind]:
                    self._add_attribute(structure, member, None)
        elif da.kind in classes.ENUMERATIONS or da.kind == classes.OWN_ENUMERATION:
            is_own = da.kind == classes.OWN_ENUMERATION
            name, texts = own if own and is_own else (da.kind, classes.ENUMERATIONS[da.kind])
            basic_type, identifier = "Enum", f"{VENDOR}_{name}"
            if (enumeration := self._define("EnumType", identifier, None)) is not None:
                for number, text in texts.items():
                    add(enumeration, "EnumVal", text, ord=str(number))
        tag = "DA" if name_of(to) == "DOType" else "BDA"
        trigger = {da.trigger: "true"} if da.trigger else {}
        add(to, tag, name=da.name, fc=da.fc, bType=basic_type, type=identifier, **trigger)


class Ied:
    """One device, with one logical device."""

    def __init__(self, scd: Scd, name: str, kind: str, ld_inst: str, description: str) -> None:
        self.name, self.ld_inst, self._scd = name, ld_inst, scd
        original = {f"originalScl{key.title()}": value for key, value in _EDITION.items()}
        self.element = add(
            scd.root, "IED", name=name, desc=description, manufacturer=VENDOR, type=kind, **original
        )
        self._services = add(self.element, "Services", nameLength="64")
        server = add(add(self.element, "AccessPoint", name=ACCESS_POINT), "Server")
        add(server, "Authentication")
        self._device = add(server, "LDevice", inst=ld_inst)
        self._access_point = add(scd.network, "ConnectedAP", iedName=name, apName=ACCESS_POINT)
        self._controls: dict[Reference, tuple[str, str]] = {}
        nameplate = {
            "vendor": VENDOR,
            "swRev": scd.software_version,
            "configRev": "1",
            "ldNs": "IEC 61850-7-4:2007B",
        }
        common = [
            classes.enumerated("Mod", "ENC", "BehaviourModeKind", "on"),
            classes.enumerated("Health", "ENS", "HealthKind", "Ok"),
            DataObject("NamPlt", "LPL", values=nameplate),
        ]
        self._ln0 = self._add_node(NodeName(ld_inst, "", "LLN0", ""), "", common)
        physical = [
            DataObject("PhyNam", "DPL", values={"vendor": VENDOR}),
            classes.enumerated("PhyHealth", "ENS", "HealthKind", "Ok"),
            DataObject("Proxy", "SPS"),
        ]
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
                    add(add(parent, "DAI", name=leaf), "Val", value)
        return node

    def add_goose(self, name: str, members: Iterable[Reference]) -> None:
        data_set = f"ds{name.removeprefix('gcb')}"
        self._add_data_set(data_set, members, "GOOSE", name)
        go_id = f"{self.name}_{name}"
        add(self._ln0, "GSEControl", name=name, datSet=data_set, confRev="1", appID=go_id)
        address = self._scd.add_address(self._access_point, "GSE", self.ld_inst, name)
        add(address, "MinTime", str(DEFAULT_MIN_TIME_MS), unit="s", multiplier="m")
        add(address, "MaxTime", str(DEFAULT_MAX_TIME_MS), unit="s", multiplier="m")
        self._offer("GOOSE")

    def add_sampled_values(self, sv_id: str, members: Iterable[Reference], per_cycle: int) -> None:
        """Under the names that 9-2LE gives its protection stream."""
        name, data_set = "MSVCB01", "PhsMeas1"
        self._add_data_set(data_set, members, "SMV", name)
        control = add(
            self._ln0, "SampledValueControl", name=name, datSet=data_set, confRev="1", smvID=sv_id,
            multicast="true", smpRate=str(per_cycle), smpMod="SmpPerPeriod", nofASDU="1",
        )  # fmt: skip
        add(control, "SmvOpts", sampleSynchronized="true")
        self._scd.add_address(self._access_point, "SMV", self.ld_inst, name)
        self._offer("SMVsc")

    def _add_data_set(self, name: str, members: Iterable[Reference], service: str, by: str) -> None:
        data_set = add(self._ln0, "DataSet", name=name)
        for member in members:
            add(data_set, "FCDA", **member.attributes(), fc=member.fc)
            self._controls.setdefault(member, (service, by))

    def _offer(self, service: str) -> None:
        if next(children(self._services, service), None) is None:
            add(self._services, service, max="16")

    def subscribe(self, own_name: str, description: str, source: "Ied", data: Reference) -> None:
        """Bind the input `own_name` to `data`, which `source` must already publish."""
        service, control = source._controls[data]
        inputs = next(children(self._ln0, "Inputs"), None)
        if inputs is None:
            inputs = add(self._ln0, "Inputs")
        client = next(children(self._services, "ClientServices"), None)
        if client is None:
            client = add(self._services, "ClientServices")
        client.set("goose" if service == "GOOSE" else "sv", "true")
        add(
            inputs, "ExtRef", intAddr=own_name, desc=description, iedName=source.name,
            **data.attributes(), serviceType=service, srcLDInst=source.ld_inst, srcLNClass="LLN0",
            srcCBName=control,
        )  # fmt: skip

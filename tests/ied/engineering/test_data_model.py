"""What we write, against IEC 61850-7-3 and 7-4. Expected values are from their NSD, 2007B5."""

import re

import pytest

from ied.engineering import loader
from ied.engineering.design import design, icd
from logic.nameplate import End, Nameplate, Topology
from scl import nodes
from scl.document import attribute, children, descend, parse
from scl.model import Substation

MANDATORY = {
    "LLN0": "Beh Mod Health NamPlt", "LPHD": "PhyNam PhyHealth Proxy", "LGOS": "St GoCBRef",
    "LSVS": "St SvCBRef", "PDIF": "Op", "PDIS": "Str Op", "PIOC": "Op", "PSCH": "Op", "PSOF": "Op",
    "PTOC": "Str Op", "PTRC": "Tr", "RDIR": "Dir", "RDRE": "RcdMade FltNum", "RFLO": "FltZ",
    "RPSB": "Str BlkZn", "TCTR": "ARtg HzRtg", "TVTR": "VRtg HzRtg",
    "XCBR": "Loc OpCnt Pos BlkOpn BlkCls",
}  # fmt: skip


def objects(topology):
    """By node class and name: the DO, and its DOType."""
    substation = Substation(parse(design(Nameplate.estimated(topology)), "a.scd"))
    return [
        (
            attribute(kind, "lnClass"),
            {attribute(do, "name"): (do, substation.templates.type_of(do)) for do in kind},
        )
        for kind in descend(substation.document.root, "DataTypeTemplates/LNodeType")
    ]


def is_extension(do_type):
    return any(attribute(da, "name") == "dataNs" for da in do_type)


@pytest.mark.parametrize("topology", Topology)
def test_every_node_follows_its_class(topology):
    for ln_class, found in objects(topology):
        assert set(MANDATORY.get(ln_class, "").split()) <= found.keys(), ln_class
        for name, (_, do_type) in found.items():
            cdc = attribute(do_type, "cdc")
            assert cdc == nodes.class_of(ln_class, name, cdc), f"{ln_class}.{name}"
            for da in children(do_type, "DA"):
                assert not (da.get("fc") == "SE" and {"dchg", "qchg", "dupd"} & set(da.attrib))


@pytest.mark.parametrize(
    ("ln_class", "name", "cdc", "extension", "transient"),
    [
        ("PSCH", "CrdTmms", "ING", False, None),
        ("PSCH", "Str", "ACD", True, None),
        ("PSOF", "EnaTmms", "ING", False, None),
        ("PDIS", "Op", "ACT", False, "true"),
        ("PDIS", "RchPct", "ASG", True, None),
        ("PTRC", "Tr", "ACT", False, None),
        ("GAPC", "HzRtg", "ASG", True, None),
        ("TVTR", "HzRtg", "ASG", False, None),
        ("LGOS", "RxCnt", "BCR", True, None),
        ("RDRE", "RcdMade", "SPS", False, "true"),
    ],
)
def test_an_object(ln_class, name, cdc, extension, transient):
    do, do_type = next(
        its[name] for c, its in objects(Topology.LINE) if c == ln_class and name in its
    )
    assert (do_type.get("cdc"), is_extension(do_type), do.get("transient")) == (
        cdc,
        extension,
        transient,
    )


@pytest.mark.parametrize("topology", Topology)
def test_a_tool_that_binds_the_icd_finds_a_supervision_node_for_each_source(topology):
    plate = Nameplate.estimated(topology)
    template, bound = (Substation(parse(its, "a")) for its in (icd(plate, End.M), design(plate)))
    device, relay = template.devices["TEMPLATE"], bound.devices[loader.relay_names(bound)[0]]
    for ln_class in ("LGOS", "LSVS"):
        spare, needed = (
            [n for n in its.nodes if n.ln_class == ln_class] for its in (device, relay)
        )
        assert len(spare) >= len(needed) > 0
    pointers = [its for its in device.element.iter("{*}DAI") if its.get("name") == "setSrcRef"]
    assert {(its.get("valKind"), its.get("valImport")) for its in pointers} == {("RO", "true")}
    offered = {re.sub("{.*}", "", its.tag) for its in descend(device.element, "Services/*")}
    assert offered >= {
        "ConfDataSet", "ConfReportControl", "DataSetDirectory", "GetCBValues", "GetDataSetValue",
        "GOOSE", "GSESettings", "ReportSettings", "SupSubscription", "ClientServices",
    }  # fmt: skip
    assert [its.message[:15] for its in loader.findings(template)] == ["no ExtRef binds"]

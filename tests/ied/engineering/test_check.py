"""`vied check` names what would stop the relay, spoil a service, or not be done."""

import json
import random
import subprocess
from collections import defaultdict
from functools import cache

import pytest
from lxml import etree

from ied.engineering import loader
from ied.engineering.design import design
from ied.engineering.overrides import Overrides
from scl.document import SclError, parse
from scl.model import Substation
from tests.helpers import PLATE, edit, vied
from tests.live import VIED

TRIP_BLOCK = 'appID="IED_M_gcbTrip"/>'
R_GOOSE = '><Protocol mustUnderstand="true">R-GOOSE</Protocol></GSEControl>'
CLIENT = '<ClientLN iedName="MU_M" ldInst="MU01" lnClass="LLN0" lnInst=""/>'
TRIP = '<FCDA ldInst="PROT" lnClass="PTRC" lnInst="1" doName="Tr" daName="general" fc="ST"/>'
OFF = '<DOI name="Mod"><DAI name="stVal"><Val>off</Val></DAI></DOI>'
RATING = '<DOI name="VRtg"><SDI name="setMag"><DAI name="f"><Val>1</Val></DAI></SDI></DOI>'

ERRORS = [
    ('"dsEvents"', 'doName="Tr"', 'doName="Trp"', "has no PROT/PTRC1.Trp"),
    ('"dsMeasurements"', 'fc="MX"', 'fc="ST"', "correct this FCDA"),
    (
        '"dsEvents"',
        'lnClass="PTRC" lnInst="1" doName="Tr" fc="ST"',
        'lnClass="LLN0" doName="Mod" fc="CO"',
        "MMS cannot serve",
    ),
    ("<ReportControl", 'datSet="dsEvents"', 'datSet="dsEvent"', "data set 'dsEvent'"),
    ("<ReportControl", 'intgPd="0"', 'intgPd="-1"', "intgPd is '-1'"),
    ("<ReportControl", 'buffered="true"', 'buffered="yes"', "true or false"),
    ("<ReportControl", 'max="4"', 'max="100"', "1 to 99"),
    ("", 'name="urcbEvents"', 'name="brcbEvents"', "a second ReportControl"),
    ("", 'name="urcbEvents"', 'name="urcb$Events"', "MMS cannot name"),
    ("", 'name="dsMeasurements"', 'name="dsEvents"', "a second DataSet"),
    ("", 'lnClass="LGOS" inst="2"', 'lnClass="LGOS" inst="1"', "a second LN"),
    ("", 'appID="IED_M_gcbTrip"', f'appID="{"x" * 130}"', "appID is longer"),
    ("", 'appID="IED_M_gcbTrip"', 'appID="a" fixedOffs="maybe"', "true or false"),
]
WARNINGS = [
    ("", 'intAddr="far1.85-dcb.TxBlk"', "", "this ExtRef has no effect"),
    ("", TRIP_BLOCK, TRIP_BLOCK[:-2] + R_GOOSE, "asks for R-GOOSE, but the relay sends plain"),
    ("", 'M_CB_gcbPosition"/>', 'M_CB_gcbPosition"' + R_GOOSE, "the relay expects plain GOOSE"),
    ("", 'smvID="MU_M"', 'smvID="MU_M" securityEnable="Signature"', "securityEnable Signature"),
    ("", 'name="gcbStatus" d', 'name="gcbStatus" type="GSSE" d', "is not sent"),
    (
        "",
        "<DOI ",
        '<LogControl name="a" datSet="dsTrip" logName="b"/><DOI ',
        "keeps no IEC 61850 log",
    ),
    ("", 'multiplier="m">1000', 'multiplier="">1000', "MaxTime is read in ms"),
    ("", "direct-with-normal", "sbo-with-normal", "needs SBO in its type"),
    ("", "direct-with-normal-security", "direct", "served as status-only"),
    (
        "",
        '<RptEnabled max="4"/>',
        f'<RptEnabled max="4">{CLIENT}</RptEnabled>',
        "any client may take",
    ),
    ("", '<RptEnabled max="4"/>', f"<RptEnabled>{CLIENT * 2}</RptEnabled>", "no instance left"),
    ("", '<DynAssociation max="5"', '<DynAssociation max="9"', "only 5 clients"),
    ("", "<ReadWrite/>", '<ReadWrite/><DynDataSet max="2"/>', "does not offer DynDataSet"),
    (
        "",
        "<Authentication ",
        '<Authentication certificate="true" ',
        "no certificate authentication",
    ),
    ("", "IED_NPROT/LLN0.gcbPermit", "X/LLN0.gcbPermit", "supervises IED_NPROT/LLN0.gcbPermit"),
    ("", '<DAI name="swRev"', '<DAI name="swrev"', "has no swrev"),
    ("", "<Val>Ok<", "<Val>Fine<", "one of: Ok, Warning, Alarm"),
    (
        "",
        'ConnectedAP iedName="MU_N" apName="P1"',
        'ConnectedAP iedName="MU_N" apName="P2"',
        "no access point 'P2'",
    ),
    ('"RchPct"', "<Val>", '<Val sGroup="5">9</Val><Val>', "no setting group 5"),
    ('"VNom"', "</Val>", '</Val><Val sGroup="2">110</Val>', "the same in every group"),
    ("21-z1: ", "<DOI ", OFF + "<DOI ", "Mod has no effect"),
    ("fuse-failure: ", "<DOI ", RATING + "<DOI ", "VRtg has no effect"),
    ("<DataTypeTemplates", 'bType="VisString255"', 'bType="Currency"', "MMS leaves out"),
]


@cache
def clean():
    return design(PLATE)


def checked(path, after, old, new):
    path.write_bytes(clean())
    line = edit(path, old, new, after)
    return line, json.loads(vied("check", path, "--json").stdout)


@pytest.mark.parametrize(("after", "old", "new", "words"), ERRORS, ids=[its[3] for its in ERRORS])
def test_an_error_is_placed(tmp_path, after, old, new, words):
    line, report = checked(tmp_path / "a.scd", after, old, new)
    assert line in [its["line"] for its in report["errors"] if words in its["message"]]


@pytest.mark.parametrize(
    ("after", "old", "new", "words"), WARNINGS, ids=[its[3] for its in WARNINGS]
)
def test_a_warning_is_placed(tmp_path, after, old, new, words):
    line, report = checked(tmp_path / "a.scd", after, old, new)
    assert line in [its["line"] for its in report["warnings"] if words in its["message"]]
    assert report["ok"] or new.startswith(OFF)


def test_a_member_within_another_is_a_warning(tmp_path):
    _, report = checked(tmp_path / "a.scd", "", '"dsEvents">', '"dsEvents">' + TRIP)
    assert {
        "holds PROT/PTRC1.Tr.general twice" in its["message"] for its in report["warnings"]
    } == {True}


def test_run_names_the_same_line(bridge, tmp_path):
    line, _ = checked(tmp_path / "a.scd", *ERRORS[0][:3])
    command = [*VIED, "run", tmp_path / "a.scd", "--ied=IED_M", "--interface=port-m", "--mms=0"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (result.returncode, f"a.scd:{line}: " in result.stderr) == (2, True)


@pytest.mark.parametrize("seed", range(25))
def test_whatever_stops_the_loading_of_a_damaged_file_is_found(seed):
    dice, root = random.Random(seed), etree.fromstring(clean())
    kinds = defaultdict(list)
    for part in (*next(root.iter("{*}IED")).iter(), *root[-1].iter()):
        kinds[part.tag] += [part] * bool(part.attrib)
    for _ in range(3):
        alike = dice.choice([its for its in kinds.values() if its])
        part = dice.choice(alike)
        name = dice.choice(sorted(part.attrib))
        part.set(name, dice.choice(["", "0", "é $", dice.choice(alike).get(name, "")]))
    substation = Substation(parse(etree.tostring(root), "a.scd"))
    errors = [its for its in loader.findings(substation) if its.is_error]
    try:
        loader.load_relays(substation, Overrides())
    except SclError as refusal:
        assert refusal.finding in errors

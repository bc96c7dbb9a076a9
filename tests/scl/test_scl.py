import json
from importlib.metadata import distribution
from pathlib import Path

import pytest
from lxml import etree

from ied.engineering.loader import load_relay
from ied.engineering.overrides import Overrides
from logic.nameplate import Topology
from scl.document import load
from scl.model import Substation
from tests.helpers import BOTH, edit, fault, only, replayed, save, vied

INDEX_ONLY = [f"--set={assignment}" for assignment in only("85-index")]


def relay(path, name="IED_M"):
    return load_relay(Substation(load(path)), name, Overrides())


def breakers(outcome):
    return {trip["breaker"] for trip in outcome["trips"]}


def schema():
    xsd = distribution("scl-loader").locate_file("scl_loader/resources/SCL_Schema/SCL.xsd")
    return etree.XMLSchema(etree.parse(xsd))


@pytest.mark.parametrize("topology", Topology)
def test_a_new_file_is_valid_and_has_no_findings(tmp_path, topology):
    assert vied("new", topology, "-o", tmp_path / "a.scd").exit_code == 0
    schema().assertValid(etree.parse(tmp_path / "a.scd"))
    result = vied("check", tmp_path / "a.scd")
    assert (result.exit_code, result.stdout.split(": ")[-1]) == (0, "0 errors, 0 warnings\n")


def test_the_first_members_are_the_trip_and_the_permissive(scd):
    first = {p.control.gocb_ref: p.members[0] for p in relay(scd).publications}
    trip, permit = first["IED_MPROT/LLN0$GO$gcbTrip"], first["IED_MPROT/LLN0$GO$gcbPermit"]
    assert (trip.function.ln_class, trip.data.path) == ("PTRC", "Tr.general")
    assert (permit.function.name, permit.data.path) == ("85-index", "TxPrm.general")


def test_new_keeps_a_file_that_was_edited(scd):
    edit(scd, "IED_M", "IED_X")
    edited = scd.read_bytes()
    vied("new", "line", "-o", scd)
    assert Path(f"{scd}.1.bak").read_bytes() == edited


def test_the_relay_follows_an_address(scd):
    edit(scd, "01-0C-CD-04-00-01", "01-0c-cd-04-01-fe")
    edit(scd, ">4001<", ">4ABC<")
    edit(scd, ">000<", ">00A<", after="4ABC")
    address = relay(scd).streams[0].format.address
    assert (address.mac.hex(), address.appid, address.vlan) == ("010ccd0401fe", 0x4ABC, 10)


def test_the_relay_follows_a_setting_a_binding_and_a_scale(scd, tmp_path):
    record = save(fault("AG"), tmp_path / "f.cfg")
    edit(scd, "<Val>0.001</Val>", "<Val>0,002</Val>", after='<IED name="MU_M"')
    assert relay(scd).taps["local1.IA"].scale == 0.002
    assert breakers(replayed(scd, record, *INDEX_ONLY)) == BOTH

    edit(scd, "<Val>trip</Val>", "<Val>Watch</Val>", after="85-index: ")
    assert breakers(replayed(scd, record, *INDEX_ONLY[:-1])) == {"N_CB"}

    for quantity in ("local1.I", "local1.V"):
        for letter, old, new in zip("ABC", "123", "231", strict=True):
            edit(scd, f'lnInst="{old}"', f'lnInst="{new}"', after=f'"{quantity}{letter}"')
    types = {seen["ied"]: seen["type"] for seen in replayed(scd, record)["faults"]}
    assert types == {"IED_M": "CG", "IED_N": "AG"}


@pytest.mark.parametrize(
    ("after", "old", "new", "words"),
    [
        ("", "01-0C-CD-04-00-01", "01-0C-CD-04-00", "MAC-Address is"),
        ("", ">4001<", ">40G1<", "APPID is"),
        ("", '"m">1000<', '"m">1<', "MaxTime is '1'"),
        ('"RvBlkCyc"', "<Val>10<", "<Val>1000<", "allowed: 2 to 100"),
        ('"RvBlkCyc"', "<Val>10<", "<Val>nan<", "allowed: 2 to 100"),
        ('"HzRtg"', "<Val>60<", "<Val>55<", "50 or 60"),
        ("85-index: ", "<Val>trip<", "<Val>maybe<", "off, watch, trip"),
        ("", 'DOI name="RvBlkCyc"', 'DOI name="RvBlkCy"', "has no RvBlkCy"),
        ('"local1.IA"', 'iedName="MU_M"', 'iedName="MU_Q"', "no IED 'MU_Q'"),
        ('"local1.IA"', 'lnInst="1"', 'lnInst="9"', "does not publish"),
        ('"local1.IA"', '"MSVCB01"', '"MSVCB02"', "no control block"),
        (
            '"local1.IA"',
            '"TCTR" lnInst="1" doName="AmpSv"',
            '"TVTR" lnInst="1" doName="VolSv"',
            "TCTR",
        ),
        ("", '"local1.IA"', '"local1.IX"', "no input 'local1.IX'"),
        ("", '"local1.IB"', '"local1.IA"', "bound twice"),
        ("", 'datSet="dsTrip"', 'datSet="dsNone"', "data set 'dsNone'"),
        ('"dsTrip"', 'doName="Tr"', 'doName="Trip"', "correct this FCDA"),
        ("", 'smpRate="80"', 'smpRate="8"', "samples a second"),
        ("", 'lnType="vied_XCBR"', 'lnType="gone"', "no LNodeType 'gone'"),
    ],
)
def test_check_places_a_mistake(scd, after, old, new, words):
    line = edit(scd, old, new, after)
    result = vied("check", scd, "--json")
    assert result.exit_code == 1
    assert any(
        e["line"] == line and words in e["message"] for e in json.loads(result.stdout)["errors"]
    )


def test_a_shared_appid_is_a_warning(scd):
    line = edit(scd, ">4002<", ">4001<")
    result = vied("check", scd)
    assert result.exit_code == 0
    assert f":{line - 3}: warning: MU_NMU01/LLN0$MS$MSVCB01 shares APPID 4001" in result.stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</Communication>", "</Comm>", "not well-formed"),
        ("<SCL ", '<!DOCTYPE SCL [<!ENTITY a "b">]><SCL ', "no DOCTYPE"),
        ("<SCL ", '<!--<SCL--><!DOCTYPE SCL [<!ENTITY a SYSTEM "a.txt">]><SCL ', "no DOCTYPE"),
        ("<Header", "<a>" * 100_000 + "<Header", "depth"),
    ],
)
def test_a_file_that_is_no_scl_is_refused(scd, old, new, words):
    line = edit(scd, old, new)
    result = vied("check", scd)
    assert result.exit_code == 2
    assert f"{scd}:{line}: " in result.stderr
    assert words in result.stderr


def test_a_later_format_is_refused(scd):
    edit(scd, 'vied-format">2<', 'vied-format">3<')
    assert "upgrade vied" in vied("check", scd).stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_saved_by_another_editor_is_the_same(scd, encoding, line_end):
    edit(scd, "<Val>M_CB<", "<Val>Süd<")
    clean = relay(scd)
    text = scd.read_text(encoding="utf-8").replace("\n", line_end)
    scd.write_bytes(text.encode(encoding, "replace"))
    assert relay(scd) == clean


def test_other_vendors_files_are_checked(manifest):
    for path, entry in manifest.items():
        if entry["kind"] == "scl":
            assert list(Substation(load(path)).devices) == entry["expect"]["ieds"]
            report = json.loads(vied("check", path, "--json").stdout)
            messages = " ".join(finding["message"] for finding in report["errors"])
            faults = entry["expect"].get("malformed", {})
            if "dangling_type_refs" in faults:
                assert "add it to DataTypeTemplates" in messages


def test_a_stray_byte_leaves_the_rest_of_a_utf_8_file(scd):
    edit(scd, "<Val>M_CB<", "<Val>Süd-Öst<")
    clean = relay(scd)
    scd.write_bytes(scd.read_bytes().replace(b"<Header", b"<!-- 20 \xb0C --><Header"))
    assert relay(scd) == clean

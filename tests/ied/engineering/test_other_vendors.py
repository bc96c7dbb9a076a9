"""Files and streams that others wrote."""

import json
import re
from dataclasses import replace

import pytest
from lxml import etree

from processbus.capture import CaptureWriter
from testbed.equipment.devices import damaged, station_for
from testbed.equipment.injection import frames_of
from tests.helpers import LINE_OPTIONS, PLATE, edit, fault, healthy, replayed, run, save, vied
from tests.scl.test_scl import schema

VENDORS = ["siemens_6mu85_7ut85_sv", "sel487e_nr_pcs221s_sv", "sel_architect_421_sv_goose"]


def test_every_public_file_reads_as_its_manifest_says(manifest):
    for path, entry in manifest.items():
        found, wanted = json.loads(vied("inspect", path, "--json").stdout), entry["expect"]
        assert vied("inspect", path).stdout.startswith(f"kind: {found['kind']}")
        for key, name in (("streams", "svID"), ("publishers", "gocbRef")):
            heard = {its[name]: its for its in found.get(key, [])}
            assert len(heard) == len(wanted.get(key, [])), path.name
            for its in wanted.get(key, []):
                assert its.items() <= heard[its[name]].items(), path.name
        shared_keys = (found.keys() & wanted.keys()) - {"streams", "publishers", "edition", "rates"}
        assert {key: found[key] for key in shared_keys} == {
            key: wanted[key] for key in shared_keys
        }, path.name
        if found["kind"] == "comtrade":
            assert len(shared_keys) >= 6
            assert found["analog_names"][0] == wanted["first_analog_name"].strip()


def only_insertions(before, after):
    remaining = iter(after.splitlines(keepends=True))
    return all(line in remaining for line in before.splitlines(keepends=True))


@pytest.mark.parametrize("name", VENDORS)
def test_our_relay_in_a_vendor_s_scd(shared, tmp_path, name):
    theirs, ours = shared / f"public/scl/{name}.scd", tmp_path / "ours.scd"
    result = vied("add", theirs, "-o", ours, *LINE_OPTIONS, "--frequency", 50)
    assert result.exit_code == 0, result.stderr
    assert only_insertions(theirs.read_bytes(), ours.read_bytes())
    before, after = (json.loads(vied("check", path, "--json").stdout) for path in (theirs, ours))
    assert {e["message"] for e in after["errors"]} == {e["message"] for e in before["errors"]}
    plate = replace(PLATE, frequency_hz=50)
    for place, by in ((0.3, [["21-z1"]]), (1.1, [])):
        outcome = replayed(ours, save(fault("BC", place, 1, plate), tmp_path / "f.cfg", 50))
        assert [trip["by"] for trip in outcome["trips"]] == by


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_pair_is_added_to_a_file_however_it_was_saved(scd, tmp_path, encoding):
    text = (
        scd.read_text()
        .replace("Ω", "ohm")
        .replace("Δ", "d")
        .replace("Σ", "S")
        .replace("−", "-")
        .replace("<Header", "<!-- Süd: <IED> </SCL> -->\n  <Header")
        .replace("\n", "\r\n")
    )
    scd.write_bytes(text.encode(encoding))
    options = [
        "--name",
        "A",
        "--unit",
        "MU_M",
        "--far-unit",
        "MU_N",
        "--far-name",
        "B",
        "--breaker",
        "M_CB",
    ]
    assert vied("add", scd, *options, *LINE_OPTIONS).exit_code == 0
    assert only_insertions(text, scd.read_bytes().decode(encoding))
    assert json.loads(vied("check", scd, "--json").stdout)["warnings"] == []
    schema().assertValid(etree.fromstring(scd.read_bytes().decode(encoding).split("?>", 1)[1]))
    operates = replayed(scd, save(fault(), tmp_path / "f.cfg"))["operates"]
    assert {o["ied"] for o in operates if o["function"] == "85-index"} == {
        "IED_M",
        "IED_N",
        "A",
        "B",
    }


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ((), "cannot be named 'IED_M'"),
        (("--name", "X"), "choose with --unit from MU_M, MU_N"),
        (("--name", "X", "--unit", "MU_9"), "give one of MU_M/MSVCB01"),
        (("--name", "X", "--unit", "MU_M", "--breaker", "MU_N"), "publishes no breaker position"),
        (
            ("--name", "X", "--unit", "MU_M", "--bind", "local1.IA=MU_M/MU01/TVTR1"),
            "needs the sampled value of a TCTR",
        ),
    ],
)
def test_what_cannot_be_added_leaves_the_file_alone(scd, options, said):
    before = scd.read_bytes()
    result = vied("add", scd, *options)
    assert (result.exit_code, said in result.stderr, scd.read_bytes()) == (2, True, before)


@pytest.mark.parametrize("topology", ["line", "parallel", "bus"])
def test_our_icd(tmp_path, topology):
    vied("icd", topology, "-o", tmp_path / "r.icd")
    schema().assertValid(etree.parse(tmp_path / "r.icd"))
    found = json.loads(vied("inspect", tmp_path / "r.icd", "--json").stdout)
    assert (found["ieds"], found["extrefs_unbound"]) == (["TEMPLATE"], found["extrefs"])


@pytest.mark.parametrize(
    "as_a_tool_would",
    [
        lambda ref: re.sub(r' (src\w+|serviceType)="[^"]*"', "", ref),
        lambda ref: re.sub(r' daName="[^"]*"', "", ref),
        lambda ref: re.sub(r'intAddr="local[^"]*"', "", ref),
        lambda ref: ref + ref.replace("instMag.i", "q") * ("instMag" in ref),
    ],
)
def test_bindings_in_other_tools_styles(scd, tmp_path, as_a_tool_would):
    record = save(fault(), tmp_path / "f.cfg")
    clean = replayed(scd, record)
    scd.write_text(
        re.sub(r"<ExtRef [^>]*/>", lambda found: as_a_tool_would(found[0]), scd.read_text())
    )
    assert replayed(scd, record) == clean


def test_any_channel_order_and_scale(scd, tmp_path):
    record = save(fault(), tmp_path / "f.cfg")
    clean = replayed(scd, record)["trips"]
    lines = scd.read_text().splitlines()
    first = next(n for n, line in enumerate(lines) if "<FCDA" in line and "TCTR" in line)
    lines[first : first + 16] = lines[first + 10 : first + 16] + lines[first : first + 10]
    scd.write_text("\n".join(lines).replace("<Val>0.001</Val>", "<Val>0.02</Val>"))
    assert replayed(scd, record)["trips"] == clean


def test_a_merging_unit_learnt_from_its_capture(shared, tmp_path):
    capture, scd = shared / "public/sv/omicron_4000hz_3ph_fault.pcap", tmp_path / "s.scd"
    assert "F4000S1I4U4" in vied("learn", capture, "-o", scd).stdout
    assert vied("add", scd, "--kv", 110, "--length-km", 100).exit_code == 0
    assert vied("listen", scd, "--capture", capture).exit_code == 0
    assert replayed(scd, capture)["faults"][0]["z_ohm"] == pytest.approx([0.42, 2.78], abs=0.06)


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    path = tmp_path_factory.mktemp("wire") / "all.pcap"
    with CaptureWriter(path) as link:
        run(healthy(1.1), wire=link)
    return path


def causes(scd, capture):
    result = vied("listen", scd, "--capture", capture, "--json", "--ied", "IED_M")
    found = [cause for its in json.loads(result.stdout)["subscriptions"] for cause in its["causes"]]
    assert result.exit_code == bool(found)
    return found


@pytest.mark.parametrize(
    ("old", "new", "after", "wanted"),
    [
        ("", "", "", []),
        (">4001<", ">4009<", "", ["APPID"]),
        ("01-0C-CD-04-00-02", "01-0C-CD-04-00-22", "", ["MAC"]),
        ('smvID="MU_N"', 'smvID="MU_X"', "", ["svID"]),
        ('confRev="1"', 'confRev="2"', "<SampledValueControl", ["confRev"]),
        ('smpRate="80"', 'smpRate="256"', "", ["rate"]),
        ('confRev="1"', 'confRev="3"', '<GSEControl name="gcbPosition"', ["confRev"]),
        ('<LDevice inst="CTRL"', '<LDevice ldName="X" inst="CTRL"', "", ["gocbRef"]),
    ],
)
def test_why_a_subscription_is_silent(scd, wire, old, new, after, wanted):
    edit(scd, old, new, after)
    assert causes(scd, wire) == wanted


def test_simulated_doubled_and_absent_publishers(scd, tmp_path):
    with CaptureWriter(tmp_path / "w.pcap") as link:
        for mac, damages in (
            (bytes(6), ["MU_N:simulated=true"]),
            (bytes([2] * 6), ["MU_N:loss=1"]),
        ):
            for time_ns, frame in next(
                frames_of(healthy(0.1), damaged(station_for(PLATE), damages), mac)
            ):
                if b"MU_" in frame:
                    link.send(frame, time_ns)
    assert causes(scd, tmp_path / "w.pcap") == ["second publisher", "simulated", *["absent"] * 3]
    CaptureWriter(tmp_path / "none.pcap").close()
    assert set(causes(scd, tmp_path / "none.pcap")) == {"nothing"}

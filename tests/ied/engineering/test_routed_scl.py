"""Routed control blocks in SCL, and the keys for them."""

import json
from ipaddress import IPv4Address

import pytest
from lxml import etree

from ied.engineering.loader import load_relay
from ied.engineering.overrides import Overrides
from processbus.routed import keys
from processbus.routed.routes import Security
from scl.document import load
from scl.model import Substation
from tests.helpers import edit, replayed, vied
from tests.scl.test_scl import schema


def config_of(path, name="IED_M"):
    return load_relay(Substation(load(path)), name, Overrides())


@pytest.mark.parametrize(("topology", "streams"), [("line", 1), ("parallel", 2)])
def test_a_new_file_is_valid_and_routes_all_that_crosses(tmp_path, topology, streams):
    path = tmp_path / "a.scd"
    assert vied("new", topology, "--routed=10.0.1.5, 10.0.2.5:10200", "-o", path).exit_code == 0
    schema().assertValid(etree.parse(path))
    assert vied("check", path).stdout.endswith("0 errors, 0 warnings\n")
    m, n = config_of(path), config_of(path, "IED_N")
    assert set(m.channel.outward) == set(n.channel.inward)
    assert set(n.channel.outward) == set(m.channel.inward)
    assert {(str(its.destination), its.port, its.security) for its in m.channel.outward} == {
        ("10.0.2.5", 10200, Security.ENCRYPTION)
    }
    assert (m.channel.own, m.channel.inward[0].port) == (IPv4Address("10.0.1.5"), 102)
    assert len(m.channel.forwards) == streams
    assert m.destinations.isdisjoint(n.destinations)
    assert not m.publications[0].control.address.is_routed


def test_offline_it_trips_like_the_pair_on_one_segment(scd, routed_scd, internal):
    assert replayed(routed_scd, internal)["trips"] == replayed(scd, internal)["trips"] != []


@pytest.mark.parametrize(
    "given",
    [
        "10.0.1.5",
        "10.0.1.5,10.0.1.5",
        "a,b",
        "10.0.1.5,239.0.0.1",
        "1.1.1.1:0,2.2.2.2",
        "::1,::2",
        "",
    ],
)
def test_wrong_addresses_are_explained(tmp_path, given):
    result = vied("new", "line", f"--routed={given}", "-o", tmp_path / "a.scd")
    assert (result.exit_code, "as in 10.0.1.5,10.0.2.5" in result.stderr) == (2, True)
    assert not (tmp_path / "a.scd").exists()


def test_a_bus_has_no_far_end(tmp_path):
    result = vied("new", "bus", "--routed=10.0.1.5,10.0.2.5", "-o", tmp_path / "a.scd")
    assert (result.exit_code, "leave it out for a bus" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("after", "old", "new", "words"),
    [
        ("WideArea", ">10.0.2.5<", ">10.0.2<", "error: IP is '10.0.2'; write it like"),
        ("WideArea", ">10.0.2.5<", ">0.0.0.0<", "error: nothing can be sent"),
        ("WideArea", 'IP">10.0.2.5<', 'IPv6">fd00::2<', "IPv6 and names are not routed"),
        ("WideArea", ">102<", ">70000<", "error: IP-UDP-PORT"),
        ("WideArea", ">0003<", ">0002<", "are routed under one APPID"),
        ("", "SignatureAndEncryption", "Encryption", "error: securityEnable is 'Encryption'"),
        ("", "SignatureAndEncryption", "None", "is routed unsigned, so anyone can forge it"),
        ("vied-forwards", "MU_M", "MU_X", "with one of: MU_MMU01/LLN0.MSVCB01"),
        ('desc="M_IA" prefix="FWD1"', ">0.001<", ">0.01<", "same channels and scale"),
        ("vied-forwards", "<SmvOpts", '<SmvOpts refreshTime="true"', "without refreshTime"),
    ],
)
def test_a_mistake_is_named(routed_scd, after, old, new, words):
    edit(routed_scd, old, new, after)
    assert words in vied("check", routed_scd).stdout


def test_a_group_as_another_tool_writes_it(routed_scd):
    more = '<P type="IP-IGMPv3Src">10.0.1.5</P><P type="IP-ClassOfTraffic">c0</P>'
    edit(routed_scd, ">10.0.2.5</P>", f"> 232.001.002.003 </P>{more}", "WideArea")
    (route,) = (its for its in config_of(routed_scd, "IED_N").channel.inward if its.appid == 2)
    assert (str(route.destination), str(route.only_from)) == ("232.1.2.3", "10.0.1.5")
    assert route.traffic_class == 0xC0
    assert json.loads(vied("inspect", "--json", routed_scd).stdout)["sv_controls"] == 4


def test_keys_are_made_renewed_and_replaced_and_never_shown(routed_scd, tmp_path):
    path, files = tmp_path / "keys.toml", []
    for options in ((), (), ("--replace",)):
        result = vied("keys", routed_scd, "-o", path, *options)
        files.append({its.secret for its in keys.load(path).keys})
        assert path.stat().st_mode & 0o777 == 0o600
        assert not any(its.hex()[:8] in result.output for its in files[-1])
        path.chmod(0o644)
        tmp_path.chmod(0o755)
    assert [len(its) for its in files] == [2, 4, 2]
    assert files[0] < files[1] and files[1].isdisjoint(files[2])


def test_keys_write_over_nothing_else(scd, routed_scd):
    before = scd.read_bytes()
    assert "--routed" in vied("keys", scd, "-o", scd.with_name("k")).stderr
    assert vied("keys", routed_scd, "-o", scd).exit_code == 2
    assert scd.read_bytes() == before

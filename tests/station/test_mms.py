"""A live relay's MMS server, as two independent clients see it."""

from contextlib import closing

import comtrade
import pytest

from processbus.packet_socket import PacketSocket
from tests.helpers import dissect, healthy, save
from tests.live import PASSWORD, eventually, play, relay, saved_capture, started
from tests.peers import lib_mms, open_mms

DEVICE = "IED_MPROT"
GROUPS, MOD, REACH = (
    f"{DEVICE}/{its}" for its in ("LLN0.SGCB", "LLN0.Mod", "Z1PDIS1.RchPct.setMag.f")
)
TEST = 3
both_clients = pytest.mark.parametrize(
    "peer", [lib_mms, open_mms], ids=["libiec61850", "open61850"]
)


@both_clients
async def test_browsing_reports_and_the_record(bridge, scd, internal, tmp_path, peer):
    async with relay(scd, "M", "--mms=0", "--data", tmp_path / "data") as m:
        assert m.serves("MMS").startswith("127.0.0.1:")
        with (
            closing(peer.Client(m.serves("MMS"))) as early,
            closing(peer.Client(m.serves("MMS"))) as late,
        ):
            assert {"LLN0", "PTRC1", "INCPDIF1", "Z1PDIS1", "LSVS2", "LGOS1", "MMXU1"} <= set(
                early.nodes()
            )
            assert not early.read(f"{DEVICE}/LSVS1.St.stVal", "ST")
            early.follow_trips(DEVICE, "urcbEvents01")
            await play(scd, internal)
            await eventually(lambda: early.trips[-1:] == [False])
            assert early.trips == [True, False]  # its four flags come in one report
            late.follow_trips(DEVICE, "brcbEvents01")
            await eventually(lambda: True in late.trips)

            for name in await eventually(lambda: len(names := early.files()) == 2 and names):
                (tmp_path / f"fetched{name[-4:]}").write_bytes(early.fetch(name))
            for outside in (
                "../events.jsonl",
                "COMTRADE/../../etc/passwd",
                str(scd),
                "events.jsonl",
            ):
                with pytest.raises(PermissionError):
                    early.fetch(outside)

            async with started(
                "play", scd, save(healthy(4), tmp_path / "load.cfg"), "--interface=port-set"
            ):
                await eventually(
                    lambda: early.read(f"{DEVICE}/MMXU1.Hz.mag.f", "MX") == pytest.approx(60)
                )
                volts = early.read(f"{DEVICE}/MMXU1.PhV.phsB.cVal.mag.f", "MX")
                assert volts == pytest.approx(230e3 / 3**0.5, rel=0.05)
                await eventually(lambda: early.read(f"{DEVICE}/LSVS1.St.stVal", "ST"))
    record = comtrade.load(str(tmp_path / "fetched.cfg"))
    assert record.rev_year == "2013"
    assert max(record.status[record.status_channel_ids.index("trip Tr")]) == 1


@both_clients
async def test_setting_groups_and_test_mode(bridge, tshark, scd, internal, tmp_path, peer):
    async with relay(scd, "M", "--mms=0", VIED_PASSWORD=PASSWORD) as m:
        with pytest.raises(PermissionError):
            peer.Client(m.serves("MMS"), "a guess")
        with closing(peer.Client(m.serves("MMS"))) as visitor:
            with pytest.raises(PermissionError):
                visitor.write(f"{GROUPS}.ActSG", "SP", 2)
            with pytest.raises(PermissionError):
                visitor.write(f"{GROUPS}.EditSG", "SP", 2)
            with pytest.raises(PermissionError):
                visitor.operate(MOD, TEST)
        with (
            closing(peer.Client(m.serves("MMS"), PASSWORD)) as engineer,
            PacketSocket("port-tap") as tap,
        ):
            engineer.write(f"{GROUPS}.EditSG", "SP", 2)
            with pytest.raises(PermissionError):
                engineer.write(REACH, "SE", -1.0)
            engineer.write(REACH, "SE", 20.0)
            engineer.write(f"{GROUPS}.CnfEdit", "SP", True)
            assert engineer.read(REACH, "SG") > 50
            engineer.write(f"{GROUPS}.ActSG", "SP", 2)
            await m.until("setting", name="the active group", new="2")
            await eventually(lambda: engineer.read(REACH, "SG") == 20)

            engineer.operate(f"{DEVICE}/LPHD1.Sim", True)
            engineer.operate(MOD, TEST)
            await eventually(lambda: engineer.read(f"{DEVICE}/PTRC1.Beh.stVal", "ST") == TEST)
            await play(scd, internal, "--damage=*:simulated=true")
            await m.until("reset")
            wire = saved_capture(tap, tmp_path / "wire.pcap")
    assert not m.seen("operate", function="21-z1")  # the fault is at 40% of the line
    assert all(its["by"].startswith("MMS from 127.0.0.1") for its in m.seen("setting"))
    trips = dissect(
        wire, 'goose.gocbRef contains "gcbTrip" && goose.boolean == 1', "goose.bit_string"
    )
    assert {row[0] for row in trips} == {"0010"}  # bit 11 of a quality is `test`


async def test_over_tls_and_private(bridge, scd, certificate):
    options = "--certificate", certificate, "--key", certificate.with_suffix(".key"), "--private"
    async with relay(scd, "M", "--mms=0", *options, VIED_PASSWORD=PASSWORD) as m:
        with closing(lib_mms.Client(m.serves("MMS"), PASSWORD, certificate)) as client:
            assert "PTRC1" in client.nodes()
        for password, authority in ((None, certificate), (PASSWORD, None)):
            with pytest.raises(PermissionError):
                lib_mms.Client(m.serves("MMS"), password, authority)

"""Upsets of a real network and host, at full load: no false trip, and then a true one."""

import asyncio
import json
import signal
import socket
import time

from processbus.capture import CaptureWriter
from processbus.packet_socket import PacketSocket
from testbed.equipment.private_network import ip
from testbed.grid.phasor_faults import Fault, TwoSources
from tests.helpers import PLATE, dissect, fault, save
from tests.live import eventually, play, relay, saved_capture, simulator, started

LOADED = TwoSources(PLATE, load_pu=1.0)


async def test_a_pause_a_restart_and_an_interface_that_comes_back(bridge, scd):
    async with relay(scd, "M") as m, relay(scd, "N") as n, simulator(scd, m, n) as grid:
        for paused in (m, grid):
            paused.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(1)
            paused.process.send_signal(signal.SIGCONT)
            await asyncio.sleep(0.5)
        await m.until("stream", reason="its samples have stopped")

        ip("link set dev port-m down")
        await m.until("link", ok=False)
        ip("link set dev port-m up")
        await m.until("link", ok=True)

        await n.stop()
        assert not n.seen("trip")
        m.events.clear()
        await m.until("goose", device="IED_N", ok=False)
        async with relay(scd, "N") as n:
            await m.until("goose", device="IED_N", ok=True)
            await asyncio.sleep(1)
            grid.process.stdin.write(b"fault AG place=0.5 ohm=5\n")
            began = await grid.until("inception")
            for end in (m, n):
                await end.until("operate", function="85-index")
                assert end.seen("trip")[0]["time"] >= began["time"]
            assert not [its for its in grid.seen("moved") if its["time"] < began["time"]]


async def test_a_flood_of_foreign_multicast_costs_no_sample(bridge, scd, tmp_path):
    record = save(LOADED.waveforms([(1.0, Fault("AG", 0.5, 5))], 1.1), tmp_path / "f.cfg")
    others = [
        bytes.fromhex(f"{mac} 020000000099 {ethertype} 4fff 0040") + bytes(100)
        for mac, ethertype in (
            ("010ccd0401ff", "88ba"),
            ("010ccd0101ff", "88b8"),
            ("011b19000000", "88f7"),
            ("010ccd040001", "88f7"),
        )
    ]

    def flood():
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
            link.bind(("port-tap", 0))
            for _ in range(400):
                for frame in others * 40:
                    link.send(frame)
                time.sleep(0.001)

    async with relay(scd, "M") as m:
        playing = asyncio.create_task(play(scd, record))
        await m.until("stream", ok=True)
        await asyncio.gather(playing, asyncio.to_thread(flood))
        stopped = await m.stop()
    assert len(m.seen("trip")) == 1
    assert (stopped["sv_frames"], stopped["lost_samples"], stopped["socket_drops"]) == (
        2 * 5281,
        0,
        0,
    )


async def test_prp_with_one_lan_cut_before_and_during_a_fault(bridge, tshark, scd, tmp_path):
    ip(
        "link add name lan-b type veth peer name set-b",
        "link set dev lan-b up",
        "link set dev set-b up",
    )
    record = save(LOADED.waveforms([(1.5, Fault("AG", 0.5, 5))], 2.5), tmp_path / "f.cfg")
    with PacketSocket("set-b") as tap, socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as node:
        node.bind(("set-b", 0x88FB))
        async with relay(scd, "M", "--interface=lan-b") as m:
            playing = asyncio.create_task(play(scd, record, "--interface=set-b"))
            await m.until("stream", ok=True)
            await asyncio.sleep(0.3)
            ip("link set dev port-m-bus nomaster")
            await playing
            await m.until("link", interface="port-m", ok=False)
            stopped = await m.stop()
        wire = saved_capture(tap, tmp_path / "lan-b.pcap")
        with CaptureWriter(tmp_path / "supervision.pcap") as capture:
            capture.send(node.recv(2048, socket.MSG_DONTWAIT))
    assert len(m.seen("trip")) == 1
    assert (stopped["sv_frames"], stopped["lost_samples"]) == (2 * 12_001, 0)
    assert not m.seen("stream_warning")
    trips = 'goose.gocbRef contains "gcbTrip" && goose.boolean == 1'
    assert {row[0] for row in dissect(wire, trips, "prp.trailer.prp_lan")} == {"11"}
    assert dissect(tmp_path / "supervision.pcap", "hsr_prp_supervision", "frame.number")


async def test_a_relay_and_a_test_set_on_one_interface(bridge, scd, tmp_path):
    async with relay(scd, "M") as m:
        await play(scd, save(fault(), tmp_path / "f.cfg"), port="port-m")
        await m.until("trip")
        assert (await m.stop())["sv_frames"] == 2 * 1201


async def test_listening_names_what_differs_on_the_wire(bridge, scd, tmp_path):
    record = save(LOADED.waveforms([], 6), tmp_path / "load.cfg")
    with PacketSocket("port-m") as tap:
        async with started("play", scd, record, "--interface=port-set", "--damage=MU_N:conf_rev=9"):
            await eventually(lambda: tap.receive().count)
            async with started(
                "listen", scd, "--interface=port-tap", "--ied=IED_M", "--seconds=1", "--json"
            ) as ear:
                said = json.loads(await ear.process.stdout.read())
                assert await ear.process.wait() == 1
    own, far = (its for its in said["subscriptions"] if its["service"] == "SV")
    assert own["ok"]
    assert "confRev" in far["reason"]

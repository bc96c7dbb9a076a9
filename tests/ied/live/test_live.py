"""Real processes on a bridge, in a network namespace of the test's own."""

import asyncio
import json
import os
import signal
import subprocess
import time

import pytest

from ied.events import Event
from ied.live import event_writer
from ied.live.event_writer import EventWriter
from processbus.packet_socket import PacketSocket
from tests.helpers import dissect, edit, fault, only, save, vied
from tests.live import VIED, play, relay, saved_capture, simulator

INDEX_ONLY = [f"--set={assignment}" for assignment in only("85-index")]


@pytest.fixture(params=["calculated", "simulated"])
def records(request, tmp_path):
    """An internal and an external fault."""
    if request.param == "calculated":
        return save(fault("AG", 0.6), tmp_path / "in.cfg"), save(
            fault("BC", -1), tmp_path / "out.cfg"
        )
    cases = request.getfixturevalue("shared") / "cases"
    return cases / "open_092.cfg", cases / "open_029.cfg"


async def test_a_pair_of_relays(bridge, tshark, scd, records, tmp_path):
    internal, external = records
    offline = vied("replay", scd, internal, "-v", *INDEX_ONLY).stdout.splitlines()
    with PacketSocket("port-tap") as tap:
        async with relay(scd, "M", *INDEX_ONLY) as m, relay(scd, "N", *INDEX_ONLY) as n:
            await play(scd, external)
            for end in (m, n):
                await end.until("stream", 2, reason="its samples have stopped")
                assert end.seen("fault")
                assert not end.seen("trip")

            before = {end: len(end.events) for end in (m, n)}
            await play(scd, internal)
            for end in (m, n):
                del end.events[: before[end]]
                trip = await end.until("trip")
                await end.until("reset")
                # Its own decision is on the very sample. The trip also waits for the channel.
                permit = end.seen("sent", signal="permissive", on=True)[0]
                # The timeline shows it once a forward bit stands, and a weak end sends none.
                shown = [*end.seen("sent", signal="forward bit", on=True), permit][0]
                line = next(
                    x for x in offline if trip["ied"] in x and "85-index permissive sent" in x
                )
                assert shown["smp_cnt"] == round(float(line.split()[0]) * 4.8)
                assert trip["smp_cnt"] >= permit["smp_cnt"]
                assert end.events.index(
                    end.seen("received", signal="permissive")[0]
                ) < end.events.index(trip)

            await n.stop(signal.SIGINT)
            await m.until("goose", device="IED_N", ok=False)
            await play(scd, internal)
            await m.until("fault", 2)
            assert (await m.stop())["malformed_frames"] == 0
            assert len(m.seen("trip")) == 1

        saved_capture(tap, tmp_path / "wire.pcap")
    assert len(dissect(tmp_path / "wire.pcap", "sv", "frame.number")) > 6000
    assert not dissect(tmp_path / "wire.pcap", "_ws.expert || !(sv || goose)", "frame.number")
    trips = 'goose.gocbRef contains "gcbTrip" && goose.boolean == 1'
    assert len({row[0] for row in dissect(tmp_path / "wire.pcap", trips, "goose.gocbRef")}) == 2


async def test_a_test_set_s_capture_on_the_wire(bridge, shared, tmp_path):
    scd = tmp_path / "110kv.scd"
    vied("new", "line", "-o", scd, "--frequency", 50, "--kv", 110, "--length-km", 100)
    edit(scd, 'smvID="MU_M"', 'smvID="AA1J1Q01A1MU0102"')
    edit(scd, "01-0C-CD-04-00-01", "01-0C-CD-04-00-00")
    edit(scd, ">4001<", ">4000<")
    async with relay(scd, "M") as m:
        await play(scd, shared / "public/sv/omicron_4000hz_3ph_fault.pcap")
        stopped = await m.stop()
    (seen,) = m.seen("fault")
    assert (seen["type"], seen["direction"]) == ("ABC", "forward")
    assert seen["z_ohm"] == pytest.approx([0.42, 2.78], abs=0.06)
    # The capture starts at count 1096, so that count comes round again after 1.0 s.
    assert seen["smp_cnt"] == pytest.approx(1096, abs=20)
    assert (stopped["sv_frames"], stopped["lost_samples"]) == (12000, 0)


async def test_an_interface_that_goes_down_and_comes_back(bridge, scd, tmp_path):
    async with relay(scd, "M") as m:
        subprocess.run(["ip", "link", "set", "dev", "port-m", "down"], check=True)
        await m.until("link", ok=False)
        subprocess.run(["ip", "link", "set", "dev", "port-m", "up"], check=True)
        await m.until("link", ok=True)
        await play(scd, save(fault(), tmp_path / "f.cfg"))
        assert (await m.until("fault"))["type"] == "AG"


def test_a_missing_interface_is_explained(bridge, scd):
    result = subprocess.run(
        [*VIED, "run", scd, "--ied=IED_M", "--interface=eth9"], capture_output=True, text=True
    )
    assert result.returncode == 2
    assert "no network interface 'eth9'" in result.stderr
    assert "port-m" in result.stderr


def test_a_missing_capability_is_explained(bridge, scd):
    without = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    command = [*without, *VIED, "run", scd, "--ied=IED_M", "--interface=port-m"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert "--cap-add NET_RAW" in result.stderr


def test_a_reader_that_stalls_costs_events_and_is_told_so(monkeypatch):
    monkeypatch.setattr(event_writer, "MAX_WAITING_EVENTS", 100)
    reading, writing = os.pipe()
    writer = EventWriter(writing, use_json=True)
    for _ in range(20_000):
        writer(Event("reset", "IED_M", time.time_ns(), 0, {"breaker": "M_CB"}))
    writer(Event("stopped", "IED_M", 0, None, {}))
    events = []
    with os.fdopen(reading) as lines:
        while not events or events[-1]["event"] != "stopped":
            events.append(json.loads(lines.readline()))
    writer.close()
    os.close(writing)
    dropped = sum(event.get("events", 0) for event in events)
    assert dropped > 0
    assert dropped + sum(event["event"] == "reset" for event in events) == 20_000


async def test_the_simulator_in_closed_loop_on_the_wire(bridge, scd):
    async with relay(scd, "M") as m, relay(scd, "N") as n, simulator(scd, m, n) as grid:
        grid.process.stdin.write(b"fault BCG place=0.3 ohm=5\n")
        for end, name in ((m, "M_CB"), (n, "N_CB")):
            await grid.until("moved", breaker=name, closed=False)
            await end.until("breaker", position="open")
            assert len(end.seen("trip")) == 1
        await grid.until("restored")
        await m.until("breaker", 2, position="closed")
        await asyncio.sleep(0.3)
        await m.stop()
        assert len(m.seen("trip")) == 1

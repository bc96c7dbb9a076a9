"""Upsets of the relay's process and its interfaces: no false or stale trip, and then a true one."""

import asyncio
import os
import signal
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from goose import codec, data
from goose.data import Bits, Data, Tag
from goose.publisher import Publisher
from ied.live import fast_path
from ied.live.fast_path import FastPath
from ied.relay import Relay
from processbus.lans import Lans
from processbus.link import VIRTUAL_MAC
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.injection import frames_of
from testbed.equipment.private_network import add_port, ip
from testbed.grid.phasor_faults import Fault, TwoSources
from tests.helpers import PLATE, dissect, edit, save
from tests.live import eventually, http, play, relay, saved_capture
from tests.station.test_mqtt import broker, heard
from tests.station.test_readiness import reason_becomes

LOADED = TwoSources(PLATE, load_pu=1.0)
FAULT = Fault("AG", 0.4, 2)
TRIP_BLOCK = station_for(PLATE).relays[0].publications[0].control
CAP_NET_BIND_SERVICE = 1 << 10
SECONDS_IN_SLOT = 16  # tp_sec of struct tpacket2_hdr


def trip_words(tap):
    """Tr.general, and whether it is valid, in each frame since the last call."""
    words = []
    while (batch := tap.receive()).count:
        for _, frame in batch:
            general, quality = data.decode(codec.decode(frame).all_data)
            words.append((general.value, quality.value == data.GOOD))
    return words


async def test_a_frozen_merging_unit(bridge, scd, tmp_path):
    record = save(LOADED.waveforms([(2.5, FAULT)], 2.6), tmp_path / "f.cfg")
    async with relay(scd, "M", "--http=0") as m:
        playing = asyncio.create_task(
            play(scd, record, "--damage=MU_N:frozen=true,from_s=0.5,until_s=2")
        )
        await reason_becomes(m, "stream MU_N: its values are frozen")
        await playing
        await m.stop()
    assert [2400 <= its["smp_cnt"] < 2480 for its in m.seen("trip")] == [True]
    assert m.seen("stream", device="MU_N", ok=False) and m.seen("stream_warning", cause="frozen")


@pytest.mark.parametrize("stands", [False, True])
async def test_a_fault_during_a_pause_is_tripped_only_if_it_still_stands(
    bridge, scd, tmp_path, stands
):
    states = [(1.2, FAULT), *([] if stands else [(1.3, None)])]
    record = save(LOADED.waveforms(states, 3.2), tmp_path / "f.cfg")
    with PacketSocket("port-tap", [TRIP_BLOCK.address.mac]) as tap:
        async with relay(scd, "M") as m:
            playing = asyncio.create_task(play(scd, record))
            await m.until("stream", 2, ok=True)
            await asyncio.sleep(0.2)
            m.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(2)
            m.process.send_signal(signal.SIGCONT)
            await playing
            stopped = await m.stop()
        assert ((True, True) in trip_words(tap)) == stands
    assert max(its["age_ms"] for its in m.seen("backlog_dropped")) > 1900
    assert stopped["stale_frames"] > 10_000
    assert 0 < stopped["mean_wait_us"] <= stopped["longest_wait_us"] < 1_000_000
    assert len(m.seen("stream", ok=True)) >= 4
    assert len(m.seen("trip")) == stands


async def test_stalls_of_a_few_milliseconds_lose_nothing(bridge, scd, tmp_path):
    record = save(LOADED.waveforms([(0.9, FAULT)], 1.0), tmp_path / "f.cfg")
    async with relay(scd, "M") as m:
        playing = asyncio.create_task(play(scd, record))
        await m.until("stream", ok=True)
        while not playing.done():
            for number in (signal.SIGSTOP, signal.SIGCONT):
                m.process.send_signal(number)
                await asyncio.sleep(0.005)
        await playing
        stopped = await m.stop()
    assert (stopped["sv_frames"], stopped["stale_frames"], len(m.seen("trip"))) == (2 * 4801, 0, 1)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
async def test_the_last_word_of_a_relay_stopped_in_a_trip(
    bridge, tshark, scd, internal, tmp_path, number
):
    with PacketSocket("port-tap", [TRIP_BLOCK.address.mac]) as tap:
        async with relay(scd, "M", "--set=trip.pulse_ms=5000") as m:
            await play(scd, internal)
            await m.until("trip")
            await m.stop(number)
        wire = saved_capture(tap, tmp_path / "wire.pcap")
    words = dissect(wire, "goose", "goose.boolean", "goose.bit_string")
    assert words[-5:] == [["1", "0000"], *[["0", "4000"]] * 4]
    assert m.seen("reset", breaker="M_CB")


async def test_an_interface_that_is_deleted_and_made_again(bridge, scd, internal):
    async with relay(scd, "M", "--http=0") as m:
        ip("link delete dev port-m")
        await reason_becomes(m, "interface port-m: it no longer exists")
        add_port("port-m")
        await m.until("link", ok=True)
        with PacketSocket("port-tap", [TRIP_BLOCK.address.mac]) as tap:
            await play(scd, internal)
            await m.until("trip")
            _, last = list(tap.receive())[-1]
    assert last[6:12].hex(":") in ip("link show dev port-m")


async def test_a_breaker_between_its_positions_is_unknown(bridge, scd):
    breaker = next(its for its in station_for(PLATE).breakers if its.name == "M_CB")
    publisher = Publisher(breaker.control, VIRTUAL_MAC, 1000, 1000)
    with PacketSocket("port-set", ()) as link:
        async with relay(scd, "M") as m:
            for n, bits in enumerate((0b10, 0b00, 0b01, 0b11), 1):
                values = [Data(Tag.BIT_STRING, its) for its in (Bits(bits, 2), data.GOOD)]
                link.send(publisher.update(values, n, n))
                await m.until("breaker", n)
    unknown = "unknown, taken as closed"
    assert [its["position"] for its in m.seen("breaker")] == ["closed", unknown, "open", unknown]


async def test_a_station_that_hangs_is_reported_and_replaced(bridge, scd):
    async with relay(scd, "M", "--http=8080") as m:
        hung = m.seen("ready")[0]["station_pid"]
        os.kill(hung, signal.SIGSTOP)
        try:
            assert "hung" in (await m.until("station", ok=False, timeout_s=15))["reason"]
        except BaseException:
            os.kill(hung, signal.SIGKILL)
            raise
        assert (await m.until("station", ok=True))["pid"] != hung
        await eventually(lambda: http(m.serves("HTTP") + "health")[0] == 200)


@pytest.mark.parametrize(("port", "kept"), [(10102, 0), (102, CAP_NET_BIND_SERVICE)])
async def test_the_station_keeps_only_the_capability_that_it_needs(
    bridge, scd, tmp_path, port, kept
):
    options = f"--mms={port}", "--http=0", f"--data={tmp_path}/data"
    async with relay(scd, "M", *options, OPENBLAS_NUM_THREADS="2") as m:
        threads = list(Path(f"/proc/{m.seen('ready')[0]['station_pid']}/task").iterdir())
        assert len(threads) > 1
        for thread in threads:
            status = dict(its.split(":\t") for its in (thread / "status").read_text().splitlines())
            sets = [int(status[f"Cap{its}"], 16) for its in ("Eff", "Prm", "Bnd", "Amb")]
            assert (sets, status["NoNewPrivs"]) == ([kept, kept, kept, 0], "1")


async def test_under_sudo_the_data_folder_may_be_a_user_s(bridge, scd, tmp_path):
    (folder := tmp_path / "data").mkdir(0o700)
    os.chown(folder, 1000, 1000)
    async with relay(scd, "M", f"--data={folder}") as m:
        await m.stop()
    assert b'"stopped"' in (folder / "events.jsonl").read_bytes()


async def test_two_streams_of_one_name_have_metrics_of_their_own(bridge, scd):
    edit(scd, 'smvID="MU_N"', 'smvID="MU_M"')
    async with relay(scd, "M", "--http=0") as m:
        await reason_becomes(m, "stream")
        lines = http(m.serves("HTTP") + "metrics")[1].decode().splitlines()
    series = [line.rpartition(" ")[0] for line in lines if not line.startswith("#")]
    assert len(series) == len(set(series))
    assert sum(its.startswith("vied_sv_frames_total") for its in series) == 2


async def test_a_relay_that_is_paused_fails_its_health_check(bridge, scd):
    async with relay(scd, "M", "--http=0") as m:
        for number, status in ((signal.SIGSTOP, 503), (signal.SIGCONT, 200)):
            m.process.send_signal(number)
            await eventually(lambda wanted=status: http(m.serves("HTTP") + "health")[0] == wanted)


async def test_a_relay_that_is_killed_leaves_no_station_behind(bridge, scd, tmp_path):
    with broker(tmp_path):
        async with relay(scd, "M", "--mqtt=127.0.0.1") as m:
            station = Path(f"/proc/{m.seen('ready')[0]['station_pid']}/cmdline")
            assert await heard("online") is True
            m.process.kill()
            await heard("online", lambda online: not online)

    def has_ended():
        with suppress(OSError):
            return not station.read_bytes()
        return True

    await eventually(has_ended)


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_of_the_host_s_clock_costs_only_the_frames_that_wait(bridge, step_s):
    """The clock is the whole machine's, so the kernel's stamp is moved instead."""
    equipment, events = station_for(PLATE), []
    config, record = equipment.relays[0], LOADED.waveforms([(0.15, FAULT)], 0.2)
    frames = [its for block in frames_of(record, equipment, VIRTUAL_MAC) for _, its in block]
    with closing(Lans(["port-m"], config.destinations)) as lans, PacketSocket("port-set", ()) as to:
        protection = Relay(config, lambda _: None, events.append, lans.mac)
        protection.warm_up()
        path = FastPath(protection, lans, False)
        path.path.max_age_ns = 60 * 10**9  # a slow machine is no step
        protection.start(time.monotonic_ns())
        to.send(frames[0])
        seconds = np.frombuffer(lans.sockets[0]._memory, np.uint32, 1, SECONDS_IN_SLOT)
        seconds[0] = int(seconds[0]) - step_s
        del seconds
        assert path.serve(0) == fast_path.STALE
        assert path.drop_backlog(time.monotonic_ns()) == 1
        protection.resume(time.monotonic_ns())
        for frame in frames[1:]:
            to.send(frame)
        while path.serve(0) == fast_path.ATTEND:
            protection.attend(time.monotonic_ns(), path.frame * protection.core.goose_waiting)
    assert [720 <= its.smp_cnt < 800 for its in events if its.kind == "trip"] == [True]

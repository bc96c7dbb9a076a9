"""A pair in two network namespaces, with a router between them."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from goose.data import GOOD, Data, Tag
from goose.publisher import Publisher
from processbus.link import VIRTUAL_MAC
from processbus.packet_socket import PacketSocket
from processbus.routed import keys
from testbed.equipment.private_network import ip
from testbed.equipment.routed_network import ADDRESSES, inside, two_substations
from testbed.grid.phasor_faults import Fault, TwoSources
from tests.helpers import PLATE, edit, fault, healthy, save, vied
from tests.ied.engineering.test_routed_scl import config_of
from tests.live import VIED, eventually, http, started
from tests.processbus.routed.rig import datagram

# A loaded test machine holds processes up, which is not what these tests are about.
PATIENT = "--priority=3", "--set=streams.max_age_ms=1000", "--set=streams.timeout_ms=500"


@pytest.fixture
def key_file(routed_scd, tmp_path):
    assert vied("keys", routed_scd, "-o", tmp_path / "keys.toml").exit_code == 0
    return tmp_path / "keys.toml"


@asynccontextmanager
async def pair(scd, key_file, ends, *options_of_m):
    async with AsyncExitStack() as stack:
        relays = []
        for end, more in (("M", options_of_m), ("N", ())):
            arguments = scd, f"--ied=IED_{end}", "--interface=bus", "--json", "--keys", key_file
            with inside(ends[end]):
                relays.append(
                    await stack.enter_async_context(started("run", *arguments, *PATIENT, *more))
                )
        for its in relays:
            await its.until("ready")
        for its, far in zip(relays, "NM", strict=True):
            await its.until("goose", 2, device=f"IED_{far}", ok=True)
        yield relays


def hurry(process, priority):
    os.sched_setscheduler(process.pid, os.SCHED_FIFO, os.sched_param(priority))


async def play(scd, record):
    async with started("play", scd, record, "--interface=test-set") as test_set:
        hurry(test_set.process, 1)
        assert await test_set.process.wait() == 0


@asynccontextmanager
async def peer(name, *arguments):
    command = sys.executable, "-m", f"tests.peers.{name}", *map(str, arguments)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(*command, **pipes)
    try:
        assert b"ready" in await process.stdout.readline()
        hurry(process, 2)
        yield lambda **settings: process.stdin.write(json.dumps(settings).encode() + b"\n")
    finally:
        process.kill()
        await process.communicate()


def forged_permissive(scd):
    """Later than any that the far relay has sent."""
    heard = config_of(scd).subscriptions
    control = next(its.control for its in heard if its.control.gocb_ref.endswith("gcbPermit"))
    values = [Data(Tag.BOOLEAN, True), Data(Tag.BIT_STRING, GOOD)] * 3
    return Publisher(control, VIRTUAL_MAC, 2, 1000).update(values, 0, time.time_ns() + 10**10)


async def test_the_pair_trips_refuses_forgeries_and_changes_its_keys(
    bridge, routed_scd, key_file, internal, tmp_path
):
    first = {its.sender: its for its in keys.load(key_file).keys}
    with two_substations() as ends:
        async with pair(
            routed_scd, key_file, ends, "--http=127.0.0.1:0", f"--data={tmp_path}/data"
        ) as (m, n):
            forged, stolen = (
                forged_permissive(routed_scd),
                replace(first["IED_N"], secret=bytes(32)),
            )
            with PacketSocket("test-set") as bus, socket.socket(type=socket.SOCK_DGRAM) as out:
                bus.send(forged)
                for key in (None, stolen, first["IED_M"]):
                    out.sendto(datagram(99, time.time_ns(), key, forged), (ADDRESSES["M"], 102))
            await m.until("refused", 3, on=True)
            assert not m.seen("received")

            good = key_file.read_bytes()
            key_file.write_text("half a file")
            assert "the keys read before stay" in (await m.until("warning"))["message"]
            key_file.write_bytes(good)
            playing = asyncio.create_task(
                play(routed_scd, save(healthy(8.0), tmp_path / "load.cfg"))
            )
            await m.until("stream", 2, ok=True)
            listening = "--ied=IED_M", "--interface=bus", "--seconds=1.2", "--json", "--keys"
            with inside(ends["M"]):
                heard = vied("listen", routed_scd, *listening, key_file)
            verdicts = json.loads(heard.stdout)["subscriptions"]
            assert [its["ok"] for its in verdicts if "IED_N" in its["reference"]] == [True] * 3
            assert vied("keys", routed_scd, "-o", key_file, "--after=3").exit_code == 0
            fresh = {its.sender: its.id for its in keys.load(key_file).keys}
            for its, name in ((m, "IED_M"), (n, "IED_N")):
                await its.until("keys", sending=[fresh[name]])
            await playing
            await m.until("stream", 2, reason="its samples have stopped")
            assert not m.seen("samples_lost") and not m.seen("trip")

            await play(routed_scd, internal)
            for its in (m, n):
                for function in ("87L-incremental", "85-index", "85-pott"):
                    await its.until("operate", function=function)
                await its.until("trip")
            with inside(ends["M"]):
                shown = [http(m.serves("HTTP") + page)[1] for page in ("metrics", "api/state")]
            assert b'vied_refused_datagrams_total{cause="altered",ied="IED_M"} 1.0' in shown[0]
            assert b'vied_channel_ok{ied="IED_M",sender="IED_N"} 1.0' in shown[0]
            station = memory_of(m.seen("ready")[0]["station_pid"])
            stopped, far = await m.stop(), await n.stop()
    assert {cause for cause, count in stopped["refused"].items() if count} == {
        "plain",
        "altered",
        "wrong_key",
    }
    assert not any(far["refused"].values())
    assert [its["channels"][0]["counters"]["lost"] for its in (stopped, far)] == [0, 0]
    said = repr((m.events, shown)).encode() + b"".join(
        its.read_bytes() for its in (tmp_path / "data").iterdir() if its.is_file()
    )
    assert b"svcbFar1" in station
    for secret in (its.secret for its in keys.load(key_file).keys):
        assert not any(
            form in its for form in (secret, secret.hex().encode()) for its in (said, station)
        )


def memory_of(pid):
    """What a process can write to."""
    parts = []
    with Path(f"/proc/{pid}/mem").open("rb", 0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            start, end = (int(its, 16) for its in line.split()[0].split("-"))
            if line.split()[1].startswith("rw") and end - start < 1 << 27:
                memory.seek(start)
                parts.append(memory.read(end - start))
    return b"".join(parts)


async def test_an_impaired_channel_a_replay_a_cut_and_a_flood(
    bridge, routed_scd, key_file, tmp_path
):
    behind = TwoSources(PLATE).waveforms([(2.05, Fault("BC", -1, 5))], 2.2)
    external = save(behind, tmp_path / "out.cfg")
    internal = save(fault("BC", 0.5, 1.0, duration_s=0.6), tmp_path / "in.cfg")
    with two_substations(forwards=False) as ends:
        async with (
            peer("slow_router") as channel,
            pair(routed_scd, key_file, ends, "--http=127.0.0.1:0") as (m, n),
        ):
            channel(M=8, N=20, jitter_ms=3, loss=0.01)

            def measured():
                with inside(ends["M"]):
                    state = http(m.serves("HTTP") + "api/state")[1]
                return [its for its in state["relays"][0]["channels"] if its["per_s"] > 3000]

            (figures,), _ = await asyncio.gather(eventually(measured), play(routed_scd, external))
            assert figures["delay_ms"] > 18 and figures["jitter_ms"] > 0.3
            assert 0.003 < figures["loss"] < 0.03 and figures["counters"]["reordered"] > 1000
            for its in (m, n):
                await its.until("stream", 2, reason="its samples have stopped")
                assert its.seen("fault") and not its.seen("operate", mode="trip")

            await play(routed_scd, internal)
            for its in (m, n):
                await its.until("operate", function="85-index")
                await its.until("operate", function="87L-incremental")
            channel(replay=True)
            await m.until("refused", cause="replayed")

            await n.until("reset")
            n.events.clear()
            channel(loss=1)
            assert "nothing arrives" in (await n.until("channel", ok=False))["reason"]
            async with peer("flood", ADDRESSES["N"], keys.load(key_file).keys[0].id, 20_000, 30):
                await n.until("refused", cause="altered")
                await play(routed_scd, internal)
                assert (await n.until("trip"))["by"] == ["21-z1"]
            channel(loss=0)
            await n.until("channel", ok=True)
            assert (await n.stop())["refused"]["altered"] > 5000


async def test_by_multicast_and_signed_on_one_link(bridge, routed_scd, tmp_path, internal):
    text = routed_scd.read_text().replace("SignatureAndEncryption", "Signature")
    for address in ADDRESSES.values():
        text = text.replace(
            f'{address}</P>\n            <P type="IP-UDP', '239.1.2.3</P><P type="IP-UDP'
        )
    routed_scd.write_text(text.replace('nofASDU="1"', 'nofASDU="2"'))
    edit(routed_scd, 'nofASDU="2"', 'nofASDU="1"', '<IED name="MU_M"')
    assert vied("keys", routed_scd, "-o", tmp_path / "k").exit_code == 0
    assert {its.destination.is_multicast for its in config_of(routed_scd).channel.routes} == {True}
    with two_substations(forwards=False) as ends:
        ip(
            "link add name wan up type bridge mcast_snooping 0",
            *(f"link set dev wan-{end} master wan" for end in "MN"),
        )
        async with pair(routed_scd, tmp_path / "k", ends) as relays:
            await play(routed_scd, internal)
            for its in relays:
                await its.until("operate", function="87L-incremental")
                assert not any((await its.stop())["refused"].values())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "give --keys the file"),
        ("--keys=routed.scd", "routed.scd: is too large to hold keys"),
        ("--keys=keys.toml --data=.", "is under --data"),
        ("--keys=keys.toml", "cannot listen on 10.0.1.5, UDP port 102"),
    ],
)
def test_what_is_missing_is_explained(bridge, routed_scd, key_file, options, words):
    command = [*VIED, "run", routed_scd, "--ied=IED_M", "--interface=port-m", *options.split()]
    result = subprocess.run(
        command, cwd=key_file.parent, capture_output=True, text=True, timeout=120
    )
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr

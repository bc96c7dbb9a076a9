"""The station's process beside a live relay: records, settings, routes, and its own failures."""

import asyncio
import json
import os
import signal
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ied.engineering.served import MAX_CLIENTS
from tests.helpers import fault, replayed, save
from tests.live import PASSWORD, VIED, eventually, http, play, relay, simulator
from tests.peers import lib_mms

SETTINGS = "api/relays/IED_M/settings"
BEARER = f"Bearer {PASSWORD}"


def reports(folder):
    return [json.loads(path.read_bytes()) for path in sorted(folder.glob("IED_*Z.json"))]


def logged(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_bytes().splitlines()]


async def test_a_relay_s_own_record_gives_its_decisions_again(bridge, scd, tmp_path):
    data = tmp_path / "data"
    async with (
        relay(scd, "M", "--data", data, "--http=0") as m,
        relay(scd, "N") as n,
        simulator(scd, m, n) as grid,
    ):
        await asyncio.sleep(0.3)
        assert http(m.serves("HTTP") + "ready")[0] == 200
        grid.process.stdin.write(b"fault CAG place=0.85 ohm=5\n")
        (report,) = await eventually(lambda: [its for its in reports(data) if its["trips"]])
        text = http(m.serves("HTTP") + "metrics")[1].decode()
        await m.stop()
    assert report["trigger_s"] >= 0.4
    live = {its["function"]: its["time_s"] for its in report["verdicts"] if its["time_s"]}
    again = replayed(scd, data / f"{report['name']}.cfg")
    offline = {its["function"]: its["time_s"] for its in again["operates"] if its["ied"] == "IED_M"}
    assert {"87L-incremental", "85-index"} <= live.keys()
    assert offline == pytest.approx(live, abs=1e-4)

    assert logged(data)[0] == {"event": "log", "format": 1}
    assert m.seen("trip")[0] in logged(data)
    assert logged(data)[-1]["event"] == "stopped"
    metrics = {
        its.name: its.value
        for family in text_string_to_metric_families(text)
        for its in family.samples
    }
    assert (metrics["vied_trips_total"], metrics["vied_lost_samples_total"]) == (1, 0)
    assert metrics["vied_latency_seconds_count"] > metrics["vied_sv_frames_total"] > 4800


async def test_a_station_that_is_stopped_killed_or_busy_changes_no_decision(
    bridge, scd, internal, tmp_path
):
    async def trip_count():
        count = len(m.seen("trip")) + 1
        await play(scd, internal)
        await m.until("reset", count)
        return m.seen("trip")[-1]["smp_cnt"]

    def badger(n):
        if n < MAX_CLIENTS:
            with closing(lib_mms.Client(m.serves("MMS"))) as client:
                while not trip.done():
                    assert client.nodes()
        while not trip.done():
            assert http(m.serves("HTTP") + "api/state")[0] == 200

    data = tmp_path / "data"
    async with relay(scd, "M", "--data", data, "--http=8080", "--mms=10102") as m:
        pid, usual = m.seen("ready")[0]["station_pid"], await trip_count()

        os.kill(pid, signal.SIGSTOP)
        try:
            assert await trip_count() == usual
        finally:
            os.kill(pid, signal.SIGCONT)
        await eventually(lambda: len(reports(data)) == 2)

        os.kill(pid, signal.SIGKILL)
        assert await trip_count() == usual
        assert (await m.until("station", ok=True))["pid"] != pid
        await eventually(lambda: len(reports(data)) == 3)

        trip = asyncio.create_task(trip_count())
        with ThreadPoolExecutor(20) as clients:
            busy = [clients.submit(badger, n) for n in range(20)]
            assert await trip == usual
        assert not [error for its in busy if (error := its.exception())]
        stopped = await m.stop()
    assert (stopped["sv_frames"], stopped["socket_drops"]) == (4 * 2 * 961, 0)
    assert [its for its in logged(data) if its["event"] == "trip"] == m.seen("trip")


async def test_a_setting_is_checked_used_logged_and_kept(bridge, scd, internal, tmp_path, capfd):
    options = "--data", tmp_path / "data", "--http=0"
    change = {"set": {"87L-incremental.mode": "watch", "21-z1.reach_percent": "70,5"}}
    async with relay(scd, "M", *options, VIED_PASSWORD=PASSWORD) as m:
        url = m.serves("HTTP") + SETTINGS
        assert http(url, change)[0] == http(url, change, Authorization="Bearer guess")[0] == 401
        assert http(url, change, Authorization=BEARER, Origin="http://elsewhere.test")[0] == 403
        assert http(url, change, Authorization=BEARER, Content_Type="text/plain")[0] == 415
        assert http(url, Host="elsewhere.test")[0] == 403
        status, said = http(
            url, {"set": change["set"] | {"21-z2.delay_ms": -5}}, Authorization=BEARER
        )
        assert (status, b"0 to 60000" in said) == (400, True)
        assert not (tmp_path / "data/settings.json").exists()

        assert http(url, change, Authorization=BEARER)[0] == 200
        await play(scd, internal)
        assert (await m.until("trip"))["by"] == ["21-z1"]
        pid = m.seen("ready")[0]["station_pid"]
        assert PASSWORD.encode() not in Path(f"/proc/{pid}/environ").read_bytes()
        await m.stop()
    assert [its["new"] for its in logged(tmp_path / "data") if its["event"] == "setting"] == [
        "watch",
        "70.5",
    ]

    async with relay(scd, "M", *options) as m:
        url = m.serves("HTTP") + SETTINGS
        assert m.seen("ready")[0]["functions"]["87L-incremental"] == "watch"
        assert {its["name"]: its["value"] for its in http(url)[1]}["21-z1.reach_percent"] == "70.5"
        assert http(url, change, Authorization=BEARER)[0] == 403
        assert http(m.serves("HTTP") + "ready")[0] == 503
        await eventually(lambda: http(m.serves("HTTP") + "health")[0] == 200)
    assert PASSWORD not in capfd.readouterr().err + json.dumps(logged(tmp_path / "data"))


async def test_https_and_private(bridge, scd, certificate):
    options = "--certificate", certificate, "--key", certificate.with_suffix(".key"), "--private"
    tls = ssl.create_default_context(cafile=certificate)
    async with relay(scd, "M", "--http=0", *options, VIED_PASSWORD=PASSWORD) as m:
        assert m.serves("HTTP").startswith("https://127.0.0.1:")
        assert http(m.serves("HTTP") + "metrics", tls=tls)[0] == 401
        assert http(m.serves("HTTP") + "metrics", tls=tls, Authorization=BEARER)[0] == 200


async def test_a_full_disk_spoils_nothing_and_is_reported(bridge, scd, internal, tmp_path):
    def alarms():
        return http(m.serves("HTTP") + "api/state")[1]["relays"][0]["alarms"]

    data = tmp_path / "data"
    data.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "none", data], check=True)
    try:
        async with relay(scd, "M", "--data", data, "--http=0") as m:
            await play(scd, internal)
            (first,) = await eventually(lambda: reports(data))
            kept = {path: path.read_bytes() for path in data.glob("IED_*")}
            with pytest.raises(OSError, match="No space"):
                (data / "ballast").write_bytes(bytes(1 << 20))
            await play(scd, save(fault("BC"), tmp_path / "second.cfg"))
            await eventually(lambda: "No space" in str(http(m.serves("HTTP") + "api/state")[1]))
            assert {path: path.read_bytes() for path in data.glob("IED_*")} == kept
            await eventually(lambda: "Records cannot be stored" in alarms())
            (data / "ballast").unlink()
            await eventually(lambda: len(reports(data)) == 2 and not alarms())
            await m.stop()
        assert len([its for its in logged(data) if its["event"] == "trip"]) == 2
        assert replayed(scd, data / f"{first['name']}.cfg")["trips"]
    finally:
        subprocess.run(["umount", "--lazy", data], check=True)


@pytest.mark.parametrize(
    "option", ["--http=192.0.2.1:80", "--mms=192.0.2.1:102", "--data=/proc/none"]
)
def test_a_service_that_cannot_start_is_named(bridge, scd, option):
    command = [*VIED, "run", scd, "--ied=IED_M", "--interface=port-m", option]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert option.replace("=", " ") in result.stderr

"""A live relay and a real Mosquitto."""

import asyncio
import json
import ssl
import subprocess
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

import aiomqtt
import pytest

from station.mqtt import Client
from tests.helpers import tool, vied
from tests.live import PASSWORD, eventually, play, relay

PORT = 1883  # in the test's own network namespace


@contextmanager
def broker(folder, *lines):
    lines = [f"listener {PORT} 127.0.0.1", "user root", *(lines or ["allow_anonymous true"])]
    (folder / "broker.conf").write_text("\n".join(lines) + "\n")
    with subprocess.Popen(
        [tool("mosquitto"), "-c", folder / "broker.conf"], stderr=subprocess.PIPE
    ) as process:
        try:
            assert any(b" running" in line for line in process.stderr)
            yield
        finally:
            process.kill()


def open_sockets():
    return {its.stat().st_ino for its in list(Path("/proc/self/fd").iterdir()) if its.is_socket()}


async def heard(topic, wanted=lambda _: True, **access):
    async with asyncio.timeout(20), aiomqtt.Client("127.0.0.1", PORT, **access) as client:
        await client.subscribe(f"vied/IED_M/{topic}", 1)
        async for message in client.messages:
            if wanted(contents := json.loads(message.payload)):
                return contents
    return None


async def test_trips_arrive_even_across_an_outage(bridge, scd, internal, tmp_path):
    async with relay(scd, "M", f"--mqtt=mqtt://127.0.0.1:{PORT}") as m:
        with broker(tmp_path):
            assert await heard("online") is True
            trip, fault, _ = await asyncio.gather(
                heard("trip"),
                heard("event", lambda its: its["event"] == "fault"),
                play(scd, internal),
            )
            assert trip == await m.until("trip")
            assert fault["type"] == "AG"
            assert (await heard("state"))["breakers"].keys() == {"M_CB"}
            assert "M_IA" in (await heard("measurements"))["phasors"]
        await play(scd, internal)
        missed = await m.until("trip", 2)
        with broker(tmp_path):
            assert await heard("trip") == missed
            m.process.kill()
            assert await heard("online", lambda its: not its) is False


async def test_a_broker_that_goes_just_before_a_publication_leaves_nothing_behind(bridge, tmp_path):
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context["message"]))
    client, before = Client("127.0.0.1", PORT, timeout=0.3), open_sockets()
    with pytest.raises(aiomqtt.MqttError):
        async with AsyncExitStack() as stack:
            with broker(tmp_path):
                await stack.enter_async_context(client)
            # As a task, it runs in the same turn of the loop that reads the broker's end.
            await asyncio.create_task(client.publish("vied/IED_M/online", "true", 1))
    assert not [its for its in errors if "callback" in its]
    assert open_sockets() <= before


async def test_tls_and_credentials(bridge, scd, certificate, tmp_path):
    subprocess.run(
        [tool("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "relay", PASSWORD], check=True
    )
    lines = (
        f"certfile {certificate}",
        f"keyfile {certificate.with_suffix('.key')}",
        f"password_file {tmp_path}/users",
    )
    options = f"--mqtt=mqtts://relay@127.0.0.1:{PORT}", "--mqtt-ca", certificate
    with broker(tmp_path, *lines):
        async with relay(scd, "M", *options, VIED_MQTT_PASSWORD=PASSWORD):
            tls = ssl.create_default_context(cafile=certificate)
            assert (
                await heard("online", username="relay", password=PASSWORD, tls_context=tls) is True
            )


@pytest.mark.parametrize("url", ["mqtt://me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1"])
def test_a_password_on_the_command_line_is_refused_and_not_repeated(scd, url):
    result = vied("run", scd, "--ied=IED_M", "--interface=none", "--mqtt", url)
    assert result.exit_code == 2
    assert "--mqtt" in result.stderr
    assert "hunter2" not in result.stderr


async def test_the_will_of_a_stalled_connection_does_not_outlast_the_next(bridge, scd, tmp_path):
    upstreams = []

    async def forward(reader, writer):
        while chunk := await reader.read(65536):
            writer.write(chunk)

    async def proxy(reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", PORT)
        tasks = asyncio.gather(
            forward(reader, to_broker), forward(from_broker, writer), return_exceptions=True
        )
        upstreams.append((tasks, writer, to_broker))

    with broker(tmp_path):
        async with (
            await asyncio.start_server(proxy, "127.0.0.1", PORT + 1),
            relay(scd, "M", f"--mqtt=127.0.0.1:{PORT + 1}"),
        ):
            await heard("online", bool)
            tasks, to_relay, stalled = upstreams[0]
            tasks.cancel()
            to_relay.close()  # the broker still takes that session for alive
            await eventually(lambda: len(upstreams) == 2)
            await asyncio.sleep(1)
            stalled.close()
            await asyncio.sleep(0.5)
            assert await heard("online") is True
            upstreams[1][0].cancel()

"""Starting the product's processes on the `bridge` fixture, and following what they say."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from contextlib import asynccontextmanager
from urllib import request
from urllib.error import HTTPError

from processbus.capture import CaptureWriter

VIED = [sys.executable, "-m", "vied"]
PASSWORD = "open sesame"
SETTLING_S = 0.4


class Running:
    def __init__(self, process):
        self.process, self.events = process, []

    def seen(self, kind, **details):
        return [e for e in self.events if e["event"] == kind and details.items() <= e.items()]

    async def until(self, kind, count=1, timeout_s=20, **details):
        async with asyncio.timeout(120 if kind in ("ready", "simulating") else timeout_s):
            while len(self.seen(kind, **details)) < count:
                self.events.append(json.loads(await self.process.stdout.readline()))
        return self.seen(kind, **details)[-1]

    async def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        stopped = await self.until("stopped")
        assert await self.process.wait() == 0
        return stopped

    def serves(self, service):
        return self.seen("ready")[0]["serves"][service]


@asynccontextmanager
async def started(*arguments, **environment):
    process = await asyncio.create_subprocess_exec(
        *VIED,
        *map(str, arguments),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | environment,
    )
    try:
        yield Running(process)
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


@asynccontextmanager
async def relay(scd, end, *options, port=None, **environment):
    interface = port or f"port-{end.lower()}"
    arguments = ["run", scd, "--ied", f"IED_{end}", "--interface", interface, "--json"]
    async with started(*arguments, *options, **environment) as running:
        await running.until("ready")
        yield running


@asynccontextmanager
async def simulator(scd, *relays):
    """Once the relays have had its streams for long enough to protect."""
    async with started("simulate", "--station", scd, "--interface=port-set", "--json") as grid:
        await grid.until("simulating")
        for its in relays:
            await its.until("stream", 2, ok=True)
        await asyncio.sleep(SETTLING_S)
        yield grid
        grid.process.terminate()
        assert await grid.process.wait() == 0


async def play(scd, record, *options, port="port-set"):
    async with started("play", scd, record, "--interface", port, *options) as test_set:
        assert await test_set.process.wait() == 0


async def eventually(probe, timeout_s=20):
    """The first true result of a call that may block."""
    async with asyncio.timeout(timeout_s):
        while not (found := await asyncio.to_thread(probe)):
            await asyncio.sleep(0.05)
    return found


def http(url, body=None, tls=None, **headers):
    """The status and the contents, decoded if they are JSON."""
    data = None if body is None else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | {
        name.replace("_", "-"): its for name, its in headers.items()
    }
    opener = request.build_opener(request.ProxyHandler({}), request.HTTPSHandler(context=tls))
    try:
        answer = opener.open(request.Request(url, data, headers), timeout=20)
    except HTTPError as refusal:
        answer = refusal
    with answer:
        contents = answer.read()
        return answer.status, json.loads(contents) if "json" in answer.headers[
            "Content-Type"
        ] else contents


def saved_capture(tap, path):
    with CaptureWriter(path) as capture:
        while (batch := tap.receive()).count:
            for _, frame in batch:
                capture.send(frame)
    return path

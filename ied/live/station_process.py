"""Starting the station's process, and starting it again when it dies or hangs.

The two exchange JSON lines over a socket: the station says that it is ready, and passes on orders.
"""

import asyncio
import json
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ied.config import RelayConfig
from ied.live import privileges
from ied.live.shared_memory import SharedMemory
from processbus.link import LinkError

_START_S, _STOP_S, _HUNG_S, _LONGEST_PAUSE_S = 120, 5, 10, 30


class StationError(LinkError):
    """A server or the data folder cannot be used."""


@dataclass(frozen=True)
class Services:
    """Each is off unless given."""

    data: Path | None = None
    data_mb: float = 200
    http: tuple[str, int] | None = None
    mms: tuple[str, int] | None = None
    mqtt: str | None = None
    certificate: Path | None = None
    key: Path | None = None
    mqtt_ca: Path | None = None
    private: bool = False
    password: str | None = field(default=None, repr=False)
    mqtt_password: str | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return bool(self.data or self.http or self.mms or self.mqtt)

    @property
    def capabilities(self) -> int:
        ports = [port for _, port in filter(None, (self.http, self.mms))]
        files = filter(None, (self.certificate, self.key, self.mqtt_ca))
        return privileges.needed(ports, files, self.data)


@dataclass(frozen=True)
class Launch:
    """The SCL goes as the relay read it: the file may have changed since."""

    scl: bytes
    file: str
    ied: str
    assignments: tuple[str, ...]
    services: Services
    adjustments: dict[str, Any]
    users_functions: bytes = b""


class StationProcess:
    """The process starts at once, so that it loads while the relay does."""

    def __init__(self, launch: Launch, config: RelayConfig, cores: set[int]) -> None:
        self._launch, self._cores = launch, cores
        self._memory, self._orders = os.memfd_create("vied-shared"), os.memfd_create("vied-launch")
        os.ftruncate(self._memory, SharedMemory.size_for(config))
        self.shared = SharedMemory(config, self._memory)
        self._kept = launch.services.capabilities
        self._spawn()

    def _spawn(self) -> None:
        os.pwrite(self._orders, pickle.dumps(self._launch), 0)
        self._socket, theirs = socket.socketpair()
        descriptors = self._orders, self._memory, theirs.fileno()
        roots = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "station", *map(str, (self._kept, *descriptors))],
                pass_fds=descriptors, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(roots)}, process_group=0,
            )  # fmt: skip
        with suppress(OSError):
            os.sched_setaffinity(self._process.pid, self._cores)

    async def ready(self) -> dict[str, Any]:
        """Its `pid`, and what it `serves` where."""
        self._reader, self._writer = await asyncio.open_unix_connection(
            sock=self._socket, limit=1 << 24
        )
        try:
            line = await asyncio.wait_for(self._reader.readline(), _START_S)
        except (OSError, TimeoutError):
            line = b""
        said = json.loads(line or '{"error": "the station\'s process ended as it started"}')
        if "error" in said:
            raise StationError(said["error"])
        return {"pid": self._process.pid, "serves": said["serves"]}

    async def keep_running(
        self,
        obey: Callable[[dict[str, Any]], Awaitable[None]],
        say: Callable[[str, dict[str, Any]], None],
    ) -> None:
        pause_s = 0.2
        while True:
            began_s = asyncio.get_running_loop().time()
            reason = await self._follow(obey)
            if asyncio.get_running_loop().time() - began_s > _LONGEST_PAUSE_S:
                pause_s = 0.2
            while reason:
                say(
                    "station",
                    {
                        "ok": False,
                        "reason": f"{reason}; protection goes on, and it is started again",
                    },
                )
                self._writer.close()
                self._process.kill()
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                while self._process.poll() is None:
                    await asyncio.sleep(pause_s)  # a disk that hangs can outlast the kill
                await asyncio.to_thread(self._spawn)
                try:
                    say("station", {"ok": True, "reason": None} | await self.ready())
                    reason = ""
                except StationError as error:
                    reason = str(error)

    async def _follow(self, obey: Callable[[dict[str, Any]], Awaitable[None]]) -> str:
        """Until it fails; returns how. It is alive as long as it reads the relay's state."""
        # Seconds are counted rather than timed: a pause of both processes is no hang.
        read_bytes, idle_s = self.shared.states.read_bytes, 0
        while idle_s < _HUNG_S:
            try:
                async with asyncio.timeout(1):
                    line = await self._reader.readline()
                if not line.endswith(b"\n"):
                    return "it ended"
                await obey(request := json.loads(line))
                if "adjustments" in request:
                    self._launch = replace(self._launch, adjustments=request["adjustments"])
            except TimeoutError:
                idle_s = idle_s + 1 if self.shared.states.read_bytes == read_bytes else 0
                read_bytes = self.shared.states.read_bytes
            except OSError:
                return "it ended"
            except (ValueError, LookupError, TypeError):
                return "it asked for what the relay cannot do"
        return f"it has hung for {_HUNG_S} s"

    def close(self) -> None:
        """It has a few seconds to write what it holds."""
        self._process.terminate()
        try:
            self._process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_S)

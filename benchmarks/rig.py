"""A load generator on one core, and the programs that it loads on another."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from logic.nameplate import Nameplate
from processbus.link import VIRTUAL_MAC, Frames
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.injection import NS_PER_S, frames_of
from testbed.waveforms import Waveforms

_SOL_PACKET, _PACKET_QDISC_BYPASS = 263, 20
GENERATOR_CPU, RECEIVER_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
_PERIOD_NS = NS_PER_S // 10


def built(name: str, folder: Path, *libraries: Path) -> list[Any]:
    """The command for one of the C programs, on the receivers' core."""
    paths = [f"-Wl,-rpath,{library.parent}" for library in libraries]
    source = Path(__file__).with_name("c") / f"{name}.c"
    subprocess.run(["gcc", "-O2", "-o", folder / name, source, *libraries, *paths], check=True)
    return ["taskset", "-c", RECEIVER_CPU, folder / name]


class Load:
    """Whole seconds of sampled values, encoded once, and sent round and round in batches."""

    def __init__(self, waveforms: Waveforms, plate: Nameplate) -> None:
        equipment, self._round_ns = station_for(plate), round(waveforms.duration_s) * NS_PER_S
        self.streams = [unit.format for unit in equipment.units]
        macs = {stream.address.mac for stream in self.streams}
        self._blocks = [
            Frames.of(
                [(t, frame) for t, frame in block if frame[:6] in macs and t < self._round_ns]
            )
            for block in frames_of(waveforms, equipment, VIRTUAL_MAC, block_s=_PERIOD_NS / NS_PER_S)
        ][: self._round_ns // _PERIOD_NS]

    def add(self, frames: list[tuple[int, bytes]]) -> None:
        """Each at its time."""
        for n, block in enumerate(self._blocks):
            within = [its for its in frames if its[0] // _PERIOD_NS == n]
            self._blocks[n] = Frames.merged([block, Frames.of(within)])

    def send(
        self, interface: str, seconds: int, each_block: Callable[[], None] = lambda: None,
        untapped: bool = False,
    ) -> tuple[int, float]:  # fmt: skip
        """How many frames left, and how many times as long as it should have that took.

        `untapped` frames cost less to send, but no other socket of the interface sees them leave.
        """
        cores, sent = os.sched_getaffinity(0), 0
        os.sched_setaffinity(0, {GENERATOR_CPU})
        # A test set has its own processor: held up, it would send in bursts.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        with PacketSocket(interface, ()) as link:
            with socket.socket(fileno=os.dup(link.fileno())) as same:
                same.setsockopt(_SOL_PACKET, _PACKET_QDISC_BYPASS, untapped)
            link.send_on_time(Frames.of([]), 0)
            start_ns = time.monotonic_ns()
            for n in range(seconds * NS_PER_S // _PERIOD_NS):
                rounds, place = divmod(n, len(self._blocks))
                link.send_on_time(self._blocks[place], start_ns + rounds * self._round_ns)
                sent += self._blocks[place].count
                each_block()
            stretch = (time.monotonic_ns() - start_ns) / NS_PER_S / seconds
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setaffinity(0, cores)
        return sent, stretch


class Program:
    """One that prints JSON events. They go to a file, so that reading them disturbs nothing."""

    def __init__(self, command: list[Any]) -> None:
        self._output = TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(list(map(str, command)), stdout=self._output)

    def events(self, kind: str) -> list[dict[str, Any]]:
        text = os.pread(self._output.fileno(), os.fstat(self._output.fileno()).st_size, 0)
        found = map(json.loads, text[: text.rfind(b"\n") + 1].splitlines())
        return [event for event in found if event["event"] == kind]

    @property
    def cpu_s(self) -> float:
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in tasks) / NS_PER_S

    @property
    def resident_mb(self) -> float:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def ready(command: list[Any]) -> Iterator[Program]:
    """It is stopped at the end, and its events can still be read."""
    program = Program(command)
    try:
        while not program.events("ready"):
            if program.process.poll() is not None and not program.events("ready"):
                raise RuntimeError(f"{command} ended before it was ready")
            time.sleep(0.005)
        yield program
    finally:
        program.process.terminate()
        program.process.wait()


@contextmanager
def broker(folder: Path) -> Iterator[None]:
    (folder / "broker.conf").write_text(
        "listener 1883 127.0.0.1\nallow_anonymous true\nlog_dest none\n"
    )
    with subprocess.Popen(["/usr/sbin/mosquitto", "-c", folder / "broker.conf"]) as process:
        try:
            yield
        finally:
            process.terminate()

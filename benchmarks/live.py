"""A relay on two 4,800 frame/s streams. The floor is an asyncio loop that only reads them."""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import PLATE, VIED, Result, relay_command, running, save, station
from processbus.packet_socket import PacketSocket
from testbed.phasor_faults import TwoSources
from testbed.private_network import private_bridge

SECONDS, FLOOR_SECONDS = 60, 15
_USER_AND_SYSTEM_TICKS = slice(11, 13)  # in /proc/PID/stat, after the name


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[_USER_AND_SYSTEM_TICKS])) / os.sysconf("SC_CLK_TCK")


def _under_load(command: list[Any], scd: Path, seconds: int) -> tuple[float, str]:
    """The share of a core that the command used, and what it printed."""
    record = save(TwoSources(PLATE).waveforms([], seconds), scd.with_name("load.cfg"))
    with running(command) as process:
        before_s = _cpu_s(process.pid)
        play = [*VIED, "play", scd, record, "--interface", "test-set"]
        subprocess.run(play, check=True, stdout=subprocess.DEVNULL)
        share = (_cpu_s(process.pid) - before_s) / seconds
        process.terminate()
        return share, process.communicate()[0]


def measure() -> Iterator[Result]:
    with station() as scd, private_bridge("relay", "test-set"):
        floor, _ = _under_load([sys.executable, "-m", "benchmarks.live"], scd, FLOOR_SECONDS)
        share, printed = _under_load(relay_command(scd), scd, SECONDS)
    stopped, sent = json.loads(printed.splitlines()[-1]), 2 * (SECONDS * 4800 + 1)
    found = f"{stopped['sv_frames']} of {sent} frames, {stopped['lost_samples']} samples lost"
    whole = (stopped["sv_frames"], stopped["lost_samples"]) == (sent, 0)
    yield Result(f"Two streams for {SECONDS} s", found, "none lost", whole)
    found = f"{share:.1%} of a core, {share / floor:.1f} times only reading the frames"
    yield Result("Processor", found, "under 25%", share < 0.25)


async def _only_read() -> None:
    link = PacketSocket("relay")
    asyncio.get_running_loop().add_reader(link.fileno(), link.receive)
    print(json.dumps({"event": "ready"}), flush=True)
    await asyncio.sleep(10 * FLOOR_SECONDS)


if __name__ == "__main__":
    asyncio.run(_only_read())

"""The 1,920-case campaign, and the live simulator. Its floor is `vied play` of a record."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.common import PLATE, VIED, Result, save, station
from testbed.equipment.private_network import private_bridge
from testbed.grid.phasor_faults import TwoSources

_LIVE_S = 20


def _run(*arguments: Any) -> tuple[float, float, float, str]:
    """Seconds passed, seconds of processor, the largest process in MB, and what it printed."""
    began = time.perf_counter()
    pipes: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
    }
    with subprocess.Popen([*VIED, *map(str, arguments)], text=True, **pipes) as process:
        printed = process.stdout.read() if process.stdout else ""
        usage = os.wait4(process.pid, 0)[2]
    return (
        time.perf_counter() - began,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / 1e3,
        printed,
    )


def campaign() -> Iterator[Result]:
    _run("campaign", "random", "--random=40")  # compiles
    small_mb = _run("campaign", "index")[2]
    took_s, _, mb, printed = _run("campaign", "parallel-1920", "--json")
    cases = json.loads(printed.splitlines()[-1])["cases"]
    yield Result(
        f"{cases} cases, three closed loops each", f"{took_s:.0f} s", "under 600 s", took_s < 600
    )
    found = f"{mb:.0f} MB, {mb / small_mb:.2f} times that of 36 cases"
    yield Result("Its largest process", found, "at most 1.2 times", mb < 1.2 * small_mb)


def live() -> Iterator[Result]:
    def share(*arguments: Any) -> tuple[float, str]:
        """Of a core, without the start."""
        short, long = (
            _run(*(a(s) if callable(a) else a for a in arguments)) for s in (1, _LIVE_S + 1)
        )
        return (long[1] - short[1]) / _LIVE_S, long[3]

    with station() as scd, private_bridge("test-set"):
        _run("simulate", "--interface=test-set", "--duration=0.1")  # compiles
        floor, _ = share(
            "play",
            scd,
            lambda s: save(TwoSources(PLATE).waveforms([], s), scd.with_name("r.cfg")),
            "--interface=test-set",
        )
        used, printed = share("simulate", "--interface=test-set", lambda s: f"--duration={s}")
    found = f"{used:.0%} of a core, {used / floor:.1f} times playing a record"
    yield Result(
        "The two-bus system in real time",
        found,
        "under 50%, rate held",
        used < 0.5 and "not held" not in printed,
    )

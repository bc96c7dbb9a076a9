"""Large files, each against one a tenth of its size; and a long capture against the release."""

import os
import struct
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dpkt

from benchmarks.common import PLATE, RELEASE, ROOT, VIED, Result, release, station
from processbus.link import VIRTUAL_MAC
from testbed.equipment.devices import station_for
from testbed.equipment.injection import frames_of
from testbed.grid.phasor_faults import TwoSources


def _took_s(*arguments: Any) -> float:
    began = time.perf_counter()
    subprocess.run([*VIED, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def _grown(scd: Path, mb: int) -> Path:
    """With copies of a relay's description, as other vendors' IEDs."""
    text = scd.read_text()
    start, end = text.index('<IED name="IED_M"'), text.index("</IED>") + len("</IED>")
    other = text[start:end].replace("vied-format", "other").replace("GSEControl", "Private")
    copies = (other.replace('"IED_M"', f'"X{n}"') for n in range(mb * 10**6 // len(other)))
    (path := scd.with_name("large.scd")).write_text(text[:end] + "".join(copies) + text[end:])
    return path


def _capture(scd: Path, seconds: int) -> Path:
    """One second of load, again and again, as a pcap with microsecond stamps."""
    blocks = frames_of(TwoSources(PLATE).waveforms([], 1.0), station_for(PLATE), VIRTUAL_MAC)
    second = [(t // 1000, frame) for t, frame in next(blocks) if b"MU_" in frame]
    with (path := scd.with_name("large.pcap")).open("wb") as file:
        file.write(bytes(dpkt.pcap.LEFileHdr(magic=dpkt.pcap.TCPDUMP_MAGIC)))
        for n in range(seconds):
            file.writelines(struct.pack("<4I", n, us, len(f), len(f)) + f for us, f in second)
    return path


def _scaling(title: str, took_s: Callable[[int], float], size: int) -> Result:
    small_s, large_s = took_s(size // 10), took_s(size)
    found = f"{large_s:.1f} s, {large_s / small_s:.1f} times a tenth of it"
    return Result(title, found, "at most 12 times", large_s <= 12 * small_s)


def measure() -> Iterator[Result]:
    with station() as scd:
        yield _scaling("Checking a 100 MB SCD", lambda mb: _took_s("check", _grown(scd, mb)), 100)


def _replayed(tree: Path, capture: Path) -> tuple[float, float, float]:
    """A tree's seconds, those of a core, and its megabytes, with a station of its own."""
    scd, env = capture.with_name("own.scd"), os.environ | {"PYTHONPATH": str(tree)}
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([*VIED, "new", "line", "-o", scd], cwd=scd.parent, env=env, check=True, **quiet)
    began = time.perf_counter()
    with subprocess.Popen([*VIED, "replay", scd, capture], cwd=scd.parent, env=env, **quiet) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise RuntimeError(f"{tree} could not replay {capture}")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def long_capture() -> Iterator[Result]:
    with station() as scd, release() as old:
        for tree in (old, ROOT):
            _replayed(tree, _capture(scd, 1))  # compiles
        *_, short_mb = _replayed(ROOT, _capture(scd, 60))
        capture = _capture(scd, 600)
        now_s, core_s, now_mb = _replayed(ROOT, capture)
        then_s, _, then_mb = _replayed(old, capture)
    found = (
        f"{now_s:.1f} s ({core_s:.1f} of a core), {then_s / now_s:.1f} times faster than {RELEASE}"
    )
    yield Result(
        "Replaying a 10-minute capture of two streams",
        found,
        "at least 10 times",
        then_s >= 10 * now_s,
    )
    found = (
        f"{now_mb:.0f} MB, {now_mb / short_mb:.2f} times a tenth of it; {RELEASE} {then_mb:.0f} MB"
    )
    yield Result("Its memory", found, "at most 1.1 times", now_mb <= 1.1 * short_mb)

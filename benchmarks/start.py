"""From starting a relay to its ready event. The floor is importing Numba, or a bare container."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import RELEASE, ROOT, VIED, Result, relay_command, release, station
from benchmarks.rig import ready
from testbed.equipment.private_network import private_bridge
from tests.podman import Podman

_REPEATS, _DEMO_TURNS = 5, 3


def _to_ready_s(command: list[Any]) -> float:
    began = time.perf_counter()
    with ready(command):
        return time.perf_counter() - began


def _to_end_s(command: list[Any]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True)
    return time.perf_counter() - began


def process() -> Iterator[Result]:
    with station() as scd, private_bridge("relay"):
        command = ["env", f"VIED_CACHE_DIR={scd.parent}/kernels", *relay_command(scd)]
        first_s = _to_ready_s(["sh", "-c", 'exec "$@" 2>"$0"', scd.with_name("said"), *command])
        said_so = "compiling" in scd.with_name("said").read_text()
        cached_s = median(_to_ready_s(command) for _ in range(_REPEATS))
    floor_s = _to_end_s([sys.executable, "-c", "import numba"])
    yield Result("First start", f"{first_s:.1f} s", "says that it is compiling", said_so)
    found = f"{cached_s:.2f} s, {cached_s / floor_s:.1f} times importing Numba"
    yield Result("Start with cached kernels", found, "under 3 s", cached_s < 3)


def _first_demo_s(tree: Path) -> float:
    with TemporaryDirectory() as cache:
        command = ["env", f"PYTHONPATH={tree}", f"VIED_CACHE_DIR={cache}", *VIED, "demo"]
        began = time.perf_counter()
        subprocess.run(command, cwd=cache, capture_output=True, check=True)
        return time.perf_counter() - began


def first_demo() -> Iterator[Result]:
    """With an empty cache, in turns with the release's."""
    with release() as old:
        turns_s = [(_first_demo_s(old), _first_demo_s(ROOT)) for _ in range(_DEMO_TURNS)]
    then_s, now_s = map(median, zip(*turns_s, strict=True))
    found = f"{now_s:.1f} s, {then_s / now_s:.2f} times faster than {RELEASE}"
    yield Result("First demo", found, "at least 2.5 times", then_s >= 2.5 * now_s)


def container() -> Iterator[Result]:
    with station() as scd:
        podman = Podman(scd.parent)
        try:
            podman.build_image()
            yield from container_of(podman, Path("/opt/vied/demo.scd"))
        finally:
            podman.remove_all()


def container_of(podman: Podman, scd: Path) -> Iterator[Result]:
    run = ["env", *(f"{key}={value}" for key, value in podman.settings.items()), "podman", "run"]
    run += ["--rm", "--network=none", "--read-only", "--cap-drop=ALL", "--cap-add=NET_RAW"]
    relay = [
        "vied",
        "run",
        scd,
        "--ied=IED_M",
        "--interface=lo",
        "--json",
        "--data=/data",
        "--http=8080",
    ]
    floor_s = median(
        _to_ready_s([*run, "--entrypoint=echo", "vied", '{"event": "ready"}'])
        for _ in range(_REPEATS)
    )
    took_s = median(_to_ready_s([*run, *relay]) for _ in range(_REPEATS))
    found = f"{took_s:.2f} s, {took_s / floor_s:.1f} times a container that only prints"
    yield Result("Container start to ready, with page and recorder", found, "5 s", took_s <= 5)

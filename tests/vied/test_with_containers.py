"""The image and Compose projects, under Podman, in the test's own network namespace."""

import asyncio
import json
import platform
from contextlib import suppress

import pytest

from tests.helpers import vied
from tests.live import eventually, http
from tests.podman import ROOT

PAGE = "http://127.0.0.1:8080/"
NET_RAW = f"{1 << 13:016x}"


def state():
    with suppress(OSError):
        return http(PAGE + "api/state")[1]
    return None


def is_protecting():
    now = state()
    relays = now["relays"] if now and now["grid"] and not now["grid"]["busy"] else []
    return len(relays) == 2 and all(
        relay["ready"]
        and all(its["ok"] for its in relay["goose"])
        and not any(its["blocked"] for its in relay["functions"])
        for relay in relays
    )


async def cleared_fault():
    await eventually(is_protecting, 60)
    await asyncio.sleep(0.5)
    assert http(PAGE + "api/fault", {"type": "AG", "place": 0.5, "ohm": 5})[0] == 200
    await eventually(lambda: not any(state()["grid"]["breakers"].values()))


@pytest.fixture
def up(bridge, podman):
    started = []

    def start(file):
        started.append(file)
        podman.compose(file, "up", "--detach", "--no-build")

    yield start
    for file in started:
        podman.compose(file, "down", "--volumes", "--timeout=2")


async def test_a_generated_project_trips_records_and_recovers(up, podman, scd, tmp_path):
    assert (
        vied(
            "compose", scd, "-o", tmp_path / "project", "--simulator", "--mms-port=10102"
        ).exit_code
        == 0
    )
    up(tmp_path / "project/compose.yaml")
    await cleared_fault()
    for name in ("ied-m", "ied-n"):
        (volume,) = json.loads(podman("volume", "inspect", f"test_{name}"))
        folder = tmp_path / volume["Mountpoint"]
        await eventually(lambda: list(folder.glob("IED_*.cfg")))  # noqa: B023
        assert '"event": "trip"' in (folder / "events.jsonl").read_text()

    podman("restart", "test_ied-n_1")
    await cleared_fault()
    assert podman("logs", "test_ied-m_1").count("TRIP M_CB") == 2

    podman("healthcheck", "run", "test_ied-m_1")
    status = dict(
        line.split(":\t")
        for line in podman("exec", "test_ied-m_1", "cat", "/proc/1/status").splitlines()
        if ":\t" in line
    )
    assert (status["Uid"].split()[0], status["CapBnd"], status["CapAmb"]) == (
        "10001",
        NET_RAW,
        "0" * 16,
    )
    with pytest.raises(RuntimeError, match="Read-only"):
        podman("exec", "--user=0", "test_ied-m_1", "touch", "/here")
    assert "compiling" not in podman("logs", "test_ied-m_1") + podman("logs", "test_simulator_1")


async def test_the_demo_project(up):
    up(ROOT / "docker/compose.yaml")
    await cleared_fault()
    assert b"<title>vied</title>" in http(PAGE)[1]


def test_kernels_for_another_processor_are_compiled_on_a_read_only_root(bridge, podman):
    other = (
        "--env=NUMBA_CPU_FEATURES=+sse3"
        if platform.machine() == "x86_64"
        else "--env=NUMBA_CPU_FEATURES=+crc"
    )
    code = (
        "from processbus.system_calls import *; print(monotonic_ns((t := Timespec()).address) > 0)"
    )
    options = "--rm", "--network=none", "--read-only", "--cap-drop=ALL", "--entrypoint=python3"
    logged = "import logging; logging.basicConfig(level=logging.INFO); "
    assert "compiling" in (said := podman("run", *options, other, "vied", "-c", logged + code))
    assert said.endswith("True\n")


async def test_two_substations_trip_and_follow_a_renewal_of_their_secret(up, podman, routed_scd):
    folder = routed_scd.parent / "project"
    assert vied("compose", routed_scd, "-o", folder, "--simulator").exit_code == 0
    up(folder / "compose.yaml")
    await cleared_fault()
    assert vied("keys", routed_scd, "-o", folder / "secrets/keys.toml", "--after=2").exit_code == 0
    await eventually(lambda: podman("logs", "test_ied-m_1").count("sending with key") >= 3)
    said = podman("logs", "test_ied-m_1")
    assert "channel from IED_N is good" in said and "85-index permissive received" in said
    assert "compiling" not in said and "other users can read" not in said

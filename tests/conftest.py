import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from testbed.equipment.private_network import private_bridge
from tests.helpers import LINE_OPTIONS, fault, found, save, tool, unavailable, vied
from tests.podman import ROOT, Podman

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        unavailable("the reference records in ../shared are not part of a clone")
    return folder


@pytest.fixture(scope="session")
def manifest(shared):
    entries = json.loads((shared / "public/manifest.json").read_bytes())
    return {shared / "public" / entry["file"]: entry for entry in entries}


@pytest.fixture(scope="session")
def tshark():
    tool("tshark")


@pytest.fixture
def bridge():
    with ExitStack() as stack:
        try:
            stack.enter_context(private_bridge("port-m", "port-n", "port-set", "port-tap"))
        except OSError as error:
            unavailable(f"a network namespace needs root and iproute2: {error}")
        yield


@pytest.fixture
def scd(tmp_path):
    path = tmp_path / "station.scd"
    assert vied("new", "line", "-o", path, *LINE_OPTIONS).exit_code == 0
    return path


@pytest.fixture
def routed_scd(tmp_path):
    path = tmp_path / "routed.scd"
    assert (
        vied("new", "line", "--routed=10.0.1.5,10.0.2.5", "-o", path, *LINE_OPTIONS).exit_code == 0
    )
    return path


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """Self-signed, for the loopback address. Its key is beside it, with the suffix .key."""
    path = tmp_path_factory.mktemp("tls") / "relay.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost"
    names = ["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
    files = ["-out", path, "-keyout", path.with_suffix(".key")]
    subprocess.run([*command.split(), *names, *files], check=True, capture_output=True)
    return path


@pytest.fixture
def internal(tmp_path):
    """A record that ends 80 ms after its fault begins."""
    return save(fault("AG", 0.4, duration_s=0.2), tmp_path / "internal.cfg")


def pytest_collection_modifyitems(items):
    """The image takes minutes to build, so one worker begins with that."""
    items.sort(key=lambda its: "podman" not in its.fixturenames)


@pytest.fixture(scope="session")
def podman():
    if os.geteuid() or not all(found(name) for name in ("podman", "runc", "debootstrap")):
        unavailable("containers need root, podman, runc and debootstrap")
    podman = Podman(tempfile.mkdtemp(prefix="vied-"))  # its paths must be short
    try:
        # In a process of its own, which gives way to the live tests beside it.
        command = ["nice", "-n10", sys.executable, "-m", "tests.podman", podman.folder]
        subprocess.run(command, cwd=ROOT, check=True)
        yield podman
    finally:
        podman.remove_all()
        shutil.rmtree(podman.folder, ignore_errors=True)

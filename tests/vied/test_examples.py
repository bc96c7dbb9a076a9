"""Every file of examples/, run from a wheel that is installed outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from tests.helpers import tool

ROOT = Path(__file__).resolve().parents[2]
KERNELS = "compiled/__pycache__/kernels"

PRINTED = {
    "goose_and_sv.py": ["stNum 2: trip is True", "80 samples, 1000 A RMS"],
    "own_line_differential.py": ["my-87L: ", "87L-incremental: "],
    "own_overcurrent.py": ["my-50 operates in IED_N"],
    "replay_and_plot.py": ["tripped M_CB, N_CB", "AG forward at 60", "wrote replay.png"],
    "sweep_fault_resistance.py": ["87L-incremental", " ms"],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    leave_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
    source, site = shutil.copytree(ROOT, folder / "source", ignore=leave_out), folder / "site"
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, source], check=True)
    wheel = next(folder.glob("vied-*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--no-compile", "-t", site, wheel], check=True)
    lend_kernels(site)
    return site


def lend_kernels(site):
    """Spares a minute of compiling. Numba knows a source by its folder and its time."""
    subfolder = UserProvidedCacheLocator.get_suitable_cache_subpath
    for installed in site.rglob("*.py"):
        own = ROOT / installed.relative_to(site)
        shutil.copystat(own, installed)
        for cached in (ROOT / KERNELS).glob(f"*.{own.stem}-*/{subfolder(str(own))}"):
            shutil.copytree(cached, site / KERNELS / cached.parent.name / subfolder(str(installed)))


def run(site, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(site), "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_is_what_runs_and_is_typed(site, tmp_path):
    assert run(site, tmp_path, "-c", "import vied; print(vied.__file__)").startswith(str(site))
    assert (site / "vied/py.typed").exists()


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_an_example(site, tmp_path, name):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = run(site, tmp_path, f"examples/{name}")
    assert printed.strip()
    for words in PRINTED.get(name, ()):
        assert words in printed


def test_two_substations_in_mininet(bridge):
    tool("mnexec")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    command = "/usr/bin/python3", ROOT / "examples/mininet/two_substations.py"
    done = subprocess.run(
        command, env=os.environ | {"PATH": path}, capture_output=True, text=True, timeout=180
    )
    assert done.stdout.splitlines() == [
        f"IED_{end} trips {end}_CB by 87L-incremental" for end in "MN"
    ], done.stderr

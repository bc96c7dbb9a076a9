"""Installing from outside the checkout, and the kernel cache."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.helpers import vied

ROOT = Path(__file__).resolve().parents[2]


def python(*arguments, cwd, **environment):
    command, merged = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, cwd=cwd, env=merged, capture_output=True, text=True, check=True)


def test_a_wheel_holds_every_module_and_runs_elsewhere(tmp_path):
    leave_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leave_out)
    python("-m", "pip", "wheel", "--no-deps", "-q", "-w", tmp_path, source, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("vied-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    modules = {str(p.relative_to(source)) for p in source.glob("*/**/*.py")}
    assert {
        m
        for m in modules
        if not m.startswith(("tests/", "benchmarks/", "build/", "docker/", "examples/"))
    } <= packed
    python("-m", "vied", "new", "line", "-o", "a.scd", cwd=tmp_path / "site")
    assert vied("check", tmp_path / "site/a.scd").exit_code == 0


def test_a_kernel_is_recompiled_when_a_callee_in_another_file_changes(tmp_path):
    shutil.copytree(
        ROOT / "compiled", tmp_path / "compiled", ignore=shutil.ignore_patterns("__py*")
    )
    (tmp_path / "logic").mkdir()
    (tmp_path / "logic/__init__.py").touch()
    header = "from compiled.kernel import kernel\n"
    caller = "from logic.callee import callee\n@kernel\ndef caller():\n    return callee()\n"
    (tmp_path / "logic/caller.py").write_text(header + caller)
    script = (
        "import logging; logging.basicConfig(level=20); import logic.caller as c; print(c.caller())"
    )

    def answer(value):
        (tmp_path / "logic/callee.py").write_text(
            f"{header}@kernel\ndef callee():\n    return {value}\n"
        )
        # A folder that cannot be made stands in for a read-only installation.
        folders = {"VIED_CACHE_DIR": "/proc/none", "XDG_CACHE_HOME": str(tmp_path / "home")}
        result = python("-B", "-c", script, cwd=tmp_path, **folders)
        return result.stdout.strip(), "compiling" in result.stderr

    assert [answer(1), answer(1), answer(2)] == [("1", True), ("1", False), ("2", True)]
    assert list((tmp_path / "home/vied").glob("logic.caller-*"))


def test_what_other_cores_compile_is_only_loaded_and_their_errors_are_left_to_us(tmp_path):
    script = """
import os
from functools import partial
from compiled import ahead
from compiled.kernel import is_cached
from logic.arithmetic import zero_sequence, positive_sequence
import numpy as np

os.sched_getaffinity = lambda _: {0, 1}
kernels, phasors = (zero_sequence, positive_sequence), np.ones(3, complex)
assert not any(map(is_cached, kernels))
ahead.share_out([lambda: 1 / 0, *(partial(its, phasors) for its in kernels)])
assert all(map(is_cached, kernels)) and not zero_sequence.overloads
print(zero_sequence(phasors), len(zero_sequence.stats.cache_hits))
"""
    result = python("-c", script, cwd=ROOT, VIED_CACHE_DIR=str(tmp_path))
    assert (result.stdout, result.stderr) == ("(1+0j) 1\n", "")


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == vied("settings").stdout


def test_a_short_seeded_fuzz():
    assert python("-m", "tests.fuzz", "100000", "300", cwd=ROOT).stdout.startswith("no crash")

"""A campaign's cost per core, beside the release's on the same cases; and its scaling on Dask."""

import os
import re
import subprocess
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import VIED, Result
from testbed.campaign.plan import PLANS

RELEASE = "e3b6b16"
_ROOT = Path(__file__).parents[1]
_FEW, _EVENTS = 100, 400


@contextmanager
def release() -> Iterator[Path]:
    """A checkout of the release: the one that VIED_RELEASE names, or a new one."""
    if given := os.environ.get("VIED_RELEASE"):
        yield Path(given).resolve()
        return
    with TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "-C", _ROOT, "archive", "-o", archive, RELEASE], check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def _processor_s(tree: Path, plan: str) -> float:
    """Of the command and its workers, on all the cores as a user would run it."""
    with TemporaryDirectory() as folder:
        Path(folder, "plan.toml").write_text(plan, "utf-8")
        before = os.times()
        subprocess.run(
            [*VIED, "campaign", "plan.toml", "--json"],
            cwd=folder, env=os.environ | {"PYTHONPATH": str(tree)}, capture_output=True, check=True,
        )  # fmt: skip
        after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def _parallel(places: str) -> str:
    """48 of the 1,920 cases for each place."""
    plan = (PLANS / "parallel-1920.toml").read_text("utf-8")
    for key, values in (("output_pu", "1.0"), ("control", '"gfl-na"'), ("place", places)):
        plan = re.sub(rf"{key} = \[.*\]", f"{key} = [{values}]", plan)
    return plan


def against_release() -> Iterator[Result]:
    """A short campaign's time is taken from a longer one's, which leaves the start out."""
    plans = (
        ("A sudden random event", _EVENTS, f"random = {_FEW}", f"random = {_FEW + _EVENTS}"),
        ("A case of parallel-1920", 96, _parallel("0.75"), _parallel("0.1, 0.75, 0.99")),
    )
    with release() as old:
        for tree in (old, _ROOT):
            _processor_s(tree, "random = 20")  # compiles
        for what, count, short, long in plans:
            then_ms, now_ms = (
                (_processor_s(tree, long) - _processor_s(tree, short)) / count * 1e3
                for tree in (old, _ROOT)
            )
            found = f"{now_ms:.0f} ms of a core, {then_ms / now_ms:.1f} times faster than {RELEASE}"
            yield Result(what, found, "at least 2 times", then_ms >= 2 * now_ms)


def on_dask() -> Iterator[Result]:
    from distributed import LocalCluster

    took_s = []
    for workers in (1, 2):
        with LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            command = [*VIED, "campaign", "random", "--scheduler", cluster.scheduler_address]
            subprocess.run([*command, f"--random={_EVENTS}"], capture_output=True, check=True)
            began = time.perf_counter()
            subprocess.run([*command, f"--random={4 * _EVENTS}"], capture_output=True, check=True)
            took_s.append(time.perf_counter() - began)
    one_s, two_s = took_s
    found = f"{one_s:.0f} s with one worker, {one_s / two_s:.2f} times faster with two"
    yield Result(f"{4 * _EVENTS} random events on Dask", found)

"""A campaign's cost per core, beside the release's on the same cases; and its scaling on Dask."""

import os
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import RELEASE, ROOT, VIED, Result, release
from testbed.campaign.plan import PLANS

_FEW, _EVENTS = 100, 400


def _processor_s(trees: Sequence[Path], plan: str) -> list[float]:
    """Of each tree's command. They share one core at the same time, and so any other load."""
    core = {min(os.sched_getaffinity(0))}
    with TemporaryDirectory() as folder, ExitStack() as stack:
        Path(folder, "plan.toml").write_text(plan, "utf-8")
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [*VIED, "campaign", "plan.toml"],
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": str(tree)},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    preexec_fn=lambda: os.sched_setaffinity(0, core),
                )
            )
            for tree in trees
        ]
        ends = [os.wait4(process.pid, 0) for process in processes]
    if any(status for _, status, _ in ends):
        raise RuntimeError(f"a campaign failed on this plan:\n{plan}")
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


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
        trees = old, ROOT
        _processor_s(trees, "random = 20")  # compiles
        for what, count, short, long in plans:
            spent_s = zip(_processor_s(trees, long), _processor_s(trees, short), strict=True)
            then_ms, now_ms = ((long_s - short_s) / count * 1e3 for long_s, short_s in spent_s)
            found = f"{now_ms:.0f} ms of a core, {then_ms / now_ms:.2f} times faster than {RELEASE}"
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

"""Spreading cases over this machine's cores, or a Dask cluster's, with few in flight at a time."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

from logic.user import catalogue
from testbed.campaign.plan import Trial
from testbed.campaign.trial import Result, run_trials
from testbed.documents import DocumentError

_BATCH, _BATCHES_PER_WORKER = 4, 4
_CONNECT_S = 10
_OBJECTS_OF_A_FEW_CASES = 20_000


def results(trials: Iterable[Trial], scheduler: str | None = None) -> Iterator[Result]:
    """In the order of the trials."""
    pending, users_functions = iter(trials), catalogue.packed()
    if not scheduler:
        # Any kernel that is missing is compiled once, here, and the workers inherit it.
        yield from run_trials(list(islice(pending, 1)), users_functions)
    with _cluster(scheduler) if scheduler else _cores() as (executor, workers):
        running: deque[Any] = deque()
        while (batch := list(islice(pending, _BATCH))) or running:
            if batch:
                running.append(executor.submit(run_trials, batch, users_functions))
            if not batch or len(running) >= _BATCHES_PER_WORKER * workers:
                yield from running.popleft().result()


@contextmanager
def _cores() -> Iterator[tuple[Any, int]]:
    workers = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    context = multiprocessing.get_context("fork" if threading.active_count() == 1 else "spawn")
    pool = ProcessPoolExecutor(workers, context, _serve, (os.getpid(),))
    try:
        yield pool, workers
    except BrokenExecutor:
        raise DocumentError("a worker was killed; run the same command again to resume") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _serve(parent: int) -> None:
    """A worker leaves interruptions to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What it inherits lives on, so the collector need look only at each few cases' own objects.
    gc.freeze()
    gc.set_threshold(_OBJECTS_OF_A_FEW_CASES, 10, 10)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise DocumentError(
            "--scheduler needs Dask; install it with: pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError):
        problem = "no Dask scheduler answers there; start one, and give it as tcp://HOST:8786"
        raise DocumentError(f"--scheduler {address}: {problem}") from None
    with client:
        yield client, max(sum(client.nthreads().values()), 2)

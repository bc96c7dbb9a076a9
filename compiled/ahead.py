"""Filling the kernel cache on every core. This process then only loads what the others made."""

import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from numba.core.registry import cpu_target

from compiled import shortcuts
from compiled.kernel import explain_the_wait

Job = Callable[[], object]

_MOST_WORKERS = 8  # each takes 300 MB, and the longest job sets the time anyway
_NUMBER_BYTES, _PROGRESS_S = 2, 2.0

log = logging.getLogger("vied")


def share_out(jobs: Sequence[Job]) -> None:
    """The longest should come first. What is left undone is compiled when it is first called."""
    # A fork is safe only where no other thread can hold a lock.
    if sys.platform != "linux" or threading.active_count() > 1:
        return
    if (count := min(len(os.sched_getaffinity(0)), len(jobs), _MOST_WORKERS)) < 2:
        return
    explain_the_wait()
    cpu_target.target_context.refresh()  # every process needs Numba's tables: fill them once
    (waiting, given), (heard, done) = os.pipe(), os.pipe()
    os.write(given, b"".join(n.to_bytes(_NUMBER_BYTES) for n in range(len(jobs))))
    os.close(given)
    workers = [os.fork() or _work(jobs, waiting, heard, done) for _ in range(count)]
    os.close(waiting)
    os.close(done)
    try:
        _show_progress(heard, len(jobs))
    finally:
        os.close(heard)
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)


def _work(jobs: Sequence[Job], waiting: int, heard: int, done: int) -> NoReturn:
    """It ends at any error, which its parent will meet and report; or when that has gone."""
    try:
        os.close(heard)
        gc.disable()
        shortcuts.take()
        logging.disable()
        while number := os.read(waiting, _NUMBER_BYTES):
            jobs[int.from_bytes(number)]()
            os.write(done, b".")
    finally:
        os._exit(0)


def _show_progress(heard: int, total: int) -> None:
    count, shown_s = 0, time.monotonic()
    while os.read(heard, 1):
        count += 1
        if time.monotonic() > shown_s + _PROGRESS_S:
            shown_s = time.monotonic()
            log.info(f"compiled {count} of {total}")

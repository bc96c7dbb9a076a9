"""What the host can do for the protection thread."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from processbus.link import LinkError

_LOCK_PRESENT_PAGES = 1 | 4  # MCL_CURRENT, MCL_ONFAULT
_SWITCH_S = 0.0001
_NICENESS = 10


@dataclass(frozen=True)
class Tuning:
    cpu: int | None = None
    priority: int | None = None
    busy_poll: bool = False

    @property
    def spare_cores(self) -> set[int]:
        """Where the station may run: off the protection's core, if there is another."""
        allowed = os.sched_getaffinity(0)
        return {core for core in allowed if core != self.cpu} or allowed

    def apply(self) -> None:
        """To the calling thread. A process or thread that it starts later has normal priority."""
        # A full collection would otherwise walk all of Numba between two samples.
        gc.collect()
        gc.freeze()
        sys.setswitchinterval(_SWITCH_S)
        if self.cpu is not None:
            if self.cpu not in (allowed := os.sched_getaffinity(0)):
                raise LinkError(
                    f"--cpu {self.cpu}: give one of {', '.join(map(str, sorted(allowed)))}"
                )
            os.sched_setaffinity(0, {self.cpu})
        if self.priority:
            try:
                os.sched_setscheduler(
                    0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(self.priority)
                )
            except PermissionError:
                remedy = "run with sudo, or give the container --ulimit rtprio=99"
                raise LinkError(f"--priority is not allowed here; {remedy}") from None
            ctypes.CDLL(None).mlockall(_LOCK_PRESENT_PAGES)  # where the limits allow it


def give_way() -> None:
    """Every thread of this process: on waking it displaces no relay, and it yields to one."""
    for thread in Path("/proc/self/task").iterdir():
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), _NICENESS)
            os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))

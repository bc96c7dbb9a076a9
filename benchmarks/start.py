"""From starting `vied run` to its ready event. The floor is importing Numba and nothing else."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.common import Result, relay_command, running, station
from testbed.private_network import private_bridge


def measure() -> Iterator[Result]:
    with station() as scd, private_bridge("relay"):
        environment = os.environ | {"VIED_CACHE_DIR": str(scd.parent / "kernels")}

        def start() -> tuple[float, bool]:
            began = time.perf_counter()
            with running(relay_command(scd), env=environment, stderr=subprocess.PIPE) as relay:
                took_s = time.perf_counter() - began
                relay.terminate()
                return took_s, "compiling" in relay.communicate()[1]

        first_s, said_so = start()
        cached_s = sorted(start()[0] for _ in range(5))[2]
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numba"], check=True)
    floor_s = time.perf_counter() - began
    yield Result("First start", f"{first_s:.1f} s", "says that it is compiling", said_so)
    found = f"{cached_s:.2f} s, {cached_s / floor_s:.1f} times importing Numba"
    yield Result("Start with cached kernels", found, "under 3 s", cached_s < 3)

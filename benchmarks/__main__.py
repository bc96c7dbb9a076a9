"""python -m benchmarks [NAME]...  Exits 1 if a target is missed."""

import os
import platform
import sys

from benchmarks import (
    campaign,
    files,
    latency,
    live,
    offline,
    permissive,
    routed,
    simulator,
    soak,
    start,
    testset,
)

BENCHMARKS = {
    "latency": latency.measure,
    "tail": latency.tail,
    "neighbour": latency.beside_a_neighbour,
    "permissive": permissive.measure,
    "routed": routed.measure,
    "streams": live.streams,
    "relays": live.relays,
    "start": start.process,
    "first-demo": start.first_demo,
    "container": start.container,
    "replay": offline.measure,
    "plugin": offline.users_functions,
    "files": files.measure,
    "capture": files.long_capture,
    "acceptance": testset.acceptance,
    "test-timing": testset.timing,
    "campaign": simulator.campaign,
    "campaign-speed": campaign.against_release,
    "dask": campaign.on_dask,
    "simulator": simulator.live,
    "memory": live.memory,
    "soak": soak.measure,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
results = []
for name in sys.argv[1:] or BENCHMARKS:
    for result in BENCHMARKS[name]():
        print(result, flush=True)
        results.append(result)
sys.exit(0 if all(result.met for result in results) else 1)

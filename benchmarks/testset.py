"""`vied test`: the acceptance plan offline, and a known delay on the wire."""

import json
import subprocess
import time
from collections.abc import Iterator

import vied
from benchmarks.common import VIED, Result, station
from testbed.equipment.private_network import private_bridge
from tests.testbed.testset import vendor

_MOST_S, _DELAY_MS, _MOST_ERROR_MS = 60, 37.5, 1.0
_STEPS = """
retries = 3
station = { frequency_hz = 60 }
[[test]]
name = "step"
states = [{ seconds = 0.2 }, { seconds = 0.1, M_IA = "5000@90" }]
repeat = 30
expect = [{ ied = "ACME", signal = "trip" }]
"""


def acceptance() -> Iterator[Result]:
    with station() as scd:
        command = [*VIED, "test", scd, "acceptance", "--json"]
        subprocess.run([*command, "--only=trip"], capture_output=True)  # compiles the kernels
        began_s = time.perf_counter()
        tests = json.loads(subprocess.run(command, capture_output=True).stdout)["tests"]
        took_s = time.perf_counter() - began_s
    found = f"{took_s:.0f} s for {len(tests)} tests of {sum(its['shots'] for its in tests)} shots"
    yield Result("Acceptance plan of a line", found, f"under {_MOST_S} s", took_s < _MOST_S)


def timing() -> Iterator[Result]:
    """The error includes the responder's own wake-ups, and the bridge."""
    with private_bridge("relay", "set"), vendor.responding("relay", _DELAY_MS):
        (test,) = vied.test(vied.Station(vendor.SCD.encode()), _STEPS, interface="set").tests
    found = test.as_dict()["expect"][0]
    errors_ms = [found[f"{its}_ms"] - _DELAY_MS for its in ("least", "median", "greatest")]
    yield Result(
        f"Error in a delay of {_DELAY_MS} ms, least / median / greatest",
        " / ".join(f"{its:+.2f}" for its in errors_ms) + " ms",
        f"median within {_MOST_ERROR_MS:g} ms",
        abs(errors_ms[1]) < _MOST_ERROR_MS,
    )

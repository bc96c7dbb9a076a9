"""The routed, encrypted pair beside the pair on one segment. They take turns.

A trip's time is from its fault's first sample to its GOOSE, at the test set's port.
"""

import subprocess
import sys
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import PLATE, VIED, Result, station
from benchmarks.rig import GENERATOR_CPU, RECEIVER_CPU, Load, ready
from goose import codec, data
from logic.function import Mode
from logic.registry import FUNCTIONS
from processbus.packet_socket import PacketSocket
from processbus.routed import keys
from sv_subscriber.codec import samples_in
from testbed.equipment.devices import station_for
from testbed.equipment.private_network import ip, private_bridge
from testbed.equipment.routed_network import ADDRESSES, inside, two_substations
from testbed.grid.phasor_faults import Fault, TwoSources

ROUNDS, SECONDS, FLOOD_PER_S = 3, 5, 100_000
_FAULTS_S, _FAULT_S = (0.15, 0.4, 0.65, 0.9), 0.03
_CPUS = RECEIVER_CPU, GENERATOR_CPU  # the generator goes before the far relay
_FIRST_COUNTS = {round(its * 4800) for its in _FAULTS_S}


def _only(name: str) -> list[str]:
    others = [its.name for its in FUNCTIONS if its.mode == Mode.TRIP and its.name != name]
    # No breaker opens, so a seal-in would last until the next fault.
    return [*(f"--set={its}.mode=watch" for its in others), "--set=trip.seal_in_ms=0"]


class _Rig:
    def __init__(self, scd: Path, ends: dict[str, int]) -> None:
        states = [
            its for t in _FAULTS_S for its in ((t, Fault("AG", 0.3, 1)), (t + _FAULT_S, None))
        ]
        self._load, self._ends = Load(TwoSources(PLATE).waveforms(states, 1.0), PLATE), ends
        self._scd, self._routed, self._keys = scd, scd.with_name("two.scd"), scd.with_name("keys")
        for command in (
            ["new", "line", "--routed", ",".join(ADDRESSES.values()), "-o", self._routed],
            ["keys", self._routed, "-o", self._keys],
        ):
            subprocess.run([*VIED, *command], check=True, capture_output=True)
        self._trip_mac = station_for(PLATE).relays[0].publications[0].control.address.mac

    def run(
        self, function: str, is_routed: bool, is_flooded: bool = False
    ) -> tuple[list[float], float]:
        """IED_M's trips in ms, and its share of a core."""
        ip(
            *(
                f"link set dev bus-{end} type bridge_slave isolated {'on' if is_routed else 'off'}"
                for end in ADDRESSES
            )
        )
        file: list[Any] = [self._routed, "--keys", self._keys] if is_routed else [self._scd]
        macs = self._load.streams[0].address.mac, self._trip_mac
        with ExitStack() as stack:
            relays = []
            for (end, namespace), cpu in zip(self._ends.items(), _CPUS, strict=True):
                options = f"--ied=IED_{end}", "--interface=bus", "--json", "--priority=1"
                command = [*VIED, "run", *file, *options, f"--cpu={cpu}", *_only(function)]
                with inside(namespace):
                    relays.append(stack.enter_context(ready(command)))
            if is_flooded:
                far_key = keys.load(self._keys).keys[-1].id
                flood = (
                    sys.executable,
                    "-m",
                    "tests.peers.flood",
                    ADDRESSES["M"],
                    far_key,
                    FLOOD_PER_S,
                )
                with inside(self._ends["N"]):  # from the far relay's own address, at worst
                    stack.enter_context(
                        ready(["taskset", "-c", GENERATOR_CPU, *flood, 2 * SECONDS])
                    )
            tap = stack.enter_context(PacketSocket("test-set", macs, (SECONDS + 1) * 5000))
            before_s = relays[0].cpu_s
            _, stretch = self._load.send("test-set", SECONDS)
            share = (relays[0].cpu_s - before_s) / SECONDS / stretch
            trips_ms = self._read(tap)
        self.refused = relays[0].events("stopped")[0].get("refused", {}).get("altered", 0)
        return trips_ms, share

    def _read(self, tap: PacketSocket) -> list[float]:
        began_ns, trips_ns = [], []
        while (batch := tap.receive()).count:
            for time_ns, frame in batch:
                if frame[:6] != self._trip_mac:
                    began_ns += [time_ns] * (samples_in(frame)[2][0].smp_cnt in _FIRST_COUNTS)
                elif not (its := codec.decode(frame)).sq_num and data.decode(its.all_data)[0].value:
                    trips_ns.append(time_ns)
        # The first of each fault; a block that holds more than the trip changes again.
        firsts = {bisect(began_ns, its) - 1: its for its in reversed(trips_ns)}
        return [(its - began_ns[n]) / 1e6 for n, its in firsts.items()]


def measure() -> Iterator[Result]:
    trips_ms, shares = (
        defaultdict[object, list[float]](list),
        defaultdict[object, list[float]](list),
    )
    cases = [
        (its, routed, False) for its in ("87L-incremental", "85-index") for routed in (False, True)
    ]
    cases += [("21-z1", True, False), ("21-z1", True, True)]
    with station() as scd, private_bridge(), two_substations() as ends:
        rig = _Rig(scd, ends)
        for case in cases * ROUNDS:
            found_ms, share = rig.run(*case)
            trips_ms[case] += found_ms
            shares[case].append(share)
    due = ROUNDS * SECONDS * len(_FAULTS_S)
    flooded = f"21-z1 under {FLOOD_PER_S} forgeries a second"
    titles = "87L-incremental, routed", "85-index, routed", flooded
    for title, base, case in zip(titles, cases[::2], cases[1::2], strict=True):
        plain, found = (np.percentile(trips_ms[its] or [np.nan], (50, 95)) for its in (base, case))
        counts = len(trips_ms[base]), len(trips_ms[case])
        yield Result(
            title,
            f"median {found[0]:.3f} ms against {plain[0]:.3f}, 95th percentile {found[1]:.3f} "
            f"against {plain[1]:.3f}; {counts[1]} and {counts[0]} trips of {due}",
            "within 1 ms",
            found[0] - plain[0] <= 1 and counts[1] >= counts[0],
        )
    plain, routed = (
        float(np.median([s for its in cases[n:4:2] for s in shares[its]])) for n in (0, 1)
    )
    found = f"{routed:.1%} of a core against {plain:.1%}, {routed / plain:.2f} times"
    yield Result("Processor time, routed", found, "at most 2", routed <= 2 * plain)
    found = f"{np.median(shares[cases[-1]]):.1%} of a core; {rig.refused} refused in the last run"
    yield Result("Processor time under the flood", found)

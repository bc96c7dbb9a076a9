"""A live pair under seeded random upsets, with faults between them, judged from the wire alone.

VIED_SOAK_SEED and VIED_SOAK_MINUTES change the run.
"""

import os
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.common import PLATE, Result, station
from benchmarks.upsets import ENDS, FAULT_S, Pair
from goose import codec, data
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.injection import NS_PER_S
from testbed.equipment.private_network import private_bridge

_RECOVERY_S, _SETTLING_S = 30, 1.0
# After a fault's end: the oldest frame that is still used; and then the seal-in and its margin.
_LATEST_TRIP_S, _LATEST_RESET_S = 0.1, 0.6


class _Wire:
    """When each end said that it trips: `rises` has the first frame of each state, `words` all."""

    def __init__(self, stack: ExitStack) -> None:
        relays = station_for(PLATE).relays
        self._ends = {its.publications[0].control.address.mac: its.name[-1] for its in relays}
        self._tap = stack.enter_context(PacketSocket("test-set", self._ends))
        self.rises, self.words = (defaultdict[str, list[int]](list) for _ in range(2))

    def read(self) -> None:
        while (batch := self._tap.receive()).count:
            for utc_ns, frame in batch:
                message, end = codec.decode(frame), self._ends[frame[:6]]
                if data.decode(message.all_data)[0].value:
                    self.words[end].append(utc_ns)
                    self.rises[end] += [utc_ns] * (message.sq_num == 0)


def _follows(utc_ns: int, fault_utc_ns: int, margin_s: float) -> bool:
    return 0 <= (utc_ns - fault_utc_ns) / NS_PER_S <= FAULT_S + margin_s


def _unexplained(times_ns: dict[str, list[int]], faults_ns: list[int], margin_s: float) -> int:
    every = (utc_ns for its in times_ns.values() for utc_ns in its)
    return sum(not any(_follows(its, fault, margin_s) for fault in faults_ns) for its in every)


def _recover(pair: Pair) -> float | str:
    """The seconds until all was well and stayed so, or else what is still wrong."""
    began_s = well_s = time.monotonic()
    while time.monotonic() < well_s + _SETTLING_S:
        if problem := pair.problem():
            well_s = time.monotonic()
            if well_s > began_s + _RECOVERY_S:
                return problem
        time.sleep(0.2)
    return well_s - began_s


def measure() -> Iterator[Result]:
    seed, minutes = (
        int(os.environ.get(f"VIED_SOAK_{n}", d)) for n, d in (("SEED", 0), ("MINUTES", 30))
    )
    dice, recoveries_s = random.Random(seed), defaultdict[str, list[float]](list)
    stuck, due_ns, sizes_mb, external = [], [], [], 0
    ports = "test-set", *(f"port-{end}" for end in ENDS)
    with station() as scd, private_bridge(*ports), ExitStack() as stack:
        wire, pair = _Wire(stack), Pair(scd, stack, dice)
        _recover(pair)
        end_s, waiting = time.monotonic() + 60 * minutes, list[str]()
        while time.monotonic() < end_s:
            waiting = waiting or dice.sample(list(pair.upsets), len(pair.upsets))
            pair.upsets[kind := waiting.pop()](dice.choice(ENDS))
            if isinstance(outcome := _recover(pair), str):
                stuck.append(f"{kind} ({outcome})")
                continue
            recoveries_s[kind].append(outcome)
            if dice.random() < 0.3:
                pair.fault(is_internal=False)
                external += 1
            due_ns.append(pair.fault(is_internal=True))
            time.sleep(_LATEST_RESET_S)
            wire.read()
            sizes_mb.append(pair.relays["M"].resident_mb)
        pair.test_set.is_done = True
        pair.test_set.join()
        wire.read()

    count = sum(map(len, recoveries_s.values()))
    slowest = max(recoveries_s, key=lambda kind: max(recoveries_s[kind]))
    found = f"{count} of {count + len(stuck)}, of {len(pair.upsets)} kinds; the slowest, {slowest}"
    found += f", in {max(recoveries_s[slowest]):.1f} s{''.join(f'; not {its}' for its in stuck)}"
    yield Result(f"Recoveries in {minutes} minutes with seed {seed}", found, "all", not stuck)
    false = _unexplained(wire.rises, pair.faults_utc_ns, _LATEST_TRIP_S)
    stale = _unexplained(wire.words, pair.faults_utc_ns, _LATEST_RESET_S)
    found = f"{false} trips and {stale} frames, of {sum(map(len, wire.rises.values()))} trips"
    yield Result("False or stale", found, "none", not (false or stale))
    tripped = sum(
        all(any(_follows(its, fault, _LATEST_TRIP_S) for its in wire.rises[end]) for end in ENDS)
        for fault in due_ns
    )
    found = f"{tripped} of {len(due_ns)} at both ends, {external} of them after an external fault"
    yield Result("Faults tripped while ready", found, "all", tripped == len(due_ns))
    first, last = sizes_mb[len(sizes_mb) // 10], sizes_mb[-1]
    found = f"{first:.1f} MB after a tenth, {last:.1f} at the end"
    yield Result("Memory of IED_M", found, "within 3%", last < 1.03 * first)
    yield Result("The test set's worst delay", f"{pair.test_set.worst_delay_ns / 1e6:.0f} ms")

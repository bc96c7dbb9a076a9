"""From the deciding SV frame to the trip's GOOSE, over a bridge, as the test set's port sees it.

The times are the kernel's. The contestants take turns, so that all meet the same machine.
"""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from benchmarks.common import PLATE, Result, relay_command, station
from benchmarks.rig import RECEIVER_CPU, Load, broker, built, ready
from goose import codec, data
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.private_network import private_bridge
from testbed.grid.phasor_faults import Fault, TwoSources

ROUNDS, SECONDS = 20, 5
_FAULTS_S, _FAULT_S = (0.15, 0.4, 0.65, 0.9), 0.03
_COUNT_TAG = bytes.fromhex("8202")
_ETHERTYPE_SV = bytes.fromhex("88ba")


def _is_new_trip(message: codec.Message) -> bool:
    return message.sq_num == 0 and data.decode(message.all_data)[0].value is True


class _Race:
    def __init__(self) -> None:
        states = [
            its for t in _FAULTS_S for its in ((t, Fault("AG", 0.4, 5)), (t + _FAULT_S, None))
        ]
        self._load = Load(TwoSources(PLATE).waveforms(states, 1.0), PLATE)
        # The differential decides on the far end's frame, which is the second of each pair.
        self.far = self._load.streams[1].address
        self._trip_mac = station_for(PLATE).relays[0].publications[0].control.address.mac
        self.counts: Counter[int] = Counter()
        self.trip_frame, self.count_at = b"", 0

    def run(self, command: list[Any], is_floor: bool = False) -> list[float]:
        """Each trip's microseconds."""
        with PacketSocket("test-set", [self.far.mac, self._trip_mac], (SECONDS + 1) * 5000) as tap:
            with ready(command) as program:
                self._load.send("test-set", SECONDS)
            sent_ns, trips_ns = self._read(tap)
        counts = [trip["smp_cnt"] for trip in program.events("trip")]
        self.counts.update(counts)
        assert len(trips_ns) == SECONDS * len(_FAULTS_S), f"{len(trips_ns)} trips by {command}"
        return [
            (trip_ns - sent_ns[count][bisect(sent_ns[count], trip_ns) - 1]) / 1e3
            for trip_ns, count in zip(trips_ns, cycle(self.usual_counts if is_floor else counts))
        ]

    @property
    def usual_counts(self) -> list[int]:
        return sorted(count for count, _ in self.counts.most_common(len(_FAULTS_S)))

    def _read(self, tap: PacketSocket) -> tuple[dict[int, list[int]], list[int]]:
        sent_ns, trips_ns = defaultdict(list), []
        batch: Frames
        while (batch := tap.receive()).count:
            for time_ns, frame in batch:
                if frame[:6] == self.far.mac:
                    at = frame.index(_COUNT_TAG, frame.index(b"MU_N")) + len(_COUNT_TAG)
                    sent_ns[int.from_bytes(frame[at : at + 2])].append(time_ns)
                    self.count_at = at - frame.index(_ETHERTYPE_SV) + 12  # the echo sees no tag
                elif _is_new_trip(codec.decode(frame)):
                    trips_ns.append(time_ns)
                    self.trip_frame = frame
        return sent_ns, trips_ns


def measure() -> Iterator[Result]:
    race, found_us = _Race(), defaultdict[str, list[float]](list)
    with station() as scd, private_bridge("relay", "test-set"), broker(scd.parent):
        echo = built("echo", scd.parent)
        # No breaker opens, so a seal-in would last until the next fault.
        relay = relay_command(scd, f"--cpu={RECEIVER_CPU}", "--set=trip.seal_in_ms=0")
        services = f"--data={scd.parent}/data", "--http=8080", "--mms=10102", "--mqtt=127.0.0.1"
        for _ in range(ROUNDS):
            found_us["relay"] += race.run(relay)
            orders = "relay", race.far.appid, race.count_at, race.trip_frame.hex()
            found_us["floor"] += race.run([*echo, *orders, *race.usual_counts], is_floor=True)
            found_us["services"] += race.run([*relay, *services])
            found_us["polling"] += race.run([*relay, "--busy-poll"])
    median, worst = (
        {name: np.percentile(its, p) for name, its in found_us.items()} for p in (50, 99)
    )
    yield Result(
        f"The floor, over {len(found_us['floor'])} answers",
        f"median {median['floor']:.1f} µs, 99th percentile {worst['floor']:.0f} µs",
    )
    for title, figures, name, base, most in (
        ("Trip, median", median, "relay", "floor", 3),
        ("Trip, 99th percentile", worst, "relay", "floor", 4),
        ("With every service on, median", median, "services", "relay", 1.2),
        ("With every service on, 99th percentile", worst, "services", "relay", 0),
        ("With --busy-poll, median", median, "polling", "floor", 0),
        ("With --busy-poll, 99th percentile", worst, "polling", "floor", 0),
    ):
        times = figures[name] / figures[base]
        found = (
            f"{figures[name]:.1f} µs, {times:.2f} times the "
            f"{'plain relay' if base == 'relay' else base}"
        )
        yield Result(title, found, f"at most {most}" if most else "", not most or times <= most)

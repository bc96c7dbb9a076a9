"""From the deciding SV frame to the trip's GOOSE, over a bridge, as the test set's port sees it.

The times are the kernel's. The contestants take turns, so that all meet the same machine.
"""

import subprocess
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import PLATE, RELEASE, VIED, Result, relay_command, release, station
from benchmarks.rig import RECEIVER_CPU, Load, broker, built, ready
from goose import codec, data
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.private_network import private_bridge
from testbed.grid.phasor_faults import Fault, TwoSources

ROUNDS, SECONDS = 5, 5
TAIL_ROUNDS, NEIGHBOUR_ROUNDS, TAIL_SECONDS = 25, 2, 25
_FAULTS_S, _FAULT_S = [(n + 0.7) / 8 for n in range(8)], 0.01
# No breaker opens, so a seal-in or the usual pulse would last until the next fault.
_OPTIONS = f"--cpu={RECEIVER_CPU}", "--set=trip.seal_in_ms=0", "--set=trip.pulse_ms=10"
_COUNT_TAG = bytes.fromhex("8202")
_ETHERTYPE_SV = bytes.fromhex("88ba")


def is_new_trip(message: codec.Message) -> bool:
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
        self.trip_frame, self.count_at, self.seconds = b"", 0, SECONDS

    def run(self, command: list[Any], is_floor: bool = False) -> list[float]:
        """Each trip's microseconds."""
        heard = self.far.mac, self._trip_mac
        with PacketSocket("test-set", heard, (self.seconds + 1) * 5000) as tap:
            with ready(command) as program:
                self._load.send("test-set", self.seconds)
            sent_ns, trips_ns = self._read(tap)
        counts = [trip["smp_cnt"] for trip in program.events("trip")]
        self.counts.update(counts)
        assert len(trips_ns) == self.seconds * len(_FAULTS_S), f"{len(trips_ns)} trips by {command}"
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
                elif is_new_trip(codec.decode(frame)):
                    trips_ns.append(time_ns)
                    self.trip_frame = frame
        return sent_ns, trips_ns


@contextmanager
def _course() -> Iterator[tuple[_Race, list[Any], Callable[[], list[float]], Path]]:
    """The race, the relay's command, a run of the floor once a relay has run, and the SCD."""
    race = _Race()
    with station() as scd, private_bridge("relay", "test-set"):
        echo = built("echo", scd.parent)

        def floor(*prefix: str) -> list[float]:
            orders = "relay", race.far.appid, race.count_at, race.trip_frame.hex()
            return race.run([*prefix, *echo, *orders, *race.usual_counts], is_floor=True)

        yield race, relay_command(scd, *_OPTIONS), floor, scd


def ratio(title: str, ours_us: float, base_us: float, base: str, most: float = 0) -> Result:
    found = f"{ours_us:.1f} µs, {ours_us / base_us:.2f} times {base}'s {base_us:.1f}"
    return Result(
        title, found, f"at most {most}" if most else "", not most or ours_us <= most * base_us
    )


def measure() -> Iterator[Result]:
    """The medians."""
    found_us = defaultdict[str, list[float]](list)
    with _course() as (race, relay, floor, scd), broker(scd.parent), release() as old:
        in_release = ["env", "-C", old, f"PYTHONPATH={old}"]
        old_scd = scd.with_name("released.scd")
        subprocess.run([*in_release, *VIED, "new", "line", "-o", old_scd], check=True)
        released, old_race = [*in_release, *relay_command(old_scd, *_OPTIONS)], _Race()
        services = f"--data={scd.parent}/data", "--http=8080", "--mms=10102", "--mqtt=127.0.0.1"
        for _ in range(ROUNDS):
            found_us["relay"] += race.run(relay)
            found_us["the floor"] += floor()
            found_us[RELEASE] += old_race.run(released)
            found_us["services"] += race.run([*relay, *services])
            found_us["polling"] += race.run([*relay, "--busy-poll"])
    median = {name: float(np.median(its)) for name, its in found_us.items()}
    title = f"Median of {len(found_us['relay'])} trips"
    yield ratio(title, median["relay"], median["the floor"], "the floor", 3)
    yield ratio(title, median["relay"], median[RELEASE], RELEASE, 1.1)
    yield ratio("With every service on", median["services"], median["relay"], "the relay", 1.2)
    yield ratio("With --busy-poll", median["polling"], median["the floor"], "the floor")


def tail() -> Iterator[Result]:
    with _course() as (race, relay, floor, _):
        yield from _tail("Alone", race, relay, floor, TAIL_ROUNDS, most=2)


def beside_a_neighbour() -> Iterator[Result]:
    """One that would use the whole of the relay's core."""
    busy = ["taskset", "-c", str(RECEIVER_CPU), "sh", "-c", "while :; do :; done"]
    with _course() as (race, relay, floor, _), subprocess.Popen(busy) as neighbour:
        try:
            yield from _tail("Beside a neighbour", race, relay, floor, NEIGHBOUR_ROUNDS)
            first, first_floor = [*relay, "--priority=80"], partial(floor, "chrt", "-f", "80")
            yield from _tail("With --priority", race, first, first_floor, NEIGHBOUR_ROUNDS)
        finally:
            neighbour.kill()


def _tail(
    title: str, race: _Race, relay: list[Any], floor: Callable[[], list[float]], rounds: int,
    most: float = 0,
) -> Iterator[Result]:  # fmt: skip
    race.seconds, ours_us, floor_us = TAIL_SECONDS, list[float](), list[float]()
    for _ in range(rounds):
        ours_us += race.run(relay)
        floor_us += floor()
    for name, percent in (("median", 50), ("99th percentile", 99), ("worst", 100)):
        figures = (float(np.percentile(its, percent)) for its in (ours_us, floor_us))
        about = f"{title}, {name} of {len(ours_us)} trips"
        yield ratio(about, *figures, "the floor", most * (percent == 99))

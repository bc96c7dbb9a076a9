"""How much one core holds: streams into a bus relay, and line relays side by side."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import PLATE, Result, relay_command, station
from benchmarks.rig import RECEIVER_CPU, Load, built, ready
from logic.nameplate import Nameplate, Topology
from station.mms.library import library_path
from testbed.equipment.private_network import private_bridge
from testbed.grid.phasor_faults import Fault, TwoSources
from testbed.waveforms import Trace, Waveforms

SECONDS, LONG_SECONDS, MEMORY_MINUTES = 20, 60, 30
_PIN = f"--cpu={RECEIVER_CPU}"
_HELD = 1.005  # the generator's time, against the time that its frames stand for


class _Outcome(NamedTuple):
    sent: int
    taken: int
    share: float
    stretch: float
    seconds: int
    mean_wait_us: float
    longest_wait_us: float

    @property
    def is_whole(self) -> bool:
        """A backlog cannot hide: a relay does not take a frame that has waited for 100 ms."""
        return self.taken == self.sent and self.stretch < _HELD

    @property
    def frame_us(self) -> float:
        return self.share * self.seconds / self.taken * 1e6

    def __str__(self) -> str:
        late = (
            ""
            if self.stretch < _HELD
            else f"; the generator took {self.stretch:.2f} times too long"
        )
        waits = f", which waits {self.mean_wait_us:.0f} µs, at most {self.longest_wait_us:.0f}"
        return (
            f"{self.taken} of {self.sent} frames, {self.share:.1%} "
            f"of a core, {self.frame_us:.2f} µs a frame{waits * (self.mean_wait_us > 0)}{late}"
        )


def _under(load: Load, commands: list[list[Any]], seconds: int) -> _Outcome:
    with private_bridge(), ExitStack() as stack:
        # One cable: a bridge would cost the generator more than the receiver.
        cable = (
            "link add name relay type veth peer name "
            "test-set\nlink set relay up\nlink set test-set up"
        )
        subprocess.run(["ip", "-batch", "-"], input=cable, text=True, check=True)
        programs = [stack.enter_context(ready(command)) for command in commands]
        time.sleep(1)
        before_s = sum(its.cpu_s for its in programs)
        sent, stretch = load.send("test-set", seconds, untapped=True)
        used_s = sum(its.cpu_s for its in programs) - before_s
        time.sleep(0.05)
    ends = [its.events("stopped")[0] for its in programs]
    taken, share = sum(its["sv_frames"] for its in ends), used_s / seconds / stretch
    mean_us = sum(its.get("mean_wait_us", 0) for its in ends) / len(ends)
    longest_us = max(its.get("longest_wait_us", 0) for its in ends)
    return _Outcome(sent * len(programs), taken, share, stretch, seconds, mean_us, longest_us)


def _bus(feeders: int) -> tuple[Nameplate, Load]:
    """The feeders' currents are evenly spread in angle, so they sum to nothing."""
    plate, times_s = (
        Nameplate.estimated(topology=Topology.BUS, feeders=feeders),
        np.arange(4801) / 4800,
    )
    traces = {}
    for p, letter in enumerate("ABC"):
        angles = 2 * np.pi * (plate.frequency_hz * times_s - p / 3)
        traces[f"BUS_V{letter}"] = Trace(times_s, plate.kv * 1e3 * (2 / 3) ** 0.5 * np.cos(angles))
        for n in range(feeders):
            amperes = plate.rated_current_a * np.cos(angles + 2 * np.pi * n / feeders)
            traces[f"F{n + 1}_I{letter}"] = Trace(times_s, amperes)
    return plate, Load(Waveforms(1.0, traces), plate)


def streams() -> Iterator[Result]:
    for count in (8, 32, 64):
        plate, load = _bus(count)
        with station(plate) as scd:
            ours = _under(load, [relay_command(scd, _PIN, ied="IED_BUS")], SECONDS)
            yield Result(f"{count} streams", str(ours), "none lost", ours.is_whole)
            if count == 8:
                appids = [stream.address.appid for stream in load.streams]
                peer = _under(
                    load,
                    [[*built("subscriber", scd.parent, library_path()), "relay", *appids]],
                    SECONDS,
                )
                yield Result("The peer, on 8 streams", str(peer))
                times = ours.frame_us / peer.frame_us
                yield Result(
                    "Processor for each frame",
                    f"{times:.2f} times the peer's",
                    "below 1",
                    times < 1,
                )


def relays() -> Iterator[Result]:
    load = Load(TwoSources(PLATE).waveforms([], 1.0), PLATE)
    with station() as scd:
        one = _under(load, [relay_command(scd, _PIN)], LONG_SECONDS)
        yield Result(
            f"One line relay for {LONG_SECONDS} s",
            str(one),
            "none lost, under 25%",
            one.is_whole and one.share < 0.25,
        )
        for count in (4, 16, 32, 48):
            many = _under(load, [relay_command(scd, _PIN)] * count, SECONDS)
            limit = "none lost" * (count <= 16)
            yield Result(f"{count} line relays", str(many), limit, many.is_whole or not limit)


def memory() -> Iterator[Result]:
    load = Load(TwoSources(PLATE).waveforms([(1.0, Fault("AG", 0.4, 5)), (1.08, None)], 5.0), PLATE)
    with station() as scd, private_bridge("relay", "test-set"):
        with ready(relay_command(scd, f"--data={scd.parent}/data")) as relay:
            sizes_mb: list[float] = []
            load.send("test-set", 60 * MEMORY_MINUTES, lambda: sizes_mb.append(relay.resident_mb))
        trips, lost = len(relay.events("trip")), relay.events("stopped")[0]["lost_samples"]
    first, middle, last = (sizes_mb[len(sizes_mb) * n // 30 - 1] for n in (1, 15, 30))
    found = f"{first:.1f} MB after a thirtieth, {middle:.1f} after half, {last:.1f} at the end"
    is_met = max(sizes_mb) < 300 and last < 1.03 * first and trips == 12 * MEMORY_MINUTES
    title = f"Memory over {MEMORY_MINUTES} minutes, {trips} trips and {lost} lost samples"
    yield Result(title, found, "under 300 MB, within 3%", is_met)

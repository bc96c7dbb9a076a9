"""From the far end's permissive to the trip's GOOSE, as the test set's port sees them.

The relay already sees the fault, and only 85-index may trip. The permissives come at every phase
between two samples.
"""

import random
from bisect import bisect
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import PLATE, Result, relay_command, station
from benchmarks.latency import is_new_trip, ratio
from benchmarks.rig import RECEIVER_CPU, Load, built, ready
from goose import codec, data
from goose.data import Data, Tag
from goose.publisher import Publisher
from logic.function import Mode
from logic.registry import FUNCTIONS
from processbus.link import VIRTUAL_MAC
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import station_for
from testbed.equipment.injection import NS_PER_S
from testbed.equipment.private_network import private_bridge
from testbed.grid.phasor_faults import Fault, TwoSources

ROUNDS, SECONDS = 5, 10
_FAULTS_S = [(n + 0.7) / 4 for n in range(4 * SECONDS - 1)]
_FAULT_S, _PERMIT_AFTER_S, _PERMIT_S = 0.04, 0.028, 0.005
_TRUE = bytes((Tag.BOOLEAN, 1, 1))
_TAG_BYTES = 4  # the echo sees no VLAN tag


def _permissives(control: codec.Control) -> list[tuple[int, bytes]]:
    publisher, dice = Publisher(control, VIRTUAL_MAC, 1000, 1000), random.Random(0)
    changes = [(0.0, False)]
    for fault_s in _FAULTS_S:
        at_s = fault_s + _PERMIT_AFTER_S + dice.random() / 1e3
        changes += [(at_s, True), (at_s + _PERMIT_S, False)]
    frames, good = [], Data(Tag.BIT_STRING, data.GOOD)
    for at_s, on in changes:
        members = [its for flag in (on, on, False) for its in (Data(Tag.BOOLEAN, flag), good)]
        time_ns = round(at_s * NS_PER_S)
        frames.append((time_ns, publisher.update(members, time_ns, time_ns) or b""))
    return frames


def measure() -> Iterator[Result]:
    near, far = station_for(PLATE).relays
    trip_mac, permit = near.publications[0].control.address.mac, far.publications[1].control
    states = [its for t in _FAULTS_S for its in ((t, Fault("AG", 0.4, 5)), (t + _FAULT_S, None))]
    load, permissives = (
        Load(TwoSources(PLATE).waveforms(states, SECONDS), PLATE),
        _permissives(permit),
    )
    load.add(permissives)

    def run(command: list[Any]) -> tuple[list[float], bytes]:
        sent_ns, trips = [], []
        with PacketSocket("test-set", [permit.address.mac, trip_mac]) as tap:
            with ready(command):
                load.send("test-set", SECONDS)
            while (batch := tap.receive()).count:
                for time_ns, frame in batch:
                    if frame[:6] != trip_mac:
                        sent_ns.append(time_ns)
                    elif is_new_trip(codec.decode(frame)):
                        trips.append((time_ns, frame))
        assert len(trips) == len(_FAULTS_S), f"{len(trips)} trips by {command}"
        return [(ns - sent_ns[bisect(sent_ns, ns) - 1]) / 1e3 for ns, _ in trips], trips[0][1]

    others = (its.name for its in FUNCTIONS if its.mode == Mode.TRIP and its.name != "85-index")
    options = [f"--cpu={RECEIVER_CPU}", *(f"--set={name}.mode=watch" for name in others)]
    first = permissives[1][1]
    value_at = first.index(_TRUE, first.index(codec.decode(first).all_data)) + 1 - _TAG_BYTES
    ours_us, floor_us = list[float](), list[float]()
    with station() as scd, private_bridge("relay", "test-set"):
        echo = [*built("echo", scd.parent), "relay", permit.address.appid, value_at]
        for _ in range(ROUNDS):
            found_us, trip = run(relay_command(scd, *options, "--set=trip.seal_in_ms=0"))
            ours_us += found_us
            floor_us += run([*echo, trip.hex(), int.from_bytes(_TRUE[1:])])[0]
    medians = (float(np.median(its)) for its in (ours_us, floor_us))
    yield ratio(f"Permissive in to trip out, median of {len(ours_us)}", *medians, "the floor", 2)

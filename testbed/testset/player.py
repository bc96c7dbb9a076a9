"""A station's merging units and breakers, whose counters run on from one source to the next."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from goose import codec
from processbus import ethernet
from processbus.link import Frames
from testbed.equipment.damage import Damage
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import LEAD_IN_NS, NS_PER_S, BreakerModel, UnitModel
from testbed.grid.simulation import Move
from testbed.testset.sources import Source
from testbed.waveforms import Trace

# Whole cycles at 50 and at 60 Hz, and whole samples at every usual rate.
TENTH_NS = NS_PER_S // 10


class Played(NamedTuple):
    """One block. `samples` are the frames of the streams alone."""

    until_ns: int
    frames: Frames
    samples: Frames
    traces: dict[str, Trace]


class Player:
    """With `simulated`, every frame has the simulation flag."""

    def __init__(self, equipment: Equipment, mac: bytes, utc_ns: int, simulated: bool) -> None:
        self.now_ns = self.start_ns = 0
        self._units, self._mac, self._simulated = equipment.units, mac, simulated
        self._breakers = {its.name: BreakerModel(its, mac, utc_ns) for its in equipment.breakers}
        self._delayed = Frames.of([])
        self.begin(Source())

    def begin(self, source: Source, damages: Mapping[str, Damage] | None = None) -> None:
        """Its time, and that of each unit's damage, count from now."""
        self.source, self.start_ns = source, self.now_ns
        self._models, start_s = [], self.now_ns / NS_PER_S
        for unit in self._units:
            damage = (damages or {}).get(unit.name)
            if damage:
                during = {"from_s": start_s + damage.from_s, "until_s": start_s + damage.until_s}
                damage = damage.model_copy(update=during)
            self._models.append(UnitModel(unit._replace(damage=damage), self._mac))

    def advance(self, until_ns: int) -> Played:
        start_s, batches = self.start_ns / NS_PER_S, [self._delayed]
        traces: dict[str, Trace] = {}
        for model in self._models:
            stream = model.unit.format
            first, stop = (-(-t * stream.rate_hz // NS_PER_S) for t in (self.now_ns, until_ns))
            numbers = np.arange(*(n - n % stream.asdus_per_frame for n in (first, stop)))
            if len(numbers):
                # A channel without a name carries zeros; the model sums a neutral itself.
                labels = [its.label for its in model.unit.sensors if not its.label.endswith("N")]
                times_s = model.instants_s(numbers)
                values = self.source.take(times_s - start_s, labels)
                batches.append(model.frames(numbers, values))
                if self._simulated:
                    _flag_as_simulated(batches[-1], stream.address)
                traces |= {label: Trace(times_s, its) for label, its in values.items() if label}
        samples, later = Frames.merged(batches).split(until_ns)
        self._delayed = Frames.of(list(later))
        goose = self._positions(until_ns)
        frames = Frames.merged([Frames.of(goose), samples]) if goose else samples
        self.now_ns = until_ns
        return Played(until_ns, frames, samples, traces)

    def _positions(self, until_ns: int) -> list[tuple[int, bytes]]:
        moves = self.source.moves((until_ns - self.start_ns) / NS_PER_S)
        timed = [(self.start_ns + round(its.time_s * NS_PER_S), its) for its in moves]
        if self.now_ns == self.start_ns:
            first = dict.fromkeys(self._breakers, True)
            first |= {its.name: its.closed for time_ns, its in timed if time_ns <= self.start_ns}
            later = [its for its in timed if its[0] > self.start_ns]
            timed = [(-LEAD_IN_NS, Move(0, *position)) for position in first.items()] + later
        goose: list[tuple[int, bytes]] = []
        for time_ns, (_, name, closed, poles, _) in timed:
            if breaker := self._breakers.get(name):
                time_ns = max(time_ns, self.now_ns or -LEAD_IN_NS)
                goose += breaker.repeats(time_ns)
                if frame := breaker.move(closed, time_ns, poles):
                    goose.append((time_ns, frame))
        for breaker in self._breakers.values():
            goose += breaker.repeats(until_ns)
        if self._simulated:
            goose = [
                (time_ns, codec.encode(codec.decode(frame)._replace(simulated=True), self._mac))
                for time_ns, frame in goose
            ]
        return goose


def _flag_as_simulated(frames: Frames, address: ethernet.Address) -> None:
    """The bit is in the first reserved word, after the EtherType, APPID and Length."""
    at = ethernet.ETHERTYPE_AT + 6 + ethernet.VLAN_TAG_BYTES * (address.vlan is not None)
    frames.data[frames.starts + at] |= ethernet.SIMULATE >> 8

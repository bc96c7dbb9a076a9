"""A routed pair on the bench, with a seeded channel that delays, loses and reorders."""

import random
from bisect import insort
from dataclasses import replace
from functools import cache

from goose import codec
from ied.engineering import two_substations
from ied.engineering.design import design
from ied.engineering.loader import load_relay
from ied.engineering.overrides import Overrides
from processbus import ethernet
from processbus.link import VIRTUAL_MAC, Frames
from scl.document import parse
from scl.model import Substation
from testbed.equipment.bench import Bench
from testbed.equipment.devices import equipment_of
from testbed.equipment.injection import frames_of
from tests.helpers import PLATE

# Each gives a datagram's delay in ms, from the usual one.
REORDERINGS = {
    "jitter": lambda chance, usual: max(usual - chance.uniform(0, 4), 0),
    "some late": lambda chance, usual: usual + 5 * (chance.random() < 0.05),
    "some at once": lambda chance, usual: usual * (chance.random() > 0.05),
}


@cache
def routed_station(plate, assignments):
    ends = two_substations.endpoints("10.0.1.5,10.0.2.5")
    substation = Substation(parse(two_substations.routed(design(plate), ends), "routed.scd"))
    overrides = Overrides.parse(assignments)
    relays = [load_relay(substation, name, overrides) for name in ("IED_M", "IED_N")]
    return relays, equipment_of(substation, overrides)


class WideArea(Bench):
    """`delays_ms` are from M and from N. `is_lost` may also go by the time of sending."""

    def __init__(self, *assignments, delays_ms, reordering, loss=0.01, seed=0, plate=PLATE):
        self._chance, self._delays_ms = random.Random(seed), delays_ms
        self._reordering = REORDERINGS.get(reordering, lambda _, usual: usual)
        self.is_lost = lambda _: self._chance.random() < loss
        relays, self._equipment = routed_station(plate, assignments)
        super().__init__(relays)

    def _arrival_ns(self, sender, sent_ns):
        return sent_ns + 1 + int(1e6 * self._reordering(self._chance, self._delays_ms[sender]))

    def _send(self, sender, frame):
        if not self.is_lost(self.now_ns):
            flight = self._arrival_ns(sender, self.now_ns), sender, codec.decode(frame)
            insort(self._in_flight, flight, key=lambda its: its[0])

    def run(self, waveforms):
        def frames(equipment):
            return [its for block in frames_of(waveforms, equipment, VIRTUAL_MAC) for its in block]

        timed = frames(self._equipment)
        for sender, relay in enumerate(its.config for its in self.relays):
            sent = {relay.streams[its.stream].format: its.format for its in relay.channel.forwards}
            units = [
                u._replace(format=sent[u.format]) for u in self._equipment.units if u.format in sent
            ]
            timed += [
                (self._arrival_ns(sender, sent_ns), frame)
                for sent_ns, frame in frames(replace(self._equipment, units=units))
                if ethernet.split(frame)[0].is_routed and not self.is_lost(sent_ns)
            ]
        self.feed(Frames.of(sorted(timed, key=lambda pair: pair[0])))
        return self.events

"""Lines that trip one pole and reclose, in closed loop."""

from dataclasses import replace

import numpy as np

from goose import codec, data
from goose.publisher import Publisher
from ied.config import BinaryInput, GooseIn
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC
from testbed.campaign.terminal_events import TERMINAL
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import Yard, play_out
from testbed.equipment.devices import damaged, station_for
from testbed.grid.scenario import Scenario, Study
from tests.helpers import of_kind

SYNCHRONOUS = {"PV.control": "synchronous", "PV.output_pu": 0.4}
INVERTER = {"PV.control": "gfl-na"}
SOURCES = {"synchronous": SYNCHRONOUS, "inverter": INVERTER}
_OTHER = codec.Control(
    Address(bytes.fromhex("010ccd0101ff"), 0x1FF, 0, 4), "X/LLN0$GO$g", "X", "X", 1
)


class Loop:
    """`prepare` may change the equipment; `at` queues something to do on the way."""

    def __init__(self, *assignments, wiring=TERMINAL, damage=(), prepare=None, **contents):
        if isinstance(contents.get("fault"), dict):
            contents["fault"] = [contents["fault"]]
        study = Study.of(Scenario(**{"duration_s": 1.5} | contents))
        equipment = damaged(station_for(study.network.nameplate, (*wiring, *assignments)), damage)
        equipment = prepare(equipment) if prepare else equipment
        self.yard = Yard(study, equipment)
        self.bench = Bench(equipment.relays, listened_to=self.yard.trip_blocks)
        self.relays = {its.config.name: its for its in self.bench.relays}
        self._agenda, advance = [], self.yard.advance

        def on_the_way(count):
            while self._agenda and self._agenda[0][0] * 1e9 <= self.bench.now_ns:
                self._agenda.pop(0)[1](self.bench.now_ns)
            return advance(count)

        self.yard.advance = on_the_way

    def at(self, time_s, action):
        self._agenda.append((time_s, action))
        return self

    def command(self, time_s, ied, close):
        return self.at(time_s, lambda now_ns: self.relays[ied].command(1, close, "a test", now_ns))

    def run(self):
        return play_out(self.yard, self.bench)


def closed_loop(*assignments, **contents):
    return Loop(*assignments, **contents).run()


class OtherRelay:
    """Another vendor's relay, with one Boolean and its quality bound to one of our inputs."""

    def __init__(self, ied, address):
        self._ied, self._address = ied, address
        self._publisher = Publisher(_OTHER, VIRTUAL_MAC, 2000, 2000)

    def prepare(self, equipment):
        shape = data.Tag.BOOLEAN, data.Tag.BIT_STRING
        heard = GooseIn("OTHER", _OTHER, shape, [BinaryInput(self._address, 0, 1)])

        def bound(relay):
            kept = [
                its._replace(inputs=[i for i in its.inputs if i.address != self._address])
                for its in relay.subscriptions
            ]
            return replace(relay, subscriptions=[*kept, heard])

        relays = [bound(its) if its.name == self._ied else its for its in equipment.relays]
        return replace(equipment, relays=relays)

    def says(self, loop, time_s, on, quality=data.GOOD):
        def send(now_ns):
            values = [data.Data(data.Tag.BOOLEAN, on), data.Data(data.Tag.BIT_STRING, quality)]
            frame = self._publisher.update(values, now_ns, now_ns)
            loop.relays[self._ied].receive_goose_frame(frame, now_ns)

        loop.at(time_s, send)


def amperes(run, end, at_s):
    """RMS, in each phase, over the cycle that begins then."""
    traces = [run.waveforms.traces[f"{end}_I{letter}"] for letter in "ABC"]
    first = np.searchsorted(traces[0].times_s, at_s)
    return [float(np.sqrt(np.mean(its.values[first : first + 80] ** 2))) for its in traces]


def moves(run, breaker):
    return [("+" if its.closed else "-") + its.poles for its in run.moves if its.name == breaker]


def moved_s(run, breaker, closed):
    return next(its.time_s for its in run.moves if (its.name, its.closed) == (breaker, closed))


def trips(run, breaker):
    return [its.details["phases"] for its in of_kind(run.events, "trip", breaker=breaker)]


def lockout(run, breaker):
    """Why the recloser gave up, if it did."""
    reasons = [its.details["reason"] for its in of_kind(run.events, "reclosing", breaker=breaker)]
    return next(filter(None, reasons), None)

"""A permissive between two samples trips exactly when the next sample would have tripped."""

import numpy as np
import pytest

from goose import data
from goose.data import Data, Tag
from goose.publisher import Publisher
from ied.live.reflex import Reflex, Reflexes, react
from logic.functions.trip import TRIP
from processbus.link import VIRTUAL_MAC, Frames
from testbed.equipment.bench import Bench
from testbed.equipment.devices import station_for
from tests.helpers import INCEPTION_S, PLATE, fault, frames, healthy, of_kind, only

NOW_NS = round((INCEPTION_S + 0.03) * 1e9)
PERMIT = True, True, False


class Rig:
    def __init__(self, waveforms, quality=data.GOOD):
        near, far = station_for(PLATE, only("85-index")).relays
        self.bench, self._reflex = Bench([near]), Reflex()
        self._relay, self._far = self.bench.relays[0], far.publications[1].control
        self._publisher = Publisher(self._far, VIRTUAL_MAC, 1000, 1000)
        timed = [(0, self.frame((False, False, False), quality)), *frames(waveforms)]
        timed.sort(key=lambda its: its[0])
        self._later = Frames.of([its for its in timed if 0 < its[0] - NOW_NS < 300_000])
        self.bench.feed(Frames.of([its for its in timed if its[0] <= NOW_NS]))
        Reflexes(self._reflex, self._relay).follow()
        self._react(b"", NOW_NS)

    def frame(self, bits, quality=data.GOOD):
        pairs = ((Data(Tag.BOOLEAN, on), Data(Tag.BIT_STRING, quality)) for on in bits)
        return self._publisher.update([its for pair in pairs for its in pair], 0, 0)

    def _react(self, frame, arrived_ns):
        self._relay.core.goose_waiting = bool(frame)
        array = np.frombuffer(bytearray(frame), np.uint8)
        react(self._reflex.memory[()], self._relay.core.memory[()], array, len(frame), arrived_ns)

    def trips(self, frame, after_ns=100_000):
        """At once; and by the end of the next sample."""
        self._react(frame, NOW_NS + after_ns)
        at_once = self._relay.logic.bays[0].status(TRIP).operate
        self._relay.attend(NOW_NS, frame)
        self.bench.feed(self._later)
        return at_once, bool(of_kind(self.bench.events, "trip", by=["85-index"]))


@pytest.mark.parametrize(
    ("waveforms", "bits", "trips"),
    [
        (fault(), PERMIT, (True, True)),
        (fault(), (False, True, False), (False, False)),
        (fault("AG", -1), PERMIT, (False, False)),
        (healthy(), PERMIT, (False, False)),
        (fault(), (True, True, True), (False, True)),
    ],
    ids=["internal", "no permit", "behind", "load", "weak far end"],
)
def test_it_answers_as_the_scheme_does(waveforms, bits, trips):
    rig = Rig(waveforms)
    assert rig.trips(rig.frame(bits)) == trips
    kinds = [its.kind for its in rig.bench.events if its.kind in ("received", "operate", "trip")]
    assert not trips[0] or kinds[-4:] == ["received", "received", "operate", "trip"]


@pytest.mark.parametrize("was", [data.GOOD, data.INVALID])
def test_an_invalid_permissive_is_not_answered(was):
    rig = Rig(fault(), was)
    assert rig.trips(rig.frame(PERMIT, data.INVALID)) == (False, False)


def test_an_old_sample_is_not_answered_from():
    rig = Rig(fault())
    assert rig.trips(rig.frame(PERMIT), after_ns=2_000_000) == (False, True)

"""A station that is run again and again, each time as if it were new."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from compiled.struct import Checkpoint
from ied.config import RelayConfig
from logic import protection
from testbed.equipment.closed_loop import Run, play_out
from testbed.equipment.devices import Equipment
from testbed.grid.scenario import Study


class ReusedStation:
    """Wiring a relay takes as long as a fault does, and restoring its memory no time at all.

    GOOSE repeats only at the heartbeat: a bench loses no frame, so no repeat brings news.
    """

    def __init__(self, equipment: Equipment) -> None:
        breakers = [
            its._replace(retransmission_ms=(its.retransmission_ms[1],) * 2)
            for its in equipment.breakers
        ]
        relays = list(map(_at_the_heartbeat, equipment.relays))
        self._equipment = replace(equipment, relays=relays, breakers=breakers)
        with Checkpoint() as self._unused:
            self._logic = [protection.wire(its.topology, its.sheets, its.rate_hz) for its in relays]

    @contextmanager
    def run(self, study: Study) -> Iterator[Run]:
        """The run's relays are there to look at within `with`, and no longer."""
        self._unused.restore()
        run = play_out(study, self._equipment, logic=self._logic)
        yield run
        run.bench.relays.clear()  # they are large, and would wait in a cycle for the collector


def _at_the_heartbeat(relay: RelayConfig) -> RelayConfig:
    slow = [its._replace(min_time_ms=its.max_time_ms) for its in relay.publications]
    return replace(relay, publications=slow)

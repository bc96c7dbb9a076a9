"""A station that is run again and again, each time as if it were new."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from compiled.struct import Checkpoint, Image
from ied.assembly import Parts, assemble
from ied.config import RelayConfig
from logic import protection
from testbed.equipment.bench import Bench
from testbed.equipment.closed_loop import LONGEST_BLOCK_S, Run, Yard, play_out
from testbed.equipment.devices import Equipment
from testbed.grid.scenario import EVENTS, Study


class Opening:
    """A run until a breaker could part for its first event: the same, whatever the settings.

    A relay that trips sooner than that overtakes it, and the run begins again without it.
    """

    def __init__(self, study: Study, equipment: Equipment) -> None:
        self.yard, scenario = Yard(study, equipment), study.scenario
        first_s = min((its.at_s for key in EVENTS for its in getattr(scenario, key)), default=0)
        count = self.yard.samples_in(min(first_s + scenario.breaker_ms / 1e3, LONGEST_BLOCK_S))
        self.frames = self.yard.advance(min(count, self.yard.total_samples))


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
        self.equipment = replace(equipment, relays=relays, breakers=breakers)
        with Checkpoint() as self._unused:
            self._logic = [
                protection.wire(its.topology, its.sheets, its.rate_hz, decisions_only=True)
                for its in relays
            ]
        self._cores = [Image(core) for core in map(assemble, relays, self._logic)]

    @contextmanager
    def run(self, opening: Opening) -> Iterator[Run]:
        """Of its events, only the decisions count. Its relays are there within `with` alone."""
        yard = opening.yard.fork()
        run = play_out(yard, self._bench(yard), opening.frames)
        if yard.simulation.was_overtaken:
            yard = Yard(yard.study, self.equipment)
            run = play_out(yard, self._bench(yard))
        yield run
        run.bench.relays.clear()  # they are large, and would wait in a cycle for the collector

    def _bench(self, yard: Yard) -> Bench:
        self._unused.restore()
        relays, heard = self.equipment.relays, yard.obeyed_blocks
        parts = list(map(Parts, self._logic, (its.copy() for its in self._cores)))
        return Bench(relays, listened_to=heard, parts=parts, decisions_only=True)


def _at_the_heartbeat(relay: RelayConfig) -> RelayConfig:
    slow = [its._replace(min_time_ms=its.max_time_ms) for its in relay.publications]
    return replace(relay, publications=slow)

"""The simulator in real time: it runs its scenario, and takes faults on command."""

import itertools
import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from goose import codec
from ied.events import Event
from processbus.ber import FrameError
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from testbed import documents
from testbed.documents import DocumentError
from testbed.equipment.closed_loop import Yard, grid_event, move_event
from testbed.grid.scenario import EVENTS, Fault, Study

_DELAY_S, _RESTORE_S = 0.05, 3.0
_OTHERS_CLEAR_S = 0.08  # an external fault is for somebody else's protection


class LiveGrid:
    """After a commanded fault the grid returns to its steady state, as a test set's would."""

    def __init__(self, yard: Yard, report: Callable[[Event], None]) -> None:
        self.yard, self._report = yard, report
        network, scenario = yard.study
        quiet: dict[str, Any] = {key: [] for key in EVENTS}
        self._steady = Study(network, scenario.model_copy(update=quiet))
        self._cycle = yard.rate_hz // network.frequency_hz
        halves = self._cycle // 2 if self._cycle % 2 == 0 else self._cycle
        self._block = next(n for n in itertools.count(halves, halves) if n % yard.framing == 0)
        self._commands: queue.Queue[Study] = queue.Queue(1)
        self._restore_at: int | None = None
        self._announce(yard.study)

    def apply(self, given: dict[str, Any]) -> str:
        """From any thread. `given` has the keys of a scenario's fault, but for `at_s`."""
        fault = documents.checked(Fault, given, "fault")
        network, scenario = self._steady
        is_inside = self._steady.part_of(fault) in (network.station.line, network.station.bus)
        lasts_s = fault.lasts_s or (None if is_inside else _OTHERS_CLEAR_S)
        fault = fault.model_copy(update={"at_s": _DELAY_S, "lasts_s": lasts_s})
        study = Study(network, scenario.model_copy(update={"fault": [fault]})).check("fault")
        try:
            self._commands.put_nowait(study)
        except queue.Full:
            raise DocumentError("a fault is waiting already; try again in a few seconds") from None
        return study.words_for(fault)

    def as_json(self) -> dict[str, Any]:
        """For the web page."""
        network, scenario = study = self.yard.study
        line, fault = network.protected, next(iter(scenario.fault), None)
        ends = line.ends if line else (network.station.bus,)
        outside = [
            its.name
            for its in network.line
            if its != line and set(ends) & set(its.ends) and its.c1_nf
        ]
        return {
            "title": network.title,
            "length_km": line and line.km,
            "outside": {
                name: "M" if ends[0] in network.lines[name].ends else "N" for name in outside
            },
            "feeders": network.station.feeders,
            "breakers": self.yard.simulation.positions,
            "closed_poles": self.yard.simulation.closed_poles,
            "busy": self._restore_at is not None or not self._commands.empty(),
            "fault": fault and fault.model_dump() | {"words": study.words_for(fault)},
        }

    def _announce(self, study: Study) -> None:
        for fault in study.scenario.fault:
            time_s = self.yard.origin_s + fault.at_s
            self._report(grid_event(time_s, "inception", what=study.words_for(fault)))

    def next_block(self) -> Frames:
        yard = self.yard
        if yard.samples_sent % self._cycle == 0:
            if self._restore_at is None and not self._commands.empty():
                yard.restart(self._commands.get())
                self._announce(yard.study)
                self._restore_at = yard.samples_sent + round(_RESTORE_S * yard.rate_hz)
            elif self._restore_at is not None and yard.samples_sent >= self._restore_at:
                # The relays get a second of steady state before any next fault.
                is_steady = yard.study is self._steady
                self._restore_at = None if is_steady else yard.samples_sent + yard.rate_hz
                if not is_steady:
                    yard.restart(self._steady)
                    self._report(grid_event(yard.origin_s, "restored"))
        frames = yard.advance(self._block)
        for move in yard.moves:
            self._report(move_event(move))
        yard.moves.clear()
        return frames

    def blocks(
        self,
        links: Sequence[PacketSocket],
        now_ns: Callable[[], int],
        goes_on: Callable[[float], bool],
    ) -> Iterator[Frames]:
        """For `play`. A trip counts from the end of the block in which it arrived."""
        while goes_on(self.yard.samples_sent / self.yard.rate_hz):
            for _, frame in (timed for link in links for timed in link.receive()):
                with suppress(FrameError):
                    self.yard.hear(codec.decode(frame), now_ns())
            yield self.next_block()


def parse_command(line: str) -> dict[str, Any]:
    """A line such as "fault AG place=0.3 ohm=10"."""
    verb, *words = line.split()
    if verb.lower() != "fault":
        raise DocumentError(f"{verb[:40]!r} is no command; write: fault AG place=0.3 ohm=10")
    return dict(documents.fault_keys(" ".join(words)))

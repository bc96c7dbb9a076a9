"""The simulator as a station's merging units and breakers, which obey the relays."""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from compiled.struct import Floats
from goose.codec import Message
from ied.events import Event
from logic.nameplate import Rotation
from processbus.link import VIRTUAL_MAC, Frames
from testbed.documents import DocumentError
from testbed.equipment.bench import Bench
from testbed.equipment.devices import Equipment
from testbed.equipment.drive import Drive, Order
from testbed.equipment.injection import LEAD_IN_NS, NS_PER_S, BreakerModel, UnitModel
from testbed.grid.layout import backup_of
from testbed.grid.scenario import Study
from testbed.grid.simulation import Move, Simulation
from testbed.waveforms import Position, Trace, Waveforms

MAX_OFFLINE_S = 600
LONGEST_BLOCK_S = 0.5


class Yard:
    """Times count from the first sample. `latest` holds the samples of the last block."""

    def __init__(
        self, study: Study, equipment: Equipment, mac: bytes = VIRTUAL_MAC, utc_ns: int = 0
    ) -> None:
        formats = [unit.format for unit in equipment.units]
        self.rate_hz = formats[0].rate_hz
        self.framing = math.lcm(*(its.asdus_per_frame for its in formats))
        if any(its.rate_hz != self.rate_hz for its in formats):
            raise DocumentError("the simulator has one rate; give all units one smpRate")
        self.samples_sent = 0
        self.latest: dict[str, Floats] = {}
        self.moves: list[Move] = []
        self._units = [UnitModel(unit, mac, utc_ns) for unit in equipment.units]
        self.breakers = {its.name: BreakerModel(its, mac, utc_ns) for its in equipment.breakers}
        self._drives = [Drive(its) for its in equipment.breakers]
        self._controls = [trip.control for its in equipment.breakers for trip in its.trips]
        self._has_line_side = equipment.has_line_side
        self._closed_poles: dict[str, set[str]] = {}
        self.restart(study)
        hz = equipment.relays[0].frequency_hz
        absent = [label for label in equipment.needed if label not in self.simulation.labels]
        if equipment.system.rotation == Rotation.ACB:
            raise DocumentError("the simulator rotates ABC; add --set system.rotation=ABC")
        if absent or hz != study.network.frequency_hz:
            plate = study.network.nameplate
            raise DocumentError(
                f"{study.scenario.network}: is a {plate.topology} at {plate.frequency_hz} Hz, "
                "which the station is not; choose a network that fits it, or name none"
            )

    @property
    def destinations(self) -> set[bytes]:
        return {control.address.mac for control in self._controls}

    @property
    def trip_blocks(self) -> list[str]:
        return [control.gocb_ref for control in self._controls]

    @property
    def obeyed_blocks(self) -> list[str]:
        return self.trip_blocks if self.study.scenario.closed_loop else []

    def restart(self, study: Study) -> None:
        """Go on from another study's steady state. On a whole cycle, its phase is unbroken."""
        self.study = study
        self.simulation = Simulation(study.with_line_side(self._has_line_side), self.rate_hz)
        self.origin_s = self.samples_sent / self.rate_hz
        now_s = self.origin_s or -LEAD_IN_NS / NS_PER_S
        self._unsaid = [Move(now_s, *position) for position in self.simulation.positions.items()]

    def fork(self) -> Self:
        """One that goes on from here by itself. Its merging units must be undamaged."""
        other = copy(self)
        other.simulation, other.moves = self.simulation.fork(), self.moves.copy()
        other._closed_poles = self._closed_poles.copy()
        other._drives = [drive.fork() for drive in self._drives]
        other.breakers = {name: copy(its) for name, its in self.breakers.items()}
        for breaker in other.breakers.values():
            breaker.publisher = copy(breaker.publisher)
        return other

    def samples_in(self, span_s: float) -> int:
        """In whole frames, and at least one."""
        return max(int(span_s * self.rate_hz) // self.framing, 1) * self.framing

    @property
    def total_samples(self) -> int:
        wanted = round(self.study.scenario.duration_s * self.rate_hz + 1)
        return -(-wanted // self.framing) * self.framing

    def hear(self, message: Message, now_ns: int) -> None:
        for drive in self._drives:
            for order in drive.hear(message, now_ns):
                self._obey(drive.name, order, now_ns)

    def _obey(self, breaker: str, order: Order, now_ns: int) -> None:
        scenario = self.study.scenario
        name = backup_of(breaker) if order.is_backup else breaker
        if scenario.closed_loop and name in self.simulation.closed_poles.keys() - scenario.stuck:
            at_s = now_ns / NS_PER_S + scenario.breaker_ms / 1e3 - self.origin_s
            self.simulation.switch(name, order.closes, at_s, order.poles)

    def advance(self, count: int) -> Frames:
        """The frames of the next samples; `count` must be a multiple of `framing`."""
        numbers = np.arange(self.samples_sent, self.samples_sent + count)
        self.latest = self.simulation.take(count)
        self.samples_sent += count
        moves = [m._replace(time_s=m.time_s + self.origin_s) for m in self.simulation.moves]
        moves, self._unsaid, self.simulation.moves = self._unsaid + moves, [], []
        goose: list[tuple[int, bytes]] = []
        for move in moves:
            self._note(move)
            if breaker := self.breakers.get(move.name):
                time_ns = round(move.time_s * NS_PER_S)
                goose += breaker.repeats(time_ns)
                if frame := breaker.move(move.closed, time_ns, move.poles):
                    goose.append((time_ns, frame))
        for breaker in self.breakers.values():
            goose += breaker.repeats(int(numbers[-1]) * NS_PER_S // self.rate_hz)
        streams = [unit.frames(numbers, self.latest) for unit in self._units]
        return Frames.merged([Frames.of(goose), *streams])

    def _note(self, move: Move) -> None:
        """A restart states every position afresh, and only what differs has moved."""
        was = self._closed_poles.get(move.name, {*move.poles} if move.closed else set())
        now = was.union(move.poles) if move.closed else was.difference(move.poles)
        self._closed_poles[move.name] = now
        if now != was:
            self.moves.append(move._replace(poles="".join(sorted(now ^ was))))


class _Outcome(NamedTuple):
    events: list[Event]
    waveforms: Waveforms
    bench: Bench


class Run(_Outcome):
    """`events` include the grid's own, such as a breaker that has opened. It unpacks as three."""

    moves: list[Move]


def grid_event(time_s: float, kind: str, **details: object) -> Event:
    return Event(kind, "grid", round(time_s * NS_PER_S), None, details)


def move_event(move: Move) -> Event:
    return grid_event(move.time_s, "moved", breaker=move.name, closed=move.closed, poles=move.poles)


def run_loop(study: Study, equipment: Equipment, channel_delay_ns: int = 0) -> Run:
    """On sample time, with new relays."""
    study.warn_of_late_events()
    yard = Yard(study, equipment)
    bench = Bench(equipment.relays, channel_delay_ns, listened_to=yard.obeyed_blocks)
    return play_out(yard, bench)


def play_out(yard: Yard, bench: Bench, begun: Frames | None = None) -> Run:
    """`begun` is what the yard has sent already, in one block.

    No later block is longer than a breaker takes, so no trip comes too late for it.
    """
    study, scenario, total = yard.study, yard.study.scenario, yard.total_samples
    if scenario.duration_s > MAX_OFFLINE_S:
        raise DocumentError(
            f"offline, duration_s is at most {MAX_OFFLINE_S}; shorten it, or run live"
        )
    # Breakers are beside their relays: they do not wait for the channel.
    bench.listeners.append(yard.hear)
    block = yard.samples_in(scenario.breaker_ms / 1e3 if scenario.closed_loop else LONGEST_BLOCK_S)
    blocks = []
    while begun or yard.samples_sent < total:
        bench.feed(begun or yard.advance(min(block, total - yard.samples_sent)))
        blocks.append(yard.latest)
        begun = None

    times_s = np.arange(total) / yard.rate_hz
    waveforms = Waveforms(float(times_s[-1]))
    for label in yard.latest:
        waveforms.traces[label] = Trace(times_s, np.concatenate([its[label] for its in blocks]))
    for name in yard.breakers:
        waveforms.positions[name] = Position(times_s, np.full(total, name not in scenario.open))
    events = bench.events + [
        grid_event(fault.at_s, "inception", what=study.words_for(fault)) for fault in study.faults
    ]
    events += map(move_event, yard.moves)
    for name, position in waveforms.positions.items():
        closed_poles = 3 * int(position.closed[0])
        for move in (its for its in yard.moves if its.name == name):
            closed_poles += len(move.poles) * (1 if move.closed else -1)
            position.closed[times_s >= move.time_s] = closed_poles > 0
    run = Run(sorted(events, key=lambda event: event.time_ns), waveforms, bench)
    run.moves = yard.moves
    return run

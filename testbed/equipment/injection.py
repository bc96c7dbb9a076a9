"""Waveforms as the frames that the station's merging units and breakers would send."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from compiled.struct import Bools, Floats, Ints
from goose import data
from goose.data import Bits, Data, Tag, Value
from goose.publisher import Publisher
from ied import wire_formats
from processbus.link import Frames
from scl.templates import Attribute
from sv_subscriber.codec import DERIVED, INVALID, OVERFLOW, TEST, Encoder
from testbed.equipment.devices import Breaker, Equipment, MergingUnit
from testbed.waveforms import Position, Waveforms, sample_at

NS_PER_S = 1_000_000_000

# Breakers speak first, so that their positions are known at the first sample.
LEAD_IN_NS = 5_000_000

_FULL_SCALE = 2**31 - 1
_BLANKS: dict[object, Value] = {
    Tag.BOOLEAN: False, Tag.INTEGER: 0, Tag.UNSIGNED: 0, Tag.FLOAT: 0.0, Tag.VISIBLE_STRING: "",
    Tag.BIT_STRING: Bits(0, 2), Tag.ARRAY: (),
}  # fmt: skip


class UnitModel:
    """A merging unit: primary values in, frames out. Sample 0 has smpCnt 0."""

    def __init__(self, unit: MergingUnit, mac: bytes, utc_ns: int = 0) -> None:
        self.unit, self._utc_ns = unit, utc_ns
        self._encoder = Encoder(unit.format, mac)
        self._scales = np.array([sensor.scale for sensor in unit.sensors])
        self._offsets = np.array([sensor.offset for sensor in unit.sensors])
        self._labels = [
            (label, [label[:-1] + letter for letter in "ABC" if label.endswith("N")])
            for label, *_ in unit.sensors
        ]
        if damage := unit.damage:
            conf_rev = unit.format.conf_rev if damage.conf_rev is None else damage.conf_rev
            stream = replace(unit.format, conf_rev=conf_rev)
            self._damaged_encoder = Encoder(stream, mac, damage.smp_synch, damage.simulated)
            self._held: Floats | None = None
            self._random = np.random.default_rng([damage.seed, *unit.name.encode()])

    def _is_damaged(self, numbers: Ints) -> Bools:
        damage, times_s = self.unit.damage, numbers / self.unit.format.rate_hz
        return (damage.from_s <= times_s) & (times_s < damage.until_s) if damage else times_s < 0

    def instants_s(self, numbers: Ints) -> Floats:
        """When its clock takes those samples."""
        times_s = numbers / self.unit.format.rate_hz
        if damage := self.unit.damage:
            times_s -= (
                self._is_damaged(numbers) * (times_s - damage.from_s) * damage.drift_ppm * 1e-6
            )
        return times_s

    def frames(self, numbers: Ints, values: dict[str, Floats]) -> Frames:
        """A neutral that is not given is summed; any other channel is sent as invalid."""
        stream, sensors = self.unit.format, self.unit.sensors
        table = np.empty((len(sensors), len(numbers))).T
        quality = np.zeros(table.shape, np.int32)
        for n, (label, phases) in enumerate(self._labels):
            if label in values:
                table[:, n] = values[label]
            elif phases and values.keys() >= {*phases}:
                a, b, c = (values[phase] for phase in phases)
                table[:, n], quality[:, n] = a + b + c, DERIVED
            else:
                table[:, n] = np.nan
        counts = np.rint((table - self._offsets) / self._scales)
        if not np.abs(counts).max(initial=0) <= _FULL_SCALE:
            unusable = ~(np.abs(counts) <= _FULL_SCALE)
            quality[unusable] |= np.where(np.isnan(counts[unusable]), INVALID, INVALID | OVERFLOW)
            counts = np.nan_to_num(counts).clip(-_FULL_SCALE, _FULL_SCALE)
        counts, utc_ns = counts.astype(np.int32), None
        if stream.options.has_time:
            utc_ns = self._utc_ns + numbers * NS_PER_S // stream.rate_hz
        rows = self._encoder.encode(numbers % stream.rate_hz, counts, quality, utc_ns)
        count, size = rows.shape
        last_samples = numbers[stream.asdus_per_frame - 1 :: stream.asdus_per_frame]
        sent, times_ns = np.arange(count), last_samples * NS_PER_S // stream.rate_hz
        if damage := self.unit.damage:
            hit, chance = self._is_damaged(last_samples), self._random.random
            quality |= (chance((len(numbers), 1)) < damage.invalid) * INVALID | damage.test * TEST
            if damage.frozen and (stuck := self._is_damaged(numbers)).any():
                self._held = counts[stuck][0] if self._held is None else self._held
                counts[stuck] = self._held
            smp_cnts = (numbers + damage.jump) % stream.rate_hz
            rows[hit] = self._damaged_encoder.encode(smp_cnts, counts, quality, utc_ns)[hit]
            times_ns += (hit * (damage.delay_ms + damage.jitter_ms * chance(count)) * 1e6).astype(
                np.int64
            )
            copies = (chance(count) >= damage.loss) * (1 + (chance(count) < damage.duplicate))
            sent = np.repeat(sent, np.where(hit, copies, 1))
        return Frames(
            rows.ravel(), sent * size, np.full(len(sent), size), times_ns[sent], len(sent)
        )


class BreakerModel:
    """Publishes a breaker's position. `utc_ns` is the time of day at time zero.

    Where one of `unknown` would be closed, it is marked invalid: a pole, or "ABC" for the whole.
    """

    def __init__(
        self, breaker: Breaker, mac: bytes, utc_ns: int, unknown: Collection[str] = ()
    ) -> None:
        self._unknown = unknown
        self.publisher = Publisher(breaker.control, mac, *breaker.retransmission_ms)
        self._members, self._utc_ns = breaker.members, utc_ns
        self._poles, self._closed = dict(breaker.poles), frozenset[str]()

    def move(self, closed: bool, now_ns: int, poles: str = "ABC") -> bytes | None:
        """The whole breaker is closed while any of its poles is."""
        self._closed = self._closed.union(poles) if closed else self._closed.difference(poles)
        positions, meant = itertools.count(), "ABC"

        def value_of(leaf: Attribute) -> Value:
            nonlocal meant
            position = next(positions)
            match leaf.basic_type:
                case "Dbpos":
                    meant = self._poles.get(position, "ABC")
                    return data.OPEN if self._closed.isdisjoint(meant) else data.CLOSED
                case "Quality":
                    is_known = meant not in self._unknown or self._closed.isdisjoint(meant)
                    return data.GOOD if is_known else data.INVALID
                case "Timestamp":
                    return data.utc_time(self._utc_ns + now_ns)
            return _BLANKS.get(wire_formats.shape_of(leaf), b"")

        values: list[Data] = [wire_formats.data_of(member, value_of) for member in self._members]
        return self.publisher.update(values, now_ns, self._utc_ns + now_ns)

    def repeats(self, until_ns: int) -> Iterator[tuple[int, bytes]]:
        while (due_ns := self.publisher.due_ns) < until_ns:
            yield due_ns, self.publisher.repeat(due_ns) or b""


def frames_of(
    waveforms: Waveforms, equipment: Equipment, mac: bytes, utc_ns: int = 0, block_s: float = 1.0,
    assumes_closed: bool = True,
) -> Iterator[Frames]:  # fmt: skip
    """In blocks of `block_s`. A merging unit that has none of its channels stays silent.

    A record does not tell one pole's position, and may not tell the breaker's: a contact that was
    made up would look like a failed breaker.
    """
    hz = equipment.relays[0].frequency_hz
    units = [
        UnitModel(unit, mac, utc_ns)
        for unit in equipment.units
        if any(sensor.label in waveforms.traces for sensor in unit.sensors)
    ]
    end_ns = round(waveforms.duration_s * NS_PER_S) + 1
    goose: list[tuple[int, bytes]] = []
    for breaker in equipment.breakers:
        position = waveforms.positions.get(breaker.name)
        unknown = ["A", "B", "C", *(() if position or assumes_closed else ["ABC"])]
        goose += _position_frames(BreakerModel(breaker, mac, utc_ns, unknown), position, end_ns)
    goose.sort()
    goose_times_ns = np.array([time_ns for time_ns, _ in goose])
    edges_ns = [*range(0, end_ns, round(block_s * NS_PER_S)), end_ns]
    sent, delayed = 0, Frames.of([])
    for start_ns, stop_ns in itertools.pairwise(edges_ns):
        due = int(np.searchsorted(goose_times_ns, stop_ns))
        batches, sent = [delayed, Frames.of(goose[sent:due])], due
        for model in units:
            stream = model.unit.format
            first, stop = (
                _frames_before(t, stream.rate_hz, stream.asdus_per_frame)
                for t in (start_ns, stop_ns)
            )
            if stop > first:
                numbers = np.arange(first, stop)
                instants_s = model.instants_s(numbers)
                values = {
                    label: sample_at(waveforms.traces[label], instants_s, first, stream.rate_hz, hz)
                    for label, *_ in model.unit.sensors
                    if label in waveforms.traces
                }
                batches.append(model.frames(numbers, values))
        block = Frames.merged(batches)
        # A delayed frame belongs to a later block.
        block.count = (
            int(np.searchsorted(block.times_ns, stop_ns)) if stop_ns < end_ns else block.count
        )
        delayed = Frames.of(
            [
                (int(block.times_ns[n]), block.frame(n))
                for n in range(block.count, len(block.starts))
            ]
        )
        yield block


def _frames_before(time_ns: int, rate_hz: int, per_frame: int) -> int:
    """How many samples lie in the frames that are complete before that time."""
    samples = -(-time_ns * rate_hz // NS_PER_S)
    return samples - samples % per_frame


def _position_frames(
    breaker: BreakerModel, position: Position | None, end_ns: int
) -> Iterator[tuple[int, bytes]]:
    moves = [(-LEAD_IN_NS, position is None or bool(position.closed[0]))]
    if position is not None:
        for n in np.flatnonzero(np.diff(position.closed)) + 1:
            moves.append((max(round(position.times_s[n] * NS_PER_S), 0), bool(position.closed[n])))
    for (time_ns, closed), (until_ns, _) in itertools.pairwise([*moves, (end_ns, False)]):
        if frame := breaker.move(closed, time_ns):
            yield time_ns, frame
        yield from breaker.repeats(until_ns)

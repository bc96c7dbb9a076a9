"""A capture as input: its own frames where they match the SCL, its waveforms where they do not."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from compiled.struct import Ints
from goose import codec as goose_codec
from processbus import ethernet
from processbus.ber import FrameError
from processbus.capture import CaptureReader
from processbus.ethernet import Address
from processbus.link import Frames
from records.record import RecordError
from sv_subscriber import codec
from testbed.equipment import Equipment, MergingUnit
from testbed.injection import NS_PER_S
from testbed.mapping import Mapping
from testbed.waveforms import Trace, Waveforms

log = logging.getLogger("vied")

_STANDARD_RATES_HZ = (4000, 4800, 5760, 12800, 14400, 15360)


@dataclass
class CapturedStream:
    address: Address
    conf_rev: int
    channels: int
    frames: int = 0
    times_ns: list[int] = field(default_factory=list)
    smp_cnts: list[int] = field(default_factory=list)
    samples: bytearray = field(default_factory=bytearray)

    @property
    def rate_hz(self) -> int:
        """The standard rate that holds the highest count, and is nearest to the pace."""
        possible = [rate for rate in _STANDARD_RATES_HZ if rate > max(self.smp_cnts)] or [65536]
        if max(self.smp_cnts) + 1 == possible[0] and self.smp_cnts[-1] != possible[0] - 1:
            wrapped = self.smp_cnts[self.smp_cnts.index(possible[0] - 1) + 1] == 0
            if wrapped:
                return possible[0]
        pace_hz = len(self.times_ns) * NS_PER_S / max(self.times_ns[-1] - self.times_ns[0], 1)
        return min(possible, key=lambda rate: abs(rate - pace_hz))

    def matches(self, unit: MergingUnit) -> bool:
        address = replace(unit.format.address, mac=self.address.mac, appid=self.address.appid)
        return unit.format == replace(
            unit.format,
            address=address,
            conf_rev=self.conf_rev,
            channels=self.channels,
            rate_hz=self.rate_hz,
        )


def batches_in(path: Path) -> Iterator[Frames]:
    with CaptureReader(path) as link:
        while (frames := link.receive()).count:
            yield frames


def streams_in(path: Path) -> dict[str, CapturedStream]:
    streams: dict[str, CapturedStream] = {}
    for time_ns, frame in (timed for frames in batches_in(path) for timed in frames):
        if ethernet.ethertype_of(frame) != ethernet.SAMPLED_VALUES:
            continue
        try:
            address, samples = codec.samples_in(frame)
        except FrameError:
            continue
        for n, sample in enumerate(samples):
            count = len(sample.channels) // codec.CHANNEL_BYTES
            if sample.sv_id not in streams:
                streams[sample.sv_id] = CapturedStream(address, sample.conf_rev, count)
            stream = streams[sample.sv_id]
            if len(sample.channels) == stream.channels * codec.CHANNEL_BYTES:
                stream.frames += n == 0 or sample.sv_id != samples[n - 1].sv_id
                stream.times_ns.append(time_ns)
                stream.smp_cnts.append(sample.smp_cnt)
                stream.samples += sample.channels
    return {sv_id: stream for sv_id, stream in streams.items() if stream.times_ns}


def load(
    path: Path, equipment: Equipment, mapping: Mapping, as_frames: bool = True
) -> Waveforms | Iterator[Frames]:
    streams = streams_in(path)
    found = ", ".join(streams) or "no SV streams"
    bound: list[tuple[MergingUnit, str]] = []
    for unit in equipment.units:
        sv_id = mapping.sources.get(unit.name, unit.format.sv_id)
        if sv_id in streams:
            bound.append((unit, sv_id))
        elif unit.name in mapping.sources:
            raise RecordError(f"{path}: has no stream {sv_id!r}; it has {found}")
        else:
            log.warning(f"{path}: has no stream for {unit.name}; what needs it is blocked")
    if not bound:
        example = f"--map {equipment.units[0].name}={next(iter(streams), 'svID')}"
        raise RecordError(f"{path}: has {found}, none named in the SCL; bind one, as in {example}")
    first_ns = min(streams[sv_id].times_ns[0] for _, sv_id in bound)
    exact = all(i == unit.format.sv_id and streams[i].matches(unit) for unit, i in bound)
    if as_frames and exact and not mapping.scales:
        return _as_captured(path, equipment, first_ns)
    return _as_waveforms(path, [(unit, streams[sv_id]) for unit, sv_id in bound], mapping)


def _as_captured(path: Path, equipment: Equipment, first_ns: int) -> Iterator[Frames]:
    """Without the relays' own GOOSE: they are to decide afresh."""
    own = {its.control.gocb_ref for relay in equipment.relays for its in relay.publications}

    def is_input(frame: bytes) -> bool:
        try:
            is_goose = ethernet.ethertype_of(frame) == ethernet.GOOSE
            return not is_goose or goose_codec.decode(frame).control.gocb_ref not in own
        except FrameError:
            return True

    latest_ns = 0
    for frames in batches_in(path):
        kept = Frames.of([(t - first_ns, frame) for t, frame in frames if is_input(frame)])
        kept.times_ns = np.maximum.accumulate(np.maximum(kept.times_ns, latest_ns))
        latest_ns = int(kept.times_ns.max(initial=latest_ns))
        yield kept


def _as_waveforms(
    path: Path, bound: list[tuple[MergingUnit, CapturedStream]], mapping: Mapping
) -> Waveforms:
    earliest = min((stream for _, stream in bound), key=lambda stream: stream.times_ns[0])
    origin_s = earliest.smp_cnts[0] / earliest.rate_hz
    traces: dict[str, Trace] = {}
    for unit, stream in bound:
        if stream.channels != unit.format.channels:
            raise RecordError(
                f"{path}: the stream for {unit.name} has {stream.channels} channels where the "
                f"SCL has {unit.format.channels}; describe it in the SCL's data set"
            )
        numbers, rows = _sample_numbers(stream)
        # Equal counts are the same instant; arrival only tells in which second.
        arrival_s = (stream.times_ns[0] - earliest.times_ns[0]) / NS_PER_S
        by_count_s = stream.smp_cnts[0] / stream.rate_hz - origin_s
        times_s = numbers / stream.rate_hz + by_count_s + round(arrival_s - by_count_s)
        words = np.frombuffer(stream.samples, ">i4").reshape(-1, stream.channels, 2)[rows]
        for n, sensor in enumerate(unit.sensors):
            values = (words[:, n, 0] * sensor.scale + sensor.offset) * mapping.scales.get(
                sensor.label, 1
            )
            values[words[:, n, 1] & (codec.VALIDITY | codec.TEST) != 0] = np.nan
            values[1:][np.diff(numbers) > 1] = np.nan
            traces[sensor.label] = Trace(times_s, values)
    return Waveforms(max(trace.times_s[-1] for trace in traces.values()), traces)


def _sample_numbers(stream: CapturedStream) -> tuple[Ints, Ints]:
    """Each sample's number from the first, and its row. Copies go; a step back leaves a gap."""
    rate_hz = stream.rate_hz
    steps = np.diff(stream.smp_cnts, prepend=stream.smp_cnts[0] - 1) % rate_hz
    rows = np.flatnonzero(steps)
    steps = np.where(steps > rate_hz // 2, 2, steps)[rows]
    return np.cumsum(steps) - 1, rows

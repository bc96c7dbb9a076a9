"""A capture as input: its own frames where they match the SCL, its waveforms where they do not."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from compiled.struct import Ints
from goose import codec as goose_codec
from processbus import ethernet
from processbus.ber import FrameError
from processbus.link import Frames
from records.record import RecordError
from sv_subscriber import codec
from testbed.diagnose.survey import HeardStream, batches_in, streams_in
from testbed.equipment.devices import Equipment, MergingUnit
from testbed.equipment.injection import NS_PER_S
from testbed.replay.mapping import Mapping
from testbed.waveforms import Trace, Waveforms

log = logging.getLogger("vied")


def _matches(stream: HeardStream, unit: MergingUnit) -> bool:
    wanted = unit.format
    heard = (
        stream.address.mac,
        stream.address.appid,
        stream.conf_rev,
        stream.channels,
        stream.rate_hz,
    )
    return heard == (
        wanted.address.mac,
        wanted.address.appid,
        wanted.conf_rev,
        wanted.channels,
        wanted.rate_hz,
    )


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
    exact = all(i == unit.format.sv_id and _matches(streams[i], unit) for unit, i in bound)
    if as_frames and exact and not (mapping.scales or any(unit.damage for unit, _ in bound)):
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
    path: Path, bound: list[tuple[MergingUnit, HeardStream]], mapping: Mapping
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


def _sample_numbers(stream: HeardStream) -> tuple[Ints, Ints]:
    """Each sample's number from the first, and its row. Copies go; a step back leaves a gap."""
    rate_hz = stream.rate_hz
    steps = np.diff(stream.smp_cnts, prepend=stream.smp_cnts[0] - 1) % rate_hz
    rows = np.flatnonzero(steps)
    steps = np.where(steps > rate_hz // 2, 2, steps)[rows]
    return np.cumsum(steps) - 1, rows

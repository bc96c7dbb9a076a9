"""A capture as input: its own frames where they match the SCL, its waveforms where they do not."""

import heapq
import logging
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compiled.struct import Floats, Ints
from goose import codec as goose_codec
from processbus import ethernet
from processbus.ber import FrameError
from processbus.link import BATCH_FRAMES, Frames
from records.record import RecordError
from sv_subscriber import codec
from testbed.diagnose.survey import HeardStream, Survey, batches_in, by_sv_id
from testbed.equipment.devices import Equipment, MergingUnit
from testbed.replay.capture_time import Counted, time_base
from testbed.replay.mapping import Mapping
from testbed.waveforms import Trace, Waveforms

log = logging.getLogger("vied")


# Enough of a capture's waveforms to check its prefault and ratios by.
_CHECKED_SAMPLES = 100_000
_SAME_SECOND_S = 0.05


class Bound(NamedTuple):
    unit: MergingUnit
    stream: HeardStream
    rate_hz: int

    @property
    def is_as_stated(self) -> bool:
        wanted, heard = self.unit.format, self.stream
        return (
            (heard.address.mac, heard.address.appid) == (wanted.address.mac, wanted.address.appid)
            and (heard.first.sv_id, heard.conf_rev) == (wanted.sv_id, wanted.conf_rev)
            and (heard.channels, self.rate_hz) == (wanted.channels, wanted.rate_hz)
        )


class Capture:
    """Iterating gives the frames, each time afresh, without the relays' own GOOSE."""

    def __init__(self, path: Path, equipment: Equipment, mapping: Mapping) -> None:
        heard = Survey(batches_in(path, cooked=True), keep_samples=True)
        self._path, self._mapping = path, mapping
        self._own = {its.control.gocb_ref for r in equipment.relays for its in r.publications}
        self._bound = _bind(path, heard, equipment, mapping)
        counted = [Counted(its.stream, its.rate_hz) for its in self._bound]
        self._time = time_base(counted, np.array(heard.stamps_ns), str(path))
        for warning in self._time.warnings:
            log.warning(warning)
        self.doubts: list[str] = []
        self.duration_s = max(float(its.max()) for its in self._time.samples_s)
        is_changed = mapping.scales or any(its.unit.damage for its in self._bound)
        self.is_exact = not is_changed and all(its.is_as_stated for its in self._bound)

    def __iter__(self) -> Iterator[Frames]:
        times_ns = self._time.frames_ns
        # A frame waits until no earlier one is still to come in the file.
        safe_ns = np.minimum.accumulate(times_ns[::-1])[::-1]
        waiting: list[tuple[int, int, bytes]] = []
        read = 0
        for frames in batches_in(self._path, cooked=True, quiet=True):
            for n, (_, frame) in zip(range(read, len(times_ns)), frames, strict=False):
                if self._is_input(frame):
                    heapq.heappush(waiting, (int(times_ns[n]), n, frame))
            read += frames.count
            yield from _due(waiting, safe_ns[read] if read < len(safe_ns) else times_ns.max())

    def _is_input(self, frame: bytes) -> bool:
        try:
            is_goose = ethernet.ethertype_of(frame) == ethernet.GOOSE
            return not is_goose or goose_codec.decode(frame).control.gocb_ref not in self._own
        except FrameError:
            return True

    def waveforms(self, whole: bool = True) -> Waveforms:
        first = self._bound[0]
        origin_s = first.stream.smp_cnts[0] / first.rate_hz - self._time.samples_s[0][0]
        traces: dict[str, Trace] = {}
        for (unit, stream, rate_hz), arrivals_s in zip(
            self._bound, self._time.samples_s, strict=True
        ):
            if stream.channels != unit.format.channels:
                raise RecordError(
                    f"{self._path}: the stream for {unit.name} has {stream.channels} channels "
                    f"where the SCL has {unit.format.channels}; describe it in the SCL's data set"
                )
            arrivals_s = arrivals_s[: None if whole else _CHECKED_SAMPLES]
            phase_s = np.array(stream.smp_cnts[: len(arrivals_s)]) / rate_hz - origin_s
            times_s, rows = _instants(arrivals_s, phase_s, rate_hz)
            words = np.frombuffer(stream.samples, ">i4").reshape(-1, stream.channels, 2)[rows]
            broken = np.diff(np.array(stream.smp_cnts)[rows]) % rate_hz != 1
            broken |= np.diff(times_s) * rate_hz > 1.5
            for n, sensor in enumerate(unit.sensors):
                factor = self._mapping.scales.get(sensor.label, 1)
                values = (words[:, n, 0] * sensor.scale + sensor.offset) * factor
                values[words[:, n, 1] & (codec.VALIDITY | codec.TEST) != 0] = np.nan
                values[1:][broken] = np.nan
                traces[sensor.label] = Trace(times_s, values)
        return Waveforms(float(max(trace.times_s[-1] for trace in traces.values())), traces)


def load(
    path: Path, equipment: Equipment, mapping: Mapping, as_frames: bool = True
) -> Waveforms | Capture:
    """Its frames if they are wanted and match the SCL; else its waveforms."""
    capture = Capture(path, equipment, mapping)
    return capture if as_frames and capture.is_exact else capture.waveforms()


def _bind(path: Path, heard: Survey, equipment: Equipment, mapping: Mapping) -> list[Bound]:
    streams = by_sv_id(heard.streams)
    found = ", ".join(streams) or "no SV streams"
    sv_ids = {
        unit.name: mapping.sources.get(unit.name, unit.format.sv_id) for unit in equipment.units
    }
    for name, sv_id in sv_ids.items():
        if name in mapping.sources and sv_id not in streams:
            raise RecordError(f"{path}: has no stream {sv_id!r}; it has {found}")
    if streams.keys().isdisjoint(sv_ids.values()):
        first = equipment.units[0].name
        if not streams:
            cut = (
                f"; {heard.malformed} frames are malformed or cut short" if heard.malformed else ""
            )
            raise RecordError(
                f"{path}: has no SV streams{cut}; capture whole frames on the process bus"
            )
        if len(streams) > 1:
            line = " ".join(
                f"--map {a}={shlex.quote(b)}" for a, b in zip(sv_ids, streams, strict=False)
            )
            raise RecordError(
                f"{path}: has {found}, none named in the SCL; bind them, as in {line}"
            )
        sv_ids[first] = found
        log.info(f"{path}: its one stream is taken as --map {first}={shlex.quote(found)}")
    bound = []
    for unit in equipment.units:
        if stream := streams.get(sv_ids[unit.name]):
            bound.append(Bound(unit, stream, stream.rate_or(unit.format.rate_hz)))
        else:
            log.warning(f"{path}: has no stream for {unit.name}; what needs it is blocked")
    return bound


def _due(waiting: list[tuple[int, int, bytes]], until_ns: int) -> Iterator[Frames]:
    while waiting and waiting[0][0] <= until_ns:
        due: list[tuple[int, bytes]] = []
        while waiting and waiting[0][0] <= until_ns and len(due) < BATCH_FRAMES:
            due.append(heapq.heappop(waiting)[::2])
        yield Frames.of(due)


def _instants(arrivals_s: Floats, phase_s: Floats, rate_hz: int) -> tuple[Floats, Ints]:
    """When the samples were taken, and their rows, in order and without copies.

    Equal counts are the same instant; arrival only tells in which second. After a counter has
    leapt by itself, arrival is all there is.
    """
    to_count_s = (phase_s - arrivals_s + 0.5) % 1 - 0.5
    in_step = abs(to_count_s - to_count_s[0]) < _SAME_SECOND_S
    times_s = arrivals_s + np.where(in_step, to_count_s, to_count_s[0])
    _, rows = np.unique(np.rint((times_s - times_s[0]) * rate_hz), return_index=True)
    return times_s[rows], rows

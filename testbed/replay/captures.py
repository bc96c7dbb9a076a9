"""A capture as input: its own frames where they match the SCL, its waveforms where they do not."""

import logging
import math
import re
import shlex
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compiled.struct import Floats, Ints
from goose import codec as goose_codec
from processbus import ethernet
from processbus.ber import FrameError
from processbus.capture import ethertypes
from processbus.link import Frames
from processbus.routed.unwrapping import Unwrapper
from records.record import RecordError
from sv_subscriber import codec
from testbed.diagnose.sample_table import samples_of
from testbed.diagnose.survey import HEAD_FRAMES, HeardStream, Survey, batches_in, by_sv_id
from testbed.equipment.devices import Equipment, MergingUnit
from testbed.equipment.injection import NS_PER_S
from testbed.replay.capture_time import Counted, TimeKeeper
from testbed.replay.mapping import Mapping
from testbed.waveforms import Trace, Waveforms

log = logging.getLogger("vied")

_SAME_SECOND_S = 0.05
# A frame waits for earlier ones that a host stored after it.
_REORDERING_NS = NS_PER_S
# Whoever sends in real time can stop between two batches, and make the next meanwhile.
_BATCH_NS = NS_PER_S // 4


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

    def counted(self, rows: Ints, smp_cnts: Ints) -> Counted:
        is_synchronised = self.stream.first.smp_synch != codec.UNSYNCHRONISED
        return Counted(rows, smp_cnts, self.rate_hz, is_synchronised)


class Capture:
    """Iterating gives the frames, each time afresh, without the relays' own GOOSE.

    It takes a block of the file at a time, so `duration_s` is known only afterwards.
    """

    def __init__(self, path: Path, equipment: Equipment, mapping: Mapping) -> None:
        routes = [its for relay in equipment.relays for its in relay.channel.routes]
        routed = Unwrapper(mapping.keys, routes)
        self._batches = partial(batches_in, path, cooked=True, routed=routed)
        self._is_surveyed = False
        heard = Survey(keep_samples=True, kept_frames=HEAD_FRAMES)
        wanted = {mapping.sources.get(its.name, its.format.sv_id) for its in equipment.units}
        for frames in self._batches():
            heard.take(frames)
            # The rest of a long capture is read once only, if it has no stream to add.
            if heard.is_past_its_head(wanted):
                break
        else:
            self._is_surveyed = True
        if not heard.streams and (problem := next(routed.problems(), None)):
            raise RecordError(f"{path}: has no SV streams that can be read: {problem[1]}")
        self._path, self._mapping = path, mapping
        self._own = {its.control.gocb_ref for r in equipment.relays for its in r.publications}
        self._bound = _bind(path, heard, equipment, mapping)
        self._said: set[str] = set()
        self.doubts: list[str] = []
        self.duration_s = 0.0
        is_changed = mapping.scales or any(its.unit.damage for its in self._bound)
        self.is_exact = not is_changed and all(its.is_as_stated for its in self._bound)

    def __iter__(self) -> Iterator[Frames]:
        # Another thread reads the next block while the relays take this one.
        blocks = self._in_order()
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(next, blocks, None)
            while (block := coming.result()) is not None:
                coming = reader.submit(next, blocks, None)
                yield from _batches(block)

    def _in_order(self) -> Iterator[Frames]:
        blocks = self._batches(quiet=self._is_surveyed, doing="replaying")
        if any(its.stream.comes_after for its in self._bound):
            blocks = iter([Frames.joined(list(blocks))])
        keeper, waiting, sent_ns = TimeKeeper(str(self._path)), Frames.of([]), 0
        for block in blocks:
            timed = self._timed(block, keeper)
            timed.times_ns = timed.times_ns.clip(sent_ns)
            until_ns = max(
                timed.times_ns.max(initial=0) - _REORDERING_NS, waiting.times_ns.max(initial=-1) + 1
            )
            due, waiting = Frames.merged([waiting, timed]).split(until_ns)
            waiting, sent_ns = (
                waiting.compact(),
                max(sent_ns, due.times_ns[: due.count].max(initial=0)),
            )
            yield due
        self._is_surveyed = True
        yield waiting

    def _timed(self, block: Frames, keeper: TimeKeeper) -> Frames:
        """Its frames that the relays take, each at its time from the first sample."""
        table = samples_of(block)
        places = [np.flatnonzero(table.keys == its.stream.key) for its in self._bound]
        counted = [
            its.counted(table.rows[chosen], table.smp_cnts[chosen])
            for its, chosen in zip(self._bound, places, strict=True)
        ]
        times_ns, samples_s, warnings = keeper.time(counted, block.times_ns)
        self._warn(warnings)
        self.duration_s = max([self.duration_s, *(float(its.max()) for its in samples_s)])
        taken = np.ones(block.count, bool)
        for n in np.flatnonzero(ethertypes(block) == ethernet.GOOSE).tolist():
            with suppress(FrameError):
                taken[n] = goose_codec.decode(block.frame(n)).control.gocb_ref not in self._own
        starts, sizes = block.starts[taken], block.sizes[taken]
        return Frames(block.data, starts, sizes, times_ns[taken], len(starts))

    def _warn(self, warnings: list[str]) -> None:
        """The first of each kind."""
        for warning in warnings:
            if (kind := re.sub(r"[-+\d.e]+", "", warning)) not in self._said:
                self._said.add(kind)
                log.warning(warning)

    def waveforms(self, whole: bool = True) -> Waveforms:
        """Or else those of its beginning, which is enough to check its prefault and ratios by."""
        bound = self._bound
        if whole and any(len(its.stream.rows) < its.stream.count for its in bound):
            heard = Survey(self._batches(quiet=self._is_surveyed), keep_samples=True)
            streams = {its.key: its for its in heard.streams}
            bound = [its._replace(stream=streams[its.stream.key]) for its in bound]
        cut = (its.stream.rows[-1] for its in bound if len(its.stream.rows) < its.stream.count)
        last_row = min(cut, default=math.inf)
        bound = [its for its in bound if its.stream.rows[0] <= last_row]
        samples_s, warnings = _arrivals_s(bound, last_row, str(self._path))
        self._warn(warnings if last_row == math.inf else [])
        origin_s = bound[0].stream.smp_cnts[0] / bound[0].rate_hz - samples_s[0][0]
        traces: dict[str, Trace] = {}
        for (unit, stream, rate_hz), arrivals_s in zip(bound, samples_s, strict=True):
            if stream.channels != unit.format.channels:
                raise RecordError(
                    f"{self._path}: the stream for {unit.name} has {stream.channels} channels "
                    f"where the SCL has {unit.format.channels}; describe it in the SCL's data set"
                )
            smp_cnts = np.asarray(stream.smp_cnts)[: len(arrivals_s)]
            times_s, rows = _instants(arrivals_s, smp_cnts / rate_hz - origin_s, rate_hz)
            words = np.frombuffer(stream.samples, ">i4").reshape(-1, stream.channels, 2)[rows]
            broken = np.diff(smp_cnts[rows]) % rate_hz != 1
            broken |= np.diff(times_s) * rate_hz > 1.5
            for n, sensor in enumerate(unit.sensors):
                factor = self._mapping.scales.get(sensor.label, 1)
                values = (words[:, n, 0] * sensor.scale + sensor.offset) * factor
                values[words[:, n, 1] & (codec.VALIDITY | codec.TEST) != 0] = np.nan
                values[1:][broken] = np.nan
                traces[sensor.label] = Trace(times_s, values)
        return Waveforms(float(max(trace.times_s[-1] for trace in traces.values())), traces)


def _arrivals_s(bound: list[Bound], last_row: float, file: str) -> tuple[list[Floats], list[str]]:
    """Of each stream's samples up to that frame; and the warnings."""
    ends = [np.searchsorted(its.stream.rows, last_row, "right") for its in bound]
    stamps_ns = np.zeros(
        max(its.stream.rows[end - 1] for its, end in zip(bound, ends, strict=True)) + 1, np.int64
    )
    counted = []
    for its, end in zip(bound, ends, strict=True):
        rows = np.asarray(its.stream.rows)[:end]
        stamps_ns[rows] = np.asarray(its.stream.times_ns)[:end]
        counted.append(its.counted(rows, np.asarray(its.stream.smp_cnts)[:end]))
    return TimeKeeper(file).time(counted, stamps_ns)[1:]


def load(
    path: Path, equipment: Equipment, mapping: Mapping, as_frames: bool = True
) -> Waveforms | Capture:
    """Its frames if they are wanted and match the SCL; else its waveforms."""
    capture = Capture(path, equipment, mapping)
    return capture if as_frames and capture.is_exact else capture.waveforms()


def _bind(path: Path, heard: Survey, equipment: Equipment, mapping: Mapping) -> list[Bound]:
    streams = by_sv_id(heard.streams)
    found = ", ".join(streams) or "no SV streams"
    # Outside its own substation, a merging unit's samples go by the forwarding relay's name.
    forwarded = {
        relay.streams[its.stream].format.sv_id: its.format.sv_id
        for relay in equipment.relays
        for its in relay.channel.forwards
        if its.format.sv_id in streams and relay.streams[its.stream].format.sv_id not in streams
    }
    stated = {unit.name: unit.format.sv_id for unit in equipment.units}
    sv_ids = {
        name: mapping.sources.get(name, forwarded.get(its, its)) for name, its in stated.items()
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


def _batches(frames: Frames) -> Iterator[Frames]:
    """Of equal counts, so that none is too short to make the next in."""
    if count := frames.count:
        parts = min(int(frames.times_ns[count - 1] - frames.times_ns[0]) // _BATCH_NS + 1, count)
        columns = (
            np.array_split(its[:count], parts)
            for its in (frames.starts, frames.sizes, frames.times_ns)
        )
        for starts, sizes, times_ns in zip(*columns, strict=True):
            yield Frames(frames.data, starts, sizes, times_ns, len(starts))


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

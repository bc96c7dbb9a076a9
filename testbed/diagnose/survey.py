"""Who publishes what, in a capture or on an interface."""

import logging
import math
import time
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from compiled.struct import Ints
from goose import codec as goose_codec
from goose.codec import Message
from processbus import ethernet
from processbus.ber import FrameError
from processbus.capture import NO_DESTINATION, CaptureReader, ethertypes
from processbus.ethernet import Address, mac_text
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from processbus.routed.routes import Route
from processbus.routed.tap import Tap
from processbus.routed.unwrapping import Unwrapper
from sv_subscriber import codec
from sv_subscriber.codec import Sample
from testbed.diagnose.sample_table import SampleTable, samples_of
from testbed.progress import Progress

_STANDARD_RATES_HZ = (4000, 4800, 5760, 12800, 14400, 15360)
_NS_PER_S = 1_000_000_000
MAX_PUBLISHERS = 2000
_SMALL_STEP, _PACE_WINDOWS, _PACE_TOLERANCE = 100, 8, 0.03
_PAUSE_NS = 50_000_000
# Enough frames to check a prefault by, and enough samples to see any counter wrap.
HEAD_FRAMES, _LEAST_KEPT = 200_000, 20_000


@dataclass
class HeardStream:
    """The arrays have an entry for each sample that is kept, and `rows` is its frame's place.

    `comes_after` the other frames if it starts far into the file, at a time that they had passed.
    """

    key: int
    address: Address
    source: bytes
    simulated: bool
    first: Sample
    asdus_per_frame: int
    comes_after: bool
    frames: int = 0
    count: int = 0
    invalid: int = 0
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    smp_cnts: "array[int]" = field(default_factory=lambda: array("q"))
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    samples: bytearray = field(default_factory=bytearray)

    @property
    def conf_rev(self) -> int:
        return self.first.conf_rev

    @property
    def channels(self) -> int:
        return len(self.first.channels) // codec.CHANNEL_BYTES

    @property
    def pace_hz(self) -> float:
        """Of the counter, against arrival: a median, which a clock step leaves alone."""
        steps = np.diff(self.smp_cnts, prepend=self.smp_cnts[0])
        counted, times_ns = (
            np.where(abs(steps) < _SMALL_STEP, steps, 0).cumsum(),
            np.array(self.times_ns),
        )
        lag = max(len(steps) // _PACE_WINDOWS, min(len(steps) - 1, 2 * self.asdus_per_frame), 1)
        lag += -lag % self.asdus_per_frame
        paces = (counted[lag:] - counted[:-lag]) / (times_ns[lag:] - times_ns[:-lag]).clip(1)
        return float(np.median(paces)) * _NS_PER_S if len(paces) else 0.0

    @property
    def wraps_at(self) -> int | None:
        """Where a second capture starts from zero, the counter has not wrapped."""
        counts, at_once = np.array(self.smp_cnts), abs(np.diff(self.times_ns)) < _PAUSE_NS
        before_zero = counts[:-1][(counts[1:] == 0) & at_once]
        return int(counts.max()) + 1 if counts.max() in before_zero[before_zero > 0] else None

    @property
    def rate_hz(self) -> int:
        return self.rate_or(0)

    def rate_or(self, stated_hz: int) -> int:
        """The standard rate that the counter's wrap or pace shows; else the stated one."""
        rates_hz = [rate for rate in (stated_hz, *_STANDARD_RATES_HZ) if rate]
        if (wraps_at := self.wraps_at) and wraps_at in rates_hz:
            return wraps_at
        # One stray count is not the stream's.
        highest, pace_hz = np.quantile(self.smp_cnts, 0.999), self.pace_hz
        possible = [rate for rate in rates_hz if rate > highest] or [65536]
        nearest = min(possible, key=lambda rate: abs(rate - pace_hz))
        is_clear = abs(pace_hz / nearest - 1) < _PACE_TOLERANCE
        return nearest if is_clear or stated_hz not in possible else stated_hz

    def as_json(self) -> dict[str, Any]:
        whole = self.first.channels[: self.channels * codec.CHANNEL_BYTES]
        return {
            "svID": self.first.sv_id,
            **_where(self.address, self.source, self.simulated),
            "frames": self.frames,
            "samples": self.count,
            "asdus_per_frame": self.asdus_per_frame,
            "channels": self.channels,
            "first_smpCnt": self.first.smp_cnt,
            "first_values": np.frombuffer(whole, ">i4")[::2].tolist(),
            "confRev": self.conf_rev,
            "rate_hz": self.rate_hz,
            "smpSynch": self.first.smp_synch,
            "gmIdentity": self.first.grandmaster.hex("-") or None,
        }


@dataclass
class HeardPublisher:
    source: bytes
    last: Message
    frames: int = 0
    state_changes: int = 0

    def as_json(self) -> dict[str, Any]:
        control = self.last.control
        return {
            "gocbRef": control.gocb_ref,
            **_where(control.address, self.source, self.last.simulated),
            "frames": self.frames,
            "entries": self.last.entries,
            "state_changes": self.state_changes,
            "confRev": control.conf_rev,
            "datSet": control.dat_set,
            "goID": control.go_id,
        }


def _where(address: Address, source: bytes, simulated: bool) -> dict[str, Any]:
    macs = {"destination": mac_text(address.mac), "source": mac_text(source)}
    return {"appid": address.appid, "vlan": address.vlan, **macs, "simulated": simulated}


class Survey:
    """Two senders of one name, or a real one and a simulated one, are counted apart.

    Everything is counted, but a stream's arrays end soon after the first `kept_frames`.
    """

    def __init__(
        self,
        batches: Iterable[Frames] = (),
        keep_samples: bool = False,
        kept_frames: float = math.inf,
    ) -> None:
        self._streams: dict[int, HeardStream] = {}
        self._publishers: dict[object, HeardPublisher] = {}
        self._keep_samples, self._kept_frames = keep_samples, kept_frames
        self.frames = self.malformed = self._last_ns = 0
        for frames in (its for its in batches if its.count):
            self.take(frames)

    @property
    def streams(self) -> list[HeardStream]:
        return list(self._streams.values())

    @property
    def publishers(self) -> list[HeardPublisher]:
        return list(self._publishers.values())

    def is_past_its_head(self, sv_ids: set[str]) -> bool:
        """Whether a real sender of each has given more samples than are kept."""
        ample = (its for its in self.streams if len(its.rows) < its.count and not its.simulated)
        return sv_ids <= {its.first.sv_id for its in ample}

    def take(self, frames: Frames) -> None:
        kinds = ethertypes(frames)
        for n in np.flatnonzero(kinds == ethernet.GOOSE).tolist():
            try:
                self._take_goose(frames.frame(n))
            except FrameError:
                self.malformed += 1
        table = samples_of(frames)
        self.malformed += int(np.sum(kinds == ethernet.SAMPLED_VALUES) - np.sum(table.places == 0))
        for chosen in _by_key(table.keys):
            self._take_samples(frames, table.where(chosen))
        self.frames += frames.count
        self._last_ns = int(frames.times_ns[frames.count - 1])

    def _take_goose(self, frame: bytes) -> None:
        message = goose_codec.decode(frame)
        key = (
            frame[: ethernet.ETHERTYPE_AT],
            message.control.address.appid,
            message.control.gocb_ref,
            message.simulated,
        )
        if key in self._publishers or len(self._publishers) < MAX_PUBLISHERS:
            its = self._publishers.setdefault(key, HeardPublisher(frame[6:12], message))
            its.state_changes += not its.frames or message.st_num != its.last.st_num
            its.frames, its.last = its.frames + 1, message

    def _take_samples(self, frames: Frames, table: SampleTable) -> None:
        """Of one stream."""
        if not (stream := self._streams.get(table.keys[0]) or self._new_stream(frames, table)):
            return
        stream.frames += 1 + int(np.count_nonzero(np.diff(table.rows)))
        stream.count += len(table.rows)
        stream.invalid += int(table.is_invalid.sum())
        in_head = int(np.searchsorted(table.rows, self._kept_frames - self.frames))
        kept = table.where(slice(max(in_head, _LEAST_KEPT - len(stream.rows))))
        stream.times_ns.frombytes(frames.times_ns[kept.rows].tobytes())
        stream.smp_cnts.frombytes(kept.smp_cnts.tobytes())
        stream.rows.frombytes((kept.rows + self.frames).tobytes())
        if self._keep_samples and stream.channels:
            windows = sliding_window_view(frames.data, stream.channels * codec.CHANNEL_BYTES)
            stream.samples += windows[kept.samples_at].tobytes()

    def _new_stream(self, frames: Frames, table: SampleTable) -> HeardStream | None:
        if len(self._streams) >= MAX_PUBLISHERS:
            return None
        key, row = int(table.keys[0]), int(table.rows[0])
        try:
            address, simulated, samples = codec.samples_in(frame := frames.frame(row))
            first = samples[table.places[0]]
        except (FrameError, IndexError):
            self.malformed += int(np.sum(table.places == 0))
            return None
        asdus = sum(other.sv_id == first.sv_id for other in samples)
        before_ns = frames.times_ns[row - 1] if row else self._last_ns
        back_ns = int(before_ns - frames.times_ns[row])
        comes_after = back_ns > (_PAUSE_NS if self.frames else _NS_PER_S)
        stream = HeardStream(key, address, frame[6:12], simulated, first, asdus, comes_after)
        return self._streams.setdefault(key, stream)


def _by_key(keys: Ints) -> list[Ints]:
    """The places of each key, in the order in which the keys first come."""
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
    return sorted(groups, key=lambda its: its[0])


def batches_in(
    path: Path, cooked: bool = False, quiet: bool = False, doing: str = "reading",
    routed: Unwrapper | None = None,
) -> Iterator[Frames]:  # fmt: skip
    progress, routed = Progress(f"{doing} {path}"), routed or Unwrapper()
    routed.forget()
    with CaptureReader(path, cooked=cooked) as link:
        for frames in map(routed.unwrapped, link.blocks(with_ip=True)):
            if frames.count:
                yield frames
            progress.reach(link.share_read)
    problems = (f"{path}: {words}" for _, words in routed.problems())
    for warning in () if quiet else (*link.warnings, *problems):
        logging.getLogger("vied").warning(warning)


def of_capture(path: Path, routed: Unwrapper | None = None) -> Survey:
    return Survey(batches_in(path, routed=routed))


def by_sv_id(streams: list[HeardStream]) -> dict[str, HeardStream]:
    """Of several that share an svID, the real one that sent most."""
    ranked = sorted(
        streams, key=lambda its: (not its.simulated, its.frames, its.address.mac != NO_DESTINATION)
    )
    return {its.first.sv_id: its for its in (*streams, *ranked)}


def streams_in(path: Path) -> dict[str, HeardStream]:
    """With their samples."""
    return by_sv_id(Survey(batches_in(path), keep_samples=True).streams)


def of_interface(
    interface: str, seconds: float, routed: Unwrapper, routes: Sequence[Route]
) -> Survey:
    """The frames are kept first and decoded later, so that a busy bus loses none.

    If there are `routes`, it also hears the datagrams that come by any interface.
    """
    batches = []
    with ExitStack() as stack:
        links: list[PacketSocket | Tap] = [stack.enter_context(PacketSocket(interface))]
        links[0].receive()
        if routes:
            links.append(stack.enter_context(closing(Tap(routes))))
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            if timed := [its for link in links for its in link.receive()]:
                batches.append(Frames.of(timed))
            else:
                time.sleep(0.005)
    return Survey(map(routed.unwrapped, batches))

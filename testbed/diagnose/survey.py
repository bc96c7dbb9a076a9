"""Who publishes what, in a capture or on an interface."""

import time
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from goose import codec as goose_codec
from goose.codec import Message
from processbus import ethernet
from processbus.ber import FrameError
from processbus.capture import CaptureReader
from processbus.ethernet import Address
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from sv_subscriber import codec
from sv_subscriber.codec import Sample

_STANDARD_RATES_HZ = (4000, 4800, 5760, 12800, 14400, 15360)
_NS_PER_S = 1_000_000_000
MAX_PUBLISHERS = 2000


@dataclass
class HeardStream:
    """`samples` holds every sample's bytes, if they are being kept."""

    address: Address
    source: bytes
    simulated: bool
    first: Sample
    asdus_per_frame: int
    frames: int = 0
    invalid: int = 0
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    smp_cnts: "array[int]" = field(default_factory=lambda: array("q"))
    samples: bytearray = field(default_factory=bytearray)

    @property
    def conf_rev(self) -> int:
        return self.first.conf_rev

    @property
    def channels(self) -> int:
        return len(self.first.channels) // codec.CHANNEL_BYTES

    @property
    def pace_hz(self) -> float:
        """Of the counter, against the time of arrival."""
        steps = np.diff(self.smp_cnts)
        return (
            float(steps[(steps > 0) & (steps < 100)].sum())
            * _NS_PER_S
            / max(self.times_ns[-1] - self.times_ns[0], 1)
        )

    @property
    def wraps_at(self) -> int | None:
        counts = np.array(self.smp_cnts)
        before_zero = counts[:-1][counts[1:] == 0]
        return int(counts.max()) + 1 if counts.max() in before_zero[before_zero > 0] else None

    @property
    def rate_hz(self) -> int:
        """The standard rate at which the counter wraps; else the possible one nearest its pace."""
        if self.wraps_at in _STANDARD_RATES_HZ:
            return self.wraps_at
        highest, pace_hz = max(self.smp_cnts), self.pace_hz
        possible = [rate for rate in _STANDARD_RATES_HZ if rate > highest] or [65536]
        return min(possible, key=lambda rate: abs(rate - pace_hz))

    def as_json(self) -> dict[str, Any]:
        whole = self.first.channels[: self.channels * codec.CHANNEL_BYTES]
        return {
            "svID": self.first.sv_id,
            **_where(self.address, self.source, self.simulated),
            "frames": self.frames,
            "samples": len(self.smp_cnts),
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
    macs = {"destination": address.mac.hex("-").upper(), "source": source.hex("-").upper()}
    return {"appid": address.appid, "vlan": address.vlan, **macs, "simulated": simulated}


class Survey:
    """Two senders of one name, or a real one and a simulated one, are counted apart."""

    def __init__(self, batches: Iterable[Frames], keep_samples: bool = False) -> None:
        self._streams: dict[object, HeardStream] = {}
        self._publishers: dict[object, HeardPublisher] = {}
        self.malformed, self._keep_samples = 0, keep_samples
        for time_ns, frame in (timed for frames in batches for timed in frames):
            try:
                if ethernet.ethertype_of(frame) == ethernet.GOOSE:
                    self._take_goose(frame)
                elif ethernet.ethertype_of(frame) == ethernet.SAMPLED_VALUES:
                    self._take_samples(time_ns, frame)
            except FrameError:
                self.malformed += 1
        self.streams, self.publishers = (
            list(self._streams.values()),
            list(self._publishers.values()),
        )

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

    def _take_samples(self, time_ns: int, frame: bytes) -> None:
        address, simulated, samples = codec.samples_in(frame)
        for n, sample in enumerate(samples):
            key = (
                frame[: ethernet.ETHERTYPE_AT],
                address.appid,
                sample.sv_id,
                simulated,
                len(sample.channels),
            )
            if key not in self._streams and len(self._streams) < MAX_PUBLISHERS:
                asdus = sum(other.sv_id == sample.sv_id for other in samples)
                self._streams[key] = HeardStream(address, frame[6:12], simulated, sample, asdus)
            if stream := self._streams.get(key):
                stream.frames += n == 0 or sample.sv_id != samples[n - 1].sv_id
                stream.invalid += all(byte & codec.VALIDITY for byte in sample.channels[7::8])
                stream.times_ns.append(time_ns)
                stream.smp_cnts.append(sample.smp_cnt)
                if self._keep_samples:
                    stream.samples += sample.channels[: stream.channels * codec.CHANNEL_BYTES]


def batches_in(path: Path) -> Iterator[Frames]:
    with CaptureReader(path) as link:
        while (frames := link.receive()).count:
            yield frames


def of_capture(path: Path) -> Survey:
    return Survey(batches_in(path))


def streams_in(path: Path) -> dict[str, HeardStream]:
    """With their samples. Of several that share an svID, the real one that sent most."""
    streams = Survey(batches_in(path), keep_samples=True).streams
    ranked = sorted(streams, key=lambda its: (not its.simulated, its.frames))
    return {its.first.sv_id: its for its in (*streams, *ranked)}


def of_interface(interface: str, seconds: float) -> Survey:
    """The frames are kept first and decoded later, so that a busy bus loses none."""
    batches = []
    with PacketSocket(interface) as link:
        link.receive()
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            if (frames := link.receive()).count:
                batches.append(Frames.of(list(frames)))
            else:
                time.sleep(0.005)
    return Survey(batches)

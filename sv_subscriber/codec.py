"""Sampled-value frames: a compiled decoder for the relay, and Python for everything slower."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from processbus import ber, ethernet
from processbus.ber import element_at, unsigned
from processbus.ethernet import Address

SAV_PDU, NO_ASDU, SEQUENCE_OF_ASDU, ASDU = 0x60, 0x80, 0xA2, 0x30
SV_ID, SMP_CNT, CONF_REV, SMP_SYNCH, SAMPLES = 0x80, 0x82, 0x83, 0x85, 0x87

DAT_SET, REFR_TM, SMP_RATE, SMP_MOD, GM_IDENTITY = 0x81, 0x84, 0x86, 0x88, 0x89
MAX_ASDUS = 16
CHANNEL_BYTES = 8

# Quality bits.
VALIDITY, INVALID, OVERFLOW, TEST, DERIVED = 0x0003, 0x0001, 0x0004, 0x0800, 0x2000

# smpSynch: 5 to 254 name a local clock.
UNSYNCHRONISED, LOCAL_CLOCK, GLOBAL_CLOCK = 0, 1, 2

_PER_SECOND, _TIME_BYTES, _NS_PER_S = 1, 8, 1_000_000_000
_EXACT_TIME = 0x9F  # a simulated unit's: leap seconds known, accuracy unspecified


class StreamOptions(NamedTuple):
    """The optional fields that a publisher sends. A `rate` of 0 is not sent."""

    data_set: str = ""
    has_time: bool = False
    rate: int = 0
    is_rate_per_cycle: bool = True
    has_clock_identity: bool = False

    def fields(self, source: bytes) -> dict[int, bytes]:
        """By tag. The clock is the publisher's own, named after its MAC address."""
        sent = {
            DAT_SET: self.data_set.encode(),
            REFR_TM: bytes(_TIME_BYTES * self.has_time),
            SMP_RATE: self.rate.to_bytes(2) * bool(self.rate),
            SMP_MOD: _PER_SECOND.to_bytes(2) * bool(self.rate and not self.is_rate_per_cycle),
            GM_IDENTITY: (source[:3] + b"\xff\xfe" + source[3:]) * self.has_clock_identity,
        }
        return {tag: content for tag, content in sent.items() if content}

    @property
    def size(self) -> int:
        return sum(len(ber.element(*its)) for its in self.fields(bytes(ethernet.MAC_BYTES)).items())


@dataclass(frozen=True)
class StreamFormat:
    """What identifies a stream, and the shape of its frames."""

    address: Address
    sv_id: str
    conf_rev: int
    rate_hz: int
    channels: int = 8
    asdus_per_frame: int = 1
    options: StreamOptions = field(default=StreamOptions(), compare=False)


class Asdu(Struct):
    """One sample of a stream. Its svID and values stay in the frame, at these offsets."""

    sv_id_at: int
    sv_id_bytes: int
    smp_cnt: int
    conf_rev: int
    smp_synch: int
    grandmaster: int
    samples_at: int
    samples_bytes: int


class SvFrame(Struct):
    destination: int
    source: int
    appid: int
    simulated: bool
    is_redundant: bool
    count: int
    asdus: Annotated[Sequence[Asdu], MAX_ASDUS]


@kernel
def decode(frame: SvFrame, data: Bytes, start: int, appid_at: int, end: int) -> bool:
    """Fill `frame` from data[start:end]; False if it is malformed."""
    frame.destination = unsigned(data, start, ethernet.MAC_BYTES)
    frame.source = unsigned(data, start + ethernet.MAC_BYTES, ethernet.MAC_BYTES)
    frame.is_redundant = ethernet.is_redundant(data, start, appid_at, end)
    frame.appid = unsigned(data, appid_at, 2)
    apdu_end = min(appid_at + unsigned(data, appid_at + 2, 2), end)
    frame.simulated = unsigned(data, appid_at + 4, 2) & ethernet.SIMULATE != 0
    frame.count = 0
    tag, at, pdu_end = element_at(data, appid_at + ethernet.HEADER_BYTES, apdu_end)
    if tag != SAV_PDU:
        return False
    sequence_end = at
    while tag != SEQUENCE_OF_ASDU:
        tag, at, sequence_end = element_at(data, sequence_end, pdu_end)
        if tag < 0:
            return False
    while at < sequence_end:
        tag, asdu_at, at = element_at(data, at, sequence_end)
        if tag != ASDU or frame.count == MAX_ASDUS:
            return False
        if not _decode_asdu(frame.asdus[frame.count], data, asdu_at, at):
            return False
        frame.count += 1
    return frame.count > 0


@kernel
def _decode_asdu(asdu: Asdu, data: Bytes, at: int, end: int) -> bool:
    asdu.sv_id_at = asdu.smp_cnt = asdu.conf_rev = asdu.samples_at = -1
    asdu.smp_synch, asdu.grandmaster = UNSYNCHRONISED, 0
    while at < end:
        tag, start, at = element_at(data, at, end)
        size = at - start
        if tag < 0:
            return False
        if tag == SV_ID:
            asdu.sv_id_at, asdu.sv_id_bytes = start, size
        elif tag == SAMPLES:
            asdu.samples_at, asdu.samples_bytes = start, size
        elif tag == SMP_CNT and 1 <= size <= 4:
            asdu.smp_cnt = unsigned(data, start, size)
        elif tag == CONF_REV and 1 <= size <= 4:
            asdu.conf_rev = unsigned(data, start, size)
        elif tag == SMP_SYNCH and size == 1:
            asdu.smp_synch = unsigned(data, start, size)
        elif tag == GM_IDENTITY and size == 8:
            asdu.grandmaster = unsigned(data, start, size)
    return min(asdu.sv_id_at, asdu.smp_cnt, asdu.conf_rev, asdu.samples_at) >= 0


@dataclass(frozen=True)
class Sample:
    """One ASDU, for tools that read captures. `channels` is each one's value and quality."""

    sv_id: str
    smp_cnt: int
    conf_rev: int
    smp_synch: int
    channels: bytes
    grandmaster: bytes


def samples_in(frame: bytes) -> tuple[Address, bool, list[Sample]]:
    """With its simulate bit. Raises FrameError if the frame is malformed."""
    address, simulated, apdu = ethernet.split(frame)
    try:
        sequence = dict(ber.elements(dict(ber.elements(apdu))[SAV_PDU]))[SEQUENCE_OF_ASDU]
        return (
            address,
            simulated,
            [
                Sample(
                    fields[SV_ID].decode("latin-1"),
                    int.from_bytes(fields[SMP_CNT][-4:]),
                    int.from_bytes(fields[CONF_REV]),
                    int.from_bytes(fields.get(SMP_SYNCH, b"")),
                    fields[SAMPLES],
                    fields.get(GM_IDENTITY, b""),
                )
                for fields in (dict(ber.elements(asdu)) for _, asdu in ber.elements(sequence))
            ],
        )
    except KeyError as missing:
        raise ber.FrameError(f"the mandatory field {missing.args[0]:#x} is absent") from None


class Encoder:
    """Builds many frames of one stream at once, by filling in copies of a template.

    `places` says where each ASDU has its smpCnt, its smpSynch and its samples.
    """

    def __init__(
        self,
        stream: StreamFormat,
        source: bytes,
        smp_synch: int = GLOBAL_CLOCK,
        simulated: bool = False,
    ) -> None:
        self._stream = stream
        fields = stream.options.fields(source) | {
            SV_ID: stream.sv_id.encode(),
            SMP_CNT: bytes(2),
            CONF_REV: stream.conf_rev.to_bytes(4),
            SMP_SYNCH: bytes([smp_synch]),
            SAMPLES: bytes(stream.channels * CHANNEL_BYTES),
        }
        encoded = {tag: ber.element(tag, fields[tag]) for tag in sorted(fields)}
        asdu = ber.element(ASDU, b"".join(encoded.values()))
        count = stream.asdus_per_frame
        pdu = ber.integer(NO_ASDU, count) + ber.element(SEQUENCE_OF_ASDU, asdu * count)
        apdu = ber.element(SAV_PDU, pdu)
        frame = ethernet.build(stream.address, source, ethernet.SAMPLED_VALUES, apdu, simulated)
        self.template = np.frombuffer(frame, np.uint8)
        first_end = frame.index(apdu) + len(apdu) - (count - 1) * len(asdu)
        ends = [first_end + n * len(asdu) for n in range(count)]

        def places(tag: int) -> list[slice]:
            after = sum(len(element) for its, element in encoded.items() if its > tag)
            return [slice(end - after - len(fields[tag]), end - after) for end in ends]

        self._counters, self._samples = places(SMP_CNT), places(SAMPLES)
        self.places = [
            tuple(its.start for its in asdu)
            for asdu in zip(self._counters, places(SMP_SYNCH), self._samples, strict=True)
        ]
        self._times = places(REFR_TM) if REFR_TM in fields else []

    def encode(
        self,
        smp_cnt: Ints,
        values: NDArray[np.int32],
        quality: NDArray[np.int32],
        utc_ns: Ints | None = None,
    ) -> Bytes:
        """One frame a row, from one sample a row. Samples that do not fill a frame are left.

        Without `utc_ns`, a refrTm holds only the time within the second.
        """
        per_frame = self._stream.asdus_per_frame
        count = len(smp_cnt) // per_frame
        frames = self.template[None].repeat(count, 0)
        for n in range(per_frame):
            rows = slice(n, count * per_frame, per_frame)
            frames[:, self._counters[n]].view(">u2")[:, 0] = smp_cnt[rows]
            words = frames[:, self._samples[n]].view(">i4")
            words[:, 0::2], words[:, 1::2] = values[rows], quality[rows]
            if self._times:
                times_ns = smp_cnt * _NS_PER_S // self._stream.rate_hz if utc_ns is None else utc_ns
                seconds, rest_ns = np.divmod(times_ns[rows], _NS_PER_S)
                stamps = frames[:, self._times[n]].view(">u4")
                stamps[:, 0], stamps[:, 1] = (
                    seconds,
                    (rest_ns << 24) // _NS_PER_S << 8 | _EXACT_TIME,
                )
        return frames

"""One subscribed stream: recognising its frames, following its counter, keeping its samples."""

from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from processbus.ber import unsigned
from sv_subscriber.codec import CHANNEL_BYTES, TEST, VALIDITY, Asdu, StreamFormat, SvFrame

MAX_CHANNELS = 32
MAX_SV_ID_BYTES = 129
RING_SAMPLES = 512

# A counter that leaps further than this is believed only when following samples agree with it.
LEAP_SAMPLES = 64
CONFIRMING_SAMPLES = 4

# Marked unusable where the numbering may hide a cut in the waveform, so that filters restart.
_SPLICE_SAMPLES = 2


class Health(IntEnum):
    WAITING = 0
    OK = 1
    SILENT = 2
    WRONG_CONF_REV = 3
    WRONG_SIZE = 4
    WRONG_RATE = 5


class Stream(Struct):
    """Samples are numbered by smpCnt, unwrapped: `index % rate_hz` is the counter."""

    destination: int
    appid: int
    sv_id: Annotated[Bytes, MAX_SV_ID_BYTES]
    sv_id_bytes: int
    conf_rev: int
    rate_hz: int
    channels: int

    health: Health
    heard_ns: int
    accepted_ns: int
    smp_synch: int
    started: bool
    newest: int
    stray_smp_cnt: int
    strays: int
    distrusted: int

    frames: int
    lost_samples: int
    late_samples: int
    counter_jumps: int

    slot_index: Annotated[Ints, RING_SAMPLES]
    slot_unusable: Annotated[Ints, RING_SAMPLES]  # one bit a channel
    slot_values: Annotated[NDArray[np.int32], RING_SAMPLES, MAX_CHANNELS]


def subscribe(stream: Stream, wanted: StreamFormat) -> None:
    sv_id = wanted.sv_id.encode()
    stream.destination = int.from_bytes(wanted.address.mac)
    stream.appid = wanted.address.appid
    stream.sv_id[: len(sv_id)] = list(sv_id)
    stream.sv_id_bytes = len(sv_id)
    stream.conf_rev = wanted.conf_rev
    stream.rate_hz = wanted.rate_hz
    stream.channels = wanted.channels
    stream.slot_index[:] = -1


@kernel
def belongs(stream: Stream, frame: SvFrame, asdu: Asdu, data: Bytes) -> bool:
    """Never by VLAN, which a switch may strip."""
    if frame.destination != stream.destination or frame.appid != stream.appid:
        return False
    if asdu.sv_id_bytes != stream.sv_id_bytes:
        return False
    same = 0
    while same < stream.sv_id_bytes and data[asdu.sv_id_at + same] == stream.sv_id[same]:
        same += 1
    return same == stream.sv_id_bytes


@kernel
def accept(stream: Stream, asdu: Asdu, data: Bytes, now_ns: int, reference: int) -> bool:
    """Take one sample. True if the numbering started afresh, within 0.5 s of `reference`."""
    stream.heard_ns = now_ns
    mismatch = _mismatch(stream, asdu)
    if mismatch != Health.OK:
        stream.health = mismatch
        return False
    step = _nearest(asdu.smp_cnt - stream.newest, stream.rate_hz)
    if stream.health == Health.WRONG_RATE and not (asdu.smp_cnt == 0 and step == 1):
        # Only a wrap at the right count shows that the rate is right again.
        stream.newest += step
        return False

    afresh = stream.health != Health.OK
    if not afresh and -LEAP_SAMPLES <= step <= 0:
        stream.late_samples += 1
        if _contradicts(stream, stream.newest + step, asdu, data):
            stream.distrusted = _SPLICE_SAMPLES
        return False
    if not afresh and abs(step) > LEAP_SAMPLES:
        afresh = _leap_is_confirmed(stream, asdu.smp_cnt)
        if not afresh:
            return False
    if afresh:
        if stream.started:
            _count_outage(stream, asdu.smp_cnt, now_ns)
            stream.distrusted = _SPLICE_SAMPLES
        stream.newest = reference + _nearest(asdu.smp_cnt - reference, stream.rate_hz)
        for slot in range(RING_SAMPLES):
            stream.slot_index[slot] = -1
    else:
        stream.lost_samples += step - 1
        stream.newest += step
    stream.health = Health.OK
    stream.started = True
    stream.strays = 0
    stream.accepted_ns = now_ns
    stream.smp_synch = asdu.smp_synch
    _store(stream, asdu, data)
    return afresh


@kernel
def _mismatch(stream: Stream, asdu: Asdu) -> Health:
    if asdu.conf_rev != stream.conf_rev:
        return Health.WRONG_CONF_REV
    if asdu.samples_bytes != stream.channels * CHANNEL_BYTES:
        return Health.WRONG_SIZE
    if asdu.smp_cnt >= stream.rate_hz:
        return Health.WRONG_RATE
    return Health.OK


@kernel
def _nearest(difference: int, rate_hz: int) -> int:
    """The smallest step, forward or back, that changes the counter by `difference`."""
    return (difference + rate_hz // 2) % rate_hz - rate_hz // 2


@kernel
def _leap_is_confirmed(stream: Stream, smp_cnt: int) -> bool:
    follows = stream.strays > 0 and smp_cnt == (stream.stray_smp_cnt + 1) % stream.rate_hz
    stream.strays = stream.strays + 1 if follows else 1
    stream.stray_smp_cnt = smp_cnt
    return stream.strays >= CONFIRMING_SAMPLES


@kernel
def _contradicts(stream: Stream, index: int, asdu: Asdu, data: Bytes) -> bool:
    """A copy is harmless. Other values under the same count mean that the counter stepped back."""
    slot = index % RING_SAMPLES
    for channel in range(stream.channels if stream.slot_index[slot] == index else 0):
        stored = int(stream.slot_values[slot, channel]) & 0xFFFFFFFF
        if stored != unsigned(data, asdu.samples_at + channel * CHANNEL_BYTES, 4):
            return True
    return False


@kernel
def _count_outage(stream: Stream, smp_cnt: int, now_ns: int) -> None:
    """The counter gives the part of a second that was missed; the clock, the whole seconds."""
    elapsed = int((now_ns - stream.accepted_ns) * 1e-9 * stream.rate_hz)
    advance = elapsed + _nearest(smp_cnt - stream.newest - elapsed, stream.rate_hz)
    if advance > 0:
        # The samples that confirmed the leap did arrive.
        stream.lost_samples += max(advance - max(stream.strays, 1), 0)
    else:
        stream.counter_jumps += 1


@kernel
def _store(stream: Stream, asdu: Asdu, data: Bytes) -> None:
    slot = stream.newest % RING_SAMPLES
    unusable = -1 if stream.distrusted else 0
    stream.distrusted = max(stream.distrusted - 1, 0)
    for channel in range(stream.channels):
        at = asdu.samples_at + channel * CHANNEL_BYTES
        stream.slot_values[slot, channel] = unsigned(data, at, 4)
        if unsigned(data, at + 4, 4) & (VALIDITY | TEST):
            unusable |= 1 << channel
    stream.slot_unusable[slot] = unusable
    stream.slot_index[slot] = stream.newest


@kernel
def is_usable(stream: Stream, index: int, channel: int) -> bool:
    """Whether that sample arrived in time, with good quality."""
    slot = index % RING_SAMPLES
    return bool(stream.slot_index[slot] == index and not stream.slot_unusable[slot] >> channel & 1)


@kernel
def value(stream: Stream, index: int, channel: int) -> float:
    return float(stream.slot_values[index % RING_SAMPLES, channel])

"""One subscribed stream: recognising its frames, following its counter, keeping its samples."""

import math
from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from processbus.ber import unsigned
from sv_subscriber import freeze
from sv_subscriber.codec import (
    CHANNEL_BYTES,
    TEST,
    UNSYNCHRONISED,
    VALIDITY,
    Asdu,
    StreamFormat,
    SvFrame,
)
from sv_subscriber.freeze import FreezeWatch

MAX_CHANNELS = freeze.MAX_CHANNELS
MAX_SV_ID_BYTES = 129
RING_SAMPLES = 512

# A counter that leaps further than this is believed only when following samples agree with it.
LEAP_SAMPLES = 64
CONFIRMING_SAMPLES = 4
# A wide-area network reorders by tens of milliseconds, and loses neighbouring samples. A straight
# line across a twentieth of a cycle is out by 1.2% of the peak at most.
_ROUTED_LEAP_SAMPLES, _BRIDGED_CYCLES = RING_SAMPLES // 2, 1 / 20

# Marked unusable where the numbering may hide a cut in the waveform, so that filters restart.
_SPLICE_SAMPLES = 2
_REORDER_SAMPLES = 5
_POINTS_AHEAD = 3  # two for the cubic, and one to bridge the last of them
# A second publisher is followed once the first has been silent for 20 ms of its samples.
_TAKEOVERS_PER_S = 50
# What `accept` did.
TAKEN, AFRESH, REDUNDANT = range(3)


class Health(IntEnum):
    WAITING = 0
    OK = 1
    SILENT = 2
    WRONG_CONF_REV = 3
    WRONG_SIZE = 4
    WRONG_RATE = 5


class Counters(Struct):
    """Of samples, but for `frames` and `jumps`. A sample that turns up after all is not lost."""

    frames: int
    lost: int
    bridged: int
    duplicated: int
    reordered: int
    late: int
    jumps: int
    bad_quality: int
    conflicting: int
    simulated: int
    unsynchronised: int
    frozen: int


class Summary(Struct):
    """What a stream's supervision shows. The last three are as last received."""

    health: Health
    is_simulated: bool
    is_invalid: bool
    is_frozen: bool
    counters: Counters
    conf_rev: int
    smp_synch: int
    grandmaster: int


class Modes(Struct):
    """LPHD.Sim, and whether the relay's behaviour is a test."""

    simulation: bool
    test: bool


class Stream(Struct):
    """Samples are numbered by smpCnt, unwrapped: `index % rate_hz` is the counter.

    `reached` is the newest sample at the relay's rate that this stream can give. A routed stream's
    `lags` are the most that a sample came behind the local ones, in this half second and the last.
    """

    destination: int
    appid: int
    sv_id: Annotated[Bytes, MAX_SV_ID_BYTES]
    sv_id_bytes: int
    conf_rev: int
    rate_hz: int
    relay_rate_hz: int
    channels: int
    wanted_channels: int  # one bit each
    is_routed: bool
    leap_samples: int
    most_bridged: int

    now: Summary
    heard_ns: int
    accepted_ns: int
    source: int
    strangers: int
    started: bool
    first: int
    newest: int
    reached: int
    stray_smp_cnt: int
    strays: int
    distrusted: int
    last_bridged: int
    lags: Annotated[Ints, 2]
    lags_noted: int
    watch: FreezeWatch

    slot_index: Annotated[Ints, RING_SAMPLES]
    slot_unusable: Annotated[Ints, RING_SAMPLES]  # one bit a channel
    slot_values: Annotated[NDArray[np.int32], RING_SAMPLES, MAX_CHANNELS]


def subscribe(stream: Stream, wanted: StreamFormat, relay_rate_hz: int | None = None) -> None:
    stream.relay_rate_hz = relay_rate_hz or wanted.rate_hz
    sv_id = wanted.sv_id.encode()
    stream.destination = int.from_bytes(wanted.address.mac)
    stream.appid = wanted.address.appid
    stream.sv_id[: len(sv_id)] = list(sv_id)
    stream.sv_id_bytes = len(sv_id)
    stream.conf_rev = wanted.conf_rev
    stream.rate_hz = wanted.rate_hz
    stream.channels = wanted.channels
    stream.slot_index[:] = -1
    stream.leap_samples, stream.most_bridged = LEAP_SAMPLES, 1


def allow_for_routing(stream: Stream, per_cycle: float) -> None:
    stream.is_routed, stream.leap_samples = True, _ROUTED_LEAP_SAMPLES
    stream.most_bridged = max(int(_BRIDGED_CYCLES * per_cycle) - 1, 1)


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
def is_followed(stream: Stream, frame: SvFrame, modes: Modes) -> bool:
    """One sender of this stream is followed: a simulator if allowed, else the first heard."""
    now = stream.now
    if frame.simulated and not modes.simulation:
        now.counters.simulated += 1
        return False
    if now.is_simulated and modes.simulation and not frame.simulated:
        return False
    if frame.simulated == now.is_simulated and now.health == Health.OK:
        stream.strangers = 0 if frame.source == stream.source else stream.strangers + 1
        if stream.strangers * _TAKEOVERS_PER_S < stream.rate_hz:
            now.counters.conflicting += stream.strangers > 0
            return stream.strangers == 0
    # Another publisher's samples do not continue the waveform, whatever their counter says.
    stream.source, stream.strangers, now.is_simulated = frame.source, 0, frame.simulated
    if now.health == Health.OK:
        now.health = Health.SILENT
    return True


@kernel
def accept(
    stream: Stream,
    frame: SvFrame,
    asdu: Asdu,
    data: Bytes,
    now_ns: int,
    reference: int,
    modes: Modes,
) -> int:
    """Take one sample. If the numbering starts afresh, it does so within 0.5 s of `reference`."""
    now, counters = stream.now, stream.now.counters
    stream.heard_ns, now.conf_rev = now_ns, asdu.conf_rev
    mismatch = _mismatch(stream, asdu)
    if mismatch != Health.OK:
        now.health = mismatch
        return TAKEN
    step = _nearest(asdu.smp_cnt - stream.newest, stream.rate_hz)
    if now.health == Health.WRONG_RATE and not (asdu.smp_cnt == 0 and step == 1):
        # Only a wrap at the right count shows that the rate is right again.
        stream.newest += step
        return TAKEN
    afresh = now.health != Health.OK
    if not afresh and -stream.leap_samples <= step <= 0:
        return _take_old(stream, stream.newest + step, frame, asdu, data, modes)
    if not afresh and abs(step) > stream.leap_samples:
        afresh = _leap_is_confirmed(stream, asdu.smp_cnt)
        if not afresh:
            return TAKEN
    if afresh:
        if stream.started:
            _count_outage(stream, asdu.smp_cnt, now_ns)
            stream.distrusted = _SPLICE_SAMPLES
        stream.first = stream.newest = reference + _nearest(
            asdu.smp_cnt - reference, stream.rate_hz
        )
        for slot in range(RING_SAMPLES):
            stream.slot_index[slot] = -1
    else:
        counters.lost += step - 1
        counters.conflicting += 0 if frame.is_redundant else stream.strays
        stream.newest += step
    stream.reached = stream.newest
    if stream.rate_hz != stream.relay_rate_hz:
        stream.reached = (stream.newest - _POINTS_AHEAD) * stream.relay_rate_hz // stream.rate_hz
    now.health, now.smp_synch, now.grandmaster = Health.OK, asdu.smp_synch, asdu.grandmaster
    counters.unsynchronised += asdu.smp_synch == UNSYNCHRONISED
    stream.started, stream.strays, stream.accepted_ns = True, 0, now_ns
    _store(stream, stream.newest, asdu, data, modes)
    _watch_for_freezing(stream, step == 1 and not afresh)
    return AFRESH if afresh else TAKEN


@kernel
def _watch_for_freezing(stream: Stream, is_next: bool) -> None:
    slot, now = stream.newest % RING_SAMPLES, stream.now
    freeze.follow(stream.watch, stream.slot_values[slot], is_next)
    stream.slot_unusable[slot] |= stream.watch.frozen
    # Values that are marked invalid often stand still too.
    now.is_frozen = stream.watch.frozen != 0 and not now.is_invalid
    now.counters.frozen += now.is_frozen


@kernel
def _take_old(
    stream: Stream, index: int, frame: SvFrame, asdu: Asdu, data: Bytes, modes: Modes
) -> int:
    counters = stream.now.counters
    if stream.slot_index[index % RING_SAMPLES] != index:
        if index > stream.first:
            counters.lost -= 1
            counters.reordered += not frame.is_redundant
            _store(stream, index, asdu, data, modes)
            stream.slot_unusable[index % RING_SAMPLES] |= stream.watch.frozen
            # So far behind, it is as likely that those ahead are another sender's.
            if stream.newest - index > _REORDER_SAMPLES and not (
                frame.is_redundant or stream.is_routed
            ):
                stream.slot_unusable[index % RING_SAMPLES] = -1
    elif _contradicts(stream, index, asdu, data):
        counters.conflicting += 1
        stream.distrusted = _SPLICE_SAMPLES
    elif frame.is_redundant:
        return REDUNDANT
    else:
        counters.duplicated += 1
    return TAKEN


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
    for channel in range(stream.channels):
        stored = int(stream.slot_values[slot, channel]) & 0xFFFFFFFF
        if stored != unsigned(data, asdu.samples_at + channel * CHANNEL_BYTES, 4):
            return True
    return False


@kernel
def _count_outage(stream: Stream, smp_cnt: int, now_ns: int) -> None:
    """The counter gives the part of a second that was missed; the clock, the whole seconds."""
    elapsed = int((now_ns - stream.accepted_ns) * 1e-9 * stream.rate_hz)
    advance = elapsed + _nearest(smp_cnt - stream.newest - elapsed, stream.rate_hz)
    # The samples that confirmed a leap did arrive.
    stream.now.counters.lost += max(advance - max(stream.strays, 1), 0)
    stream.now.counters.jumps += abs(advance - elapsed) > stream.leap_samples


@kernel
def _store(stream: Stream, index: int, asdu: Asdu, data: Bytes, modes: Modes) -> None:
    slot, unusable, bad = index % RING_SAMPLES, 0, VALIDITY if modes.test else VALIDITY | TEST
    for channel in range(stream.channels):
        at = asdu.samples_at + channel * CHANNEL_BYTES
        stream.slot_values[slot, channel] = unsigned(data, at, 4)
        if unsigned(data, at + 4, 4) & bad:
            unusable |= 1 << channel
    stream.now.is_invalid = unusable & stream.wanted_channels != 0
    stream.now.counters.bad_quality += stream.now.is_invalid
    stream.slot_unusable[slot] = -1 if stream.distrusted else unusable
    stream.slot_index[slot] = index
    stream.distrusted = max(stream.distrusted - 1, 0)


@kernel
def note_lag(stream: Stream, smp_cnt: int, head: int) -> None:
    """Of a routed stream's sample, when the newest local one is `head`."""
    index = stream.newest + _nearest(smp_cnt - stream.newest, stream.rate_hz)
    stream.lags_noted += 1
    if 2 * stream.lags_noted > stream.rate_hz:
        stream.lags[0], stream.lags[1], stream.lags_noted = 0, stream.lags[0], 0
    stream.lags[0] = max(stream.lags[0], head - index * stream.relay_rate_hz // stream.rate_hz)


@kernel
def unusable_at(stream: Stream, smp_cnt: int) -> int:
    """One bit for each channel of a recent sample; all of them if it was not kept."""
    index = stream.newest + _nearest(smp_cnt - stream.newest, stream.rate_hz)
    is_kept = stream.slot_index[index % RING_SAMPLES] == index
    return int(stream.slot_unusable[index % RING_SAMPLES]) if is_kept else -1


@kernel
def _is_at_hand(stream: Stream, sample: int) -> bool:
    """Whether all that `value` draws on has come."""
    index, is_resampled = (
        sample * stream.rate_hz // stream.relay_rate_hz,
        stream.rate_hz != stream.relay_rate_hz,
    )
    for its in range(index - is_resampled, index + 2 * is_resampled + 1):
        if stream.slot_index[its % RING_SAMPLES] != its and its >= stream.first:
            return False
    return True


@kernel
def has_delivered(stream: Stream, sample: int, backlog: int = 0) -> bool:
    """Or has gone so far past it that it will not come, even by the other LAN or a slower path.

    `backlog` is how far the local streams are past it.
    """
    if stream.is_routed:
        is_overdue = backlog > max(stream.lags[0], stream.lags[1]) + _REORDER_SAMPLES
        return _is_at_hand(stream, sample) or (
            is_overdue and stream.reached >= sample + _REORDER_SAMPLES
        )
    if stream.rate_hz != stream.relay_rate_hz or stream.reached >= sample + _REORDER_SAMPLES:
        return stream.reached >= sample
    return bool(stream.slot_index[sample % RING_SAMPLES] == sample or sample < stream.first)


@kernel
def _stored(stream: Stream, index: int, channel: int) -> float:
    slot = index % RING_SAMPLES
    if stream.slot_index[slot] != index or stream.slot_unusable[slot] >> channel & 1:
        return math.nan
    return float(stream.slot_values[slot, channel])


@kernel
def _bridged(stream: Stream, index: int, channel: int) -> float:
    """Lost samples lie on the line between their neighbours. Bad ones are not guessed at."""
    if stream.slot_index[index % RING_SAMPLES] == index:
        return _stored(stream, index, channel)
    back = ahead = 1
    while back + ahead <= stream.most_bridged:
        if stream.slot_index[(index - back) % RING_SAMPLES] != index - back:
            back += 1
        elif stream.slot_index[(index + ahead) % RING_SAMPLES] != index + ahead:
            ahead += 1
        else:
            break
    before, after = _stored(stream, index - back, channel), _stored(stream, index + ahead, channel)
    mean = (before * ahead + after * back) / (back + ahead)
    if not math.isnan(mean) and index > stream.last_bridged:
        stream.last_bridged = index
        stream.now.counters.bridged += 1
    return mean


@kernel
def value(stream: Stream, sample: int, channel: int) -> float:
    """At the relay's sample of that number; NaN if it is missing, late or of bad quality."""
    if stream.rate_hz == stream.relay_rate_hz:
        return _bridged(stream, sample, channel)
    index, rest = divmod(sample * stream.rate_hz, stream.relay_rate_hz)
    t = rest / stream.relay_rate_hz
    # Lagrange's cubic through the two samples on either side.
    return (
        -t * (t - 1) * (t - 2) / 6 * _bridged(stream, index - 1, channel)
        + (t + 1) * (t - 1) * (t - 2) / 2 * _bridged(stream, index, channel)
        - (t + 1) * t * (t - 2) / 2 * _bridged(stream, index + 1, channel)
        + (t + 1) * t * (t - 1) / 6 * _bridged(stream, index + 2, channel)
    )

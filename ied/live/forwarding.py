"""Sending a local stream's samples on to the far end, as each frame of it is taken."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from ied.config import Forward
from processbus import ethernet
from processbus.ber import unsigned
from processbus.link import VIRTUAL_MAC
from processbus.routed import outlets
from processbus.routed.gate import MAX_ROUTES
from processbus.routed.link import RoutedLink
from processbus.routed.session import put
from sv_subscriber.codec import CHANNEL_BYTES, INVALID, MAX_ASDUS, TEST, VALIDITY, Asdu, Encoder
from sv_subscriber.stream import Health, Stream, belongs, unusable_at
from sv_subscriber.subscriber import Subscriber

_RESERVED_AT = ethernet.ETHERTYPE_AT + 6


class Forwarded(Struct):
    """`frame` goes out when all its `asdus` are `filled`. The places in it are by ASDU."""

    stream: int
    outlet: int
    frames_seen: int
    asdus: int
    filled: int
    smp_cnt_at: Annotated[Ints, MAX_ASDUS]
    smp_synch_at: Annotated[Ints, MAX_ASDUS]
    samples_at: Annotated[Ints, MAX_ASDUS]
    size: int
    frame: Annotated[Bytes, ethernet.MAX_FRAME_BYTES]


class Forwarder(Struct):
    outlets: int
    count: int
    streams: Annotated[Sequence[Forwarded], MAX_ROUTES]


def prepare(me: Forwarder, forwards: Sequence[Forward], link: RoutedLink) -> None:
    me.outlets, me.count = link.outlets.address, len(forwards)
    sent = [(its.ethertype, its.appid) for its in link.outward]
    for n, (stream, wanted, _) in enumerate(forwards):
        its, encoder = me.streams[n], Encoder(wanted, VIRTUAL_MAC)
        its.stream, its.outlet = stream, sent.index((ethernet.SAMPLED_VALUES, wanted.address.appid))
        its.asdus, its.size = wanted.asdus_per_frame, len(encoder.template)
        its.frame[: its.size] = encoder.template
        for asdu, places in enumerate(encoder.places):
            its.smp_cnt_at[asdu], its.smp_synch_at[asdu], its.samples_at[asdu] = places


@kernel
def forward(me: Forwarder, subscriber: Subscriber, data: Bytes, is_off: bool) -> None:
    """After each frame. Only what the relay itself has followed goes on."""
    for n in range(me.count):
        its, frame = me.streams[n], subscriber.frame
        stream = subscriber.streams[its.stream]
        if stream.now.counters.frames != its.frames_seen:
            its.frames_seen = stream.now.counters.frames
            for k in range(0 if is_off or stream.now.health != Health.OK else frame.count):
                if belongs(stream, frame, frame.asdus[k], data):
                    _copy(its, stream, frame.asdus[k], data)
                    its.filled = (its.filled + 1) % its.asdus
                    if its.filled == 0:
                        put(its.frame, _RESERVED_AT, 2, ethernet.SIMULATE if frame.simulated else 0)
                        outlets.send(me.outlets, its.outlet, its.frame, its.size)


@kernel
def _copy(me: Forwarded, stream: Stream, asdu: Asdu, data: Bytes) -> None:
    """What this relay distrusts, as a frozen value, goes as invalid: the far end cannot tell."""
    put(me.frame, me.smp_cnt_at[me.filled], 2, asdu.smp_cnt)
    me.frame[me.smp_synch_at[me.filled]] = asdu.smp_synch
    at, unusable = me.samples_at[me.filled], unusable_at(stream, asdu.smp_cnt)
    for channel in range(stream.channels):
        offset = channel * CHANNEL_BYTES
        value, quality = (
            unsigned(data, asdu.samples_at + offset, 4),
            unsigned(data, asdu.samples_at + offset + 4, 4),
        )
        if unusable >> channel & 1 and not quality & (VALIDITY | TEST):
            quality |= INVALID
        put(me.frame, at + offset, 4, value)
        put(me.frame, at + offset + 4, 4, quality)

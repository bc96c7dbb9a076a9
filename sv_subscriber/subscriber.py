"""All the streams of one relay, and their alignment by sample counter."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from sv_subscriber.codec import GLOBAL_CLOCK, LOCAL_CLOCK, SvFrame, decode
from sv_subscriber.stream import (
    AFRESH,
    REDUNDANT,
    RING_SAMPLES,
    Health,
    Modes,
    Stream,
    accept,
    belongs,
    has_delivered,
    is_followed,
    note_lag,
)

MAX_STREAMS = 66
MAX_GROUPS = 2

# What `release` returns when it has no sample, and for a break in the numbering.
NOT_YET, BREAK = -1, -2

# Numbering starts well above zero, so that stepping back never reaches those two.
_FIRST_SECOND = 1_000_000
_FIRST_NAMED_CLOCK, _LAST_NAMED_CLOCK = 5, 254


class Group(Struct):
    """Streams whose samples are used together.

    The leaders set the pace. A sample is released when every live member has delivered it, or
    when a leader is `wait_samples` past it.
    """

    size: int
    members: Annotated[Ints, MAX_STREAMS]
    leads: Annotated[Bytes, MAX_STREAMS]  # by stream, not by member
    wait_samples: int

    head: int
    next: int
    delivered: int  # members known to have `next`


class Subscriber(Struct):
    stream_count: int
    streams: Annotated[Sequence[Stream], MAX_STREAMS]
    groups: Annotated[Sequence[Group], MAX_GROUPS]

    frame: SvFrame
    latest_stream: int
    malformed_frames: int
    modes: Modes


def form_group(group: Group, leaders: Sequence[int], others: Sequence[int], wait: int) -> None:
    members = [*leaders, *others]
    group.size = len(members)
    group.members[: len(members)] = members
    group.leads[list(leaders)] = True
    group.wait_samples = wait


@kernel
def take_frame(me: Subscriber, data: Bytes, start: int, appid_at: int, end: int, now: int) -> bool:
    """Store the samples of one SV frame. True if a stream's health changed."""
    frame = me.frame
    if not decode(frame, data, start, appid_at, end):
        me.malformed_frames += 1
        return False
    changed = False
    counted = -1
    for n in range(frame.count):
        number = _find_stream(me, data, n)
        if number < 0:
            continue
        stream = me.streams[number]
        before = stream.now.health, stream.now.is_simulated, stream.now.is_frozen
        if not is_followed(stream, frame, me.modes):
            continue
        outcome = accept(stream, frame, frame.asdus[n], data, now, _reference(me, stream), me.modes)
        if number != counted and outcome != REDUNDANT:
            stream.now.counters.frames += 1
            counted = number
        if outcome == AFRESH:
            recount(me)
        if stream.is_routed:
            note_lag(stream, frame.asdus[n].smp_cnt, me.groups[0].head)
        changed |= before != (stream.now.health, stream.now.is_simulated, stream.now.is_frozen)
        for g in range(MAX_GROUPS):
            group = me.groups[g]
            if group.leads[number] and stream.now.health == Health.OK:
                group.head = max(group.head, stream.reached)
    return changed


@kernel
def expire(me: Subscriber, before_ns: int) -> bool:
    """Declare silent the streams last heard before that time. True if there were any."""
    found = False
    for number in range(me.stream_count):
        stream, health = me.streams[number], me.streams[number].now.health
        heard_ns = stream.accepted_ns if health == Health.OK else stream.heard_ns
        if health != Health.WAITING and health != Health.SILENT and heard_ns < before_ns:
            stream.now.health, found = Health.SILENT, True
    return found


@kernel
def is_flowing(me: Subscriber, group: Group) -> bool:
    for number in range(me.stream_count):
        if group.leads[number] and me.streams[number].now.health == Health.OK:
            return True
    return False


@kernel
def _find_stream(me: Subscriber, data: Bytes, asdu: int) -> int:
    # Merging units tend to take turns in a fixed order, so the next in line is tried first.
    number = me.latest_stream
    for _ in range(me.stream_count):
        number = number + 1 if number + 1 < me.stream_count else 0
        if belongs(me.streams[number], me.frame, me.frame.asdus[asdu], data):
            me.latest_stream = number
            return number
    return -1


@kernel
def _reference(me: Subscriber, stream: Stream) -> int:
    """A sample number of the present, which keeps all the streams in the same second."""
    for number in range(me.stream_count):
        if me.streams[number].now.health == Health.OK:
            return me.streams[number].newest * stream.rate_hz // me.streams[number].rate_hz
    # Numbers go on rising after an outage, so that none stands for two samples.
    return max(me.groups[0].head // stream.relay_rate_hz + 2, _FIRST_SECOND) * stream.rate_hz


@kernel
def recount(me: Subscriber) -> None:
    """Bring the groups up to date after a stream has joined, leapt or fallen silent."""
    for g in range(MAX_GROUPS):
        group = me.groups[g]
        group.delivered = 0
        head = 0
        for number in range(me.stream_count):
            if group.leads[number] and me.streams[number].now.health == Health.OK:
                head = max(head, me.streams[number].reached)
        if head:
            group.head = head


@kernel
def release(me: Subscriber, group: Group) -> int:
    """The number of the next sample to process, or NOT_YET, or BREAK before a leap."""
    backlog = group.head - group.next
    if backlog < -1 or backlog >= RING_SAMPLES - 1:
        group.next, group.delivered = group.head, 0
        return BREAK
    if backlog < 0 or group.head == 0:
        return NOT_YET
    while group.delivered < group.size:
        stream = me.streams[group.members[group.delivered]]
        if stream.now.health == Health.OK and not has_delivered(stream, group.next, backlog):
            if backlog < group.wait_samples:
                return NOT_YET
            stream.now.counters.late += stream.reached < group.next
        group.delivered += 1
    group.next += 1
    group.delivered = 0
    return group.next - 1


@kernel
def share_a_clock(me: Subscriber, group: Group) -> bool:
    """Whether equal counters mean the same instant in all the group's live streams."""
    clock, live, remote = -1, 0, False
    for member in range(group.size):
        number = group.members[member]
        stream = me.streams[number]
        if stream.now.health == Health.OK:
            if live and stream.now.smp_synch != clock:
                return False
            if stream.reached - group.head > group.wait_samples:
                return False  # it cannot arrive before it was sampled
            clock, live = stream.now.smp_synch, live + 1
            remote |= not group.leads[number]
    if live < 2 or clock == GLOBAL_CLOCK or _FIRST_NAMED_CLOCK <= clock <= _LAST_NAMED_CLOCK:
        return True
    # Two substations' unnamed local clocks are not the same clock.
    return clock == LOCAL_CLOCK and not remote

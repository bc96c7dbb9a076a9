"""The compiled path: a frame in, then alignment and protection, and changed outputs out."""

import math
from collections.abc import Sequence
from typing import Annotated

from compiled import program
from compiled.kernel import kernel
from compiled.program import table_at
from compiled.struct import Bytes, Floats, Ints, Struct, pointer_to
from ied import sample_buffer
from ied.sample_buffer import NO_COLUMN, SampleBuffer
from logic.arithmetic import PHASES
from logic.samples import Sampling, three_phase_at
from logic.status import word_at
from processbus import ethernet
from processbus.ber import unsigned
from sv_subscriber import stream, subscriber
from sv_subscriber.subscriber import BREAK, MAX_GROUPS, MAX_STREAMS, NOT_YET, Subscriber

MAX_WATCHES = 160
_MAX_CHANGES = 4 * MAX_WATCHES

UNBOUND = -1


class Feed(Struct):
    """Fills the ThreePhase at `target` from three channels, converting counts to per unit."""

    target: int
    column: int  # in the sample buffer
    stream: Annotated[Ints, PHASES]
    channel: Annotated[Ints, PHASES]
    gain: Annotated[Floats, PHASES]
    offset: Annotated[Floats, PHASES]


class Pipeline(Struct):
    """One stage of the logic: the feeds and the program for one group of streams."""

    table: int
    sampling: int
    feed_count: int
    feeds: Annotated[Sequence[Feed], 2 * MAX_STREAMS]


class Change(Struct):
    watch: int
    value: int
    sample: int


class Core(Struct):
    """`watched` are addresses of outputs, of which the `muted` bits are taken as zeros.

    Python empties `changes` whenever it is not empty.
    """

    change_count: int
    health_changed: bool
    goose_waiting: bool
    is_off: bool
    buffer: SampleBuffer
    watch_count: int
    watched: Annotated[Ints, MAX_WATCHES]
    muted: Annotated[Ints, MAX_WATCHES]
    seen: Annotated[Ints, MAX_WATCHES]
    changes: Annotated[Sequence[Change], _MAX_CHANGES]
    pipelines: Annotated[Sequence[Pipeline], MAX_GROUPS]
    goose_appids: Annotated[Bytes, 1 << 16]  # true for those subscribed to
    subscriber: Subscriber


core_at = pointer_to(Core)
_sampling_at = pointer_to(Sampling)


@kernel
def take(core: Core, data: Bytes, start: int, size: int, now_ns: int) -> bool:
    """Process one frame. True if Python has to act before the next."""
    end = start + size
    ethertype, appid_at = ethernet.payload_at(data, start, end)
    if ethertype == ethernet.GOOSE:
        core.goose_waiting = bool(core.goose_appids[unsigned(data, appid_at, 2)])
        return core.goose_waiting
    if ethertype != ethernet.SAMPLED_VALUES:
        return False
    core.health_changed |= subscriber.take_frame(
        core.subscriber, data, start, appid_at, end, now_ns
    )
    for stage in range(MAX_GROUPS):
        while _has_room(core):
            sample = subscriber.release(core.subscriber, core.subscriber.groups[stage])
            if sample == NOT_YET:
                break
            _run(core, stage, sample)
    return core.health_changed or core.change_count > 0


@kernel
def take_batch(address: int, data: Bytes, starts: Ints, sizes: Ints, first: int, count: int,
               now_ns: int) -> int:  # fmt: skip
    """The number of the frame after which Python has to act, or `count` if all are done."""
    for n in range(first, count):
        if take(core_at(address), data, starts[n], sizes[n], now_ns):
            return n
    return count


@kernel
def idle(address: int, samples: int) -> None:
    """Let time pass with no samples: functions block, and a trip pulse still ends."""
    core = core_at(address)
    subscriber.recount(core.subscriber)
    for _ in range(samples):
        for stage in range(MAX_GROUPS):
            if _has_room(core):
                _run(core, stage, BREAK)


@kernel
def supervise(address: int, before_ns: int, samples: int) -> bool:
    """Give up on silent streams; with no local one, `samples` pass. True if Python has to act."""
    core = core_at(address)
    fell_silent = subscriber.expire(core.subscriber, before_ns)
    flowing = subscriber.is_flowing(core.subscriber, core.subscriber.groups[0])
    if fell_silent or not flowing:
        idle(address, 0 if flowing else samples)
    core.health_changed |= fell_silent
    return core.health_changed or core.change_count > 0


@kernel
def _has_room(core: Core) -> bool:
    return core.change_count + MAX_WATCHES <= _MAX_CHANGES


@kernel
def _run(core: Core, stage: int, sample: int) -> None:
    pipeline, streams = core.pipelines[stage], core.subscriber
    is_buffered = core.buffer.rows > 0 and sample != BREAK
    for n in range(pipeline.feed_count):
        feed = pipeline.feeds[n]
        _fill(feed, streams, BREAK if core.is_off else sample)
        if is_buffered and feed.column != NO_COLUMN:
            sample_buffer.keep(core.buffer, sample, feed.column, three_phase_at(feed.target))
    if is_buffered:
        sample_buffer.mark(core.buffer, sample, stage)
    synchronised = subscriber.share_a_clock(streams, streams.groups[stage])
    _sampling_at(pipeline.sampling).synchronised = synchronised
    program.run(table_at(pipeline.table))
    note_changes(core, sample)


@kernel
def note_changes(core: Core, sample: int) -> None:
    for watch in range(core.watch_count):
        value = word_at(core.watched[watch]).value & ~core.muted[watch]
        if value != core.seen[watch]:
            change = core.changes[core.change_count]
            change.watch, change.value, change.sample = watch, value, sample
            core.seen[watch] = value
            core.change_count += 1


@kernel
def _fill(feed: Feed, streams: Subscriber, sample: int) -> None:
    target = three_phase_at(feed.target)
    target.valid = False
    for p in range(PHASES):
        if sample == BREAK or feed.stream[p] == UNBOUND:
            return
        count = stream.value(streams.streams[feed.stream[p]], sample, feed.channel[p])
        if math.isnan(count):
            return
        target.x[p] = count * feed.gain[p] + feed.offset[p]
    target.valid = True

"""Recognising a merging unit whose counter and quality are good, but whose values repeat.

A sine of peak v stays within a step q of it over an angle of 2·acos(1 − q/v), and of any other
value over less. A channel that holds v for longer is frozen, unless it is dead or clipped.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Ints, Struct

MAX_CHANNELS = 32
_PHASES = 3

# Of the rated peak. The step is that of a coarse recorder, whose crests are flat.
_STEP = 0.01
# A dead line's channels keep the converter's offset; a CT that is cut off, a subsiding current.
_DEAD, _SUBSIDING = 0.015, 0.05
# A filter behind the clipping rings, so that a heavy current settles below its extreme.
_HEAVY, _RINGING = 1.5, 0.8
# A test set may hold each value for a few samples.
_LEAST_HOLD_CYCLES = 1 / 20

# A stuck buffer sends a few samples round and round. A step back in phase looks like a long loop.
_LONGEST_LOOP_CYCLES, _DIGESTS = 1 / 5, 128
_LOOPING_SAMPLES, _LOOPING_LEAST = 2, 0.1


class Channel(Struct):
    """In counts. `held` samples have equalled the one before. The extremes are of this cycle."""

    rated_peak: float
    is_current: bool
    value: int
    held: int
    highest: int
    lowest: int
    last_highest: int
    last_lowest: int


class FreezeWatch(Struct):
    """`frozen` and `stuck` have one bit a channel. One with no rated peak is not watched."""

    per_cycle: float
    count: int
    frozen: int
    stuck: int
    samples: int
    in_cycle: int
    unbroken: int
    loop_length: int
    looping: int
    digests: Annotated[Ints, _DIGESTS]
    channels: Annotated[Sequence[Channel], MAX_CHANNELS]


def watch(me: FreezeWatch, channel: int, rated_peak: float, is_current: bool) -> None:
    me.channels[channel].rated_peak, me.channels[channel].is_current = rated_peak, is_current
    me.count = max(me.count, channel + 1)


@kernel
def follow(me: FreezeWatch, values: NDArray[np.int32], is_next: bool) -> None:
    """Take the stream's newest sample. It `is_next` if none is missing before it."""
    me.in_cycle = me.in_cycle + 1 if me.in_cycle < me.per_cycle else 0
    digest, longest_held, is_live = 0, 0, False
    for n in range(me.count):
        its, value = me.channels[n], int(values[n])
        if its.rated_peak:
            if me.in_cycle == 0:
                its.last_highest, its.last_lowest = its.highest, its.lowest
                its.highest = its.lowest = value
            its.held, its.value = its.held + 1 if value == its.value else 0, value
            its.highest, its.lowest = max(its.highest, value), min(its.lowest, value)
            digest, longest_held = digest * 1_000_003 + value, max(longest_held, its.held)
            is_live |= abs(value) > _LOOPING_LEAST * its.rated_peak
    me.samples += 1
    me.unbroken = me.unbroken + 1 if is_next else 0
    me.stuck = _stuck_channels(me) if longest_held >= _LEAST_HOLD_CYCLES * me.per_cycle else 0
    me.frozen = -1 if _is_looping(me, digest, is_live) else me.stuck


@kernel
def _stuck_channels(me: FreezeWatch) -> int:
    stuck = 0
    for n in range(me.count):
        its = me.channels[n]
        if its.held < _LEAST_HOLD_CYCLES * me.per_cycle:
            continue
        size = abs(its.value) / its.rated_peak
        half_angle = math.pi * min(its.held / me.per_cycle, 1.0)
        if me.stuck >> n & 1:
            stuck |= 1 << n
        elif size > _DEAD and size * (1 - math.cos(half_angle)) > _STEP:
            together = _stopped_together(me, its.held)
            if not _is_explained(me, its, size, together != 0):
                stuck |= together | 1 << n
    return stuck


@kernel
def _stopped_together(me: FreezeWatch, held: int) -> int:
    """Those that stopped in the very same sample, if a whole set did. Poles and cores do not."""
    found = count = 0
    for n in range(me.count):
        if me.channels[n].held == held:
            found, count = found | 1 << n, count + 1
    return found if count >= _PHASES and held < me.samples - 1 else 0


@kernel
def _is_explained(me: FreezeWatch, its: Channel, size: float, is_together: bool) -> bool:
    """By clipping, which cannot last a cycle, or by a dead line."""
    highest, lowest = max(its.highest, its.last_highest), min(its.lowest, its.last_lowest)
    extreme = highest if its.value > 0 else lowest
    if not its.is_current:
        # An open pole keeps its charge.
        is_recent = its.held < me.per_cycle / 2
        return its.value == extreme or not (is_together and is_recent) or _has_opened(me)
    is_ringing = size > _HEAVY and its.value / extreme > _RINGING and not is_together
    is_clipped = its.held < me.per_cycle and (its.value == extreme or is_ringing)
    return is_clipped or (size < _SUBSIDING and not is_together)


@kernel
def _has_opened(me: FreezeWatch) -> bool:
    flows = flowed = False
    for n in range(me.count):
        its = me.channels[n]
        if its.is_current:
            peak = max(its.highest, its.last_highest, -its.lowest, -its.last_lowest)
            flows |= abs(its.value) > _DEAD * its.rated_peak
            flowed |= peak > _DEAD * its.rated_peak
    return flowed and not flows


@kernel
def _is_looping(me: FreezeWatch, digest: int, is_live: bool) -> bool:
    """Whether whole samples come again, in their order. A crest mirrors them instead."""
    length = 0
    for back in range(min(int(_LONGEST_LOOP_CYCLES * me.per_cycle), me.unbroken), 0, -1):
        if me.digests[(me.samples - back) % _DIGESTS] == digest:
            length = back
    me.digests[me.samples % _DIGESTS] = digest
    if me.looping >= _LOOPING_SAMPLES and me.unbroken < me.loop_length:
        return True  # a lost frame does not end it
    me.looping = me.looping + 1 if length == me.loop_length else 1
    me.looping, me.loop_length = me.looping if length > 1 and is_live else 0, length
    return me.looping >= _LOOPING_SAMPLES

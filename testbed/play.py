"""Sending frames in real time, as a test set does."""

import logging
import time
from collections.abc import Iterable
from typing import NamedTuple

from processbus.link import Frames, Link
from testbed.equipment import Equipment
from testbed.injection import NS_PER_S, frames_of
from testbed.sources import Source
from testbed.waveforms import Waveforms

log = logging.getLogger("vied")

# Blocks this short are built in less time than a merging unit may be late.
_BLOCK_S = 0.05
_PREPARATION_NS = 50_000_000
_LATE_NS = 10_000_000


class Played(NamedTuple):
    frames: int
    worst_delay_ns: int


def play(source: Source, equipment: Equipment, link: Link) -> Played:
    """The first sample goes out on a whole second with smpCnt 0, as a synchronised unit's would."""
    start_utc_ns = -(-(time.time_ns() + _PREPARATION_NS) // NS_PER_S) * NS_PER_S
    start_ns = start_utc_ns - time.time_ns() + time.monotonic_ns()
    if isinstance(source, Waveforms):
        source = frames_of(source, equipment, link.mac, start_utc_ns, _BLOCK_S)
    played = _pace(source, link, start_ns)
    if played.worst_delay_ns > _LATE_NS:
        log.warning(
            f"the rate was not held: a frame left {played.worst_delay_ns / 1e6:.0f} ms late; "
            "free a processor core for the test set"
        )
    return played


def _pace(batches: Iterable[Frames], link: Link, start_ns: int) -> Played:
    """Deadlines are absolute, so a late frame does not delay the rest."""
    count = worst_ns = 0
    for frames in batches:
        for time_ns, frame in frames:
            if (early_ns := start_ns + time_ns - time.monotonic_ns()) > 0:
                time.sleep(early_ns / NS_PER_S)
            worst_ns = max(worst_ns, -early_ns)
            link.send(frame, start_ns + time_ns)
        count += frames.count
    return Played(count, worst_ns)

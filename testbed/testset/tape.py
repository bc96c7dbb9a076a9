"""What was sent around the moments that matter in a shot, for the report of a failure."""

from typing import NamedTuple

import numpy as np

from goose import codec
from processbus.link import VIRTUAL_MAC
from testbed.equipment.injection import NS_PER_S
from testbed.testset.monitor import Heard
from testbed.testset.player import Played
from testbed.waveforms import Trace, Waveforms

BEFORE_NS, AFTER_NS = 100_000_000, 100_000_000
# An answer is heard, and marked, well within this of the samples that caused it.
_RECENT_NS = NS_PER_S


class Capture(NamedTuple):
    """Frames by the time of day, and waveforms around `moment_s`, which counts from `zero_s`."""

    frames: list[tuple[int, bytes]]
    waveforms: Waveforms
    zero_s: float
    moment_s: float


class Tape:
    def __init__(self, zero_ns: int) -> None:
        self._zero_ns, self._marks_ns = zero_ns, {zero_ns}
        self._blocks: list[tuple[int, Played]] = []
        self._settled = 0

    def mark(self, time_ns: int) -> None:
        self._marks_ns.add(time_ns)

    def add(self, from_ns: int, block: Played) -> None:
        self._blocks.append((from_ns, block))
        while self._blocks[self._settled][1].until_ns < from_ns - _RECENT_NS:
            if any(_is_near(*self._blocks[self._settled], mark) for mark in self._marks_ns):
                self._settled += 1
            else:
                del self._blocks[self._settled]

    def around(self, moment_ns: int, heard: list[Heard], utc_ns: int) -> Capture:
        """The devices' frames are all there, encoded afresh from what they said."""
        blocks = [block for from_ns, block in self._blocks if _is_near(from_ns, block, moment_ns)]
        frames = [(its.time_ns, codec.encode(its.message, VIRTUAL_MAC)) for its in heard]
        for block in blocks:
            frames += block.frames.split(moment_ns - BEFORE_NS)[1].split(moment_ns + AFTER_NS)[0]
        waveforms = Waveforms((BEFORE_NS + AFTER_NS) / NS_PER_S)
        for label in blocks[0].traces if blocks else ():
            parts = zip(*(its.traces[label] for its in blocks if label in its.traces), strict=True)
            waveforms.traces[label] = Trace(*map(np.concatenate, parts))
        timed = sorted((utc_ns + time_ns, frame) for time_ns, frame in frames)
        zero_ns = self._zero_ns
        return Capture(timed, waveforms, zero_ns / NS_PER_S, (moment_ns - zero_ns) / NS_PER_S)


def _is_near(from_ns: int, block: Played, moment_ns: int) -> bool:
    return from_ns < moment_ns + AFTER_NS and block.until_ns > moment_ns - BEFORE_NS

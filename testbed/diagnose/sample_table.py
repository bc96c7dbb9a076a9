"""Every sample in a block of frames, as columns: a long capture has too many for Python."""

from typing import NamedTuple

import numpy as np

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Bytes, Ints, pointer_to
from processbus import ethernet
from processbus.link import Frames
from sv_subscriber import codec

_FNV_PRIME = 0x100000001B3
# An ASDU's tag and four fields, each with its length, and a byte for each of two numbers.
_LEAST_ASDU_BYTES = 12

_frame_at = pointer_to(codec.SvFrame)


class SampleTable(NamedTuple):
    """In the order of the frames. Samples of one stream, from one sender, have one key."""

    rows: Ints  # of the frame
    places: Ints  # within the frame
    keys: Ints
    smp_cnts: Ints
    samples_at: Ints
    is_invalid: Ints

    def where(self, chosen: Ints | slice) -> "SampleTable":
        return SampleTable(*(column[chosen] for column in self))


def samples_of(frames: Frames) -> SampleTable:
    """Of the frames that a relay could decode."""
    sizes = frames.sizes[: frames.count]
    most = int((sizes // _LEAST_ASDU_BYTES).clip(max=codec.MAX_ASDUS).sum())
    # What stays unused is never touched, and so takes no memory.
    table = SampleTable(*np.empty((len(SampleTable._fields), most), np.int64))
    frame = codec.SvFrame()
    count = _tabulate(frame.address, frames.data, frames.starts, sizes, *table)
    return SampleTable(*(column[:count] for column in table))


@releasing_kernel
def _tabulate(
    address: int, data: Bytes, starts: Ints, sizes: Ints, rows: Ints, places: Ints,
    keys: Ints, smp_cnts: Ints, samples_at: Ints, is_invalid: Ints,
) -> int:  # fmt: skip
    frame, n = _frame_at(address), 0
    for row in range(len(sizes)):
        start, end = starts[row], starts[row] + sizes[row]
        kind, appid_at = ethernet.payload_at(data, start, end)
        if kind != ethernet.SAMPLED_VALUES or not codec.decode(frame, data, start, appid_at, end):
            continue
        sender = _mixed(_mixed(frame.destination, frame.source), 2 * frame.appid + frame.simulated)
        for place in range(frame.count):
            asdu = frame.asdus[place]
            key = _mixed(sender, asdu.samples_bytes)
            for at in range(asdu.sv_id_at, asdu.sv_id_at + asdu.sv_id_bytes):
                key = _mixed(key, int(data[at]))
            invalid, at = True, asdu.samples_at + codec.CHANNEL_BYTES - 1
            while invalid and at < asdu.samples_at + asdu.samples_bytes:
                invalid, at = data[at] & codec.VALIDITY != 0, at + codec.CHANNEL_BYTES
            rows[n], places[n], keys[n], smp_cnts[n] = row, place, key, asdu.smp_cnt
            samples_at[n], is_invalid[n] = asdu.samples_at, invalid
            n += 1
    return n


@kernel
def _mixed(key: int, value: int) -> int:
    return key * _FNV_PRIME ^ value

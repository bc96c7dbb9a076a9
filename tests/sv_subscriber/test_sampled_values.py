from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compiled.kernel import kernel
from compiled.struct import pointer_to
from processbus import ethernet
from processbus.capture import CaptureWriter
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC
from sv_subscriber import stream, subscriber
from sv_subscriber.codec import Encoder, StreamFormat
from sv_subscriber.stream import RING_SAMPLES, Health
from sv_subscriber.subscriber import BREAK, NOT_YET, Subscriber
from testbed.diagnose.survey import batches_in, streams_in
from tests.helpers import dissect

FIRST = StreamFormat(Address(bytes.fromhex("010ccd040001"), 0x4001, 0), "MU1", 1, 4000)
SECOND = replace(FIRST, sv_id="MU2")
subscriber_at = pointer_to(Subscriber)


@kernel
def _take(address, data):
    _, at = ethernet.payload_at(data, 0, len(data))
    if at < len(data):
        subscriber.take_frame(subscriber_at(address), data, 0, at, len(data), 0)


@kernel
def _release(address):
    return subscriber.release(subscriber_at(address), subscriber_at(address).groups[0])


def encode(form, counts, quality=0):
    """Channel n of a sample holds its count times n + 1, negated."""
    counts = np.array(counts)
    values = -np.outer(counts, np.arange(1, form.channels + 1)).astype(np.int32)
    rows = Encoder(form, VIRTUAL_MAC).encode(counts, values, np.full_like(values, quality))
    return [row.tobytes() for row in rows]


class Rig:
    """`rows` has each released count, with whether each stream's sample was usable."""

    def __init__(self, *forms, wait=4):
        self.me, self.rows = Subscriber(stream_count=len(forms)), []
        self.streams = [self.me.streams[n] for n in range(len(forms))]
        for its, form in zip(self.streams, forms, strict=True):
            stream.subscribe(its, form)
        self.counters = self.streams[0].now.counters
        subscriber.form_group(self.me.groups[0], range(len(forms)), [], wait)

    def take(self, *frames):
        for frame in frames:
            _take(self.me.address, np.frombuffer(bytearray(frame), np.uint8))
            while (index := _release(self.me.address)) != NOT_YET:
                if index != BREAK:
                    slot = index % RING_SAMPLES
                    good = [
                        s.slot_index[slot] == index and not s.slot_unusable[slot]
                        for s in self.streams
                    ]
                    self.rows.append((index % self.streams[0].rate_hz, *good))
        return self

    def newest_values(self):
        its = self.streams[0]
        return its.slot_values[its.newest % RING_SAMPLES, : its.channels].tolist()


@given(st.sampled_from([4000, 4800]), st.integers(1, 8), st.sampled_from([None, 0, 100]))
def test_any_framing_decodes_across_the_wrap(rate, asdus, vlan):
    form = replace(
        FIRST, rate_hz=rate, asdus_per_frame=asdus, address=replace(FIRST.address, vlan=vlan)
    )
    counts = [(rate - 5 + n) % rate for n in range(8 * asdus)]
    rig = Rig(form).take(*encode(form, counts))
    assert rig.rows == [(count, True) for count in counts[asdus - 1 :]]
    assert rig.newest_values() == [-counts[-1] * n for n in range(1, 9)]
    assert (rig.counters.frames, rig.counters.lost) == (8, 0)


def test_wireshark_reads_our_frames(tshark, tmp_path):
    with CaptureWriter(tmp_path / "sv.pcap") as link:
        link.send(encode(replace(FIRST, asdus_per_frame=2), [7, 8])[0])
    fields = ["sv.appid", "sv.svID", "sv.smpCnt", "sv.smpSynch", "sv.meas_value"]
    (row,) = dissect(tmp_path / "sv.pcap", "sv && !_ws.expert", *fields)
    assert row[:4] == ["0x4001", "MU1,MU1", "7,8", "2,2"]
    assert row[4].startswith("-7,-14,-21")


def test_streams_align_by_counter_not_by_arrival():
    first, second = encode(FIRST, range(20)), encode(SECOND, range(20))
    lagging = [frame for n in range(3, 20) for frame in (first[n], second[n - 2])]
    rig = Rig(FIRST, SECOND).take(first[0], second[0], first[1], first[2], *lagging)
    assert rig.rows[1:] == [(n, True, True) for n in range(1, 18)]


def test_a_stream_later_than_the_wait_is_left_out():
    rig = Rig(FIRST, SECOND).take(*encode(SECOND, [0]), *encode(FIRST, range(10)))
    assert rig.rows[1:] == [(n, True, False) for n in range(1, 6)]


@given(st.sets(st.integers(1, 94), max_size=50), st.sets(st.integers(0, 99)))
def test_gaps_are_counted_and_copies_ignored(lost, copied):
    counts = [n for n in range(100) if n not in lost for _ in range(1 + (n in copied))]
    rig = Rig(FIRST).take(*encode(FIRST, counts))
    assert rig.rows == [(n, n not in lost) for n in range(100)]
    assert rig.counters.lost == len(lost)


@pytest.mark.parametrize(
    ("quality", "usable"), [(1, False), (2, False), (3, False), (0x800, False), (0x2000, True)]
)
def test_quality(quality, usable):
    assert Rig(FIRST).take(*encode(FIRST, [0], quality)).rows == [(0, usable)]


def test_one_wild_count_is_ignored_and_a_lasting_leap_followed():
    rig = Rig(FIRST).take(*encode(FIRST, [0, 1, 1500, 2, 3]))
    assert rig.rows == [(n, True) for n in range(4)]
    rig.take(*encode(FIRST, range(1000, 1010)))
    assert rig.rows[-1] == (1009, True)
    assert rig.counters.lost == 996


def test_a_counter_that_steps_back_leaves_a_mark():
    other_values = [frame[:-8] + bytes([1] * 4 + [0] * 4) for frame in encode(FIRST, range(5, 14))]
    rig = Rig(FIRST).take(*encode(FIRST, range(10)), *other_values)
    assert rig.rows[9:] == [(9, True), (10, False), (11, False), (12, True), (13, True)]


@pytest.mark.parametrize(
    ("change", "count", "health"),
    [
        ({"conf_rev": 2}, 0, Health.WRONG_CONF_REV),
        ({"channels": 7}, 0, Health.WRONG_SIZE),
        ({}, 4500, Health.WRONG_RATE),
        ({"sv_id": "MU11"}, 0, Health.WAITING),
        ({"address": replace(FIRST.address, appid=2)}, 0, Health.WAITING),
    ],
)
def test_a_stream_that_differs_from_the_scl_is_not_used(change, count, health):
    rig = Rig(FIRST).take(*encode(replace(FIRST, **change), [count]))
    assert (rig.rows, rig.streams[0].now.health) == ([], health)


def test_no_truncated_frame_is_used():
    (frame,) = encode(FIRST, [5])
    rig = Rig(FIRST).take(*(frame[:size] for size in range(len(frame))))
    assert rig.rows == []
    assert rig.take(frame + b"trailer").rows == [(5, True)]


def test_other_vendors_streams(manifest):
    for path, entry in manifest.items():
        for wanted in entry["expect"].get("streams", []):
            found = streams_in(path)[wanted["svID"]]
            form = StreamFormat(found.address, wanted["svID"], found.conf_rev, 4800)
            rig = Rig(replace(form, asdus_per_frame=wanted["asdus_per_frame"]))
            rig.take(*(frame for batch in batches_in(path) for _, frame in batch))
            assert rig.counters.frames == found.frames == wanted["frames"]
            assert rig.rows[0][0] == wanted["first_smpCnt"] + wanted["asdus_per_frame"] - 1
            assert np.frombuffer(found.samples[:64], ">i4")[::2].tolist() == wanted["first_values"]

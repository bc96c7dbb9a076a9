import contextlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from goose import codec, data
from goose.codec import MAX_COUNTER, Control
from goose.data import Bits, Data, Tag
from goose.publisher import Publisher
from goose.subscriber import SILENT, Subscription
from processbus import ber, ethernet
from processbus.ber import FrameError
from processbus.capture import CaptureWriter
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC
from testbed.replay.captures import batches_in
from tests.helpers import dissect

MS = 1_000_000
CONTROL = Control(Address(bytes.fromhex("010ccd010001"), 1, 5), "L/LLN0$GO$g", "L/LLN0$d", "id", 1)
ON, OFF = [Data(Tag.BOOLEAN, True)], [Data(Tag.BOOLEAN, False)]

basic = st.one_of(
    st.builds(Data, st.just(Tag.BOOLEAN), st.booleans()),
    st.builds(Data, st.just(Tag.INTEGER), st.integers(-(2**63), 2**63 - 1)),
    st.builds(Data, st.just(Tag.UNSIGNED), st.integers(0, 2**32 - 1)),
    st.builds(Data, st.just(Tag.FLOAT), st.floats(width=32, allow_nan=False)),
    st.builds(Data, st.just(Tag.OCTET_STRING), st.binary(max_size=300)),
    st.builds(Data, st.just(Tag.UNICODE_STRING), st.text(max_size=20)),
    st.integers(0, 40).flatmap(
        lambda n: st.integers(0, 2**n - 1).map(lambda v: Data(Tag.BIT_STRING, Bits(v, n)))
    ),
)
nested = st.recursive(
    basic, lambda inner: st.lists(inner, max_size=3).map(lambda m: Data(Tag.STRUCTURE, tuple(m)))
)


def publisher():
    return Publisher(CONTROL, VIRTUAL_MAC, 2, 1000)


def message(values=ON, utc_ms=0, **changes):
    return codec.decode(publisher().update(values, 0, utc_ms * MS))._replace(**changes)


def subscription():
    return Subscription(CONTROL, (Tag.BOOLEAN,))


@given(st.lists(nested, max_size=5))
def test_data_survive_a_frame(values):
    assert list(data.decode(message(values).all_data)) == values


@given(st.data())
def test_a_damaged_frame_is_decoded_or_refused(draw):
    frame = bytearray(publisher().update([*ON, Data(Tag.STRUCTURE, tuple(OFF))], 0, 0))
    for at, value in draw.draw(
        st.lists(st.tuples(st.integers(0, len(frame) - 1), st.integers(0, 255)))
    ):
        frame[at] = value
    with contextlib.suppress(FrameError):
        decoded = codec.decode(bytes(frame[: draw.draw(st.integers(0, len(frame)))]))
        assert decoded.all_data in frame
        data.decode(decoded.all_data)


def test_known_encodings():
    assert ber.integer(0x86, 128).hex() == "86020080"
    assert data.encode(Data(Tag.BIT_STRING, data.OPEN)).hex() == "84020640"
    assert data.encode(Data(Tag.BIT_STRING, data.CLOSED)).hex() == "84020680"
    assert data.encode(Data(Tag.BIT_STRING, data.INVALID)).hex() == "8403034000"
    assert data.utc_time(1_500_000_000)[:7].hex() == "00000001800000"
    assert not data.is_good(data.decode(bytes.fromhex("8403030010"))[0].value)


def test_nesting_is_limited():
    encoded = b""
    for _ in range(data.MAX_DEPTH + 2):
        encoded = ber.element(Tag.STRUCTURE, encoded)
    with pytest.raises(FrameError, match="nest"):
        data.decode(encoded)


def test_wireshark_reads_counters_and_intervals(tshark, tmp_path):
    sender = publisher()
    with CaptureWriter(tmp_path / "g.pcap") as link:
        link.send(sender.update(OFF, 0, 0), 0)
        for _ in range(11):
            now = sender.due_ns
            assert sender.repeat(now - 1) is None
            link.send(sender.repeat(now), now)
        assert sender.update(OFF, now, now) is None
        link.send(sender.update(ON, now, now), now)
    fields = (
        "frame.time_delta goose.stNum goose.sqNum goose.timeAllowedtoLive goose.boolean vlan.id"
    )
    rows = dissect(tmp_path / "g.pcap", "goose && !_ws.expert", *fields.split())
    gaps_ms = [round(float(row[0]) * 1000) for row in rows[1:12]]
    assert gaps_ms == [2, 4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000]
    assert [row[1:3] for row in rows] == [["1", str(n)] for n in range(12)] + [["2", "0"]]
    assert all(int(row[3]) >= 2 * gap for row, gap in zip(rows, gaps_ms, strict=False))
    assert rows[-1][4] in ("1", "True")
    assert rows[-1][5] == "5"


def test_counters_roll_over_to_one_and_the_subscriber_follows():
    sender, receiver = publisher(), subscription()
    sender.st_num = MAX_COUNTER - 1
    receiver.receive(codec.decode(sender.update(OFF, 0, 0)), 0)
    sender.sq_num = MAX_COUNTER
    assert codec.decode(sender.repeat(sender.due_ns)).sq_num == 1
    rolled = codec.decode(sender.update(ON, 0, 0))
    assert rolled.st_num == 1
    assert receiver.receive(rolled, 0)


def test_silence_makes_the_values_invalid():
    receiver = subscription()
    receiver.receive(message(time_allowed_ms=50), 0)
    assert not receiver.expire(49 * MS)
    assert receiver.expire(50 * MS)
    assert (receiver.values, receiver.problem) == (None, SILENT)


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        (message(control=replace(CONTROL, conf_rev=2)), "confRev"),
        (message(control=replace(CONTROL, dat_set="x")), "datSet"),
        (message(control=replace(CONTROL, go_id="x")), "goID"),
        (message(ON + ON), "numDatSetEntries"),
        (message([Data(Tag.INTEGER, 1)]), "types"),
        (message(needs_commissioning=True), "ndsCom"),
        (message(time_allowed_ms=0), "time allowed"),
    ],
)
def test_a_mismatch_is_named_and_recovers(wrong, named):
    receiver = subscription()
    receiver.receive(message(), 0)
    receiver.receive(wrong._replace(sq_num=1), 0)
    assert receiver.values is None
    assert named in receiver.problem
    receiver.receive(message(sq_num=2), 0)
    assert list(receiver.values) == ON


def test_a_restart_is_followed_and_a_simulation_is_not():
    receiver = subscription()
    receiver.receive(message(OFF, 10, st_num=9), 0)
    assert not receiver.receive(message(ON, 20, st_num=10, simulated=True), 0)
    assert receiver.receive(message(ON, 20, st_num=1), 0)


@given(st.lists(st.integers(1, 30), min_size=1))
def test_in_any_order_the_newest_state_wins(st_nums):
    receiver = subscription()
    for n in st_nums:
        receiver.receive(message(ON if n % 2 else OFF, utc_ms=n, st_num=n), 0)
    assert receiver.values[0].value == bool(max(st_nums) % 2)


def test_other_vendors_frames(manifest):
    for path, entry in manifest.items():
        if entry["kind"] == "goose":
            frames = (frame for batch in batches_in(path) for _, frame in batch)
            seen = [codec.decode(f) for f in frames if ethernet.ethertype_of(f) == ethernet.GOOSE]
            for wanted in entry["expect"]["publishers"]:
                its = [m for m in seen if m.control.gocb_ref == wanted["gocbRef"]]
                assert len(its) == wanted["frames"]
                assert {len(data.decode(m.all_data)) for m in its} == {wanted["entries"]}

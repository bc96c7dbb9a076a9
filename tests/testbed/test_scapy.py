"""Our codecs against the Scapy layers, which were written apart from them."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.l2 import Dot1Q, Ether

from goose import codec, data
from goose.data import Bits
from processbus.capture import CaptureWriter
from testbed.scapy_layers import ASDU, GOOSE, SV
from tests.helpers import dissect
from tests.sv_subscriber.test_sampled_values import FIRST, Rig, encode

ETHER = Ether(dst="01:0c:cd:04:00:01", src="02:00:00:00:00:01")
BASIC = st.one_of(
    st.tuples(st.just("boolean"), st.booleans()),
    st.tuples(st.just("integer"), st.integers(-(2**63), 2**63 - 1)),
    st.tuples(st.just("unsigned"), st.integers(0, 2**32 - 1)),
    st.tuples(st.just("float"), st.floats(width=32, allow_nan=False)),
    st.tuples(st.just("bits"), st.text("01", max_size=20)),
    st.tuples(st.sampled_from(["visible", "utf8"]), st.text("abc $/", max_size=150)),
    st.tuples(st.sampled_from(["octets", "binary-time", "utc-time"]), st.binary(max_size=8)),
)
MEMBERS = st.recursive(
    BASIC,
    lambda inner: st.tuples(st.sampled_from(["array", "structure"]), st.lists(inner, max_size=3)),
    max_leaves=8,
)


def plain(value):
    if isinstance(value, Bits):
        return f"{value.value:0{value.length}b}"[: value.length]
    if isinstance(value, list | tuple):
        return [plain(member[1]) for member in value]
    return value


@given(st.lists(MEMBERS, max_size=4), st.integers(0, 2**32 - 1))
def test_goose_of_every_type_in_both_directions(members, st_num):
    message = codec.decode(bytes(ETHER / GOOSE(gocbRef="a/b", stNum=st_num, allData=members)))
    values = data.decode(message.all_data)
    assert (message.st_num, message.entries, plain(values)) == (
        st_num,
        len(members),
        plain(members),
    )
    again = message._replace(all_data=b"".join(map(data.encode, values)), simulated=True)
    theirs = Ether(codec.encode(again, bytes(6)))[GOOSE]
    assert (theirs.allData, theirs.stNum, theirs.simulate, theirs.simulation) == (
        members,
        st_num,
        1,
        True,
    )


@given(
    st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=24),
    st.fixed_dictionaries(
        {},
        optional={
            "datSet": st.just("LD/LLN0$set"), "refrTm": st.just(bytes(8)), "smpRate": st.just(80),
            "smpMod": st.just(1), "gmIdentity": st.just(bytes(range(1, 9))),
        },
    ),
    st.binary(max_size=8),
)  # fmt: skip
def test_any_layout_with_any_optional_fields(values, optional, trailing):
    asdu = ASDU(svID="MU1", smpCnt=9, samples=[(value, 0) for value in values], **optional)
    frame = bytes(ETHER / Dot1Q(prio=4) / SV(appid=0x4001, asdus=[asdu]))
    rig = Rig(replace(FIRST, channels=len(values))).take(frame + trailing)
    assert (rig.rows, rig.newest_values()) == ([(9, True)], values)
    assert rig.streams[0].now.grandmaster == 0x0102030405060708 * ("gmIdentity" in optional)
    assert bytes(Ether(frame)) == frame


def test_a_frame_of_ours_is_read_changed_and_built_again(tshark, tmp_path):
    frame = Ether(encode(replace(FIRST, asdus_per_frame=2), [7, 8])[0])
    assert [(asdu.svID, asdu.smpCnt, asdu.samples[1]) for asdu in frame[SV].asdus] == [
        ("MU1", 7, (-14, 0)),
        ("MU1", 8, (-16, 0)),
    ]
    frame[SV].asdus[1].smpCnt = 99
    with CaptureWriter(tmp_path / "s.pcap") as link:
        link.send(bytes(frame))
    assert dissect(tmp_path / "s.pcap", "sv && !_ws.expert", "sv.smpCnt") == [["7,99"]]

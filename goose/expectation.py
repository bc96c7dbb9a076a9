"""Recognising a subscription's next state in a kernel, sooner than Python can decode it.

It knows one kind of frame: the last accepted, with the next stNum and other Booleans and times.
`Subscription` accepts each of those too, and still sees every frame.
"""

from collections.abc import Iterator
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Bytes, Ints, Struct
from goose import codec
from goose.codec import MAX_COUNTER, Message
from goose.data import Tag
from processbus import ber, ethernet
from processbus.ber import element_at, unsigned

MAX_BYTES = 512
_FIELDS = codec.ENTRIES - codec.GOCB_REF + 1
_COUNTER_BYTES, _TIME_BYTES = 5, 8
_LENGTH_AT, _RESERVED_AT = 2, 4


class Text(Struct):
    size: int
    content: Annotated[Bytes, MAX_BYTES]


class Expectation(Struct):
    """`least` and `most` bound each numeric field. The data may differ where `is_free`."""

    is_set: bool
    mac: int
    appid: int
    is_simulated: bool
    gocb_ref: Text
    dat_set: Text
    go_id: Text
    least: Annotated[Ints, _FIELDS]
    most: Annotated[Ints, _FIELDS]
    all_data: Text
    is_free: Annotated[Bytes, MAX_BYTES]


def leaves(all_data: bytes, at: int = 0) -> Iterator[tuple[int, int, int]]:
    """The tag, place and size of each value's content, with structures unfolded."""
    end = 0
    for tag, content in ber.elements(all_data):
        length_bytes = 1 + max(all_data[end + 1] - 0x80, 0)
        start = end + 1 + length_bytes
        end = start + len(content)
        if tag == Tag.STRUCTURE:
            yield from leaves(content, at + start)
        else:
            yield tag, at + start, len(content)


def expect_after(me: Expectation, last: Message | None) -> None:
    me.is_set = False
    if last is None or last.control.go_id is None:
        return
    control = last.control
    texts = control.gocb_ref.encode(), control.dat_set.encode(), last.control.go_id.encode()
    for its, content in zip(
        (me.gocb_ref, me.dat_set, me.go_id, me.all_data), (*texts, last.all_data), strict=True
    ):
        if len(content) > MAX_BYTES:
            return
        its.size, its.content[: len(content)] = len(content), memoryview(content)
    me.is_free[:] = False
    for tag, at, size in leaves(last.all_data):
        me.is_free[at : at + size] = tag in (Tag.BOOLEAN, Tag.UTC_TIME)
    for field, (least, most) in {
        codec.TIME_ALLOWED: (1, MAX_COUNTER),
        codec.ST_NUM: (last.st_num + 1, min(last.st_num + 1, MAX_COUNTER)),
        codec.SQ_NUM: (0, MAX_COUNTER),
        codec.SIMULATION: (0, 0xFF * last.simulated),
        codec.CONF_REV: (control.conf_rev, control.conf_rev),
        codec.NDS_COM: (0, 0),
        codec.ENTRIES: (last.entries, last.entries),
    }.items():
        me.least[field - codec.GOCB_REF], me.most[field - codec.GOCB_REF] = least, most
    me.mac, me.appid = int.from_bytes(control.address.mac), control.address.appid
    me.is_simulated, me.is_set = last.simulated, True


@kernel
def data_at(me: Expectation, frame: Bytes, size: int) -> int:
    """Where the data of the expected frame begin, or 0 if this is any other."""
    ethertype, at = ethernet.payload_at(frame, 0, size)
    if not me.is_set or ethertype != ethernet.GOOSE or unsigned(frame, at, 2) != me.appid:
        return 0
    is_simulated = unsigned(frame, at + _RESERVED_AT, 2) & ethernet.SIMULATE != 0
    if unsigned(frame, 0, ethernet.MAC_BYTES) != me.mac or is_simulated != me.is_simulated:
        return 0
    end = min(size, at + unsigned(frame, at + _LENGTH_AT, 2))
    tag, at, end = element_at(frame, at + ethernet.HEADER_BYTES, end)
    if tag != codec.PDU:
        return 0
    for n in range(_FIELDS):
        tag, start, at = element_at(frame, at, end)
        if tag != codec.GOCB_REF + n or not _is_as_expected(me, tag, frame[start:at]):
            return 0
    tag, start, at = element_at(frame, at, end)
    if tag != codec.ALL_DATA or at != end or at - start != me.all_data.size:
        return 0
    for n in range(me.all_data.size):
        if frame[start + n] != me.all_data.content[n] and not me.is_free[n]:
            return 0
    return start


@kernel
def _is_as_expected(me: Expectation, tag: int, content: Bytes) -> bool:
    if tag == codec.GOCB_REF:
        return _equals(me.gocb_ref, content)
    if tag == codec.DAT_SET:
        return _equals(me.dat_set, content)
    if tag == codec.GO_ID:
        return _equals(me.go_id, content)
    if tag == codec.T:
        return len(content) == _TIME_BYTES
    n, is_short = tag - codec.GOCB_REF, len(content) <= _COUNTER_BYTES
    return is_short and bool(me.least[n] <= unsigned(content, 0, len(content)) <= me.most[n])


@kernel
def _equals(text: Text, content: Bytes) -> bool:
    same = len(content) == text.size
    for n in range(text.size if same else 0):
        same &= content[n] == text.content[n]
    return same

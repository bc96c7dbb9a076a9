"""The pcap and pcapng file formats, read as Wireshark reads them.

dpkt's reader gives every pcapng frame the time unit and link type of the first interface, and
stops at a second section. Here Python reads the headers, and kernels the packets between them.
"""

import struct
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np

from compiled.kernel import kernel, releasing_kernel
from compiled.struct import Bytes, Ints, Struct, pointer_to
from processbus.ber import unsigned

PCAPNG_MAGIC = bytes.fromhex("0a0d0d0a")
# By magic: the units a second of the stamp's fraction, and the size of a frame's header.
_PCAP_KINDS = {"a1b2c3d4": (10**6, 16), "a1b23c4d": (10**9, 16), "a1b2cd34": (10**6, 24)}
PCAP_MAGICS = {
    bytes.fromhex(magic)[::step]: (order, *kind)
    for magic, kind in _PCAP_KINDS.items()
    for order, step in ((">", 1), ("<", -1))
}
_PCAP_WORDS = tuple(int.from_bytes(magic) for magic in PCAP_MAGICS)

_BYTE_ORDERS = {bytes.fromhex("1a2b3c4d"): ">", bytes.fromhex("4d3c2b1a"): "<"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_TIME_UNIT, _TIME_OFFSET = 9, 14
_PCAP_HEADER_BYTES, _MOST_BLOCK_BYTES = 24, 1 << 24
# A pcapng block's type and its length, twice; and what else a packet's has ahead of the frame.
_FRAMING_BYTES, _PACKET_FIELD_BYTES = 12, 20
_MOST_INTERFACES, _LEAST_PACKET_BYTES = 4096, 16
_NS_PER_S, _LATEST_S, _LARGEST = 1_000_000_000, 1 << 32, 1 << 62

# Why a kernel stopped.
_AT_THE_END, _AT_A_HEADER, _DAMAGED = range(3)


class Packets(NamedTuple):
    """Packet n is `sizes[n]` bytes of `data` at `starts[n]`."""

    data: Bytes
    starts: Ints
    sizes: Ints
    times_ns: Ints
    link_types: Ints


class _Section(Struct):
    """What the last headers said, by interface. `at` and `count` are of the present block."""

    is_known: bool
    is_big_endian: bool
    header_bytes: int  # of a pcap file's packet; 0 in pcapng
    interfaces: int
    link_type: Annotated[Ints, _MOST_INTERFACES]
    units_per_s: Annotated[Ints, _MOST_INTERFACES]
    offset_s: Annotated[Ints, _MOST_INTERFACES]
    time_ns: int
    at: int
    count: int


_section_at = pointer_to(_Section)


def packets(read: Callable[[int], bytes], block_bytes: int) -> Iterator[Packets]:
    """Raises EOFError where the file ends within a frame, and ValueError where it is damaged."""
    me, left = _Section(), np.zeros(0, np.uint8)
    while more := read(block_bytes):
        data = np.concatenate([left, np.frombuffer(more, np.uint8)])
        columns = np.empty((4, len(data) // _LEAST_PACKET_BYTES), np.int64)
        me.at = me.count = 0
        stop = _index(me, Packets(data, *columns))
        yield Packets(data, *columns[:, : me.count])
        if stop == _DAMAGED:
            raise ValueError("damaged")
        left = data[me.at :].copy()
    if len(left) or not me.is_known:
        raise EOFError


def _index(me: _Section, found: Packets) -> int:
    while True:
        walk = _walk_pcap if me.header_bytes else _walk_pcapng
        if me.is_known and (stop := walk(me.address, *found)) != _AT_A_HEADER:
            return stop
        try:
            size = _take_header(me, found.data.data[me.at :])
        except (struct.error, LookupError):
            return _DAMAGED
        if not size:
            return _AT_THE_END
        me.at, me.is_known = me.at + size, True


def _take_header(me: _Section, rest: memoryview) -> int:
    """Its size; 0 if it is not whole yet. One may follow any frame, as when files are joined."""
    if len(rest) < _FRAMING_BYTES:
        return 0
    if (magic := bytes(rest[:4])) in PCAP_MAGICS:
        if len(rest) < _PCAP_HEADER_BYTES:
            return 0
        order, me.units_per_s[0], me.header_bytes = PCAP_MAGICS[magic]
        me.link_type[0] = struct.unpack_from(f"{order}I", rest, 20)[0] & 0xFFFF
        me.is_big_endian = order == ">"
        return _PCAP_HEADER_BYTES
    if magic == PCAPNG_MAGIC:
        me.is_big_endian, me.interfaces = _BYTE_ORDERS[bytes(rest[8:12])] == ">", 0
    elif not me.is_known:
        raise LookupError
    order = ">" if me.is_big_endian else "<"
    kind, size = struct.unpack_from(f"{order}2I", rest)
    if len(rest) < size <= _MOST_BLOCK_BYTES:
        return 0
    if not _FRAMING_BYTES <= size <= _MOST_BLOCK_BYTES or rest[size - 4 : size] != rest[4:8]:
        raise LookupError
    if kind == _INTERFACE:
        _add_interface(me, rest[8 : size - 4], order)
    return int(size)


def _add_interface(me: _Section, body: memoryview, order: str) -> None:
    units_per_s, offset_s, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}2H", body, at)
        if code == _TIME_UNIT:
            is_binary, exponent = divmod(body[at + 4], 0x80)
            units_per_s = (2 if is_binary else 10) ** exponent
        elif code == _TIME_OFFSET:
            (offset_s,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + size + -size % 4
    n = me.interfaces
    me.link_type[n], me.units_per_s[n] = (
        struct.unpack_from(f"{order}H", body)[0],
        min(units_per_s, _LARGEST),
    )
    me.offset_s[n], me.interfaces = max(-_LATEST_S, min(offset_s, _LATEST_S)), n + 1


@kernel
def _word(me: _Section, data: Bytes, at: int) -> int:
    word = unsigned(data, at, 4)
    swapped = (word & 0xFF) << 24 | (word & 0xFF00) << 8 | word >> 8 & 0xFF00 | word >> 24
    return word if me.is_big_endian else swapped


@releasing_kernel
def _walk_pcap(
    address: int, data: Bytes, starts: Ints, sizes: Ints, times_ns: Ints, link_types: Ints
) -> int:
    me = _section_at(address)
    unit_ns = _NS_PER_S // me.units_per_s[0]
    while me.at + me.header_bytes <= len(data):
        seconds, size = _word(me, data, me.at), _word(me, data, me.at + 8)
        if seconds in _PCAP_WORDS:
            return _AT_A_HEADER
        if size > _MOST_BLOCK_BYTES:
            return _DAMAGED
        start, n = me.at + me.header_bytes, me.count
        if start + size > len(data):
            break
        starts[n], sizes[n], link_types[n] = start, size, me.link_type[0]
        times_ns[n] = seconds * _NS_PER_S + _word(me, data, me.at + 4) * unit_ns
        me.at, me.count = start + size, n + 1
    return _AT_THE_END


@releasing_kernel
def _walk_pcapng(
    address: int, data: Bytes, starts: Ints, sizes: Ints, times_ns: Ints, link_types: Ints
) -> int:
    me = _section_at(address)
    while me.at + _FRAMING_BYTES <= len(data):
        kind, size = _word(me, data, me.at), _word(me, data, me.at + 4)
        if kind not in (_PACKET, _OLD_PACKET, _SIMPLE_PACKET):
            return _AT_A_HEADER
        body, end = me.at + 8, me.at + size - 4
        start = body + (4 if kind == _SIMPLE_PACKET else _PACKET_FIELD_BYTES)
        if start > end or size > _MOST_BLOCK_BYTES:
            return _DAMAGED
        if end + 4 > len(data):
            break
        interface, length = 0, _word(me, data, body)
        if kind != _SIMPLE_PACKET:  # which has no time of its own
            interface, length = length, _word(me, data, body + 12)
        if kind == _OLD_PACKET:
            interface = interface >> 16 if me.is_big_endian else interface & 0xFFFF
        if _word(me, data, end) != size or interface >= me.interfaces:
            return _DAMAGED
        if kind != _SIMPLE_PACKET:
            high = min(_word(me, data, body + 4), (1 << 31) - 1)
            me.time_ns = _time_ns(me, interface, high << 32 | _word(me, data, body + 8))
        n = me.count
        starts[n], sizes[n], times_ns[n] = start, min(length, end - start), me.time_ns
        link_types[n], me.at, me.count = me.link_type[interface], end + 4, n + 1
    return _AT_THE_END


@kernel
def _time_ns(me: _Section, interface: int, stamp: int) -> int:
    per_s = int(me.units_per_s[interface])
    seconds, units = min(stamp // per_s, 2 * _LATEST_S) + int(me.offset_s[interface]), stamp % per_s
    fits = per_s < _LARGEST // _NS_PER_S
    rest_ns = units * _NS_PER_S // per_s if fits else int(units / per_s * _NS_PER_S)
    return 0 if seconds < 0 else min(seconds, _LATEST_S) * _NS_PER_S + rest_ns

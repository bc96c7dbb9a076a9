"""The pcap and pcapng file formats, read as Wireshark reads them.

dpkt's reader gives every pcapng frame the time unit and link type of the first interface, and
stops at a second section.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

PCAPNG_MAGIC = bytes.fromhex("0a0d0d0a")
# By magic: the nanoseconds in a unit of the stamp's fraction, and the size of a frame's header.
_PCAP_KINDS = {"a1b2c3d4": (1000, 16), "a1b23c4d": (1, 16), "a1b2cd34": (1000, 24)}
PCAP_MAGICS = {
    bytes.fromhex(magic)[::step]: (order, *kind)
    for magic, kind in _PCAP_KINDS.items()
    for order, step in ((">", 1), ("<", -1))
}

_BYTE_ORDERS = {bytes.fromhex("1a2b3c4d"): ">", bytes.fromhex("4d3c2b1a"): "<"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_TIME_UNIT, _TIME_OFFSET = 9, 14
_PCAP_HEADER_BYTES, _MOST_BLOCK_BYTES = 24, 1 << 24
_NS_PER_S = 1_000_000_000

# The time in nanoseconds, the link type, and the bytes.
Packet = tuple[int, int, bytes]


class _Interface(NamedTuple):
    link_type: int
    units_per_s: int
    offset_s: int


def packets(file: BinaryIO) -> Iterator[Packet]:
    """Raises EOFError where the file ends within a frame, and ValueError where it is damaged."""
    magic = file.read(4)
    try:
        yield from _pcapng(file) if magic == PCAPNG_MAGIC else _pcap(file, magic)
    except (struct.error, LookupError):
        raise ValueError("damaged") from None


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _MOST_BLOCK_BYTES:
        raise ValueError("damaged")
    if len(data := file.read(size)) < size:
        raise EOFError
    return data


def _pcap(file: BinaryIO, start: bytes) -> Iterator[Packet]:
    """A second file header may follow any frame, as when files are joined end to end."""
    while start:
        order, unit_ns, header_bytes = PCAP_MAGICS[start[:4]]
        start += _exactly(file, _PCAP_HEADER_BYTES - len(start))
        link_type = struct.unpack_from(f"{order}I", start, 20)[0] & 0xFFFF
        fields = struct.Struct(f"{order}3I")
        while (start := file.read(header_bytes)) and start[:4] not in PCAP_MAGICS:
            if len(start) < header_bytes:
                raise EOFError
            seconds, fraction, size = fields.unpack_from(start)
            yield seconds * _NS_PER_S + fraction * unit_ns, link_type, _exactly(file, size)


def _pcapng(file: BinaryIO) -> Iterator[Packet]:
    interfaces: list[_Interface] = []
    order, time_ns, head = "<", 0, PCAPNG_MAGIC + file.read(8)
    while head:
        head += _exactly(file, 12 - len(head))
        if head.startswith(PCAPNG_MAGIC):
            order, interfaces = _BYTE_ORDERS[head[8:]], []
        kind, size = struct.unpack_from(f"{order}2I", head)
        body = head[8:] + _exactly(file, size - 12)
        if body[-4:] != head[4:8]:
            raise ValueError("damaged")
        if kind == _INTERFACE:
            interfaces.append(_interface(body[:-4], order))
        elif kind in (_PACKET, _OLD_PACKET):
            layout = f"{order}4I" if kind == _PACKET else f"{order}H2x3I"
            number, high, low, length = struct.unpack_from(layout, body)
            link_type, units_per_s, offset_s = interfaces[number]
            time_ns = (high << 32 | low) * _NS_PER_S // units_per_s + offset_s * _NS_PER_S
            yield time_ns, link_type, body[20:-4][:length]
        elif kind == _SIMPLE_PACKET:  # it has no time of its own
            (length,) = struct.unpack_from(f"{order}I", body)
            yield time_ns, interfaces[0].link_type, body[4:-4][:length]
        head = file.read(12)


def _interface(body: bytes, order: str) -> _Interface:
    units_per_s, offset_s, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}2H", body, at)
        if code == _TIME_UNIT:
            is_binary, exponent = divmod(body[at + 4], 0x80)
            units_per_s = (2 if is_binary else 10) ** exponent
        elif code == _TIME_OFFSET:
            (offset_s,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(struct.unpack_from(f"{order}H", body)[0], units_per_s, offset_s)

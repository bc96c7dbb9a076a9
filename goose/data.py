"""The values that a GOOSE data set carries, and their encoding."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from processbus import ber
from processbus.ber import FrameError

MAX_DEPTH = 16
_SINGLE_EXPONENT_BITS, _DOUBLE_EXPONENT_BITS = 8, 11
_NS_PER_S = 1_000_000_000

# Of a simulated clock, which is exact: leap seconds known, accuracy unspecified.
TIME_QUALITY = 0x9F


class Tag(IntEnum):
    ARRAY = 0xA1
    STRUCTURE = 0xA2
    BOOLEAN = 0x83
    BIT_STRING = 0x84
    INTEGER = 0x85
    UNSIGNED = 0x86
    FLOAT = 0x87
    OCTET_STRING = 0x89
    VISIBLE_STRING = 0x8A
    BINARY_TIME = 0x8C
    UNICODE_STRING = 0x90
    UTC_TIME = 0x91


@dataclass(frozen=True)
class Bits:
    """A bit string, first bit highest, as in Bits(0b01, 2) for an open breaker."""

    value: int
    length: int


class Data(NamedTuple):
    tag: int
    value: "Value"


Value: TypeAlias = bool | int | float | str | bytes | Bits | tuple[Data, ...]

# A basic type's tag, or the shapes of a structure's members.
Shape: TypeAlias = int | tuple["Shape", ...]

GOOD, INVALID = Bits(0, 13), Bits(0b01 << 11, 13)
OPEN, CLOSED = Bits(0b01, 2), Bits(0b10, 2)
_VALIDITY_BITS, _TEST_BIT = (0, 1), 11


def as_test(quality: Bits) -> Bits:
    return Bits(quality.value | 1 << (quality.length - 1 - _TEST_BIT), quality.length)


def is_good(quality: Bits, under_test: bool = False) -> bool:
    """Valid, and not flagged as a test unless the reader is under test too."""
    bits = _VALIDITY_BITS if under_test else (*_VALIDITY_BITS, _TEST_BIT)
    return not any(
        quality.value >> (quality.length - 1 - n) & 1 for n in bits if n < quality.length
    )


def utc_time(time_ns: int, quality: int = TIME_QUALITY) -> bytes:
    seconds, rest_ns = divmod(time_ns, _NS_PER_S)
    fraction = (rest_ns << 24) // _NS_PER_S
    return (seconds % 2**32).to_bytes(4) + fraction.to_bytes(3) + bytes([quality])


def shape_of(data: Data) -> Shape:
    is_structure = data.tag == Tag.STRUCTURE and isinstance(data.value, tuple)
    return tuple(map(shape_of, data.value)) if is_structure else data.tag  # type: ignore[arg-type]


def encode(data: Data, integer_bytes: Iterator[int] | None = None) -> bytes:
    """Whole numbers take the fewest bytes, or else the next of `integer_bytes`."""
    match data.value:
        case bool(flag):
            content = b"\x01" if flag else b"\x00"
        case int(number) if integer_bytes:
            content = number.to_bytes(next(integer_bytes), signed=True)
        case int(number):
            return ber.integer(data.tag, number)
        case float(number):
            content = struct.pack(">Bf", _SINGLE_EXPONENT_BITS, number)
        case str(text):
            content = text.encode()
        case bytes(content):
            pass
        case Bits(value, length):
            unused = -length % 8
            content = bytes([unused]) + (value << unused).to_bytes((length + unused) // 8)
        case tuple(members):
            content = b"".join(encode(member, integer_bytes) for member in members)
    return ber.element(data.tag, content)


def decode(encoded: bytes, depth: int = 0) -> tuple[Data, ...]:
    if depth > MAX_DEPTH:
        raise FrameError(f"data nest more than {MAX_DEPTH} deep")
    return tuple([Data(tag, _value(tag, content, depth)) for tag, content in ber.elements(encoded)])


def _value(tag: int, content: bytes, depth: int) -> Value:
    match tag:
        case Tag.BOOLEAN if len(content) == 1:
            return content != b"\x00"
        case Tag.BIT_STRING if content and content[0] <= min(7, 8 * (len(content) - 1)):
            unused = content[0]
            return Bits(int.from_bytes(content[1:]) >> unused, 8 * (len(content) - 1) - unused)
        case Tag.INTEGER | Tag.UNSIGNED if content:
            return int.from_bytes(content, signed=tag == Tag.INTEGER)
        case Tag.FLOAT if len(content) == 5 and content[0] == _SINGLE_EXPONENT_BITS:
            return float(struct.unpack(">f", content[1:])[0])
        case Tag.FLOAT if len(content) == 9 and content[0] == _DOUBLE_EXPONENT_BITS:
            return float(struct.unpack(">d", content[1:])[0])
        case Tag.BOOLEAN | Tag.BIT_STRING | Tag.INTEGER | Tag.UNSIGNED | Tag.FLOAT:
            raise FrameError(f"a value of type {Tag(tag).name} has an impossible size")
        case Tag.ARRAY | Tag.STRUCTURE:
            return decode(content, depth + 1)
        case Tag.VISIBLE_STRING | Tag.UNICODE_STRING:
            return content.decode(errors="replace")
    return content

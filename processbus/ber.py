"""The part of ASN.1 BER that SV and GOOSE use: one-byte tags and definite lengths."""

from collections.abc import Iterator

import numpy as np

from compiled.kernel import kernel
from compiled.struct import Bytes


class FrameError(ValueError):
    """A frame from the network is malformed. It is counted and dropped."""


def element(tag: int, content: bytes) -> bytes:
    size = len(content)
    if size < 0x80:
        return bytes((tag, size)) + content
    if size < 0x100:
        return bytes((tag, 0x81, size)) + content
    return bytes((tag, 0x82)) + size.to_bytes(2) + content


def integer(tag: int, value: int) -> bytes:
    """Shortest two's complement, so an unsigned 128 is 00 80."""
    size = (value if value >= 0 else ~value).bit_length() // 8 + 1
    return bytes((tag, size)) + value.to_bytes(size, signed=True)


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each tag and content in `data`."""
    at, end = 0, len(data)
    while at < end:
        if at + 2 > end:
            raise FrameError("an element ends inside its header")
        tag, size = data[at], data[at + 1]
        at += 2
        if size >= 0x80:
            width = size - 0x80
            if not 1 <= width <= 4:
                raise FrameError("an element has an unusable length")
            size = int.from_bytes(data[at : at + width])
            at += width
        if at + size > end:
            raise FrameError("an element is longer than what holds it")
        yield tag, data[at : at + size]
        at += size


@kernel
def unsigned(data: Bytes, at: int, size: int) -> int:
    value = 0
    for n in range(size):
        # An index that cannot count from the end lets LLVM load the bytes at once.
        value = (value << 8) | int(data[np.uint64(at + n)])
    return value


@kernel
def element_at(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Tag, start and end of the content of the element at `at`; tag -1 if it passes `end`."""
    if at + 2 > end:
        return -1, end, end
    size, start = unsigned(data, at + 1, 1), at + 2
    if size >= 0x80:
        width = size - 0x80
        if not 1 <= width <= 4 or start + width > end:
            return -1, end, end
        size = unsigned(data, start, width)
        start += width
    if start + size > end:
        return -1, end, end
    return unsigned(data, at, 1), start, start + size

"""A link whose frames come from, or go to, a pcap or pcapng file."""

import gzip
import os
import zlib
from collections.abc import Iterable, Iterator
from decimal import Decimal
from io import BufferedReader
from itertools import islice
from pathlib import Path
from typing import BinaryIO, cast

import dpkt
import numpy as np

from compiled.kernel import releasing_kernel
from compiled.struct import Bools, Bytes, Ints
from processbus import capture_formats, ethernet
from processbus.ber import unsigned
from processbus.ethernet import ETHERTYPE_AT, MAC_BYTES
from processbus.link import BATCH_FRAMES, Frames, Link, LinkError

_NS_PER_S = 1_000_000_000
_SNAP_BYTES = 65535
_GZIP_MAGIC = b"\x1f\x8b"
BLOCK_BYTES = 1 << 21  # so that the passes over a block find it in the cache

# By link type, the bytes ahead of the Ethernet header: none, or a tap's header and the preamble.
_ETHERNET_AT = {1: 0, 240: 4, 241: 12, 274: 8}
# Linux's "cooked" headers, from a capture on "any": where the source and the EtherType are, and
# where the payload is. They keep no destination.
_COOKED = {113: (6, 14, 16), 276: (12, 0, 20)}
NO_DESTINATION = bytes(MAC_BYTES)


def is_capture(path: Path) -> bool:
    """By content, whatever the file's name."""
    try:
        with path.open("rb") as file:
            magic = _unpacked(file).read(4)
    except (OSError, EOFError, zlib.error):
        return False
    return magic == capture_formats.PCAPNG_MAGIC or magic in capture_formats.PCAP_MAGICS


def _unpacked(file: BufferedReader) -> BufferedReader | gzip.GzipFile:
    return gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file


class CaptureReader(Link):
    """Receives a file's frames as fast as they are asked for; an empty batch is its end.

    With `cooked`, a frame whose destination was not captured is taken too, as to NO_DESTINATION.
    `warnings` says what was left out.
    """

    def __init__(
        self, path: Path, destinations: Iterable[bytes] | None = None, cooked: bool = False
    ) -> None:
        super().__init__(destinations)
        self.warnings: list[str] = []
        self._path, self._takes_cooked = path, cooked
        self._file = cast(BufferedReader, _opened(path, writing=False))
        self._contents = _unpacked(self._file)
        self._frames = (its for block in self.blocks() for its in block if self.wants(its[1]))

    @property
    def share_read(self) -> float:
        size = os.fstat(self._file.fileno()).st_size
        return self._file.tell() / size if size else 0.0

    def blocks(self, with_ip: bool = False) -> Iterator[Frames]:
        """In place of `receive`: SV and GOOSE to any destination, megabytes at a time."""
        count = foreign = 0
        wanted = ethernet.GOOSE, ethernet.SAMPLED_VALUES, *[ethernet.IPV4] * with_ip
        try:
            for packets in capture_formats.packets(self._read, BLOCK_BYTES):
                data, starts, sizes, times_ns, _ = packets
                is_ethernet = self._as_ethernet(packets)
                count, foreign = count + len(starts), foreign + int((~is_ethernet).sum())
                kinds = ethertypes(Frames(data, starts, sizes, times_ns, len(starts)))
                kept = is_ethernet & np.isin(kinds, wanted, kind="sort")
                if kept.any():
                    yield Frames(data, starts[kept], sizes[kept], times_ns[kept], int(kept.sum()))
        except (EOFError, ValueError, zlib.error, gzip.BadGzipFile) as error:
            if not (isinstance(error, EOFError) and count):
                raise LinkError(
                    f"{self._path}: not a pcap or pcapng file, or damaged after frame {count}; "
                    "open it in Wireshark and save it again"
                ) from None
            self.warnings.append(f"{self._path}: is cut short after frame {count}")
        remedy = "capture on one named Ethernet interface, not on 'any'"
        if foreign and foreign == count:
            raise LinkError(f"{self._path}: the capture has no Ethernet headers; {remedy}")
        if foreign:
            self.warnings.append(
                f"{self._path}: {foreign} frames that are not Ethernet are left out"
            )

    def _read(self, size: int) -> bytes:
        """A compressed file that is cut short gives what it has, and fails at the next call."""
        parts: list[bytes] = []
        try:
            while size > 0 and (part := self._contents.read1(size)):
                parts.append(part)
                size -= len(part)
        except EOFError:
            if not parts:
                raise
        return b"".join(parts)

    def _as_ethernet(self, packets: capture_formats.Packets) -> Bools:
        """Which of them have an Ethernet header, once their starts have been moved to it."""
        data, starts, sizes, _, link_types = packets
        ahead = np.full(len(starts), -1)
        for link_type, size in _ETHERNET_AT.items():
            ahead[link_types == link_type] = size
        for link_type, (source, ethertype, payload) in (
            _COOKED.items() if self._takes_cooked else ()
        ):
            rows = np.flatnonzero((link_types == link_type) & (sizes >= payload))
            kept = starts[rows, None] + np.r_[source : source + MAC_BYTES, ethertype, ethertype + 1]
            header = np.pad(data[kept], ((0, 0), (MAC_BYTES, 0)))
            ahead[rows] = payload - header.shape[1]
            data[starts[rows, None] + np.arange(payload - header.shape[1], payload)] = header
        moved = ahead.clip(0, sizes)
        starts += moved
        sizes -= moved
        return ahead >= 0

    def receive(self) -> Frames:
        return Frames.of(list(islice(self._frames, BATCH_FRAMES)))

    def send(self, frame: bytes, time_ns: int = 0) -> None:
        raise LinkError(f"{self._path} is open for reading; send to a CaptureWriter")

    def close(self) -> None:
        self._file.close()


class CaptureWriter(Link):
    """Writes pcapng if the name ends so, and pcap with nanosecond stamps otherwise."""

    def __init__(self, path: Path) -> None:
        super().__init__(())
        self._file = _opened(path, writing=True)
        if path.suffix.lower() == ".pcapng":
            self._writer = dpkt.pcapng.Writer(self._file, snaplen=_SNAP_BYTES)
        else:
            self._writer = dpkt.pcap.Writer(self._file, snaplen=_SNAP_BYTES, nano=True)

    def send(self, frame: bytes, time_ns: int = 0) -> None:
        exact = isinstance(self._writer, dpkt.pcap.Writer)
        self._writer.writepkt(frame, Decimal(time_ns) / _NS_PER_S if exact else time_ns / _NS_PER_S)

    def receive(self) -> Frames:
        return Frames.of([])

    def close(self) -> None:
        self._file.close()


def _opened(path: Path, writing: bool) -> BinaryIO:
    try:
        return path.open("wb") if writing else path.open("rb")
    except OSError as error:
        raise LinkError(f"{path}: {error.strerror}; check the path and its permissions") from None


def ethertypes(frames: Frames) -> Ints:
    """Of each frame, behind its tags."""
    found = np.zeros(frames.count, np.int64)
    _find_ethertypes(frames.data, frames.starts, frames.sizes, found)
    return found


@releasing_kernel
def _find_ethertypes(data: Bytes, starts: Ints, sizes: Ints, found: Ints) -> None:
    for n in range(len(found)):
        at, last = starts[n] + ETHERTYPE_AT, starts[n] + sizes[n] - 2
        if at <= last and unsigned(data, at, 2) == ethernet.VLAN:
            at += ethernet.VLAN_TAG_BYTES
        if at <= last and unsigned(data, at, 2) == ethernet.HSR:
            at += ethernet.REDUNDANCY_BYTES
        found[n] = unsigned(data, at, 2) if at <= last else 0

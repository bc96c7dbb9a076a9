"""A link whose frames come from, or go to, a pcap or pcapng file."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import dpkt

from processbus import capture_formats
from processbus.ethernet import MAC_BYTES
from processbus.link import BATCH_FRAMES, Frames, Link, LinkError

_NS_PER_S = 1_000_000_000
_SNAP_BYTES = 65535
_LATEST_NS = (1 << 32) * _NS_PER_S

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
            magic = file.read(4)
    except OSError:
        return False
    return magic == capture_formats.PCAPNG_MAGIC or magic in capture_formats.PCAP_MAGICS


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
        self._file = _opened(path, writing=False)
        self._frames = self._read()

    def _read(self) -> Iterator[tuple[int, bytes]]:
        count = foreign = 0
        try:
            for time_ns, link_type, frame in capture_formats.packets(self._file):
                count += 1
                if link_type in _ETHERNET_AT:
                    frame = frame[_ETHERNET_AT[link_type] :]
                elif link_type in _COOKED and self._takes_cooked:
                    source, ethertype, payload = _COOKED[link_type]
                    header = frame[source : source + MAC_BYTES] + frame[ethertype : ethertype + 2]
                    frame = NO_DESTINATION + header + frame[payload:]
                else:
                    foreign += 1
                    continue
                if self.wants(frame):
                    yield min(max(time_ns, 0), _LATEST_NS), frame
        except (EOFError, ValueError) as error:
            if isinstance(error, ValueError) or not count:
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

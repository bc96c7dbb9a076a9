"""A link whose frames come from, or go to, a pcap or pcapng file."""

import struct
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import dpkt

from processbus.link import BATCH_FRAMES, Frames, Link, LinkError

_PCAPNG_MAGIC = bytes.fromhex("0a0d0d0a")
_PCAP_MAGICS = [bytes.fromhex(magic) for magic in ("a1b2c3d4", "a1b23c4d", "a1b2cd34")]
_NS_PER_S = 1_000_000_000
_SNAP_BYTES = 65535
_LATEST_S = 1 << 32


def is_capture(path: Path) -> bool:
    """By content, whatever the file's name."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError:
        return False
    return magic == _PCAPNG_MAGIC or magic in _PCAP_MAGICS or magic[::-1] in _PCAP_MAGICS


class CaptureReader(Link):
    """Receives a file's frames as fast as they are asked for; an empty batch is its end."""

    def __init__(self, path: Path, destinations: Iterable[bytes] | None = None) -> None:
        super().__init__(destinations)
        self._path = path
        self._file = _opened(path, writing=False)
        self._frames = self._read()

    def _read(self) -> Iterator[tuple[int, bytes]]:
        count = 0
        try:
            reader = dpkt.pcap.UniversalReader(self._file)
            if reader.datalink() != dpkt.pcap.DLT_EN10MB:
                raise LinkError(
                    f"{self._path}: the capture has no Ethernet headers; "
                    "capture on one named interface, not on 'any'"
                )
            for time_s, frame in reader:
                if not 0 <= time_s < _LATEST_S:
                    raise ValueError("not a time")
                count += 1
                if self.wants(frame):
                    whole_s = int(time_s)
                    yield whole_s * _NS_PER_S + round((time_s - whole_s) * _NS_PER_S), frame
        except (dpkt.Error, ValueError, struct.error, OverflowError, MemoryError):
            raise LinkError(
                f"{self._path}: not a pcap or pcapng file, or damaged after frame {count}; "
                "open it in Wireshark and save it again"
            ) from None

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

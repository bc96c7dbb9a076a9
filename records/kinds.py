"""Telling what a file is by its first bytes, so that a wrong one is named for what it is."""

import re
from pathlib import Path

from records.record import RecordError
from records.text import decode

SCL, COMTRADE, CAPTURE = "an SCL file", "a COMTRADE record", "a capture"

_ARCHIVE = "an archive"
_BY_START = {
    _ARCHIVE: (b"PK\x03\x04", b"\x1f\x8b\x08", b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ", b"BZh9"),
    "a PDF document": (b"%PDF-",),
    CAPTURE: tuple(
        bytes.fromhex(magic)[::step]
        for magic in ("0a0d0d0a", "a1b2c3d4", "a1b23c4d", "a1b2cd34")
        for step in (1, -1)
    ),
}
_BY_SUFFIX = {
    ".dat": COMTRADE,
    ".hdr": "a COMTRADE record's header notes",
    ".inf": "a COMTRADE record's information file",
    ".cev": "an SEL event report, which SEL's software exports as COMTRADE",
    ".toml": "a TOML file",
    ".csv": "a table, which vied.Record can take from Python",
}
_COMTRADE_START = re.compile(
    r'--- *file type|[^\r\n]*[\r\n]+[ "]*\d+[ "]*[,;\t][ "]*\d+ *A[ "]*[,;\t][ "]*\d+ *D', re.I
)


def kind_of(path: Path) -> str:
    """Empty if it is none that we know, or cannot be read."""
    try:
        if not path.is_file():  # what is read from a pipe is gone
            return "a folder" if path.is_dir() else ""
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError:
        return ""
    for kind, starts in _BY_START.items():
        if head.startswith(starts):
            return kind
    text = decode(head, None if b"\0" in head[:8] else "latin-1").removeprefix("ï»¿").lstrip()
    if _COMTRADE_START.match(text):
        return COMTRADE
    if re.match(r"<[?!]|<(\w+:)?SCL\b", text):
        return SCL
    return _ARCHIVE if head[257:262] == b"ustar" else _BY_SUFFIX.get(path.suffix.lower(), "")


def expect(path: Path, wanted: str, remedy: str) -> None:
    """Raises RecordError if the file is plainly something else."""
    if (kind := kind_of(path)) not in ("", wanted):
        remedy = f"unpack it, and {remedy}" if kind == _ARCHIVE else remedy
        raise RecordError(f"{path}: is {kind}, where {wanted} belongs; {remedy}")


def expect_scl(path: Path) -> None:
    expect(path, SCL, "give the station's .scd first, as 'vied new' writes it")

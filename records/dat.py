"""The data part of a COMTRADE record: rows of stored numbers."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from records.cfg import Configuration
from records.record import RecordError
from records.text import decode, numbered_lines, separator_of

STORED_AS: dict[str, np.dtype[Any]] = {
    "BINARY": np.dtype("<i2"),
    "BINARY32": np.dtype("<i4"),
    "FLOAT32": np.dtype("<f4"),
}
NO_STAMP = 0xFFFFFFFF
_NO_ASCII_VALUE = (99999, 999999)
_LEADING_FIELDS = 2  # the sample's number and its time stamp
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\.\d{3})+(?![\d.,eE])")


@dataclass(frozen=True)
class Rows:
    """One row a sample; NaN marks what is missing."""

    stamps: NDArray[np.float64]
    analog: NDArray[np.float64]
    digital: NDArray[np.bool_]


def binary_row(data_format: str, analogs: int, digitals: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", STORED_AS[data_format], (analogs,)),
            ("digital", np.uint8, (2 * math.ceil(digitals / 16),)),
        ]
    )


def parse(raw: bytes, cfg: Configuration, file: str) -> Rows:
    return _ascii(raw, cfg, file) if cfg.format == "ASCII" else _binary(raw, cfg)


def _binary(raw: bytes, cfg: Configuration) -> Rows:
    row = binary_row(cfg.format, len(cfg.analogs), len(cfg.digitals))
    rows = np.frombuffer(raw, row, len(raw) // row.itemsize)
    stored = rows["analog"]
    with np.errstate(invalid="ignore"):
        analog = stored.astype(np.float64, order="F")
    if stored.dtype.kind == "i":
        analog[stored == np.iinfo(stored.dtype).min] = np.nan
    else:
        analog[~(np.abs(analog) < np.finfo(np.float32).max)] = np.nan
    stamps = np.where(rows["stamp"] == NO_STAMP, np.nan, rows["stamp"])
    bits = np.unpackbits(rows["digital"], axis=1, bitorder="little")
    return Rows(stamps, analog, bits[:, : len(cfg.digitals)].view(bool))


def _ascii(raw: bytes, cfg: Configuration, file: str) -> Rows:
    lines = numbered_lines(decode(raw, None if b"\0" in raw[:8] else "utf-8"))
    separator = separator_of(lines[0][1]) if lines else ","
    if separator != ",":
        _refuse_thousands_points(lines, file)
    first_digital = _LEADING_FIELDS + len(cfg.analogs)
    width = first_digital + len(cfg.digitals)
    rows = (_ascii_row(line, separator, width, file, n) for n, line in lines)
    table: NDArray[Any] = np.fromiter(rows, np.dtype((np.float64, width)), len(lines))
    analog = table[:, _LEADING_FIELDS:first_digital]
    for column, channel in zip(analog.T, cfg.analogs, strict=True):
        # A marker inside the channel's stated range is a real value.
        markers = [marker for marker in _NO_ASCII_VALUE if marker >= channel.maximum]
        column[np.isin(column, markers) | np.isinf(column)] = np.nan
    return Rows(table[:, 1], analog, table[:, first_digital:] > 0)


def _refuse_thousands_points(lines: list[tuple[int, str]], file: str) -> None:
    """A spreadsheet may write 6482 as 6.482. No other point is then left, nor a longer number."""
    first = None
    for number, line in lines:
        if re.search(r"\.|\d{4}", _GROUPED.sub("", line)):
            return
        if first is None and (found := _GROUPED.search(line)):
            first = f"{file}:{number}: {found[0]!r}"
    if first:
        raise RecordError(f"{first} is ambiguous; save the file without thousands marks")


def _ascii_row(line: str, separator: str, width: int, file: str, number: int) -> list[float]:
    line = line.replace("\x1a", "").replace('"', "").replace("−", "-")
    fields = (line if separator == "," else line.replace(",", ".")).split(separator)
    if len(fields) < width or any(extra.strip() for extra in fields[width:]):
        raise RecordError(
            f"{file}:{number}: the line has {len(fields)} fields where the configuration "
            f"declares {width}; export the record again, or correct the channel counts"
        )
    try:
        return [float(field) if field.strip() else math.nan for field in fields[:width]]
    except ValueError as error:
        raise RecordError(f"{file}:{number}: {str(error)[:80]}; write a number there") from None

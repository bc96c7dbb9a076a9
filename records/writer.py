"""Writing a COMTRADE 2013 record."""

import io
import math
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from records import dat
from records.record import Record, RecordError

_FULL_SCALE = {"ASCII": 99_998, "BINARY": 32_767, "BINARY32": 2**31 - 1, "FLOAT32": 3.4e38}


def record_name(path: Path) -> Path:
    """The .cfg or .cff that an output name stands for. The end of AG_0.3 is no suffix."""
    if path.is_dir():
        raise RecordError(f"{path}: is a folder; give a file's name, such as {path / 'fault.cfg'}")
    if path.suffix.lower() in (".cfg", ".cff"):
        return path
    is_data = path.suffix.lower() == ".dat"
    return path.with_suffix(".cfg") if is_data else path.with_name(f"{path.name}.cfg")


def write(record: Record, path: Path, data_format: str = "BINARY32") -> None:
    """With primary values: `path` and its .dat, or one .cff. None is ever seen half written."""
    start = record.start or datetime.now(UTC)
    full_scale = _FULL_SCALE[data_format]
    primary = np.array([channel.values * channel.to_primary for channel in record.analogs])
    primary = primary.reshape(len(record.analogs), len(record.times_s)).T
    peaks = np.nanmax(np.abs(primary), axis=0, initial=0.0)
    gains = np.where((peaks > 0) & (data_format != "FLOAT32"), peaks / full_scale, 1.0)
    multiplier = max(math.ceil(record.times_s[-1] * 1e6 / (dat.NO_STAMP - 1)), 1)

    lines = [
        f"{_name(record.station) or 'Unnamed'},{_name(record.device) or 'vied'},2013",
        f"{len(gains) + len(record.digitals)},{len(gains)}A,{len(record.digitals)}D",
        *(
            f"{n},{_name(c.name)},{_name(c.phase)},{_name(c.circuit)},{_name(c.unit)},"
            f"{gain!r},0,{c.skew_s * 1e6:g},{-full_scale},{full_scale},1,1,P"
            for n, (c, gain) in enumerate(zip(record.analogs, gains.tolist(), strict=True), 1)
        ),
        *(f"{n},{_name(channel.name)},,,0" for n, channel in enumerate(record.digitals, 1)),
        f"{record.frequency_hz:g}",
        *_rate_lines(record),
        _date(start),
        _date(record.trigger or start),
        data_format,
        str(multiplier),
        "0,0",  # times are UTC
        f"{record.time_quality:X},0",
    ]
    stamps = np.rint(record.times_s * 1e6 / multiplier)
    digital = np.array([channel.values for channel in record.digitals], bool)
    rows = dat.Rows(stamps, primary / gains, digital.reshape(-1, len(stamps)).T)
    data = _ascii(rows) if data_format == "ASCII" else _binary(rows, data_format)
    text = "".join(f"{line}\r\n" for line in lines)
    if path.suffix.lower() == ".cff":
        size = "" if data_format == "ASCII" else f": {len(data)}"
        kind = "ASCII" if data_format == "ASCII" else "BINARY"
        sections = (("CFG", text), ("INF", ""), ("HDR", ""), (f"DAT {kind}{size}", ""))
        head = "".join(f"--- file type: {name} ---\r\n{body}" for name, body in sections)
        replace_whole(path, head.encode() + data)
    else:
        replace_whole(path.with_suffix(".DAT" if path.suffix == ".CFG" else ".dat"), data)
        replace_whole(path, text.encode())


def _name(text: str) -> str:
    """The format has no way to quote a comma or a line end."""
    return re.sub(r"[,\x00-\x1f]", " ", text)


def _date(time: datetime) -> str:
    return time.strftime("%d/%m/%Y,%H:%M:%S.%f")


def _rate_lines(record: Record) -> list[str]:
    steps_s, count = np.diff(record.times_s), len(record.times_s)
    if count > 1 and np.ptp(steps_s) < 1e-9:
        return ["1", f"{(count - 1) / record.times_s[-1]:.12g},{count}"]
    return ["0", f"0,{count}"]


def _ascii(rows: dat.Rows) -> bytes:
    numbers = np.arange(1, len(rows.stamps) + 1)
    text = io.BytesIO()
    table = np.column_stack([numbers, rows.stamps, rows.analog, rows.digital])
    np.savetxt(text, table, fmt="%.0f", delimiter=",", newline="\r\n")
    return text.getvalue().replace(b"nan", b"")


def _binary(rows: dat.Rows, data_format: str) -> bytes:
    count, analogs = rows.analog.shape
    table = np.zeros(count, dat.binary_row(data_format, analogs, rows.digital.shape[1]))
    table["number"], table["stamp"] = np.arange(1, count + 1), rows.stamps
    stored_as = dat.STORED_AS[data_format]
    if stored_as.kind == "i":
        table["analog"] = np.nan_to_num(np.rint(rows.analog), nan=np.iinfo(stored_as).min)
    else:
        table["analog"] = rows.analog
    packed = np.packbits(rows.digital, axis=1, bitorder="little")
    table["digital"][:, : packed.shape[1]] = packed
    return table.tobytes()


def replace_whole(path: Path, contents: bytes) -> None:
    """Whatever happens meanwhile, the file holds either what it held, or all of this."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise RecordError(f"{path}: {error.strerror}; write it somewhere else") from None

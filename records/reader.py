"""Reading a COMTRADE record from a CFG and DAT pair, or from one CFF file."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from records import cfg, dat, kinds
from records.cfg import Configuration
from records.record import Analog, Digital, Record, RecordError
from records.text import decode

MAX_FILE_BYTES = 2 << 30

# A time stamp that runs ahead of the sample rate by this much marks unrecorded time.
_SPLICE_S = 0.1
_ASCII_GROWTH = 8

_SECTION = re.compile(rb"--- *file type: *(\w+)[^\r\n:]*(?:: *(\d+))? *---[ \t]*(?:\r\n?|\n)", re.I)


def read(path: Path, encoding: str | None = None) -> Record:
    """`path` is the .cfg, the .dat or the .cff. Without `encoding`, the code page is guessed."""
    return read_with_configuration(path, encoding)[0]


def read_with_configuration(path: Path, encoding: str | None) -> tuple[Record, Configuration]:
    try:
        configuration, data, data_file = read_parts(path, encoding)
        if _needed_bytes(configuration, len(data)) > _free_bytes():
            raise MemoryError
        rows = dat.parse(data, configuration, data_file)
        del data
        with np.errstate(all="ignore"):  # an absurd multiplier or rate is refused where it is used
            return _record(configuration, rows, data_file), configuration
    except MemoryError:
        raise RecordError(
            f"{path}: needs more memory than there is; export a shorter stretch, or fewer channels"
        ) from None


def _needed_bytes(configuration: Configuration, data_bytes: int) -> int:
    """Each value becomes a float, and is copied once more when it is bound to an input."""
    if configuration.format == "ASCII":
        return _ASCII_GROWTH * data_bytes
    analogs, digitals = len(configuration.analogs), len(configuration.digitals)
    row = dat.binary_row(configuration.format, analogs, digitals)
    return data_bytes // row.itemsize * (8 * (analogs + min(analogs, 12) + 4) + digitals)


def _free_bytes() -> float:
    """Past this, Linux ends the process with no word."""
    try:
        found = re.search(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text("ascii"))
    except OSError:
        found = None
    return int(found[1]) * 1024 if found else math.inf


def _record(configuration: Configuration, rows: dat.Rows, data_file: str) -> Record:
    declared, found = configuration.samples, len(rows.stamps)
    warnings = list(configuration.warnings)
    if found < declared or found == 0:
        raise RecordError(
            f"{data_file}: holds {found} samples where the configuration declares {declared}; "
            "copy the whole file again, or lower the last sample number in the configuration"
        )
    count = declared or found
    if found > declared:
        warnings.append(
            f"{data_file}: holds {found} samples where the configuration declares {declared}; "
            f"using {count}"
        )
    stamps_s = rows.stamps[:count] * configuration.stamp_s
    times_s = _times(configuration, stamps_s, data_file)
    splices = np.flatnonzero(np.diff(stamps_s) - np.diff(times_s) > _SPLICE_S) + 1
    if len(splices):
        warnings.append(
            f"{data_file}: the time stamps leap before sample {splices[0] + 1}; "
            "times follow the sample rate, and the waveform counts as broken there"
        )
    analogs = []
    for c, values in zip(configuration.analogs, rows.analog[:count].T, strict=True):
        values *= c.gain
        values += c.offset
        stated = (c.to_primary, c.skew_s, c.ratio, c.side, c.flaw)
        analogs.append(Analog(c.name, c.unit, values, c.phase, c.circuit, *stated))
    digitals = list(map(Digital, configuration.digitals, rows.digital[:count].T))
    return Record(
        configuration.frequency_hz, times_s, analogs, digitals, configuration.station,
        configuration.device, configuration.start, configuration.trigger, splices.tolist(),
        warnings,
    )  # fmt: skip


def read_parts(path: Path, encoding: str | None = None) -> tuple[Configuration, bytes, str]:
    """A record's configuration, its undecoded data, and the name of the file that held them."""
    if path.suffix.lower() == ".dat" and path.exists():
        path = _sibling(path, ".cfg")
    kinds.expect(path, kinds.COMTRADE, "give the record's .cfg or .cff")
    raw = _contents(path)
    if b"\0" in raw[:8]:
        raw, encoding = decode(raw).encode(), "utf-8"
    if _SECTION.search(raw[:200]):
        return _combined(raw, str(path), encoding)
    configuration = cfg.parse(decode(raw, encoding), str(path))
    data_path = _sibling(path, ".dat")
    return configuration, _contents(data_path), str(data_path)


def _combined(raw: bytes, file: str, encoding: str | None) -> tuple[Configuration, bytes, str]:
    configuration = None
    section = _SECTION.search(raw)
    while section and section[1].upper() != b"DAT":
        following = _SECTION.search(raw, section.end())
        if section[1].upper() == b"CFG":
            text = decode(raw[section.end() : following.start() if following else None], encoding)
            configuration = cfg.parse(text, file, raw.count(b"\n", 0, section.end()) + 1)
        section = following
    if configuration is None or section is None:
        raise RecordError(f"{file}: needs a CFG section, then a DAT section; export it again")
    data = raw[section.end() :]
    if section[2] and configuration.format != "ASCII":
        data = data[: int(section[2][:18])]
    return configuration, data, file


def _sibling(path: Path, suffix: str) -> Path:
    if (expected := path.with_suffix(suffix)).exists():
        return expected
    for other in sorted(path.parent.iterdir()):
        if other.name.lower() == expected.name.lower():
            return other
    raise RecordError(f"{expected}: no such file; keep the .cfg and the .dat in one folder")


def _contents(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise RecordError(f"{path}: larger than 2 GiB; export a shorter stretch")
        return path.read_bytes()
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}; check the path") from None


def _times(cfg: Configuration, stamps_s: NDArray[np.float64], file: str) -> NDArray[np.float64]:
    """From the rates, if there are any: each step is the period of the sample it ends on."""
    if all(rate_hz > 0 for rate_hz, _ in cfg.rates):
        times_s, first = np.zeros(len(stamps_s)), 1
        for rate_hz, last in [*cfg.rates[:-1], (cfg.rates[-1][0], len(stamps_s))]:
            if last > first:
                times_s[first:last] = times_s[first - 1] + np.arange(1, last - first + 1) / rate_hz
                first = last
        return times_s
    unusable = np.flatnonzero(~(np.diff(stamps_s, prepend=-np.inf) > 0))
    if len(unusable):
        raise RecordError(
            f"{file}: sample {unusable[0] + 1} has no later time stamp than the one before, "
            "and there is no sample rate; state the rate in the configuration"
        )
    return np.asarray(stamps_s - stamps_s[0])

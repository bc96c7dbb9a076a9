"""The configuration part of a COMTRADE record, revisions 1991 to 2013."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime
from typing import NoReturn

from notation import quantities
from records.record import RecordError
from records.text import numbered_lines, parse_date, separator_of

FORMATS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
MAX_CHANNELS = 10_000
MAX_RATES = 10_000
MAX_VALUES = 500_000_000

_LEAST_RATE_HZ, _MOST_SKEW_S = 1e-9, 1e3
_FIELDS, _FIELDS_1991 = 13, 10  # of an analogue channel


@dataclass(frozen=True)
class AnalogLine:
    """A stored number x stands for gain·x + offset, in `unit`."""

    name: str
    phase: str
    circuit: str
    unit: str
    gain: float
    offset: float
    skew_s: float
    maximum: float
    to_primary: float
    ratio: tuple[float, float] = (0.0, 0.0)
    side: str = ""
    flaw: str = ""


@dataclass(frozen=True)
class Configuration:
    station: str
    device: str
    revision: int
    analogs: list[AnalogLine]
    digitals: list[str]
    frequency_hz: float
    rates: list[tuple[float, int]]  # samples a second, and the last sample at that rate
    start: datetime | None
    trigger: datetime | None
    format: str
    stamp_s: float
    warnings: list[str]

    @property
    def samples(self) -> int:
        return self.rates[-1][1]


class _Lines:
    """Hands out the fields of each line, and words errors with its number."""

    def __init__(self, text: str, file: str, first_line: int) -> None:
        self._lines = numbered_lines(text, first_line)
        self._file, self._taken, self._number = file, 0, first_line
        self._separator = separator_of(self._lines[1][1]) if len(self._lines) > 1 else ","

    @property
    def exhausted(self) -> bool:
        return self._taken == len(self._lines)

    def take(self, what: str, at_least: int = 1) -> list[str]:
        """The next line's fields, padded so that optional ones can be read."""
        if self.exhausted:
            self.fail(f"the file ends before {what}", "export the record again")
        self._number, line = self._lines[self._taken]
        self._taken += 1
        fields = line.split(self._separator)
        if '"' in line and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
            fields = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
        if len(fields) < at_least:
            self.fail(
                f"expected {what}, with {at_least} fields or more, but found {line[:40]!r}",
                "correct this line, or the channel counts near the top",
            )
        fields = [field.strip("\x1a\0").strip() for field in fields]
        return [re.sub(r"^['‘“](.*)['’”]$", r"\1", field) for field in fields] + [""] * 13

    def number(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        try:
            plain = re.sub(r"(?<=\d) (?=\d{3})", "", unicodedata.normalize("NFKC", field))
            value = float(plain.replace(",", ".").replace("−", "-").upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self.fail(f"{what} is {field[:40]!r}", "write a number there")
        return value

    def count(self, field: str, what: str, limit: int) -> int:
        value = self.number(field, what)
        if not (value.is_integer() and 0 <= value <= limit):
            self.fail(f"{what} is {field}", f"it must be a whole number from 0 to {limit}")
        return int(value)

    def date(self, what: str, revision: int, warnings: list[str]) -> tuple[datetime | None, str]:
        date, time, *_ = self.take(what)
        parsed = parse_date(date, time, month_first=revision == 1991)
        if parsed is None:
            warnings.append(f"{self._file}:{self._number}: {what} is no date, and is ignored")
        return parsed, time

    def fail(self, problem: str, remedy: str) -> NoReturn:
        raise RecordError(self.placed(problem, remedy))

    def placed(self, problem: str, remedy: str) -> str:
        return f"{self._file}:{self._number}: {problem}; {remedy}"


def parse(text: str, file: str, first_line: int = 1) -> Configuration:
    lines = _Lines(text, file, first_line)
    warnings: list[str] = []
    station, device, year, *_ = lines.take("the station's name")
    revision = int(year) if year.isdecimal() and len(year) == 4 else 1991

    total, analog, digital, *_ = lines.take("COMTRADE's channel counts, such as 8,6A,2D", 3)
    analog_count = lines.count(analog.rstrip("Aa "), "the analogue channel count", MAX_CHANNELS)
    digital_count = lines.count(digital.rstrip("Dd "), "the status channel count", MAX_CHANNELS)
    if lines.count(total, "the channel count", 2 * MAX_CHANNELS) != analog_count + digital_count:
        lines.fail(f"{analog} and {digital} do not add up to {total}", "correct the counts")
    analogs = [_analog(lines, n + 1, revision) for n in range(analog_count)]
    warnings += [its.flaw for its in analogs if math.isnan(its.gain)]
    digitals = [lines.take(f"status channel {n + 1}", 2)[1] for n in range(digital_count)]

    frequency, extra, *_ = lines.take("the line frequency")
    if extra and not extra.isdecimal():
        lines.fail("expected the line frequency, but found a channel", "correct the counts")
    frequency_hz = lines.number(_rejoined(frequency, extra), "the line frequency", 0.0)
    rates = _rates(lines, MAX_VALUES // max(analog_count + digital_count // 8, 1))
    start, start_time = lines.date("the start time", revision, warnings)
    trigger, _ = lines.date("the trigger time", revision, warnings)
    data_format = lines.take("the data format")[0].upper()
    if data_format not in FORMATS:
        lines.fail(f"the data format is {data_format[:40]!r}", f"use one of {', '.join(FORMATS)}")
    timemult = "" if lines.exhausted else _rejoined(*lines.take("")[:2])
    multiplier = lines.number(timemult, "timemult", 1.0)
    in_nanoseconds = len(start_time.partition(".")[2]) > 6
    stamp_s = (multiplier or 1.0) * (1e-9 if in_nanoseconds else 1e-6)
    return Configuration(
        station, device, revision, analogs, digitals, frequency_hz, rates,
        start, trigger, data_format, stamp_s, warnings,
    )  # fmt: skip


def _rejoined(whole: str, fraction: str) -> str:
    """Where a line has one number, a comma within it can only be a decimal mark."""
    return f"{whole}.{fraction}" if whole.isdecimal() and fraction.isdecimal() else whole


def _analog(lines: _Lines, n: int, revision: int) -> AnalogLine:
    """A flaw in one channel's scale leaves the others readable."""
    fields = lines.take(f"analogue channel {n}", 7)
    _, name, phase, circuit, unit, gain, offset, skew, _, maximum, *rated, side = fields[:13]
    count, side = max(k for k, field in enumerate(["x", *fields]) if field), side[:1].upper()
    expected = _FIELDS_1991 if revision == 1991 else _FIELDS
    if side not in ("P", "S") and (count > expected or count == _FIELDS_1991 + 1):
        flaw = lines.placed(
            f"the line of {name} has {count} fields where {expected} belong",
            "write decimal points for decimal commas, and no comma in a name",
        )
        return AnalogLine(name, phase, circuit, unit, math.nan, 0, 0, 0, 1, flaw=flaw)
    primary, secondary = (
        lines.number(text, f"the {which} rating of {name}", 1.0) if side == "S" else _lenient(text)
        for which, text in zip(("primary", "secondary"), rated, strict=True)
    )
    multiplier = lines.number(gain, f"the multiplier of {name}")
    if abs(skew_s := lines.number(skew, f"the skew of {name}", 0.0) * 1e-6) > _MOST_SKEW_S:
        lines.fail(f"the skew of {name} is {skew}", "give it in microseconds")
    return AnalogLine(
        name,
        phase,
        circuit,
        unit,
        multiplier,
        lines.number(offset, f"the offset of {name}", 0.0),
        skew_s,
        lines.number(maximum, f"the maximum of {name}", 0.0),
        primary / secondary if side == "S" and primary and secondary else 1.0,
        (primary, secondary),
        side if side in ("P", "S") else "",
        "" if multiplier else lines.placed(f"the multiplier of {name} is 0", "write the true one"),
    )


def _lenient(text: str) -> float:
    """For a field that only informs."""
    try:
        return quantities.number(text)
    except quantities.QuantityError:
        return 0.0


def _rates(lines: _Lines, max_samples: int) -> list[tuple[float, int]]:
    count = lines.count(lines.take("the number of sample rates")[0], "nrates", MAX_RATES)
    rates: list[tuple[float, int]] = []
    for _ in range(max(count, 1)):
        rate, last, extra, *_ = lines.take("a sample rate and its last sample", 2)
        if extra.isdecimal() and int(extra[:18]):
            rate, last = _rejoined(rate, last), extra
        rate_hz = lines.number(rate, "the sample rate")
        last_sample = lines.count(last, "the last sample's number", max_samples)
        if rate_hz < 0 or 0 < rate_hz < _LEAST_RATE_HZ or (rates and last_sample < rates[-1][1]):
            lines.fail(
                f"rate {rate} up to sample {last} is impossible",
                "give a positive rate and the number of its last sample, counted from the first",
            )
        rates.append((rate_hz, last_sample))
    return rates

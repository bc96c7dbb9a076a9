"""Text as recorders and editors save it: any encoding, line end, separator and date spelling."""

import codecs
import re
from datetime import datetime, timedelta

# COMTRADE does not mark its encoding. Unrestricted guessing misreads short Western names.
_LEGACY_ENCODINGS = ["cp1252", "cp1251", "gbk", "shift_jis"]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Only names depend on a guess of the code page; numbers read the same in all of them."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    head = raw[:64]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    if encoding is None:
        try:
            return raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            encoding = _legacy_encoding(raw)
    return raw.decode(encoding, errors="replace").removeprefix("\ufeff")


def _legacy_encoding(raw: bytes) -> str:
    # An accent or two within Latin words is too little for the detector to go on.
    if not re.search(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\xc0-\xff]{1,2}(?![A-Za-z\x80-\xff])", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(raw, cp_isolation=_LEGACY_ENCODINGS).best()
    return guess.encoding if guess else "latin-1"


def numbered_lines(text: str, first: int = 1) -> list[tuple[int, str]]:
    """The lines that hold anything. Old files end in Ctrl-Z; spreadsheets add empty rows."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if re.fullmatch(r"sep=.", lines[0], re.I):  # Excel's hint at the separator
        lines[0] = ""
    return [(n, line) for n, line in enumerate(lines, first) if line.strip(" \t,;\x1a\0")]


def separator_of(line: str) -> str:
    """Of a line that holds only whole numbers. A spreadsheet may have replaced the commas."""
    return ";" if ";" in line else "\t" if "\t" in line and "," not in line else ","


def parse_date(date: str, time: str, month_first: bool) -> datetime | None:
    """None if it is no date. A day above 12 settles the order, whatever the revision says."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    clock = re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?(?:[.,]\d*)?) *([ap]m)?", time.lower())
    if len(parts) != 3 or not clock:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    else:
        day, month, year = parts
        if day.isalpha() or (month_first and month.isdigit()):
            day, month = month, day
    try:
        month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        month_number, day_number = (
            (int(day), month_number) if month_number > 12 else (month_number, int(day))
        )
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        minute = datetime(century + int(year), month_number, day_number, hour, int(clock[2]))
        return minute + timedelta(seconds=float(clock[3].replace(",", ".")))
    except (ValueError, OverflowError):
        return None

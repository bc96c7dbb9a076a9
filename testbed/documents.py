"""Reading the TOML files that users write: networks, scenarios and campaigns."""

import difflib
import re
import tomllib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from notation import quantities
from records import kinds
from records.record import RecordError
from records.text import decode

MAX_FILE_BYTES = 1 << 20

_MOST_BYTES_REREAD, _MOST_DIGITS = 4 * MAX_FILE_BYTES, 40
_STRAIGHT_QUOTES = str.maketrans("“”„‘’\u00a0", '"""\'\' ')
# In double quotes, TOML would read the \n of C:\new as a line end.
_WINDOWS_PATH = re.compile(
    r'(= *)"(?![^"\n]*\\(?:\\|[uU][0-9a-fA-F]{4}))'
    r"""([^"'\n]*\.(?i:toml|cfg|cff|dat|scd|pcap|pcapng))["]"""
)


class DocumentError(RecordError):
    """A network, scenario or campaign cannot be used."""


def _quantity(value: Any, info: ValidationInfo) -> Any:
    """Text is read in the unit that its key ends in."""
    if not isinstance(value, str):
        return value
    return quantities.number(value, quantities.unit_of(info.field_name or ""))


def _ohms(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    ohms = quantities.impedance(value, length_km=1)
    return ohms.real, ohms.imag


def _fault_type(value: Any) -> Any:
    """Phases in any order, with G, N or E for earth: AC is CA, and L1-E is AG."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"L([123])", lambda found: "ABC"[int(found[1]) - 1], value.upper())
    letters = re.sub(r"[-\s_/]", "", re.sub("[NE]", "G", text))
    letters = "ABC" if re.fullmatch(r"3PH?G?", letters) else letters
    phases = "".join(sorted(letters.replace("G", "", 1)))
    earth = "G" if "G" in letters and phases != "ABC" else ""
    known = {"A": "A", "B": "B", "C": "C", "AB": "AB", "BC": "BC", "AC": "CA", "ABC": "ABC"}
    return known[phases] + earth if phases in known else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_quantity), Field(ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
LOWER_CASE, UPPER_CASE = BeforeValidator(_lower), BeforeValidator(_upper)
IMPEDANCE, FAULT_TYPE = BeforeValidator(_ohms), BeforeValidator(_fault_type)
Name = Annotated[str, UPPER_CASE, Field(min_length=1, max_length=64)]
Version = Annotated[Literal[1], BeforeValidator(lambda given: 1 if given == "1" else given)]


class Table(BaseModel):
    """Keys may be in any letter case; an unknown one is a mistake. One item makes a list."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = {_lower(key): value for key, value in given.items()}
        for key in table.keys() - cls.model_fields.keys():
            close = difflib.get_close_matches(key, cls.model_fields, 1) or cls.model_fields
            raise ValueError(f"there is no key {key!r}; use {', '.join(close)}")
        for key, value in table.items():
            kind = cls.model_fields[key].annotation
            if get_origin(kind) is list and isinstance(value, dict | str):
                table[key] = [value]
            elif kind is int and isinstance(value, str):
                try:
                    table[key] = _whole(value, key)
                except quantities.QuantityError as error:
                    raise ValueError(f"{key}: {error}") from None
        return table


def _whole(text: str, key: str) -> int | float:
    if text.strip().isdecimal() and len(text) < _MOST_DIGITS:
        return int(text)
    return quantities.number(text, quantities.unit_of(key), whole=True)


T = TypeVar("T", bound=BaseModel)


def read(path: Path) -> dict[str, Any]:
    if (kind := kinds.kind_of(path)) in (kinds.SCL, kinds.COMTRADE, kinds.CAPTURE):
        raise DocumentError(
            f"{path}: is {kind}, where a TOML file belongs; see the command's --help"
        )
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DocumentError(f"{path}: {error.strerror}; check the path") from None
    if len(raw) > MAX_FILE_BYTES:
        raise DocumentError(f"{path}: larger than 1 MiB; give a TOML file as the docs describe")
    text = re.sub(r"\r\n?", "\n", decode(raw))
    if not text.strip():
        raise DocumentError(f"{path}: it is empty; save it again")
    lines = _WINDOWS_PATH.sub(r"\1'\2'", text).split("\n")
    try:
        return {key.lower(): value for key, value in _parsed(lines).items()}
    except tomllib.TOMLDecodeError as error:
        remedy = "write key = value, with text in quotes, and a list as [1.5, 2]"
        raise DocumentError(f"{path}: {error}; {remedy}") from None
    except RecursionError:
        raise DocumentError(f"{path}: its lists nest too deeply; flatten them") from None


def _parsed(lines: list[str]) -> dict[str, Any]:
    """Only a line that is not TOML is rewritten, so that a valid file means what it says."""
    budget = _MOST_BYTES_REREAD
    while True:
        text = "\n".join(lines) + "\n"
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            at, budget = re.search(r"\(at line (\d+),", str(error)), budget - len(text)
            n = min(int(at[1]), len(lines)) - 1 if at else 0
            if not at or budget < 0 or (mended := _as_toml(lines[n])) == lines[n]:
                raise
            lines[n] = mended


def _as_toml(line: str) -> str:
    """As people type it: True, .3, 0,3, 300 ms, or curly quotes."""
    line = line.translate(_STRAIGHT_QUOTES)
    if bare := re.fullmatch(r"""([^=#\[{]+=)([^"'#=\[\]{}]*[^"'#=\[\]{}\s])\s*(#.*)?""", line):
        key, value = bare[1], bare[2].strip()
        if value.lower() in ("true", "false"):
            return f"{key} {value.lower()}"
        with suppress(tomllib.TOMLDecodeError):
            tomllib.loads(f"x = {value}")
            return line
        return f"{key} '{value}'" if re.match(r"[-+−]?[.,]?\d", value) else line
    # Within a list or a table a comma parts the items, and so is no decimal mark.
    pieces = re.split(r"""("[^"]*"|'[^']*')""", line)
    for n in range(0, len(pieces), 2):
        piece = re.sub(r"(?i)\b(true|false)\b", lambda found: found[0].lower(), pieces[n])
        pieces[n] = re.sub(r"(?<![\w.])\.(?=\d)", "0.", piece).replace("−", "-")
    return "".join(pieces)


def fault_keys(text: str) -> dict[str, str]:
    """The keys of a fault that is written as "AG place=0.3 ohm=10"."""
    kind, *pairs = re.split(r"(?<![A-Za-z_])([A-Za-z_]+) ?= ?", " ".join(text.split()))
    keys: dict[str, str] = {}
    # The type may also come last, as in "ohm=10 AG".
    if pairs and not kind and (last := re.fullmatch(r"(.+) ([ABCGNE-]{2,})", pairs[-1], re.I)):
        pairs[-1], kind = last.groups()
    for key, value in [("type", kind), *zip(pairs[::2], pairs[1::2], strict=True)]:
        if (value := value.strip(" ,;")) or key != "type":
            if key.lower() in keys:
                raise DocumentError(f"{text[:60]!r} gives {key} twice; leave one out")
            keys[key.lower()] = value
    return keys


def checked(kind: type[T], contents: dict[str, Any], file: object) -> T:
    try:
        return kind.model_validate(contents)
    except ValidationError as error:
        first = error.errors()[0]
        steps = (f"no. {step + 1}" if isinstance(step, int) else step for step in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        if first["loc"] == ("format",):
            problem = "this release reads format 1; upgrade vied"
        elif first["type"] == "missing":
            problem = "it is missing; add it"
        elif first["type"] != "value_error":
            problem = f"it is {str(first['input'])[:40]!r}; {problem[0].lower()}{problem[1:]}"
        raise DocumentError(
            ": ".join(filter(None, (str(file), " ".join(steps), problem)))
        ) from None


@cache
def _built_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str, built_in: Path, beside: Path, what: str) -> Path:
    """A built-in file by its name, or else a path, which counts from the folder `beside`."""
    known = _built_in(built_in)
    path = known.get(name.strip().lower(), beside / name.replace("\\", "/"))
    if not path.is_file():
        raise DocumentError(
            f"there is no {what} {name!r}; give a file or one of {', '.join(known)}"
        )
    return path

"""Reading the TOML files that users write: networks, scenarios and campaigns."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from records.record import RecordError
from records.text import decode

MAX_FILE_BYTES = 1 << 20


class DocumentError(RecordError):
    """A network, scenario or campaign cannot be used."""


def _point(value: Any) -> Any:
    return value.replace(",", ".").replace("−", "-") if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_point), Field(ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
LOWER_CASE, UPPER_CASE = BeforeValidator(_lower), BeforeValidator(_upper)
Name = Annotated[str, UPPER_CASE, Field(min_length=1, max_length=64)]
Version = Annotated[Literal[1], BeforeValidator(lambda given: 1 if given == "1" else given)]


class Table(BaseModel):
    """Keys may be in any letter case; an unknown one is a mistake."""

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
        return table


T = TypeVar("T", bound=BaseModel)


def read(path: Path) -> dict[str, Any]:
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
    # A decimal comma can mean nothing else where a line holds one number.
    text = re.sub(r"(?m)^([^=#\n]+=[ \t]*-?\d+),(\d+[ \t]*(#.*)?)$", r"\1.\2", text)
    try:
        return {key.lower(): value for key, value in tomllib.loads(text).items()}
    except tomllib.TOMLDecodeError as error:
        remedy = "write TOML, with text in straight quotes and decimal points in lists"
        raise DocumentError(f"{path}: {error}; {remedy}") from None
    except RecursionError:
        raise DocumentError(f"{path}: its lists nest too deeply; flatten them") from None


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


def locate(name: str, built_in: Path, beside: Path, what: str) -> Path:
    """A built-in file by its name, or else a path, which counts from the folder `beside`."""
    known = {path.stem: path for path in sorted(built_in.glob("*.toml"))}
    path = known.get(name.strip().lower(), beside / name.replace("\\", "/"))
    if not path.is_file():
        raise DocumentError(
            f"there is no {what} {name!r}; give a file or one of {', '.join(known)}"
        )
    return path

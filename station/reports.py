"""Reading a stored fault report, which a disk or an editor may have damaged."""

import json
from pathlib import Path
from typing import Any, Literal, NoReturn

from pydantic import BaseModel, ConfigDict, ValidationError

from records.record import RecordError

FORMAT = 1
_MOST_BYTES = 10_000_000


class _Part(BaseModel):
    """Only what the station and its page rely on."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Event(_Part):
    event: str
    time_s: float


class _Fault(_Event):
    type: str
    direction: str | None
    location_km: float | None


class _Trip(_Event):
    by: list[str]


class _Verdict(_Part):
    function: str
    mode: str
    time_s: float | None


class _Report(_Part):
    format: Literal[1]
    ied: str
    name: str
    time: str
    trigger_s: float
    faults: list[_Fault]
    trips: list[_Trip]
    verdicts: list[_Verdict]
    events: list[_Event]


def read_report(path: Path) -> dict[str, Any]:
    """Raises RecordError."""
    try:
        with path.open("rb") as file:
            report: dict[str, Any] = json.loads(file.read(_MOST_BYTES), parse_constant=_refuse)
        _Report.model_validate(report)
        return report | {"name": path.stem}
    except OSError as error:
        problem = str(error.strerror)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        problem = f"{place or 'it'} is not as this release writes it"
    except (ValueError, RecursionError):
        problem = "it is not whole JSON"
    raise RecordError(f"{path}: {problem}; restore it, or delete its record")


def _refuse(word: str) -> NoReturn:
    raise ValueError(word)  # a browser cannot read NaN

"""Whose a data folder is. A relay must not start with another's stored settings."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ied.adjustments import FILE_NAME
from logic.settings import SettingError

LOG_NAME, OLDER_LOG_NAME = "events.jsonl", "events.1.jsonl"
_UNREADABLE = (OSError, ValueError, RecursionError)


def check_owner(folder: Path, ied: str) -> None:
    """Raises SettingError if it is another relay's."""
    if (owners := _owners(folder)) and ied not in owners:
        raise SettingError(
            f"--data {folder}: it belongs to the relay {owners[-1][:64]!r}; "
            f"give {ied} a folder of its own"
        )


def _owners(folder: Path) -> list[str]:
    """Release 0.1.0 wrote no name with the settings, but its log shows who changed them last."""
    with suppress(*_UNREADABLE, TypeError, KeyError):
        return [str(json.loads((folder / FILE_NAME).read_bytes())["ied"])]
    events = list(_logged(folder))
    changers = [its["ied"] for its in events if its.get("event") == "setting"]
    if changers and (folder / FILE_NAME).exists():
        return changers[-1:]
    return [its["ied"] for its in events]


def _logged(folder: Path) -> Iterator[dict[str, Any]]:
    """The starts, and the changes of settings."""
    for name in (OLDER_LOG_NAME, LOG_NAME):
        with suppress(OSError), (folder / name).open("rb") as lines:
            for line in (its for its in lines if b'"ready"' in its or b'"setting"' in its):
                with suppress(*_UNREADABLE, TypeError, KeyError):
                    if isinstance((event := json.loads(line))["ied"], str):
                        yield event

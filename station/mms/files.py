"""File transfer. Clients see a folder that holds only links to the records, and may only read."""

import re
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from station.store import RECORD_NAME

_READ_DIRECTORY, _OPEN = 0, 1
_ALLOWED, _DENIED = 0, 96
_FOLDER = "COMTRADE"
_FILE = rf"{_FOLDER}/{RECORD_NAME.pattern}\.(cfg|dat)"
# A directory request for one file gives its size and time.
_PATHS = {
    _READ_DIRECTORY: re.compile(rf"/?({_FOLDER}/?|{_FILE})?", re.A),
    _OPEN: re.compile(rf"/?{_FILE}", re.A),
}


class Shelf:
    def __init__(self, records: Path) -> None:
        self._records, self._scratch = records.resolve(), TemporaryDirectory(prefix="vied-mms-")
        self.root, self.close = Path(self._scratch.name), self._scratch.cleanup
        self._shown: set[str] = set()
        (self.root / _FOLDER).mkdir()

    def show(self, names: Iterable[str]) -> None:
        wanted = {name + suffix for name in names for suffix in (".cfg", ".dat")}
        for file in self._shown - wanted:
            (self.root / _FOLDER / file).unlink(missing_ok=True)
        for file in wanted - self._shown:
            (self.root / _FOLDER / file).symlink_to(self._records / file)
        self._shown = wanted


def judge_access(_: int, __: int, service: int, name: bytes | None, ___: bytes | None) -> int:
    allowed = service in _PATHS and _PATHS[service].fullmatch((name or b"").decode("latin-1"))
    return _ALLOWED if allowed else _DENIED

"""The data folder. Nothing in it is ever left half written, and it never outgrows its limit."""

import fcntl
import json
import os
import re
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from ied.live.data_folder import LOG_NAME, OLDER_LOG_NAME
from ied.live.station_process import StationError
from records import writer
from records.record import Record, RecordError
from station.reports import FORMAT, read_report

RECORD_NAME = re.compile(r"[\w-]+_\d{8}T\d{6}_\d{6}Z", re.A)
_SUFFIXES = (".json", ".cfg", ".dat")
_LOG_SHARE = 0.05  # for each of its two files
_MOST_RECORDS, _MOST_UNWRITTEN = 1000, 10_000
_HEADER = json.dumps({"event": "log", "format": FORMAT}).encode() + b"\n"


class Store:
    """`reports` holds a summary of each record, oldest first; `damaged` says what ails others."""

    def __init__(self, folder: Path, limit_mb: float) -> None:
        self.folder, self._limit_bytes = folder, limit_mb * 1e6
        self._unwritten: deque[bytes] = deque(maxlen=_MOST_UNWRITTEN)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.access(folder, os.W_OK):
                raise StationError(f"--data {folder}: it cannot be written; give another folder")
            self._tidy()
        except BlockingIOError:
            raise StationError(
                f"--data {folder}: another relay uses it; give each its own"
            ) from None
        except OSError as error:
            raise StationError(f"--data {folder}: {error.strerror}; give another folder") from None
        self.reports: dict[str, dict[str, Any]] = {}
        self.damaged: dict[str, str] = {}
        for name in self._record_names():
            try:
                self.reports[name] = read_report(folder / f"{name}.json")
            except RecordError as error:
                self.damaged[name] = str(error)

    def _tidy(self) -> None:
        """What a kill left unfinished: drafts, data without a configuration, half a line."""
        for path in self.folder.iterdir():
            is_draft = path.suffix == ".part" and RECORD_NAME.match(path.name[1:])
            is_orphan = (
                path.suffix == ".dat"
                and RECORD_NAME.fullmatch(path.stem)
                and not path.with_suffix(".cfg").exists()
            )
            if is_draft or is_orphan:
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):  # a log that cannot be used is reported at the first event
            log = self.folder / LOG_NAME
            os.truncate(log, log.read_bytes().rfind(b"\n") + 1)

    def _record_names(self) -> list[str]:
        names = (
            path.stem for path in self.folder.glob("*.cfg") if RECORD_NAME.fullmatch(path.stem)
        )
        return sorted(names, key=lambda name: name.rsplit("_", 2)[1:])

    def log(self, entry: dict[str, Any]) -> None:
        self._unwritten.append(json.dumps(entry).encode() + b"\n")

    @property
    def has_unwritten(self) -> bool:
        return bool(self._unwritten)

    def flush_log(self) -> None:
        """Raises RecordError if it cannot; the lines then wait for the next try."""
        if not (count := len(self._unwritten)):
            return
        path, lines = self.folder / LOG_NAME, [self._unwritten.popleft() for _ in range(count)]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if path.exists() and path.stat().st_size > _LOG_SHARE * self._limit_bytes:
                path.replace(self.folder / OLDER_LOG_NAME)
            with path.open("ab", buffering=0) as file:
                size = file.tell()
                text = b"".join(lines if size else [_HEADER, *lines])
                try:
                    while text:
                        text = text[file.write(text) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(size)
                    raise
        except OSError as error:
            self._unwritten.extendleft(reversed(lines))
            raise RecordError(f"{path}: {error.strerror}; events wait in memory") from None

    def add_record(self, name: str, record: Record, report: dict[str, Any]) -> None:
        size = len(record.times_s) * (8 + 4 * len(record.analogs) + len(record.digitals) / 8 + 2)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._make_room(size + len(json.dumps(report)))
        try:
            writer.write(record, self.folder / f"{name}.cfg")
            writer.replace_whole(self.folder / f"{name}.json", json.dumps(report).encode())
        except RecordError:
            self._remove(name)
            raise
        self.reports = self.reports | {name: report}

    def _make_room(self, size: float) -> None:
        """The oldest records go first; those with no trip before any that has one."""
        names = sorted(
            self._record_names(), key=lambda name: bool(self.reports.get(name, {}).get("trips"))
        )
        sizes = {
            name: sum(path.lstat().st_size for path in self.folder.glob(f"{name}.*"))
            for name in names
        }
        room = (1 - 2 * _LOG_SHARE) * self._limit_bytes - size - sum(sizes.values())
        while names and (room < 0 or len(names) >= _MOST_RECORDS):
            room += sizes[names[0]]
            self._remove(names.pop(0))

    def _remove(self, name: str) -> None:
        self.reports = {its: report for its, report in self.reports.items() if its != name}
        self.damaged = {its: problem for its, problem in self.damaged.items() if its != name}
        for suffix in _SUFFIXES:
            with suppress(OSError):
                (self.folder / f"{name}{suffix}").unlink()

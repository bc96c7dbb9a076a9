"""A campaign's results on disk, one line a case, so that an interruption loses none."""

import fcntl
import json
import logging
from collections.abc import Iterator
from pathlib import Path

from testbed.campaign.trial import Result
from testbed.documents import DocumentError

FORMAT = 1

log = logging.getLogger("vied")


class Journal:
    """`count` cases are in it, and they are the first so many."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._path = folder / "journal.jsonl"
        folder.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise DocumentError(
                f"{folder}: another campaign is running there; give another -o"
            ) from None
        head = json.dumps({"format": FORMAT, "fingerprint": fingerprint}).encode() + b"\n"
        self._file.seek(0)
        first, self.count = self._file.readline(), 0
        if first.endswith(b"\n") and first != head:
            self.close()
            problem = "holds the results of another campaign, seed or release"
            raise DocumentError(f"{folder}: {problem}; give another -o, or delete that folder")
        whole_bytes = len(head) if first == head else 0
        for line in self._file:
            if not _is_whole(line):
                break
            self.count, whole_bytes = self.count + 1, whole_bytes + len(line)
        self._file.truncate(whole_bytes)
        self._file.write(b"" if whole_bytes else head)
        if self.count:
            log.info(f"{folder}: resuming after {self.count} cases")

    def add(self, result: Result) -> None:
        self._file.write(json.dumps(result).encode() + b"\n")
        self._file.flush()
        self.count += 1

    def __iter__(self) -> Iterator[Result]:
        with self._path.open("rb") as file:
            file.readline()
            yield from map(json.loads, file)

    def close(self) -> None:
        self._file.close()


def _is_whole(line: bytes) -> bool:
    try:
        return line.endswith(b"\n") and "verdicts" in json.loads(line)
    except (ValueError, TypeError):
        return False

"""Following the key file while the relay runs, on a thread that a hung disk may keep."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path

from processbus.routed import keys
from processbus.routed.keys import KeyFileError, Keys
from processbus.routed.routes import Route

_LOOKING_S = 0.25


class KeyFile:
    """`keys` are the last good ones. `problem` says why the file's present contents are not."""

    def __init__(self, path: Path, routes: Sequence[Route]) -> None:
        self._path, self._routes = path, routes
        self._taken = keys.contents_of(path)
        self.keys = self._checked(self._taken)
        self.problem: str | None = None
        self._closing = threading.Event()

    def _checked(self, contents: bytes) -> Keys:
        found = keys.parse(contents, str(self._path))
        if lacking := found.lacking(self._routes, time.time()):
            raise KeyFileError(
                f"{self._path}: has no valid key for what {' and '.join(lacking)} sends; "
                "run 'vied keys' on this SCL file"
            )
        return found

    def follow(self) -> None:
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        last: bytes | str = self._taken
        while not self._closing.wait(_LOOKING_S):
            try:
                found: bytes | str = keys.contents_of(self._path)
            except KeyFileError as error:
                found = str(error)
            # Only what is seen twice: the file may be in the middle of being copied.
            if found == last:
                self._take(found)
            last = found

    def _take(self, found: bytes | str) -> None:
        if isinstance(found, str):
            self._taken, self.problem = b"\0", found
        elif found != self._taken:
            self._taken = found
            try:
                self.keys, self.problem = self._checked(found), None
            except KeyFileError as error:
                self.problem = str(error)

    def close(self) -> None:
        self._closing.set()

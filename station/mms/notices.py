"""Warnings that arise on the library's thread, on their way to the relay's event log."""

import logging
import time
from collections import deque

from station.view import RelayView

# A client that keeps trying must not flush the event log.
_QUIET_S, _MOST_PER_QUIET = 60.0, 20

log = logging.getLogger("vied")


class Notices:
    def __init__(self, view: RelayView) -> None:
        self._view = view
        self._waiting: deque[str] = deque(maxlen=1000)
        self._said_s: dict[str, float] = {}

    def warn(self, message: str) -> None:
        """From any thread."""
        self._waiting.append(message)

    def warn_of_client(self, message: str) -> None:
        """From the library's thread. Said once a minute at most."""
        now_s = time.monotonic()
        self._said_s = {its: s for its, s in self._said_s.items() if now_s - s < _QUIET_S}
        if message not in self._said_s and len(self._said_s) < _MOST_PER_QUIET:
            self._said_s[message] = now_s
            self.warn(message)

    def pass_on(self) -> None:
        """On the station's own thread."""
        while self._waiting:
            message = self._waiting.popleft()
            log.warning(message)
            self._view.say("warning", message=message)

"""A word now and then, once work has taken long enough to wonder about."""

import logging
import time

_EVERY_S = 2.0


class Progress:
    def __init__(self, what: str) -> None:
        self._what, self._due_s = what, time.monotonic() + _EVERY_S

    def reach(self, share: float) -> None:
        if (now_s := time.monotonic()) >= self._due_s and share < 1:
            logging.getLogger("vied").info(f"{self._what}: {int(share * 100)}%")
            self._due_s = now_s + _EVERY_S

"""A word now and then, once work has taken long enough to wonder about."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

import click

T = TypeVar("T")

_EVERY_S = 2.0


class Progress:
    def __init__(self, what: str) -> None:
        self._what, self._due_s = what, time.monotonic() + _EVERY_S

    def reach(self, share: float) -> None:
        if (now_s := time.monotonic()) >= self._due_s and share < 1:
            logging.getLogger("vied").info(f"{self._what}: {int(share * 100)}%")
            self._due_s = now_s + _EVERY_S


def counted(items: Iterable[T], what: str, count: int, done: int = 0) -> Iterator[T]:
    """With a bar on a terminal; in a log or a pipe, with a line for each new percent at most."""
    progress = Progress(what)
    hidden = not sys.stderr.isatty()
    with click.progressbar(
        length=count, label=what, show_pos=True, file=sys.stderr, hidden=hidden
    ) as bar:
        bar.update(done)
        for n, item in enumerate(items, done + 1):
            yield item
            bar.update(1)
            if hidden and 100 * n // count > 100 * (n - 1) // count:
                progress.reach(n / count)

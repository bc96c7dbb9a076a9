"""One error for all bad input, and the warnings of one call."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_INPUT_ERRORS = (
    ("logic.settings", "SettingError"),
    ("processbus.link", "LinkError"),
    ("records.record", "RecordError"),
    ("scl.document", "SclError"),
)


class Error(Exception):
    """Bad input. The message is the command's: it names the place and the remedy."""

    __module__ = "vied"


class NoSuchNameError(Error, KeyError):
    """A mapping's users expect the second."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def as_error() -> Iterator[None]:
    """Turns each package's own error for bad input into `Error`. It also serves as a decorator."""
    try:
        yield
    except Error:
        raise
    except MemoryError:
        raise Error("there is too little memory for this input; give a shorter stretch") from None
    except Exception as error:
        if not any(_is_a(error, *its) for its in _INPUT_ERRORS):
            raise
        raise Error(str(error)) from None


def _is_a(error: Exception, module: str, name: str) -> bool:
    """A module that is not loaded has raised nothing, and loading it would load Numba."""
    return isinstance(error, getattr(sys.modules.get(module), name, ()))


@contextmanager
def warnings_noted() -> Iterator[list[str]]:
    """What this thread logs as a warning meanwhile. It is still logged."""
    noted: list[str] = []
    thread, log = threading.get_ident(), logging.getLogger("vied")

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and threading.get_ident() == thread:
            noted.append(record.getMessage())
        return True

    log.addFilter(note)
    try:
        yield noted
    finally:
        log.removeFilter(note)

"""Users' own protection functions. See docs/own-functions.md."""

from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

from logic.settings import Setting
from logic.user import catalogue
from logic.user.declaration import Declaration, Variable, lasted, lingers
from logic.user.now import Now
from vied.api.errors import Error, as_error
from vied.api.station import File

__all__ = ["Now", "function", "lasted", "lingers", "load_plugin", "setting", "state", "timer"]

F = TypeVar("F", bound=Callable[..., Any])
_UNBOUNDED = 1e12


def function(
    name: str, /, *, compiled: bool = True, **fields: Setting | Variable
) -> Callable[[F], F]:
    """Adds the decorated function to every relay that this process runs from now on.

    It is called on each sample with `(now, settings)`, and with `state` too if it declares any.
    It operates while it returns true. `fields` are its settings, state and timers.
    """
    if callable(name):
        raise Error('give the function a name, as in @vied.function("my-50")')

    def declare(decide: F) -> F:
        if not isinstance(decide, FunctionType):
            raise Error(f"{name}: put @vied.function directly over a def")
        with as_error():
            catalogue.add(Declaration(name, decide, fields, compiled))
        return decide

    return declare


def setting(
    default: float, meaning: str = "", low: float = -_UNBOUNDED, high: float = _UNBOUNDED
) -> Setting:
    """A number or a switch. A name that ends in a unit, as `delay_ms` does, may be set with one."""
    return Setting(default, "", meaning, low, high)


def state(initial: complex, length: int | None = None) -> Variable:
    """A value, or an array of them, that is kept from sample to sample."""
    return Variable(initial, length)


def timer() -> Variable:
    """For `lasted` or `lingers`."""
    return Variable(None)


@as_error()
def load_plugin(path: File) -> list[str]:
    """As --plugin. Returns the names of the file's functions."""
    return catalogue.load(Path(path))

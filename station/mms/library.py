"""libiec61850, through ctypes.

The package that ships it also has SWIG bindings, but they hold the interpreter's lock in calls
that wait for callbacks. ctypes releases it in every call.
"""

import ctypes
import importlib.util
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from ied.live.station_process import StationError

# A signature is its result, then its arguments, in these letters.
_TYPES: dict[str, Any] = {
    "v": None, "p": ctypes.c_void_p, "s": ctypes.c_char_p, "b": ctypes.c_bool, "f": ctypes.c_float,
    "i": ctypes.c_int32, "u": ctypes.c_uint32, "B": ctypes.c_uint8, "H": ctypes.c_uint16,
    "Q": ctypes.c_uint64, "q": ctypes.c_int64, "d": ctypes.c_double,
}  # fmt: skip


@cache
def library_path() -> Path:
    spec = importlib.util.find_spec("pyiec61850")
    for path in (
        Path(spec.origin).parents[1].glob("pyiec61850*/libiec61850*.so*")
        if spec and spec.origin
        else ()
    ):
        return path
    raise StationError("--mms needs libiec61850; install it with: pip install '.[mms]'")


@cache
def _function(name: str, signature: str) -> Any:
    prototype = ctypes.CFUNCTYPE(*(_TYPES[letter] for letter in signature if letter != ":"))
    return prototype((name, ctypes.CDLL(str(library_path()))))


def call(name: str, signature: str, *arguments: Any) -> Any:
    """As in call("MmsValue_toInt32", "i:p", value). Text is passed as UTF-8."""
    return _function(name, signature)(
        *(its.encode() if isinstance(its, str) else its for its in arguments)
    )


def callback(signature: str, function: Callable[..., Any], on_error: Any = None) -> Any:
    """Keep the result for as long as the library may call it. A failure answers `on_error`."""

    def guarded(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (ValueError, LookupError, OSError):
            return on_error

    return ctypes.CFUNCTYPE(*(_TYPES[letter] for letter in signature if letter != ":"))(guarded)


class Handlers:
    """Keeps alive the callbacks that it installs."""

    def __init__(self) -> None:
        self._kept: list[Any] = []

    def install(
        self,
        setter: str,
        target: list[int],
        signature: str,
        handler: Callable[..., Any],
        on_error: Any = None,
    ) -> None:
        """`setter` takes the pointers in `target`, then the handler and its parameter."""
        self._kept.append(callback(signature, handler, on_error))
        call(setter, f"v:{'p' * len(target)}pp", *target, self._kept[-1], None)

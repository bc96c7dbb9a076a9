"""The decorator for everything that runs once a sample."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from compiled.cache import folder_for

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger("vied")


def kernel(function: F) -> F:
    """Compile `function` on first use and cache it. A kernel cannot allocate memory."""
    return _compile(function, nogil=False)


def releasing_kernel(function: F) -> F:
    """For one that runs long, or waits: other threads go on meanwhile."""
    return _compile(function, nogil=True)


def _compile(function: F, nogil: bool) -> F:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder_for(Path(function.__code__.co_filename).resolve()))
    try:
        # Left to itself, LLVM calls most helpers, and passing their arrays halves the speed.
        jit = numba.njit(
            cache=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, nogil=nogil,
            forceinline=True,
        )  # fmt: skip
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = users_folder


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Explains the wait. Numba sends this event only when the cache has missed."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            log.info("compiling the kernels: up to a minute, on the first start only")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())

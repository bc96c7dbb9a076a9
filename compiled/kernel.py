"""The decorator for everything that runs once a sample."""

import logging
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from compiled.cache import folder_for
from compiled.callee import Callee, Lean

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger("vied")

# Left to itself, LLVM calls most helpers, and passing their arrays halves the speed.
_OPTIONS = {
    "nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False,
    "forceinline": True,
}  # fmt: skip


def kernel(function: F) -> F:
    """Compile `function` on first use and cache it. A kernel cannot allocate memory."""
    return _compile(function, nogil=False)


def releasing_kernel(function: F) -> F:
    """For one that runs long, or waits: other threads go on meanwhile."""
    return _compile(function, nogil=True)


def _compile(function: F, nogil: bool) -> F:
    users_folder, options = numba.config.CACHE_DIR, _OPTIONS | {"nogil": nogil}
    numba.config.CACHE_DIR = str(folder_for(Path(function.__code__.co_filename).resolve()))
    try:
        dispatcher = _Kernel(function, targetoptions=options, pipeline_class=Lean)
        dispatcher.enable_caching()
        return cast(F, dispatcher)
    finally:
        numba.config.CACHE_DIR = users_folder


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @cached_property
    def _callee(self) -> Callee:
        return Callee(self.py_func, _OPTIONS)

    @property
    def _numba_type_(self) -> Any:
        """What a kernel that names this one gets."""
        return numba.types.Dispatcher(self._callee)


def is_cached(function: Any) -> bool:
    """True also of one that is no kernel, which no other process can compile for this one."""
    return not isinstance(function, _Kernel) or bool(function._cache._cache_file._load_index())


@cache
def explain_the_wait() -> None:
    log.info("compiling the kernels, on the first start only")


class _Compilation(event.Listener):  # type: ignore[misc]
    """Numba sends this event only when the cache has missed."""

    def on_start(self, happening: Any) -> None:
        if isinstance(happening.data["dispatcher"], _Kernel):
            explain_the_wait()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Compilation())

"""A user's function as it is declared: its code, its settings and its state."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any, NamedTuple, TypeVar

from numba.extending import register_jitable

from compiled.struct import Struct
from logic.settings import Setting, SettingError, written
from logic.user.now import SOURCES

MAX_LENGTH = 4096
_NAME, _FIELD = re.compile(r"[A-Za-z0-9][\w-]{0,39}", re.A), re.compile(r"[a-z]\w{0,39}", re.A)
_RESERVED = ("mode", "memory", "address", "dtype", "over", "declared")


F = TypeVar("F")
_jitable: Callable[[F], F] = register_jitable


class Timer(Struct):
    """For `lasted` or `lingers`, which must then be called on every sample."""

    samples: int
    per_ms: float


# These two run compiled in a compiled function, and as they stand in any other.
@_jitable
def lasted(timer: Timer, condition: bool, ms: float) -> bool:
    """A pickup delay: `condition` has been true for `ms` without a break."""
    timer.samples = timer.samples + 1 if condition else 0
    return timer.samples > ms * timer.per_ms


@_jitable
def lingers(timer: Timer, condition: bool, ms: float) -> bool:
    """A drop-off delay: `condition` is true, or was within the last `ms`."""
    timer.samples = int(ms * timer.per_ms) + 1 if condition else max(timer.samples - 1, 0)
    return timer.samples > 0


class Variable(NamedTuple):
    """With a `length`, an array. With None for `initial`, a timer."""

    initial: bool | int | float | complex | None
    length: int | None = None


class UserError(SettingError):
    """The message names the user's file and line."""


@dataclass(frozen=True, eq=False)
class Declaration:
    name: str
    decide: FunctionType
    fields: Mapping[str, Setting | Variable]
    is_compiled: bool

    @property
    def file(self) -> str:
        return self.decide.__code__.co_filename

    @property
    def place(self) -> str:
        return f"{self.file}:{self.decide.__code__.co_firstlineno}"

    @property
    def title(self) -> str:
        return (self.decide.__doc__ or "A user's function").strip().partition("\n")[0][:100]

    @property
    def takes_state(self) -> bool:
        return self.decide.__code__.co_argcount == 3

    @property
    def sources(self) -> set[str]:
        """The inputs that it reads, so that only their loss blocks it."""
        codes = [its.__code__ for its in with_helpers(self.decide)]
        names = {name for code in codes for name in names_in(code)}
        return {source for field, source in SOURCES.items() if field in names}

    def check(self) -> None:
        for problem in self._problems():
            raise UserError(f"{self.place}: {problem}")

    def _problems(self) -> Iterator[str]:
        if not (isinstance(self.name, str) and _NAME.fullmatch(self.name)):
            yield 'give it a name of letters, digits and "-", as in @vied.function("my-50")'
        has_state = any(isinstance(its, Variable) for its in self.fields.values())
        if self.decide.__code__.co_argcount not in ((3,) if has_state else (2, 3)):
            yield f"{self.name} must take (now, settings{', state' * has_state})"
        for name, its in self.fields.items():
            if name in _RESERVED or not _FIELD.fullmatch(name.lower()):
                yield f"{self.name} cannot have a field {name!r}; give it another name"
            elif isinstance(its, Setting):
                yield from _problems_of_setting(name, its)
            elif not isinstance(its, Variable):
                yield f"write {name}=vied.setting(...), vied.state(...) or vied.timer()"
            elif not isinstance(its.initial, int | float | complex | None):
                yield f"the state {name} must start as a number, True or False"
            elif its.length is not None and its.length not in range(1, MAX_LENGTH + 1):
                yield f"the state {name} must have a length of 1 to {MAX_LENGTH}"


def _problems_of_setting(name: str, setting: Setting) -> Iterator[str]:
    if type(setting.default) not in (bool, int, float):
        yield f"the setting {name} must be a number, True or False"
    elif not setting.low <= float(setting.default) <= setting.high:
        yield f"the setting {name} is {written(setting.default)}; allowed: {setting.allowed}"


def names_in(code: CodeType) -> Iterator[str]:
    """Of globals and attributes."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def helpers_of(function: FunctionType) -> dict[str, FunctionType]:
    """The functions of its own file that it calls by name."""
    found: dict[str, Any] = {n: function.__globals__.get(n) for n in names_in(function.__code__)}
    return {
        name: its
        for name, its in found.items()
        if isinstance(its, FunctionType)
        and its.__code__.co_filename != __file__
        and its.__module__ == function.__module__
    }


def with_helpers(function: FunctionType) -> list[FunctionType]:
    found = [function]
    for its in found:
        found += [helper for helper in helpers_of(its).values() if helper not in found]
    return found

"""Turning a user's function into a step of a relay's program, which an error cannot stop."""

import ctypes
import difflib
import dis
import itertools
import re
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from types import FunctionType
from typing import Annotated, Any
from weakref import WeakMethod

import numba
import numpy as np
from numpy.typing import NDArray

from compiled.struct import Struct
from logic.settings import Setting, Settings
from logic.user.declaration import (
    Declaration,
    Timer,
    UserError,
    Variable,
    helpers_of,
    with_helpers,
)
from logic.user.now import Now


class Call(Struct):
    """The function is called while it `may_run`. Once it has raised an error, it `has_failed`."""

    may_run: bool
    starts_afresh: bool
    operates: bool
    has_failed: bool
    interpreter: int


class Compilation:
    """`settings` is the struct of the declared settings. `states` has two rows of the declared
    state: as it is, and as it starts."""

    def __init__(self, declared: Declaration) -> None:
        self.declared, fields = declared, declared.fields.items()
        settings = {name: its for name, its in fields if isinstance(its, Setting)}
        self._variables = {name: its for name, its in fields if isinstance(its, Variable)}
        hints = {name: type(its.default) for name, its in settings.items()}
        self.settings: type[Settings] = _struct(Settings, hints, settings)
        self._state = _struct(Struct, {n: _hint(its) for n, its in self._variables.items()}, {})
        self._states = _struct(Struct, {"rows": _rows(Sequence, self._state, 2)}, {})
        self._interpreters: dict[int, WeakMethod[Callable[[], None]]] = {}
        self._numbers = itertools.count()

    def new_states(self, per_ms: float) -> Any:
        states = self._states()
        for name, its in self._variables.items():
            states.memory["rows"][name] = (0, per_ms) if its.initial is None else its.initial
        return states

    def interpret(self, now: Now, settings: Settings, states: Any) -> bool:
        arguments = (
            (now, settings, states.rows[0]) if self.declared.takes_state else (now, settings)
        )
        return bool(self.declared.decide(*arguments))

    def enrol(self, interpreter: Callable[[], None]) -> int:
        """The number by which `interpreting_step` calls it."""
        number = next(self._numbers)
        self._interpreters[number] = WeakMethod(
            interpreter, lambda _: self._interpreters.pop(number)
        )
        return number

    @cached_property
    def interpreting_step(self) -> Any:
        """For a function that is not compiled."""

        def call(number: int) -> None:
            if interpreter := self._interpreters[number]():
                interpreter()

        callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)(call)

        def step(me: Call) -> None:
            if me.may_run:
                callback(me.interpreter)

        return numba.njit(step)

    @cached_property
    def step(self) -> Any:
        """Raises UserError if it cannot be compiled."""
        decide = self._decision()

        def step(me: Call, now: Now, settings: Any, states: Any) -> None:
            if me.may_run:
                if me.starts_afresh:
                    states.rows[0] = states.rows[1]
                try:
                    me.operates = bool(decide(now, settings, states.rows[0]))
                except Exception:
                    me.has_failed = True

        step.__annotations__.update(settings=self.settings, states=self._states)
        return numba.njit(step)

    def _decision(self) -> Any:
        own = _jitted(self.declared.decide, {})
        count = self.declared.decide.__code__.co_argcount
        kinds = (Now, self.settings, self._state)[:count]
        signature = tuple(numba.from_dtype(kind.dtype) for kind in kinds)
        try:
            with warnings.catch_warnings(action="ignore"):
                own.compile(signature)
        except Exception as error:
            raise UserError(self._explained(error)) from None
        if not isinstance(own.overloads[signature].signature.return_type, _TRUTHS):
            problem = f"{self.declared.name} must return True or False, on every path"
            raise UserError(f"{self.declared.place}: {problem}")
        return own if count == 3 else numba.njit(lambda now, settings, _: own(now, settings))

    def _explained(self, error: Exception) -> str:
        """Numba's message, which runs to pages, in one line."""
        message = re.sub(r"\x1b\[\d+m", "", str(error))
        if isinstance(error, KeyError):  # a struct lacks the field
            return self._unknown(str(error.args[0]))
        if unknown := re.search(r"Field '(\w+)' was not found|Unknown attribute '(\w+)'", message):
            return self._unknown(unknown[1] or unknown[2])
        lines = [its.strip() for its in message.splitlines()]
        causes = (its for its in lines if its and not its.startswith("Failed in nopython"))
        numbers = re.findall(r'File "[^"]*", line (\d+)', message)
        place = f"{self.declared.file}:{numbers[0]}" if numbers else self.declared.place
        remedy = "keep to numbers, math and NumPy, or declare it with compiled=False"
        return (
            f"{place}: {self.declared.name} does not compile ({next(causes, '')[:120]}); {remedy}"
        )

    def _unknown(self, name: str) -> str:
        places = (
            f"{function.__code__.co_filename}:{its.positions.lineno}"
            for function in with_helpers(self.declared.decide)
            for its in dis.get_instructions(function)
            if its.argval == name and its.positions
        )
        close = difflib.get_close_matches(name, [*Now.__annotations__, *self.declared.fields])
        remedy = f"did you mean {close[0]}?" if close else "correct the name"
        return f"{next(places, self.declared.place)}: there is no {name!r} here; {remedy}"

    def account_of(self, error: BaseException | None) -> str:
        """Where it failed, and how."""
        files = {its.__code__.co_filename for its in with_helpers(self.declared.decide)}
        place = place_of(error, files) if error else None
        what = f"{type(error).__name__}: {error}"[:200] if error else "an error"
        return f"{place or self.declared.place}: {self.declared.name} raised {what}"


_TRUTHS = (numba.types.Boolean, numba.types.Number)


def place_of(error: BaseException, files: set[str]) -> str | None:
    """The innermost line in those files."""
    frames = [its for its in traceback.extract_tb(error.__traceback__) if its.filename in files]
    return f"{frames[-1].filename}:{frames[-1].lineno}" if frames else None


def _struct(base: type[Struct], hints: dict[str, Any], values: dict[str, Any]) -> Any:
    # Numba takes no struct without a field.
    return type(base.__name__, (base,), {"__annotations__": hints or {"_none": bool}, **values})


def _rows(container: Any, element: Any, count: int) -> Any:
    return Annotated[container[element], count]


def _hint(variable: Variable) -> Any:
    if variable.initial is None:
        return Timer
    first = np.asarray(variable.initial)
    return (
        _rows(NDArray, first.dtype.type, variable.length) if variable.length else type(first.item())
    )


def _jitted(function: FunctionType, done: dict[FunctionType, Any]) -> Any:
    """With its helpers. Indices are checked, since a wrong one must not crash a relay."""
    if function not in done:
        names = dict(function.__globals__)
        copy = FunctionType(
            function.__code__, names, function.__name__, function.__defaults__, function.__closure__
        )
        done[function] = numba.njit(boundscheck=True)(copy)
        names |= {name: _jitted(its, done) for name, its in helpers_of(function).items()}
    return done[function]

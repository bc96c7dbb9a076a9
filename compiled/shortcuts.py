"""For a process that only compiles: sparing Numba work that changes no code.

Typing tries many overloads, and words an error for each that does not fit.
"""

from typing import Any

from numba.core import errors
from numba.core.targetconfig import TargetConfig
from numba.core.types import ArrayCompatible, NestedArray, Record
from numba.core.typing.npydecl import NumpyRulesArrayOperator


def take() -> None:
    if colours := getattr(errors, "HighlightColorScheme", None):  # only with colorama
        colours._markup = lambda _, message, *__, **___: message
    for kind in (Record, NestedArray):
        setattr(kind, "__repr__", _name_of)  # noqa: B010
    TargetConfig.__hash__ = lambda _: 0  # Numba's own is as constant, but slow
    TargetConfig.__eq__ = _is_same
    _spare_scalars_the_array_rules()


def _spare_scalars_the_array_rules() -> None:
    """Numba looks for a ufunc's loop first, and only then whether any operand is an array."""
    of_arrays = NumpyRulesArrayOperator.generic

    def generic(template: Any, operands: Any, keywords: Any) -> Any:
        is_of_arrays = any(isinstance(its, ArrayCompatible) for its in operands)
        return of_arrays(template, operands, keywords) if is_of_arrays else None

    setattr(NumpyRulesArrayOperator, "generic", generic)  # noqa: B010


def _is_same(flags: Any, other: Any) -> bool:
    if not isinstance(other, TargetConfig):
        return False
    names = flags._values.keys() | other._values.keys()
    return all(getattr(flags, name) == getattr(other, name) for name in names)


def _name_of(kind: Any) -> str:
    return str(kind.name)

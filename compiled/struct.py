"""Fixed blocks of memory with named fields, shared by Python and the kernels.

One annotated class gives the memory layout, the kernel's argument type and what mypy checks:

    class Meter(Struct):
        samples: int
        volts: Annotated[Floats, 3]
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from enum import IntEnum
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# For a field that must be one byte wide. Enumerations always are.
Byte = Annotated[int, np.uint8]

_made: ContextVar[list[NDArray[np.void]] | None] = ContextVar("made", default=None)


class Struct:
    """Starts as zeros. Kernels receive it by reference."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields = {}
        for base in reversed(cls.__mro__[:-2]):
            for name, hint in base.__annotations__.items():
                origin: object = get_origin(hint)
                if hint is not str and origin is not ClassVar:
                    if name in ("memory", "address", "dtype", "over"):
                        raise TypeError(f"{cls.__name__}.{name} would hide Struct's own")
                    layout, read = _field(hint)
                    fields[name] = layout
                    setattr(cls, name, _accessor(name, read))
        cls.dtype = np.dtype(list(fields.items()), align=True)

    def __init__(self, **values: Any) -> None:
        self.memory: NDArray[np.void] = np.zeros((), self.dtype)
        if (made := _made.get()) is not None:
            made.append(self.memory)
        for name, value in values.items():
            if not hasattr(type(self), name):
                raise AttributeError(f"{type(self).__name__} has no field {name}")
            setattr(self, name, value)

    @classmethod
    def over(cls, memory: NDArray[np.void]) -> Self:
        """The same fields, over memory that something else owns."""
        view = cls.__new__(cls)
        view.memory = memory
        return view

    @property
    def address(self) -> int:
        return self.memory.ctypes.data


S = TypeVar("S", bound=Struct)


class Checkpoint:
    """Every struct made within `with`, as it is at the end of that block."""

    def __enter__(self) -> Self:
        self._memories: list[NDArray[np.void]] = []
        self._token = _made.set(self._memories)
        return self

    def __exit__(self, *_: object) -> None:
        _made.reset(self._token)
        views = (memory.reshape(1).view(np.uint8).data for memory in self._memories)
        self._saved = [(view, bytes(view)) for view in views]

    def restore(self) -> None:
        for view, contents in self._saved:
            view[:] = contents


class Image(Generic[S]):
    """A large struct that is mostly zeros, as it is now. It must not hold its own address."""

    def __init__(self, struct: S) -> None:
        self._kind, words = type(struct), _words(struct)
        self._places = np.flatnonzero(words)
        self._values = words[self._places]

    def copy(self) -> S:
        _words(struct := self._kind())[self._places] = self._values
        return struct


def _words(struct: Struct) -> Ints:
    return struct.memory.reshape(1).view(np.int64)


class _Rows:
    """An array of structs within a struct."""

    def __init__(self, kind: type[Struct], memory: NDArray[np.void]) -> None:
        self._kind, self._memory = kind, memory

    def __getitem__(self, row: int) -> Struct:
        return self._kind.over(self._memory[row, ...])


def _field(hint: Any) -> tuple[Any, Callable[[Any], Any]]:
    """A field's NumPy type, and how to turn its memory into what the annotation promises."""
    if hint == Byte:
        return np.uint8, int
    if get_origin(hint) is Annotated:
        array, *shape = get_args(hint)
        if get_origin(array) is Sequence:
            (row,) = get_args(array)
            return (row.dtype, tuple(shape)), lambda memory: _Rows(row, memory)
        (scalar,) = get_args(get_args(array)[-1]) or get_args(array)  # as NumPy spells NDArray
        return (scalar, tuple(shape)), lambda memory: memory
    if issubclass(hint, Struct):
        return hint.dtype, hint.over
    if issubclass(hint, IntEnum):
        return np.uint8, lambda memory: hint(int(memory))
    return hint, hint


def _accessor(name: str, read: Callable[[Any], Any]) -> property:
    def get(struct: Struct) -> Any:
        return read(struct.memory[name])

    def put(struct: Struct, value: Any) -> None:
        struct.memory[name] = value

    return property(get, put)


def pointer_to(kind: type[S]) -> Callable[[Any], S]:
    """A function, for kernels only, that gives the struct at an `address`.

    Whoever stores the address must keep the struct alive.
    """
    record = numba.from_dtype(kind.dtype)

    def typed(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(record))

        return record(numba.int64), emit

    return cast(Callable[[Any], S], intrinsic(typed))

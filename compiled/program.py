"""A list of kernels, wired to their structs at start-up and run in order for every sample.

Calling through a table lets each kernel compile and cache alone, and lets settings choose the
kernels, with no Python between them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Annotated, Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from compiled.kernel import kernel
from compiled.struct import Ints, Struct, pointer_to

MAX_STEPS = 512
MAX_ARGUMENTS = 12


class Step(Struct):
    entry: int
    arguments: Annotated[Ints, MAX_ARGUMENTS]


class StepTable(Struct):
    length: int
    steps: Annotated[Sequence[Step], MAX_STEPS]


table_at = pointer_to(StepTable)
_listed: ContextVar[list[Any] | None] = ContextVar("listed", default=None)


@contextmanager
def only_listing() -> Iterator[list[Any]]:
    """Meanwhile, programs stay empty and nothing is compiled: their steps go to this list."""
    steps: list[Any] = []
    token = _listed.set(steps)
    try:
        yield steps
    finally:
        _listed.reset(token)


class Program:
    def __init__(self) -> None:
        self.table = StepTable()
        self.structs: list[Struct] = []

    def add(self, step: Callable[..., None], *structs: Struct) -> None:
        """Append a call of the kernel `step`, whose annotations must name the structs' types."""
        if (listed := _listed.get()) is not None:
            listed.append(step)
            return
        entry, kinds = compiled(step)
        if tuple(map(type, structs)) != kinds:
            raise TypeError(f"{step.__name__} takes {[kind.__name__ for kind in kinds]}")
        row = self.table.steps[self.table.length]
        row.entry = entry
        row.arguments[: len(structs)] = [struct.address for struct in structs]
        self.table.length += 1
        self.structs += structs


@cache
def compiled(step: Any) -> tuple[int, tuple[type, ...]]:
    """Its address, and the structs that it takes."""
    kinds = tuple(kind for name, kind in step.py_func.__annotations__.items() if name != "return")
    signature = tuple(numba.from_dtype(kind.dtype) for kind in kinds)
    step.compile(signature)
    result = step.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name), kinds


def _typed_call(_: Any, entry: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # A step with fewer parameters ignores the rest, as C calling conventions allow.
        types = [numba.types.voidptr] * MAX_ARGUMENTS
        table = context.make_array(signature.args[1])(context, builder, values[1]).data
        # Plain loads become one wide copy to the stack, which stalls where that crosses a page.
        words = (cgutils.gep(builder, table, n) for n in range(MAX_ARGUMENTS))
        addresses = (builder.load_atomic(word, "monotonic", align=8) for word in words)
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in addresses]
        convention = context.call_conv
        shape = ir.PointerType(convention.get_function_type(numba.none, types))
        callee = builder.inttoptr(values[0], shape)
        status, _ = convention.call_function(builder, callee, numba.none, types, pointers)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return numba.none(numba.int64, arguments), emit


_call = intrinsic(_typed_call)


@kernel
def run(table: StepTable) -> None:
    """Run each step once. An exception in a step reaches the Python caller."""
    for n in range(table.length):
        step = table.steps[n]
        _call(step.entry, step.arguments)

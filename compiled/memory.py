"""For kernels only: memory that the operating system, or another process, also touches."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

_WORD = ir.IntType(32)


def _array_at(element: Any) -> Callable[[int, int], NDArray[Any]]:
    """A function that gives the array of `count` such elements at an `address`."""
    kind = numba.types.Array(element, 1, "C")

    def typed(_: Any, address: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            array, size = context.make_array(kind)(context, builder), element.bitwidth // 8
            stride = context.get_constant(numba.intp, size)
            data = builder.inttoptr(values[0], array.data.type)
            context.populate_array(
                array, data=data, shape=[values[1]], strides=[stride], itemsize=stride, meminfo=None
            )
            return array._getvalue()

        return kind(numba.int64, numba.int64), emit

    return cast(Callable[[int, int], NDArray[Any]], intrinsic(typed))


def _typed_load(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = builder.load_atomic(builder.inttoptr(values[0], _WORD.as_pointer()), "acquire", 4)
        return builder.zext(word, ir.IntType(64))

    return numba.int64(numba.int64), emit


def _typed_store(_: Any, address: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], _WORD.as_pointer())
        builder.store_atomic(builder.trunc(values[1], _WORD), pointer, "release", 4)
        return context.get_dummy_value()

    return numba.none(numba.int64, numba.int64), emit


bytes_at, ints_at, singles_at = map(_array_at, (numba.uint8, numba.int64, numba.float32))
# Of 32 bits. What was written before the store is seen after the load.
load_acquire = cast(Callable[[int], int], intrinsic(_typed_load))
store_release = cast(Callable[[int, int], None], intrinsic(_typed_store))

"""For kernels only: calling a C function by its address.

A kernel that named the function could not be loaded on a host that lacks the library.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def _typed_call(_: Any, entry: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [
            context.cast(builder, builder.extract_value(values[1], n), kind, numba.int64)
            for n, kind in enumerate(signature.args[1])
        ]
        callee = builder.inttoptr(
            values[0], ir.FunctionType(_WORD, [_WORD] * len(given)).as_pointer()
        )
        return builder.call(callee, given)

    return numba.int64(numba.int64, arguments), emit


# With whole numbers and pointers only. Where the function returns an int, use the low 32 bits.
call = cast(Callable[[int, tuple[int, ...]], int], intrinsic(_typed_call))

"""A kernel as other kernels call it: lowered to LLVM's code, and no further.

It is inlined, so optimising it alone, wrapping it for Python and making machine code of it would
all be wasted. Those steps take nearly half of a first start.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes


class _OnlyLinked(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Lean(Compiler):  # type: ignore[misc]
    """A kernel has no closures and no array expressions, so nothing need look for them."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        needless = InlineClosureLikes, NopythonRewrites
        pipeline.passes = [its for its in pipeline.passes if its[0] not in needless]
        pipeline.finalize()
        return [pipeline]


class _Lowering(Lean):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx  # a copy, for this function alone
        self.state.library = _OnlyLinked(context.codegen(), function.__qualname__)
        # Numba finds a function's code by its executable, which need only be unique.
        context.get_executable = lambda *_: lambda: None
        return super().compile_extra(function)


class Callee(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Lowering)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

"""A kernel as other kernels call it: lowered to LLVM's code, and no further.

It is inlined, so optimising it alone, wrapping it for Python and making machine code of it would
all be wasted. Those steps take nearly half of a first start.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from compiled.lowering import DirectLowering


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """Numba's two earlier rounds prune reference counts, and a kernel has none."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Loops here are of three phases; it is a phasor's two parts that pair up.
        passes = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=True)
        if isinstance(passes, tuple):  # with their builder, in LLVM's newer manager
            passes[0].run(self._final_module, passes[1])
        else:
            passes.run(self._final_module)


class _OnlyLinked(_OptimisedOnce):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Lean(Compiler):  # type: ignore[misc]
    """A kernel has no closures and no array expressions, so nothing need look for them."""

    library_kind = _OptimisedOnce

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        needless = InlineClosureLikes, NopythonRewrites
        pipeline.passes = [
            (DirectLowering if kind is NativeLowering else kind, title)
            for kind, title in pipeline.passes
            if kind not in needless
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.library_kind(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class _Lowering(Lean):
    library_kind = _OnlyLinked

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        # Numba finds a function's code by its executable, which need only be unique. The context
        # is a copy, for this function alone.
        self.state.targetctx.get_executable = lambda *_: lambda: None
        return super().compile_extra(function)


class Callee(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Lowering)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

"""Short LLVM code for what kernels do most: fields, their elements, phasors and calls.

Numba's own is general, and many times as long. LLVM takes a fifth of a first start to shorten it,
and must leave in the products with zero that scaling a phasor becomes.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import Optional

_INDEX = ir.IntType(64)
_RETURNED_NONE = -2  # a kernel's status; 0 is that it returned a value, and all else an error
_SUMS = {operator.add: "fadd", operator.sub: "fsub"}
_PARTS = {"real": 0, "imag": 1}


class _Direct(Lower):  # type: ignore[misc]
    """Each method leaves to Numba what it does not know."""

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getattr":
            owner = self.typeof(expr.value.name)
            if owner == types.complex128 and expr.attr in _PARTS and resty == types.float64:
                return self.builder.extract_value(self.loadvar(expr.value.name), _PARTS[expr.attr])
            is_array = isinstance(resty, types.NestedArray)
            if is_array and isinstance(owner, types.Record) and owner.typeof(expr.attr) == resty:
                return self._array(resty, self.loadvar(expr.value.name), owner.offset(expr.attr))
        return super().lower_expr(resty, expr)

    def _array(self, kind: Any, struct: Any, offset: int) -> Any:
        """All but its address is constant."""
        model, element = (
            self.context.data_model_manager[kind],
            self.context.get_data_type(kind.dtype),
        )
        known = {
            "nitems": math.prod(kind.shape), "itemsize": kind.size,
            "shape": list(kind.shape), "strides": list(kind.strides),
        }  # fmt: skip
        fields: list[Any] = [None] * model.field_count
        for name, value in known.items():
            fields[model.get_field_position(name)] = value
        data = cgutils.get_record_member(self.builder, struct, offset, element)
        constant = ir.Constant(model.get_value_type(), fields)
        return self.builder.insert_value(constant, data, model.get_field_position("data"))

    def _element(self, array: Any, index: Any) -> Any:
        """Its address; None unless an array in a struct has a whole number for each axis."""
        kind, index_kind, build = self.typeof(array.name), self.typeof(index.name), self.builder
        is_tuple = isinstance(index_kind, BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not isinstance(kind, types.NestedArray) or len(kinds) != kind.ndim:
            return None
        if self.context.enable_boundscheck or not all(isinstance(k, types.Integer) for k in kinds):
            return None
        given, place = self.loadvar(index.name), None
        for axis, (its, length) in enumerate(zip(kinds, kind.shape, strict=True)):
            n = build.extract_value(given, axis) if is_tuple else given
            n = self.context.cast(build, n, its, types.intp)
            if its.signed:
                n = build.select(
                    build.icmp_signed("<", n, _INDEX(0)), build.add(n, _INDEX(length)), n
                )
            place = n if place is None else build.add(build.mul(place, _INDEX(length)), n)
        data_at = self.context.data_model_manager[kind].get_field_position("data")
        return build.gep(build.extract_value(self.loadvar(array.name), data_at), [place], True)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name).dtype
        element = self.context.unpack_value(self.builder, kind, address)
        return self.context.cast(self.builder, element, kind, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        is_number = isinstance(self.typeof(value.name), types.Number | types.Boolean)
        if not is_number or (address := self._element(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        kind = self.typeof(target.name).dtype
        return self.context.pack_value(self.builder, kind, self._cast_var(value, kind), address)

    def _parts(self, number: Any) -> list[Any]:
        """Two of a phasor, and one of a real number."""
        if isinstance(self.typeof(number.name), types.Complex):
            phasor = self._cast_var(number, types.complex128)
            return [self.builder.extract_value(phasor, n) for n in _PARTS.values()]
        return [self._cast_var(number, types.float64)]

    def _phasor(self, real: Any, imag: Any) -> Any:
        empty = self.context.get_value_type(types.complex128)(ir.Undefined)
        return self.builder.insert_value(self.builder.insert_value(empty, real, 0), imag, 1)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature, build = self.fndesc.calltypes[expr], self.builder
        if {resty, *signature.args} != {types.complex128} or op not in (operator.mul, *_SUMS):
            return super().lower_binop(resty, expr, op)
        x, y = self._parts(expr.lhs), self._parts(expr.rhs)
        if op in _SUMS:
            x, y = ([*its, ir.DoubleType()(0)][:2] for its in (x, y))
            return self._phasor(*map(getattr(build, _SUMS[op]), x, y))
        if len(x) != len(y):
            (scale,), phasor = sorted((x, y), key=len)
            return self._phasor(*(build.fmul(scale, part) for part in phasor))
        (a, b), (c, d), times = x, y, build.fmul
        return self._phasor(
            build.fsub(times(a, c), times(b, d)), build.fadd(times(a, d), times(b, c))
        )

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        is_plain = not (expr.vararg or expr.kws)
        if signature.recvr == types.complex128 and fnty.typing_key == "complex.conjugate":
            phasor = self.loadvar(expr.func.name)
            return self.builder.insert_value(
                phasor, self.builder.fneg(self.builder.extract_value(phasor, 1)), 1
            )
        is_extreme = getattr(fnty, "typing_key", None) in (max, min) and len(expr.args) > 1
        if is_plain and is_extreme and signature.return_type in (types.float64, types.int64):
            return self._extreme(fnty.typing_key, signature.return_type, expr.args)
        if is_plain and isinstance(fnty, types.Dispatcher) and self._catches_nothing:
            callee = fnty.dispatcher.overloads.get(signature.args)
            if callee and not isinstance(signature.return_type, Optional):
                values = self.fold_call_args(fnty, signature, expr.args, None, ())
                return self._call(callee, values)
        return super()._lower_call_normal(fnty, expr, signature)

    @property
    def _catches_nothing(self) -> bool:
        return not self.func_ir.func_id.code.co_exceptiontable

    def _extreme(self, which: Any, kind: Any, numbers: list[Any]) -> Any:
        """As in Python, a NaN never displaces what came before it."""
        compare = self.builder.fcmp_ordered if kind == types.float64 else self.builder.icmp_signed
        best, *others = (self._cast_var(its, kind) for its in numbers)
        for its in others:
            best = self.builder.select(compare(">" if which is max else "<", its, best), its, best)
        return best

    def _call(self, callee: Any, values: list[Any]) -> Any:
        """The callee describes an error straight to this kernel's own caller."""
        build, convention, described = self.builder, self.call_conv, callee.fndesc
        function = self.context.declare_function(build.module, described)
        result = cgutils.alloca_once(build, convention.get_return_type(described.restype).pointee)
        packed = self.context.get_arg_packer(described.argtypes).as_arguments(build, values)
        status = build.call(
            function, [result, convention._get_excinfo_argument(self.function), *packed]
        )
        is_error = build.icmp_signed("!=", status, status.type(0))
        is_error = build.and_(
            is_error, build.icmp_signed("!=", status, status.type(_RETURNED_NONE))
        )
        with cgutils.if_unlikely(build, is_error):
            build.ret(status)
        self.context.add_linking_libs([callee.library])
        return self.context.get_returned_value(build, described.restype, build.load(result))


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectLowering(NativeLowering):  # type: ignore[misc]
    _name = "direct_lowering"
    lowering_class = _Direct

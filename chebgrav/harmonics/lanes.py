"""Eight float64 side by side, as a value in numba functions.

`+`, `-` and `*` work lane by lane, and a number stands for eight copies of itself. LLVM maps the type onto
whatever registers the processor has. Nothing is reordered, so results do not depend on the caller.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8

_I32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="harmonic_lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pick(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, WIDTH), list(places)))


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments of a call, with numbers copied to every lane."""
    vectors = []
    for kind, value in zip(signature.args, args, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(_VECTOR(ir.Undefined), number, _I32(0))
            value = _pick(builder, value, value, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _define(operation: Any, instruction: Any) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return _LANES(*args) if _LANES in args else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return instruction(builder, *_vectors(context, builder, signature, args))

    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)


def _fused(negate: bool) -> Any:
    @intrinsic
    def fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a, b, c = _vectors(context, builder, signature, args)
            kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
            return builder.call(function, [a, b, builder.fneg(c) if negate else c])

        return _LANES(a, b, c), emit

    return fused


mul_add = _fused(False)  # a * b + c, in one instruction where the processor has it
mul_sub = _fused(True)  # a * b - c


@intrinsic
def repeated(typing: Any, numbers: Any) -> Any:
    """A tuple of floats, repeated until it fills the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, vector = cgutils.unpack_tuple(builder, args[0]), _VECTOR(ir.Undefined)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, values[lane % len(values)], _I32(lane))
        return vector

    return _LANES(numbers), emit


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The eight numbers from pointer[index] on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(args[0], [args[1]])
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=8)

    return _LANES(types.CPointer(types.float64), types.int64), emit


@intrinsic(prefer_literal=True)
def shifted(typing: Any, before: Any, lanes: Any, count: Any) -> Any:
    """`lanes` moved up by `count` (a constant), with the last lanes of `before` coming in."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = WIDTH - count.literal_value
        return _pick(builder, args[0], args[1], range(start, start + WIDTH))

    return _LANES(_LANES, _LANES, count), emit


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken pairwise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for step in 4, 2, 1:
            partners = _pick(builder, vector, vector, (lane ^ step for lane in range(WIDTH)))
            vector = builder.fadd(vector, partners)
        return builder.extract_element(vector, _I32(0))

    return types.float64(_LANES), emit

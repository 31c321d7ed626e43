"""Eight float64 side by side, as a value in numba functions.

`+`, `-` and `*` work lane by lane, and a number stands for eight copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from chebgrav.simd import F64, Vector, are_constants

WIDTH = 8


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="harmonic_lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(F64, WIDTH))


def _emitter(operation: Callable[..., Vector]) -> Callable[..., Any]:
    """numba's code generator for an operation on Vectors. A number is copied to every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [
            Vector(builder, value)
            if kind == _LANES
            else Vector.of(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)
            for kind, value in zip(signature.args, args, strict=True)
        ]
        return operation(*vectors).value

    return emit


def _define(operation: Any) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return _LANES(*args) if _LANES in args else None

    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(operation, *kinds)(_emitter(operation))


_define(operator.add)
_define(operator.sub)
_define(operator.mul)


@intrinsic
def mul_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""
    return _LANES(a, b, c), _emitter(Vector.mul_add)


@intrinsic
def mul_sub(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b - c, likewise."""
    return _LANES(a, b, c), _emitter(lambda a, b, c: a.mul_add(b, -c))


@intrinsic
def repeated(typing: Any, numbers: Any) -> Any:
    """A tuple of floats, repeated until it fills the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return Vector.of(builder, (WIDTH * list(cgutils.unpack_tuple(builder, args[0])))[:WIDTH]).value

    return _LANES(numbers), emit


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The eight numbers from pointer[index] on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return Vector.load(builder, builder.gep(args[0], [args[1]]), WIDTH).value

    return _LANES(types.CPointer(types.float64), types.int64), emit


@intrinsic
def store(typing: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    """Write the eight numbers from pointer[index] on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        Vector(builder, args[2]).store(builder.gep(args[0], [args[1]]))
        return context.get_dummy_value()

    return types.none(types.CPointer(types.float64), types.int64, _LANES), emit


@intrinsic(prefer_literal=True)
def shifted(typing: Any, before: Any, lanes: Any, count: Any) -> Any:
    """`lanes` moved up by `count` (a constant), with the last lanes of `before` coming in."""
    if not are_constants(count):
        return None
    places = range(WIDTH - count.literal_value, 2 * WIDTH - count.literal_value)
    return _LANES(_LANES, _LANES, count), _emitter(lambda before, lanes, _: before.pick(places, lanes))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken pairwise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = Vector(builder, args[0])
        for step in 4, 2, 1:
            vector += vector.pick(lane ^ step for lane in range(WIDTH))
        return vector[0]

    return types.float64(_LANES), emit

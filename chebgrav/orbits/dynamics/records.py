"""NamedTuples in memory that compiled code reaches by address, with one 8-byte word for each field.

Their constructors refuse a missing or misspelt field, and numba refuses a misspelt attribute.
"""

from functools import cache
from struct import Struct
from typing import Any, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from chebgrav.callbacks import Callback
from chebgrav.field import CompiledField
from chebgrav.orbits.forces.kernel import Scratch
from chebgrav.orbits.forces.series import Series
from chebgrav.orbits.time import Floats

_POINTER = types.CPointer(types.float64)
_COMPILED_TYPES: dict[Any, Any] = {
    float: types.float64,
    int: types.int64,
    bool: types.int64,
    CompiledField: types.int64,
    Callback: types.int64,
    Floats: _POINTER,
    Scratch: _POINTER,
    Series: _POINTER,
    tuple[Series, ...]: types.CPointer(_POINTER),
}


def _compiled_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    if unknown := [name for name, hint in hints.items() if hint not in _COMPILED_TYPES]:
        raise TypeError(f"{kind.__name__}.{unknown[0]} has a type that no kernel takes; see Force.inputs")
    return {name: _COMPILED_TYPES[hint] for name, hint in hints.items()}


@cache
def layout(kind: type) -> np.dtype[Any]:
    """The structured dtype of a NamedTuple class. Whatever is not a float is an integer or an address."""
    return np.dtype(
        [(name, "f8" if of == types.float64 else "i8") for name, of in _compiled_types(kind).items()]
    )


@cache
def packer(kind: type) -> Struct:
    """What converts such a NamedTuple to the bytes of its `layout`."""
    return Struct("".join("d" if of == types.float64 else "q" for of in _compiled_types(kind).values()))


def record_at(kind: type) -> Any:
    """The compiled function (address, index) -> that record of an array, to read and write in place."""
    dtype = layout(kind)

    @intrinsic
    def record(typing: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = builder.add(args[0], builder.mul(args[1], args[1].type(dtype.itemsize)))
            return builder.inttoptr(start, context.get_value_type(signature.return_type))

        return numba.from_dtype(dtype)(types.int64, types.int64), emit

    return record


def value_at(kind: type) -> Any:
    """The compiled function (address) -> the NamedTuple there, with pointers for its arrays and series."""
    result = types.BaseTuple.from_types(list(_compiled_types(kind).values()), kind)

    @intrinsic
    def value(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(builder.inttoptr(args[0], context.get_value_type(result).as_pointer()))

        return result(types.int64), emit

    return value


def member_value_at(kind: type, stride: int) -> Any:
    """The compiled function (address, member) -> as `value_at`, from a row of `stride` words for each field.

    Each member has its own floats. All share the first word of the other rows.
    """
    fields = list(_compiled_types(kind).values())
    result = types.BaseTuple.from_types(fields, kind)

    @intrinsic
    def value(typing: Any, address: Any, member: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = []
            for row, of in enumerate(fields):
                first = builder.inttoptr(args[0], context.get_value_type(of).as_pointer())
                place = args[1].type(row * stride)
                place = builder.add(place, args[1]) if of == types.float64 else place
                values.append(builder.load(builder.gep(first, [place])))
            return context.make_tuple(builder, result, values)

        return result(types.int64, types.int64), emit

    return value

"""Calling any field from compiled code.

A field's kernel is a C function, `int32 kernel(int64 handle, double x, y, z, int32 level, int64 out)`, whose
`handle` and `out` are addresses. Callers reach it through a pointer, so the propagator, or a user's own numba
function, is compiled and cached once for every kind of field.

A handle is an int64 array that one thread uses at a time. It starts with the slots named below; from SCRATCH
on it belongs to the kernel, starts as zeros and is aligned to 64 bytes.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Handle = NDArray[np.int64]

# Slots of a handle.
FUNCTION = 0  # address of the kernel
CONTEXT = 1  # address of the field's read-only data
OUTSIDE = 2  # how many points a table has answered from its harmonics
SCRATCH = 8

# Levels. A call fills `out` up to its level and may write to all OUTPUTS numbers.
POTENTIAL = 0  # out[0]
ACCELERATION = 1  # and out[1:4]
GRADIENT = 2  # and out[4:13], row by row
OUTPUTS = 13

# Statuses.
OK = 0
BAD_POSITION = 1  # not finite, or where the field has no value
OUT_OF_RANGE = 2  # outside a table that was told to raise
FAILED = 3  # Python code behind the kernel raised; the field keeps the exception

SIGNATURE = types.int32(types.int64, types.float64, types.float64, types.float64, types.int32, types.int64)

_I32, _I64, _F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def aligned_zeros(size: int, dtype: Any = np.float64) -> NDArray[Any]:
    """A flat array of zeros that starts on a cache line.

    size: how many elements.
    dtype: their type.
    """
    nbytes = size * np.dtype(dtype).itemsize
    raw = np.zeros(nbytes + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + nbytes].view(dtype)


class _Owned(np.ndarray):
    """Memory that keeps another object alive."""

    owner: object


def new_handle(owner: object, function: int, context: int, scratch: int = 0) -> Handle:
    """A handle for a kernel of your own.

    owner: anything that must stay alive as long as the handle does.
    function: the kernel's address.
    context: the address of the kernel's read-only data.
    scratch: how many 8-byte words the kernel may use, from SCRATCH on.
    """
    words = aligned_zeros(SCRATCH + scratch, np.int64).view(_Owned)
    words[FUNCTION], words[CONTEXT] = function, context
    words.owner = owner
    return np.frombuffer(words.data, np.int64)


def array_at(address: int, size: int, dtype: Any = np.float64) -> NDArray[Any]:
    """The memory at `address` as an array, for a Python callback that compiled code has called.

    address: that of the first element.
    size: how many elements.
    dtype: their type.
    """
    return np.frombuffer((ctypes.c_char * (size * np.dtype(dtype).itemsize)).from_address(address), dtype)


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        value = context.make_array(kind)(context, builder, value).data
    elif not isinstance(kind, types.CPointer):
        return context.cast(builder, value, kind, types.int64)
    return builder.ptrtoint(value, _I64)


def _holds(kind: Any, dtype: Any) -> bool:
    """Whether `kind` is an address, a pointer to `dtype`, or a contiguous array of it."""
    if isinstance(kind, types.Array):
        return bool(kind.dtype == dtype and kind.layout == "C")
    return isinstance(kind, types.Integer) or kind == types.CPointer(dtype)


@intrinsic
def evaluate(typing: Any, handle: Any, x: Any, y: Any, z: Any, level: Any, out: Any) -> Any:
    """Evaluate a field inside a numba function, and return the status.

    handle: from `field.handle()`, or its address.
    x, y, z: the body-fixed position, in metres.
    level: POTENTIAL, ACCELERATION or GRADIENT.
    out: OUTPUTS float64 that receive the values, or their address.
    """
    if not (_holds(handle, types.int64) and _holds(out, types.float64)):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature.args[0], args[0])
        function = builder.load(builder.inttoptr(start, _I64.as_pointer()))
        kind = ir.FunctionType(_I32, [_I64, _F64, _F64, _F64, _I32, _I64])
        target = _address(context, builder, signature.args[5], args[5])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), [start, *args[1:5], target])

    return types.int32(handle, types.float64, types.float64, types.float64, types.int32, out), emit


@intrinsic
def call_pair(typing: Any, function: Any, first: Any, second: Any) -> Any:
    """Call the C function `int32 f(int64, int64)` inside a numba function.

    function: its address.
    first, second: its arguments.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_I32, [_I64, _I64])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int32(types.int64, types.int64, types.int64), emit


def _pointer_to(dtype: Any) -> Any:
    @intrinsic
    def pointer(typing: Any, address: Any) -> Any:
        """An address as a pointer. Indexing it reads or writes memory, unchecked.

        address: that of the first element.
        """

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(dtype)(types.int64), emit

    return pointer


floats_at = _pointer_to(types.float64)  # floats_at(address)[i] reads or writes a float64, unchecked
ints_at = _pointer_to(types.int64)  # the same for int64


@intrinsic
def address_of(typing: Any, data: Any) -> Any:
    """The address of an array's first element, or a pointer's value. It does not keep an array alive.

    data: a contiguous array or a pointer.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _address(context, builder, signature.args[0], args[0])

    return types.int64(data), emit


@intrinsic(prefer_literal=True)
def stack_floats(typing: Any, size: Any) -> Any:
    """A pointer to unset float64 that live as long as the calling function.

    size: how many; a constant.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, _F64, size=size.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(types.float64)(size), emit

"""A kernel's acceleration at one position, as a built-in Python function.

A user's own integrator makes this call millions of times. Checking the array and making the result in Python,
with numba's wrapper between them, would take three times as long as a table's kernel. So these few machine
instructions do it all, through the C interfaces of Python and NumPy.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from chebgrav.callbacks import WORD, MachineCode, call_at, call_python
from chebgrav.compiled import ACCELERATION, OUTPUTS, OUTSIDE, Handle
from chebgrav.simd import F64, I32, Vector

COUNTED = -1  # as a status: OK, and the handle has something to settle
DECLINED = -2  # the argument is not an array of three float64, or another call has the handle
_HANDLE, _BUSY = OUTPUTS, OUTPUTS + 1  # words of the state, after the outputs

# Byte offsets in NumPy's PyArrayObject, and the place of PyArray_New among its functions. Both are its ABI.
_DATA, _AXES, _SHAPE, _STRIDES, _, _DTYPE = (object.__basicsize__ + 8 * field for field in range(6))
_TYPE, _ARRAY_NEW = _DATA - 8, 93
_ONE_ARGUMENT = 8  # METH_O
_FLOAT64, _THREE = np.dtype(np.float64), ctypes.c_ssize_t(3)


def _python_function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def _module(brief: bool) -> ir.Module:
    """`call(state, r)`. The state is an array of words: the outputs, _HANDLE and _BUSY."""
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(WORD, [WORD, WORD]), "call")
    builder, (state, r) = ir.IRBuilder(entry.append_basic_block()), entry.args

    def pointer(address: Any, offset: int = 0, kind: Any = WORD) -> Any:
        return builder.inttoptr(builder.add(address, WORD(offset)), kind.as_pointer())

    def read(address: Any, offset: int = 0, kind: Any = WORD) -> Any:
        return builder.load(pointer(address, offset, kind), align=1)

    def require(value: Any, expected: int, status: Any) -> None:
        with builder.if_then(builder.icmp_signed("!=", value, value.type(expected)), likely=False):
            builder.ret(call_python(builder, "PyLong_FromLongLong", WORD, status))

    require(read(r, _TYPE), id(np.ndarray), WORD(DECLINED))
    require(read(r, _DTYPE), id(_FLOAT64), WORD(DECLINED))
    require(read(r, _AXES, I32), 1, WORD(DECLINED))
    require(read(read(r, _SHAPE)), 3, WORD(DECLINED))
    data, stride, out = read(r, _DATA), read(read(r, _STRIDES)), read(state, _DATA)
    position = [read(builder.add(data, builder.mul(stride, WORD(axis))), 0, F64) for axis in range(3)]
    handle, busy = read(out, 8 * _HANDLE), pointer(out, 8 * _BUSY)
    require(builder.atomic_rmw("xchg", busy, WORD(1), "acquire"), 0, WORD(DECLINED))

    thread = None if brief else call_python(builder, "PyEval_SaveThread", WORD)
    status = call_at(builder, read(handle), I32, handle, *position, I32(ACCELERATION), out)
    if not brief:
        call_python(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    require(status, 0, builder.sext(status, WORD))
    require(read(handle, 8 * OUTSIDE), 0, WORD(COUNTED))

    numpy_functions = _python_function(
        "PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p
    )
    new = read(WORD(numpy_functions(np._core._multiarray_umath._ARRAY_API, None)), 8 * _ARRAY_NEW)  # type: ignore[attr-defined]
    shape = WORD(ctypes.addressof(_THREE))
    defaults = WORD(0), WORD(0), I32(0), I32(0), WORD(0)
    result = call_at(builder, new, WORD, WORD(id(np.ndarray)), I32(1), shape, I32(_FLOAT64.num), *defaults)
    with builder.if_then(builder.icmp_signed("!=", result, WORD(0)), likely=True):
        values = Vector.of(builder, [read(out, 8 * axis, F64) for axis in (1, 2, 3)])
        values.store(pointer(read(result, _DATA)))
    builder.store_atomic(WORD(0), busy, "release", 8)
    builder.ret(result)
    return module


class _Definition(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@cache
def _definition(brief: bool) -> tuple[_Definition, MachineCode]:
    code = MachineCode(_module(brief))
    return _Definition(b"acceleration", code.address, _ONE_ARGUMENT, None), code


class PointCall:
    """The function `accelerate(r)` of a handle, which returns the acceleration or else a status.

    After a status other than DECLINED, it declines every call until `release`. A `brief` kernel keeps the
    GIL, since passing that to another thread would take longer than it does.
    """

    def __init__(self, handle: Handle, brief: bool) -> None:
        self.handle, self._state, code = handle, np.zeros(_BUSY + 1, np.int64), _definition(brief)
        self._state[_HANDLE] = handle.ctypes.data
        make = _python_function(
            "PyCFunction_NewEx", ctypes.py_object, ctypes.c_void_p, *[ctypes.py_object] * 2
        )
        # As the function's module, its definition outlives it, even while the interpreter shuts down.
        self.accelerate: Callable[[object], Any] = make(ctypes.addressof(code[0]), self._state, code)

    def release(self) -> NDArray[np.float64]:
        """Take calls again, and return the acceleration of the last one, which holds if that was COUNTED."""
        acceleration = self._state[1:4].view(np.float64).copy()
        self._state[_BUSY] = 0
        return acceleration

"""Calling Python from a kernel so that no exception is lost.

With a ctypes callback, Ctrl-C is raised as the function starts, before any `try` in it. ctypes then prints
the exception and returns an undefined status, and the kernel would go on with a wrong value. These few
machine instructions make the call through Python's C interface and keep whatever it raises.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

_I32, WORD, _VOID = ir.IntType(32), ir.IntType(64), ir.VoidType()
_TWO_INTEGERS = ctypes.create_string_buffer(b"LL")


def call_at(builder: Any, address: Any, result: ir.Type, *fixed: Any, more: tuple[Any, ...] = ()) -> Any:
    """Call the C function at an address. `more` are the arguments that a variadic one does not declare."""
    kind = ir.FunctionType(result, [value.type for value in fixed], var_arg=bool(more))
    return builder.call(builder.inttoptr(address, kind.as_pointer()), [*fixed, *more])


def call_python(builder: Any, name: str, result: ir.Type, *fixed: Any, more: tuple[Any, ...] = ()) -> Any:
    """Call a function of Python's C interface."""
    address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
    return call_at(builder, WORD(address), result, *fixed, more=more)


def _module(function: int, raised: int) -> ir.Module:
    """`call`, for the Python function and the list of exceptions at these addresses."""
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(_I32, [WORD, WORD]), "call")
    builder = ir.IRBuilder(entry.append_basic_block())
    python = partial(call_python, builder)
    kind, error, trace = (builder.alloca(WORD) for _ in range(3))
    state = python("PyGILState_Ensure", _I32)
    signature = WORD(ctypes.addressof(_TWO_INTEGERS))
    result = python("PyObject_CallFunction", WORD, WORD(function), signature, more=entry.args)
    failed = builder.icmp_unsigned("==", result, WORD(0))
    with builder.if_then(failed):
        python("PyErr_Fetch", _VOID, kind, error, trace)
        python("PyErr_NormalizeException", _VOID, kind, error, trace)
        with builder.if_then(builder.icmp_unsigned("!=", builder.load(trace), WORD(0))):
            python("PyException_SetTraceback", _I32, builder.load(error), builder.load(trace))
        python("PyList_SetItem", _I32, WORD(raised), WORD(0), builder.load(error))  # takes the reference
        python("Py_DecRef", _VOID, builder.load(kind))
        python("Py_DecRef", _VOID, builder.load(trace))
    python("Py_DecRef", _VOID, result)
    python("PyGILState_Release", _VOID, state)
    builder.ret(builder.zext(failed, _I32))
    return module


class MachineCode:
    """The function `call` of a module."""

    def __init__(self, module: ir.Module) -> None:
        with global_compiler_lock:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
            self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("call")  # valid while this object lives


class Bound(MachineCode):
    """The C function `int32 f(int64 a, int64 b)` with a fixed `b`, for a library that passes no context."""

    def __init__(self, function: int, b: int) -> None:
        module = ir.Module()
        entry = ir.Function(module, ir.FunctionType(_VOID, [WORD]), "call")
        builder = ir.IRBuilder(entry.append_basic_block())
        call_at(builder, WORD(function), _I32, *entry.args, WORD(b))
        builder.ret_void()
        super().__init__(module)


class Callback(MachineCode):
    """`function(a, b)` as the C function `int32 call(int64 a, int64 b)`, which returns whether it raised."""

    def __init__(self, function: Callable[[int, int], None]) -> None:
        self._function = function
        self._raised: list[BaseException] = [RuntimeError("nothing was raised")]
        super().__init__(_module(id(function), id(self._raised)))

    @property
    def raised(self) -> BaseException:
        """The last exception."""
        return self._raised[0]

"""How every compiled function is compiled and cached.

numba's own cache raises when no folder is writable and misses edits to callees in other files. The
decorators here fall back to no cache, and name each cache file for the source that went into it.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from chebgrav import progress
from chebgrav.source_hash import source_hash

_WAITS = {
    "harmonics": "the spherical-harmonic engine",
    "tables": "the table kernels",
    "polyhedra": "the polyhedron kernels",
    "orbits": "the propagator",
    "fitting": "the orbit fit",
    "mascons": "the point-mass kernels",
}


class _Cache(FunctionCache):
    """Loads machine code without first importing numba's compiler, which takes a third of a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)


def _cached(make: Callable[[Any], Any], function: Any, cache: bool = True) -> Any:
    # Closures of one definition differ in their constants, which must not share a symbol or a cache file.
    constants = "".join(f"_{cell.cell_contents}" for cell in function.__closure__ or ())
    sources = source_hash(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__}{constants}_{sources}"
    compiled = make(function)
    if cache:
        with suppress(RuntimeError):  # no folder is writable
            compiled._cache = (_Cache if hasattr(_Cache, "_load_overload") else FunctionCache)(function)
    return compiled


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` that is cached, releases the GIL and divides as IEEE 754 does.

    A closure may hold only whole numbers or booleans, which become compile-time constants.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    return _cached(numba.njit(**{"error_model": "numpy", "nogil": True, **options}), function)


def inner(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A compiled function that only other compiled functions call, and that LLVM inlines into them.

    It has no Python wrapper and no cache file of its own, which shortens the first run.
    """
    if function is None:
        return lambda function: inner(function, **options)
    defaults = {"error_model": "numpy", "forceinline": True}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **defaults | options)(function)


def c_function(signature: Any, function: Callable[..., Any], cache: bool = True, **options: Any) -> Any:
    """Compile `function` now, with the C calling convention. Its `.address` is valid while it lives."""
    types, options = normalize_signature(signature), {"error_model": "numpy", **options}
    compiled = _cached(lambda named: CFunc(named, types, {}, options), function, cache)
    compiled.compile()
    return compiled


class _Announcer(event.Listener):
    """Says once for each part of the package that it is being compiled."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def on_start(self, started: Any) -> None:
        package, _, rest = str(started.data["module"]).partition(".")
        part = rest.partition(".")[0]
        if progress.announce_compilation and package == "chebgrav" and part in _WAITS.keys() - self._said:
            self._said.add(part)
            progress.note(f"Compiling {_WAITS[part]} for this processor (first run only) ...")

    def on_end(self, ended: Any) -> None:
        """Nothing is said when a pass ends."""


event.register("numba:run_pass", _Announcer())

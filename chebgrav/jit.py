"""How every compiled function is compiled and cached.

numba's own cache raises when no folder is writable and misses edits to callees in other files. The
decorators here fall back to no cache, and name each cache file for the source that went into it.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from chebgrav import progress

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from chebgrav((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_WAITS = {
    "harmonics": "the spherical-harmonic engine",
    "tables": "the table kernels",
    "orbits": "the propagator",
    "fitting": "the orbit fit",
    "mascons": "the point-mass kernels",
}


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(path: Path) -> frozenset[Path]:
    """The package's modules that `path` imports at its top level."""
    found = set()
    for dotted, names in _IMPORT.findall(_source(path)):
        home = _PACKAGE.joinpath(*dotted.split("."))
        if home.is_dir():
            found |= {home / f"{name}.py" for name in re.findall(r"\w+", names)}
        else:
            found.add(home.with_suffix(".py"))
    return frozenset(found)


@cache
def _digest(path: Path) -> str:
    """A hash of a module and of everything in the package that it imports."""
    seen, waiting = set(), {path}
    while waiting:
        seen |= waiting
        waiting = {module for source in waiting for module in _imports(source)} - seen
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()[:10]


def _cached(decorator: Callable[..., Any], function: Any, options: dict[str, Any]) -> Any:
    # Closures of one definition differ in their constants, which must not share a symbol or a cache file.
    constants = "".join(f"_{cell.cell_contents}" for cell in function.__closure__ or ())
    function.__qualname__ = f"{function.__name__}{constants}_{_digest(Path(function.__code__.co_filename))}"
    options = {"error_model": "numpy", **options}
    try:
        return decorator(cache=True, **options)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return decorator(**options)(function)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` that is cached, releases the GIL and divides as IEEE 754 does.

    A closure may hold only whole numbers or booleans, which become compile-time constants.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    return _cached(numba.njit, function, {"nogil": True, **options})


def inner(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A compiled function that only other compiled functions call, and that LLVM inlines into them.

    It has no Python wrapper and no cache file of its own, which shortens the first run.
    """
    if function is None:
        return lambda function: inner(function, **options)
    defaults = {"error_model": "numpy", "forceinline": True}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **defaults | options)(function)


def c_function(signature: Any, function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` now, with the C calling convention. Its `.address` is valid while it lives."""
    return _cached(lambda **all_options: numba.cfunc(signature, **all_options), function, options)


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

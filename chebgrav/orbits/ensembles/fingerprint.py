"""Telling whether a store holds the very ensemble that is asked for, so that it may be resumed."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from os import PathLike
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from chebgrav.field import CompiledField, Field, traits
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.nrlmsise import NRLMSISE00

_PROBE = np.array([0.6, -0.48, 0.64])
_FIRST_OPTIONS = 10  # of Forces, up to `others`
_DEEPEST = 12  # since functions may refer to one another


def _of_function(function: FunctionType) -> Iterator[Any]:
    """Its code, and the values of the names that it takes from around it."""
    yield from (function.__code__, function.__defaults__)
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from (function.__globals__.get(name) for name in function.__code__.co_names)


def _parts(value: Any) -> Iterable[Any]:
    """What makes a value what it is. One that cannot be looked into counts only by its type."""
    match value:
        case list() | tuple():
            return value
        case Mapping():
            return value.items()
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case FunctionType():
            return () if str(value.__module__).partition(".")[0] == "chebgrav" else _of_function(value)
        case MethodType():
            return value.__func__, getattr(value.__self__, "__dict__", None)
        case partial():
            return value.func, value.args, value.keywords
        case type():
            return ()
        case NRLMSISE00():  # with the content of its file
            return vars(value).values()
        case Forces():  # options that are off do not count, so a store that predates them is still known
            options = [getattr(value, field.name) for field in fields(value)]
            return options if any(options[_FIRST_OPTIONS:]) else options[:_FIRST_OPTIONS]
        case CompiledField() if value.fingerprint:
            return [value.fingerprint]
        case Field():
            return [value.acceleration(_PROBE * 3 * (traits(value).radius or 1e7))]
    if is_jitted(value):
        return [value.py_func]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value) if field.compare]
    return [value.__call__] if callable(value) else ()


def _digest(value: Any, depth: int) -> bytes:
    """Bytes that are the same in every process."""
    if value is None or isinstance(value, int | float | str | bytes | np.generic | PathLike):
        content = repr(value).encode()
    elif not isinstance(value, np.ndarray):
        parts = _parts(value) if depth < _DEEPEST else ()
        content = b"".join([type(value).__name__.encode(), *(_digest(part, depth + 1) for part in parts)])
    elif value.dtype.kind == "O":  # many members may share one object
        known = {
            key: _digest(each, depth + 1) for key, each in {id(each): each for each in value.flat}.items()
        }
        content = b"".join(known[id(each)] for each in value.flat)
    else:
        content = repr(value.tolist()).encode() if value.dtype.kind == "T" else value.tobytes()
    return hashlib.sha256(content).digest()


def fingerprint(*values: Any) -> str:
    """Text that differs if any of these values does."""
    return _digest(values, 0).hex()

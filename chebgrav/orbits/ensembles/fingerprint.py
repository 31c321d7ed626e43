"""Telling whether a store holds the very ensemble that is asked for, so that it may be resumed."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from os import PathLike
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from chebgrav.field import CompiledField, Field, traits

_PROBE = np.array([0.6, -0.48, 0.64])


def _of_function(function: FunctionType) -> Iterator[Any]:
    """Its code, and the values of the names that it takes from around it."""
    yield from (function.__code__, function.__defaults__)
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from (function.__globals__.get(name) for name in function.__code__.co_names)


def _pieces(value: Any, depth: int = 0) -> Iterator[bytes]:
    """Bytes that are the same in every process. What cannot be looked into counts only by its type."""
    value, parts = getattr(value, "py_func", value), None
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "OT":
            yield np.ascontiguousarray(value).tobytes()
            return
        parts = value.tolist()
    elif isinstance(value, CompiledField | Field) and not isinstance(value, type):
        own = value.fingerprint if isinstance(value, CompiledField) else None
        parts = [own or value.acceleration(_PROBE * 3 * (traits(value).radius or 1e7))]
    elif is_dataclass(value) and not isinstance(value, type):
        parts = [getattr(value, field.name) for field in fields(value) if field.compare]
    elif isinstance(value, FunctionType):
        parts = list(_of_function(value)) if value.__module__.partition(".")[0] != "chebgrav" else []
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, Mapping | list | tuple):
        parts = list(value.items() if isinstance(value, Mapping) else value)
    plain = value is None or isinstance(value, int | float | str | bytes | np.generic | PathLike)
    yield f"{value!r};".encode() if plain else f"{type(value).__name__}(".encode()
    for part in parts if parts and depth < 12 else ():
        yield from _pieces(part, depth + 1)


def fingerprint(*values: Any) -> str:
    """Text that differs if any of these values does."""
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(piece)
    return digest.hexdigest()

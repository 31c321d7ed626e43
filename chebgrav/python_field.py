"""A user's own Field behind the compiled convention. Each point costs a call into Python."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks, compiled
from chebgrav.callbacks import Callback
from chebgrav.compiled import (
    ACCELERATION,
    CONTEXT,
    FAILED,
    GRADIENT,
    OK,
    OUTPUTS,
    SCRATCH,
    Handle,
    call_pair,
    floats_at,
    ints_at,
)
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Field, traits
from chebgrav.jit import c_function

_ARGUMENTS = 4  # x, y, z and the level, which reach Python through the handle


def _forward(handle: int, x: float, y: float, z: float, level: int, out: int) -> int:
    address = handle + 8 * SCRATCH
    arguments = floats_at(address)
    arguments[0], arguments[1], arguments[2], arguments[3] = x, y, z, level
    return FAILED if call_pair(ints_at(handle)[CONTEXT], address, out) else OK


@cache
def _kernel() -> Any:
    return c_function(compiled.SIGNATURE, _forward)


def _answer(field: Field, arguments: int, address: int) -> None:
    *position, level = compiled.array_at(arguments, _ARGUMENTS)
    out, r = compiled.array_at(address, OUTPUTS), np.array(position)
    out[0] = field.potential(r)
    if level >= ACCELERATION:
        out[1:4] = field.acceleration(r)
    if level >= GRADIENT:
        out[4:] = np.reshape(field.gradient(r), 9)


class PythonField(CompiledField):
    """Whatever the field raises, Ctrl-C included, comes out of the compiled loop that called it."""

    def __init__(self, field: Field) -> None:
        self.gm = checks.positive("the field's gm", field.gm, "m³/s²")
        self.radius = float(traits(field).radius)
        self._call = Callback(partial(_answer, field))

    def handle(self) -> Handle:
        return compiled.new_handle(self._call, _kernel().address, self._call.address, _ARGUMENTS)

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        return self._call.raised if status == FAILED else super().failure(status, position, label)


def as_compiled(field: Field) -> CompiledField:
    """`field` in the form that compiled loops call."""
    if isinstance(field, CompiledField):
        return field
    if not isinstance(field, Field):
        raise ChebgravError(
            "a field needs gm, potential, acceleration and gradient, as Harmonics, Table and Mascons have "
            f"(wrap a Model as Harmonics(model)); got {type(field).__name__}"
        )
    return PythonField(field)

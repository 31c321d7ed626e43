"""A small field whose coefficients vary with time, for the compiled loop.

Python computes the coefficients at every quarter of an hour, six hours at a time, in the layout of the
Gottlieb kernel. The loop passes a cubic through the four nearest, which follows a semidiurnal tide to 6e-6.
The times are those of TAI, so the field does not depend on where a run starts.
"""

import math
from collections.abc import Hashable
from functools import cache, lru_cache
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import compiled
from chebgrav.callbacks import Callback
from chebgrav.compiled import (
    CONTEXT,
    FAILED,
    OK,
    OUTPUTS,
    SCRATCH,
    Handle,
    call_pair,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.field import CompiledField
from chebgrav.harmonics import gottlieb
from chebgrav.harmonics.convention import BODY
from chebgrav.harmonics.engine import Harmonics
from chebgrav.jit import c_function, inner
from chebgrav.models.model import Model
from chebgrav.orbits.forces.kernel import POINT_TIME
from chebgrav.orbits.rotation.subdaily import cubic_weights
from chebgrav.orbits.time import DAY, Epoch, Floats

_SPACING, _STEPS = 900.0, 24  # seconds between nodes, and how many such steps make a block
_ORIGIN = Epoch("2000-01-01T00:00:00 TAI")

# The kernel's slots. _BLOCK counts from _FIRST_BLOCK, and _PHASE is the epoch's place in that one, in steps.
_SOURCE, _FIRST_BLOCK, _PHASE, _BLOCK, _LATEST, _NODES, _DATA, _SIZE, _SUM, _STATIC, _END = range(
    SCRATCH, SCRATCH + 11
)

_weights = inner(cubic_weights)
_FIELDS: "WeakValueDictionary[int, VaryingField]" = WeakValueDictionary()


class Coefficients(Hashable, Protocol):
    """Normalized coefficients as a function of time, for a field with this `gm` and `radius`."""

    @property
    def gm(self) -> float: ...
    @property
    def radius(self) -> float: ...
    @property
    def degree(self) -> int: ...

    def at(self, epoch: Epoch, seconds: Floats) -> Floats:
        """Their values, [time, C or S, n, m]."""


def _kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    slots, numbers = ints_at(handle), floats_at(handle)
    if numbers[POINT_TIME] != numbers[_LATEST]:  # the members of an ensemble share a time
        place = numbers[_PHASE] + numbers[POINT_TIME] / _SPACING
        block, node = divmod(math.floor(place), _STEPS)
        if block != numbers[_BLOCK]:
            if call_pair(slots[CONTEXT], handle, slots[_FIRST_BLOCK] + block):
                return FAILED
            numbers[_BLOCK] = block
        size, data = slots[_SIZE], floats_at(slots[_DATA])
        rows, (a, b, c, d) = floats_at(slots[_NODES] + 8 * size * node), _weights(place - math.floor(place))
        for k in range(size):
            data[k] = a * rows[k] + b * rows[size + k] + c * rows[2 * size + k] + d * rows[3 * size + k]
        numbers[_LATEST] = numbers[POINT_TIME]
    status = evaluate(slots[_SUM], x, y, z, level, address)
    if slots[_STATIC] and status == OK:
        out, static = floats_at(address), stack_floats(OUTPUTS)
        status = evaluate(slots[_STATIC], x, y, z, level, static)
        for k in range(OUTPUTS):
            out[k] += static[k]
    return status


@cache
def _compiled() -> tuple[Any, Callback]:
    return c_function(compiled.SIGNATURE, _kernel, fastmath={"contract"}), Callback(_fill)


@lru_cache(8)
def _unit_field(gm: float, radius: float, degree: int) -> tuple[Harmonics, Floats]:
    """The field whose coefficients are all 1, and its kernel's data."""
    model = Model(gm, radius, np.tri(degree + 1), np.tri(degree + 1))
    return Harmonics(model, central=False), gottlieb.prepare(model, central=False)


@lru_cache(40)
def _block(source: Coefficients, number: int) -> Floats:
    """The kernel's data, without its head, at each node of a block and at those beside it."""
    day, part = divmod(number, round(DAY / (_SPACING * _STEPS)))
    values = source.at(_ORIGIN + day * DAY, _SPACING * (_STEPS * part + np.arange(-1.0, _STEPS + 2)))
    nodes = np.tile(_unit_field(source.gm, source.radius, source.degree)[1], (len(values), 1))
    n, m = np.tril_indices(source.degree + 1)
    nodes[:, gottlieb.coefficient_places(source.degree)[:, n, m]] *= values[..., n, m]
    return nodes[:, BODY:].ravel()


def _fill(handle: int, number: int) -> None:
    slots = compiled.array_at(handle, _END, np.int64)
    nodes = _block(_FIELDS[slots[_SOURCE]].source, number)
    compiled.array_at(int(slots[_NODES]), nodes.size)[:] = nodes


class VaryingField(CompiledField):
    """The field of `source` at a handle's POINT_TIME after `epoch`, plus any `static` one."""

    def __init__(self, source: Coefficients, epoch: Epoch, static: CompiledField | None = None) -> None:
        self.source, self.gm, self.radius, self._static = source, source.gm, source.radius, static
        self._first_block, seconds = divmod(epoch.second - _ORIGIN.second, _SPACING * _STEPS)
        self._first_block += (epoch.day - _ORIGIN.day) * DAY / (_SPACING * _STEPS)
        self._phase = seconds / _SPACING
        self._static_handles: dict[int, Handle] = {}
        _FIELDS[id(self)] = self

    def handle(self) -> Handle:
        (kernel, fill), (unit, shared) = _compiled(), _unit_field(self.gm, self.radius, self.source.degree)
        data, total, size = compiled.aligned_zeros(len(shared)), unit.handle(), len(shared) - BODY
        data[:], total[CONTEXT], nodes = shared, data.ctypes.data, np.empty((_STEPS + 3) * size)
        static = self._static.handle() if self._static else None
        handle = compiled.new_handle(
            (data, total, nodes, static), kernel.address, fill.address, _END - SCRATCH
        )
        handle[[_SOURCE, _FIRST_BLOCK, _SIZE]] = id(self), self._first_block, size
        handle[[_NODES, _DATA, _SUM]] = nodes.ctypes.data, data[BODY:].ctypes.data, total.ctypes.data
        handle.view(float)[[_PHASE, _BLOCK, _LATEST]] = self._phase, math.nan, math.nan
        if static is not None:
            handle[_STATIC], self._static_handles[handle.ctypes.data] = static.ctypes.data, static
        return handle

    def settle(self, handle: Handle) -> None:
        if self._static:
            self._static.settle(self._static_handles[handle.ctypes.data])

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        return _compiled()[1].raised if status == FAILED else super().failure(status, position, label)

"""The field that the propagator sees when a force file is in use.

A record holds a point's time and body-fixed position, and the potential U, acceleration a and gradient G
there of the field's high part: the whole less its static low terms. At an offset d the high part is
U + a·d + d·G d/2, a + G d and G, so the error of the acceleration is of second order in d.

Each point keeps its last two records and replays the nearer. So a repeated fit finds the records of both its
first guess and its solution, and a rejected step does not overwrite those of the best orbit.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import compiled, jit
from chebgrav.compiled import (
    GRADIENT,
    OK,
    OUTPUTS,
    SCRATCH,
    Handle,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.field import CompiledField, Field, Floats, traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.kernel import POINT_KEY, POINT_TIME
from chebgrav.orbits.forces.varying_field import VaryingField
from chebgrav.orbits.forces.varying_gravity import Summed
from chebgrav.orbits.time import Epoch
from chebgrav.python_field import as_compiled

# Columns of a record. One that was never filled is all zeros.
TIME = 0
POSITION = 1
VALUES = 4
RECORD = VALUES + OUTPUTS
WIDTH = 2 * RECORD  # the newer record, then the older

# The kernel's slots in a handle.
_WHOLE, _LOW, _RECORDS, _CAPACITY, _REACH_SQUARED, _HITS, _UPDATES, _KEYS, _END = range(SCRATCH, SCRATCH + 9)


def _kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    slots, out = ints_at(handle), floats_at(address)
    key, time = slots[POINT_KEY], floats_at(handle)[POINT_TIME]
    floats_at(slots[_WHOLE])[POINT_TIME] = time
    if key < 0 or key >= slots[_CAPACITY]:
        slots[_UPDATES] += 1
        return evaluate(slots[_WHOLE], x, y, z, level, address)
    if key >= slots[_KEYS]:
        slots[_KEYS] = key + 1
    newer = slots[_RECORDS] + 8 * WIDTH * key
    found, least = 0, floats_at(handle)[_REACH_SQUARED]
    for place in (newer + 8 * RECORD, newer):
        record = floats_at(place)
        dx, dy, dz = x - record[POSITION], y - record[POSITION + 1], z - record[POSITION + 2]
        filled = record[POSITION] != 0 or record[POSITION + 1] != 0 or record[POSITION + 2] != 0
        if filled and record[TIME] == time and dx * dx + dy * dy + dz * dz <= least:
            found, least = place, dx * dx + dy * dy + dz * dz
    if found:
        record = floats_at(found)
        dx, dy, dz = x - record[POSITION], y - record[POSITION + 1], z - record[POSITION + 2]
        slots[_HITS] += 1
        status = evaluate(slots[_LOW], x, y, z, GRADIENT, address)
        for i in range(3):
            row = VALUES + 4 + 3 * i
            change = record[row] * dx + record[row + 1] * dy + record[row + 2] * dz
            out[1 + i] += change
            out[0] += (record[VALUES + 1 + i] + change / 2) * (dx if i == 0 else dy if i == 1 else dz)
        for i in range(OUTPUTS):
            out[i] += record[VALUES + i]
        return status

    slots[_UPDATES] += 1
    low = stack_floats(OUTPUTS)
    status = evaluate(slots[_WHOLE], x, y, z, GRADIENT, address)
    if status == OK and evaluate(slots[_LOW], x, y, z, GRADIENT, low) == OK:
        record = floats_at(newer)
        for i in range(RECORD):
            record[RECORD + i] = record[i]
        record[TIME], record[POSITION], record[POSITION + 1], record[POSITION + 2] = time, x, y, z
        for i in range(OUTPUTS):
            record[VALUES + i] = out[i] - low[i]
    return status


@cache
def _compiled_kernel() -> Any:
    return jit.c_function(compiled.SIGNATURE, _kernel)


def model_of(field: Field) -> Model | None:
    """The spherical harmonics behind a field, if it has any."""
    model = traits(field).model
    return model if isinstance(model, Model) else None


def low_part(field: Field, degree: int) -> Harmonics:
    """A field's terms up to `degree`, or its point mass if it has no model."""
    if model := model_of(field):
        return Harmonics(model.truncated(min(degree, model.degree)))
    return Harmonics(Model(field.gm, 1e-3, np.ones((1, 1)), np.zeros((1, 1))))


class Replay(CompiledField):
    """The central body's gravity, from `records` within `tolerance` of them, which it updates otherwise."""

    def __init__(self, forces: Forces, epoch: Epoch, split: int, records: Floats, tolerance: float) -> None:
        self._whole = field = as_compiled(forces.field)
        if (varying := Summed.of(forces.acting, forces.environment)).parts:
            self._whole = VaryingField(varying, epoch, field)
        self._low, self._tolerance = low_part(forces.field, split), tolerance
        self.gm, self.radius = field.gm, field.radius
        if (model := traits(forces.field).model) is not None:
            self.model = model  # the propagator chooses its step and reads the tide system from it
        self.polyhedron, self.cell_jump = forces.environment.shape, traits(forces.field).cell_jump
        self._records = records
        self._runs: list[tuple[Handle, Handle, Handle]] = []

    def handle(self) -> Handle:
        whole, low = self._whole.handle(), self._low.handle()
        handle = compiled.new_handle(self._records, _compiled_kernel().address, 0, _END - SCRATCH)
        handle[_WHOLE], handle[_LOW] = whole.ctypes.data, low.ctypes.data
        handle[_RECORDS], handle[_CAPACITY] = self._records.ctypes.data, len(self._records)
        handle.view(np.float64)[_REACH_SQUARED] = self._tolerance**2
        self._runs.append((handle, whole, low))
        return handle

    def settle(self, handle: Handle) -> None:
        self._whole.settle(next(whole for own, whole, _ in self._runs if own is handle))

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        return self._whole.failure(status, position, label)

    def counts(self) -> list[int]:
        """The points replayed, those at which the whole field was evaluated, and a bound on the keys."""
        return [sum(int(run[0][slot]) for run in self._runs) for slot in (_HITS, _UPDATES, _KEYS)]

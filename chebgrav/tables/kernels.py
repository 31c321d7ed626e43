"""A table's two compiled entry points: one position, and a batch. Each is specialised to the table's terms."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from chebgrav import compiled
from chebgrav.compiled import (
    ACCELERATION,
    CONTEXT,
    FAILED,
    GRADIENT,
    OK,
    OUT_OF_RANGE,
    OUTPUTS,
    OUTSIDE,
    PREFETCH,
    SCRATCH,
    Handle,
    address_of,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.jit import c_function, inner, kernel
from chebgrav.tables.geometry import (
    LOADER,
    RAISES,
    RECORDS,
    find_cell,
    first_order,
    in_range,
    second_order,
    spherical,
)
from chebgrav.tables.terms import Terms
from chebgrav.tables.vector import prefetch, series

Floats = NDArray[np.float64]

# A table's part of a handle.
FALLBACK = SCRATCH  # address of the handle of its harmonics
_HELD = SCRATCH + 1  # one more than the number of the cell in _COPY
_COPY = SCRATCH + 8  # for records that are not in memory, the one in use

_BLOCK = 128  # points that go through each step of a batch together
_AHEAD = 4  # points whose records are on their way from memory while one is summed
_RECORD_SLOTS, _LOCAL_SLOTS = _BLOCK + _AHEAD, 6 * _BLOCK


def scratch_words(terms: Terms) -> int:
    """How much of a handle the kernels use."""
    return _COPY - SCRATCH + terms.record_bytes // 8


@intrinsic
def _load_record(typing: Any, loader: Any, cell: Any, destination: Any) -> Any:
    """Call the C function `int32 loader(int64 cell, int64 destination)`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * 2)
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int32(types.int64, types.int64, types.int64), emit


@inner
def _outside(slots: Any, x: float, y: float, z: float, level: int, out: int) -> int:
    if level == PREFETCH:
        return OK
    if ints_at(slots[CONTEXT])[RAISES]:
        return OUT_OF_RANGE
    slots[OUTSIDE] += 1
    return int(evaluate(slots[FALLBACK], x, y, z, level, out))


@cache
def point_kernel(terms: Terms) -> Any:
    """The kernel of `chebgrav.compiled`."""
    degree, leading, record_bytes = terms.degree, terms.leading, terms.record_bytes

    def table_point(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
        slots, out = ints_at(handle), floats_at(address)
        context = slots[CONTEXT]
        header = ints_at(context)
        inverse, axial, colatitude, turns = spherical(x, y, z)
        if not in_range(context, inverse):
            return _outside(slots, x, y, z, level, address)
        cell, u, v, w, du, dv, dw = find_cell(context, x, y, inverse, colatitude, turns)
        if header[RECORDS]:
            record = header[RECORDS] + cell * record_bytes
            prefetch(record, record_bytes)
        else:
            record = handle + 8 * _COPY
            if slots[_HELD] != cell + 1 and level != PREFETCH:
                slots[_HELD] = 0
                if _load_record(header[LOADER], cell, record) != OK:
                    return FAILED
                slots[_HELD] = cell + 1
        if level == PREFETCH:
            return OK
        if level == GRADIENT:
            sums = series(degree, leading, 2, record, u, v, w)
            second_order(context, (x, y, z), inverse, axial, (du, dv, dw), sums, floats_at(address + 32))
            first = sums[0], sums[1], sums[2], sums[3]
        else:
            first = series(degree, leading, 1, record, u, v, w)
        out[0], (out[1], out[2], out[3]) = first_order(
            context, (x, y, z), inverse, axial, (du, dv, dw), first
        )
        return OK

    return c_function(compiled.SIGNATURE, table_point)


@cache
def batch_kernel(terms: Terms, order: int) -> Any:
    """The loop of `CompiledField._run` for records in memory; `order` is 2 with the gradient, else 1.

    Angles are found for a block of points in one vectorised loop, then their cells, then their sums. So the
    long chains of dependent steps overlap, and each record is fetched before it is needed.
    """
    degree, leading, record_bytes = terms.degree, terms.leading, terms.record_bytes

    @kernel
    def table_batch(
        handle: Handle, points: Floats, potential: Floats, acceleration: Floats, gradient: Floats
    ) -> tuple[int, int]:
        context = handle[CONTEXT]
        inverse, axial = stack_floats(_BLOCK), stack_floats(_BLOCK)
        colatitude, turns = stack_floats(_BLOCK), stack_floats(_BLOCK)
        records, local = ints_at(address_of(stack_floats(_RECORD_SLOTS))), stack_floats(_LOCAL_SLOTS)
        out = stack_floats(OUTPUTS)
        for start in range(0, len(points), _BLOCK):
            count = min(_BLOCK, len(points) - start)
            xyz = floats_at(address_of(points) + 24 * start)
            for p in range(count):
                inverse[p], axial[p], colatitude[p], turns[p] = spherical(
                    xyz[3 * p], xyz[3 * p + 1], xyz[3 * p + 2]
                )
            for p in range(count + _AHEAD):
                records[p] = 0
                if p < count and in_range(context, inverse[p]):
                    found = find_cell(
                        context, xyz[3 * p], xyz[3 * p + 1], inverse[p], colatitude[p], turns[p]
                    )
                    records[p] = ints_at(context)[RECORDS] + found[0] * record_bytes
                    at = 6 * p
                    local[at], local[at + 1], local[at + 2], local[at + 3], local[at + 4], local[at + 5] = (
                        found[1:]
                    )
                    if p < _AHEAD:
                        prefetch(records[p], record_bytes)
            for p in range(count):
                if records[p + _AHEAD]:
                    prefetch(records[p + _AHEAD], record_bytes)
                x, y, z, at, row = xyz[3 * p], xyz[3 * p + 1], xyz[3 * p + 2], 6 * p, start + p
                if records[p]:
                    sums = series(degree, leading, order, records[p], local[at], local[at + 1], local[at + 2])
                    slopes = local[at + 3], local[at + 4], local[at + 5]
                    value, (ax, ay, az) = first_order(context, (x, y, z), inverse[p], axial[p], slopes, sums)
                    if order == 2:
                        target = floats_at(address_of(gradient) + 72 * row)
                        second_order(context, (x, y, z), inverse[p], axial[p], slopes, sums, target)
                else:
                    status = evaluate(handle, x, y, z, GRADIENT if order == 2 else ACCELERATION, out)
                    if status != OK:
                        return status, row
                    value, ax, ay, az = out[0], out[1], out[2], out[3]
                    if order == 2:
                        for element in range(9):
                            floats_at(address_of(gradient))[9 * row + element] = out[4 + element]
                if len(potential):
                    potential[row] = value
                if len(acceleration):
                    acceleration[row, 0], acceleration[row, 1], acceleration[row, 2] = ax, ay, az
        return OK, 0

    return table_batch

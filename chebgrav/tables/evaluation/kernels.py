"""A table's two compiled entry points, for one position and for a batch, specialised to its terms."""

import math
from functools import cache
from typing import Any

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
    SCRATCH,
    address_of,
    call_pair,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.jit import c_function, inner
from chebgrav.tables.evaluation.lookup import (
    LOADER,
    RAISES,
    RECORDS,
    body_of,
    find_cell,
    first_order,
    in_range,
    second_order,
    spherical,
)
from chebgrav.tables.evaluation.series import BUFFER_WORDS, polynomials, prefetch, series
from chebgrav.tables.terms import Terms

# A table's part of a handle.
FALLBACK = SCRATCH  # address of the handle of its harmonics
_HELD = SCRATCH + 1  # one more than the number of the cell in _COPY
_LAST = SCRATCH + 2  # 1/r, the colatitude and the revolutions of the last point
_COPY = SCRATCH + 8  # for records that are not in memory, the one in use

_LONGEST_STEP = 0.06  # radians or revolutions between two points that are taken for steps of an orbit
_BLOCK = 256  # points that go through each step of a batch together
_AHEAD = 8  # points whose records are on their way from memory while one is summed
_RING = 4  # buffers of polynomials, of which the one filled is _RING_AHEAD of the one in use
_RING_AHEAD = 2
_RING_WORDS, _THREE_ROWS, _TEN_ROWS = _RING * BUFFER_WORDS, 3 * _BLOCK, 10 * _BLOCK


def scratch_words(terms: Terms) -> int:
    """How much of a handle the kernels use."""
    return _COPY - SCRATCH + terms.record_bytes // 8


@inner
def _outside(slots: Any, x: float, y: float, z: float, level: int, out: int) -> int:
    if ints_at(slots[CONTEXT])[RAISES]:
        return OUT_OF_RANGE
    slots[OUTSIDE] += 1
    return int(evaluate(slots[FALLBACK], x, y, z, level, out))


@inner
def _cell_ahead(handle: int, cell: int, inverse: float, colatitude: float, revolutions: float) -> int:
    """Where the next point will be if these are the steps of an orbit; or else this point's own `cell`."""
    last, context = floats_at(handle + 8 * _LAST), ints_at(handle)[CONTEXT]
    down, south, east = inverse - last[0], colatitude - last[1], revolutions - last[2]
    last[0], last[1], last[2] = inverse, colatitude, revolutions
    inverse, colatitude, revolutions = inverse + down, colatitude + south, revolutions + east
    follows = (abs(south) < _LONGEST_STEP) & (abs(east) < _LONGEST_STEP)
    if follows and 0 < colatitude < math.pi and 0 < revolutions < 1 and in_range(context, inverse):
        return find_cell(context, 0.0, 0.0, inverse, colatitude, revolutions)[0]
    return cell


@cache
def point_kernel(terms: Terms) -> Any:
    """The kernel of `chebgrav.compiled`."""
    degree, leading, record_bytes = terms.degree, terms.leading, terms.record_bytes

    def table_point(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
        slots, out = ints_at(handle), floats_at(address)
        context = slots[CONTEXT]
        header = ints_at(context)
        inverse, axial, colatitude, revolutions = spherical(x, y, z)
        if not in_range(context, inverse):
            return _outside(slots, x, y, z, level, address)
        cell, local, slopes = find_cell(context, x, y, inverse, colatitude, revolutions)
        if header[RECORDS]:
            record = header[RECORDS] + cell * record_bytes
            prefetch(record, record_bytes)
            ahead = _cell_ahead(handle, cell, inverse, colatitude, revolutions)
            if ahead != cell:
                prefetch(header[RECORDS] + ahead * record_bytes, record_bytes)
        else:
            record = handle + 8 * _COPY
            if slots[_HELD] != cell + 1:
                slots[_HELD] = 0
                if call_pair(header[LOADER], cell, record) != OK:
                    return FAILED
                slots[_HELD] = cell + 1
        buffer, body = address_of(stack_floats(BUFFER_WORDS)), body_of(context)
        if level == GRADIENT:
            polynomials(degree, leading, 2, buffer, local)
            sums = series(degree, leading, 2, buffer, record)
            second_order(body, (x, y, z), inverse, axial, slopes, sums, floats_at(address + 32))
            first = sums[0], sums[1], sums[2], sums[3]
        else:
            polynomials(degree, leading, 1, buffer, local)
            first = series(degree, leading, 1, buffer, record)
        out[0], (out[1], out[2], out[3]) = first_order(body, (x, y, z), inverse, axial, slopes, first)
        return OK

    return c_function(compiled.SIGNATURE, table_point)


@inner
def _column(rows: Any, at: int) -> tuple[float, float, float]:
    """Three numbers, one from each row of _BLOCK."""
    return rows[at], rows[at + _BLOCK], rows[at + 2 * _BLOCK]


@inner
def _point(xyz: Any, p: int) -> tuple[float, float, float]:
    return xyz[3 * p], xyz[3 * p + 1], xyz[3 * p + 2]


@inner(inline="always")  # so that `third` stays a constant
def _fetch_third(queue: Any, sent: int, wanted: int, third: int) -> int:
    """Prefetch one more third of the first `wanted` records in `queue`, and return the thirds now sent.

    Asking for a whole record at once stalls the sum: on Zen 4 thirds took a quarter off the time per point.
    """
    more = sent < 3 * wanted
    if more:
        prefetch(queue[sent // 3] + third * (sent % 3), third)
    return sent + more


@cache
def batch_kernel(terms: Terms, order: int) -> Any:
    """The C function of `CompiledField._batch` for records in memory; `order` is 2 with the gradient, else 1.

    A block of points goes through one step at a time: angles, cells, sums, Cartesian components. So the
    first and the last step vectorise across points, and each record is fetched before it is needed.
    """
    degree, leading, record_bytes = terms.degree, terms.leading, terms.record_bytes
    third = -(-record_bytes // (3 * 64)) * 64

    def table_batch(handle: int, address: int) -> int:
        context, batch = ints_at(handle)[CONTEXT], ints_at(address)
        total, points, potential, acceleration, gradient = batch[0], batch[1], batch[2], batch[3], batch[4]
        body, first_record = body_of(context), ints_at(context)[RECORDS]
        inverse, axial = stack_floats(_BLOCK), stack_floats(_BLOCK)
        colatitude, revolutions = stack_floats(_BLOCK), stack_floats(_BLOCK)
        local, slopes, sums = stack_floats(_THREE_ROWS), stack_floats(_THREE_ROWS), stack_floats(_TEN_ROWS)
        records, ring = ints_at(address_of(stack_floats(_BLOCK))), address_of(stack_floats(_RING_WORDS))
        unwanted, out = address_of(stack_floats(_THREE_ROWS)), stack_floats(OUTPUTS)
        queue, due = ints_at(address_of(stack_floats(_BLOCK))), ints_at(address_of(stack_floats(_BLOCK)))
        for start in range(0, total, _BLOCK):
            count = min(_BLOCK, total - start)
            xyz = floats_at(points + 24 * start)
            values = floats_at(potential + 8 * start if potential else address_of(revolutions))
            vectors = floats_at(acceleration + 24 * start if acceleration else unwanted)
            matrices = gradient + 72 * start

            for p in range(count):
                inverse[p], axial[p], colatitude[p], revolutions[p] = spherical(*_point(xyz, p))

            for p in range(count):
                records[p], place, rates = 0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
                if in_range(context, inverse[p]):
                    x, y, _ = _point(xyz, p)
                    cell, place, rates = find_cell(context, x, y, inverse[p], colatitude[p], revolutions[p])
                    records[p] = first_record + cell * record_bytes
                local[p], local[p + _BLOCK], local[p + 2 * _BLOCK] = place
                slopes[p], slopes[p + _BLOCK], slopes[p + 2 * _BLOCK] = rates

            queued, last, sent = 0, 0, 0
            for p in range(count):  # each record that differs from the one before
                queue[queued] = records[p]
                queued += (records[p] != last) & (records[p] != 0)
                due[p], last = queued, records[p]

            for p in range(-_AHEAD, count):
                wanted = due[min(p + _AHEAD, count - 1)]
                sent = _fetch_third(queue, sent, wanted, third)
                coming = p + _RING_AHEAD
                if 0 <= coming < count:
                    buffer = ring + 8 * BUFFER_WORDS * (coming & (_RING - 1))
                    polynomials(degree, leading, order, buffer, _column(local, coming))
                sent = _fetch_third(queue, sent, wanted, third)
                if p >= 0:  # a point outside takes the first record for now
                    buffer = ring + 8 * BUFFER_WORDS * (p & (_RING - 1))
                    for row, value in enumerate(
                        series(degree, leading, order, buffer, records[p] or first_record)
                    ):
                        sums[p + row * _BLOCK] = value
                sent = _fetch_third(queue, sent, wanted, third)

            for p in range(count):
                first = (sums[p], *_column(sums, p + _BLOCK))
                values[p], (vectors[3 * p], vectors[3 * p + 1], vectors[3 * p + 2]) = first_order(
                    body, _point(xyz, p), inverse[p], axial[p], _column(slopes, p), first
                )
            for p in range(count if order == 2 else 0):
                second = (
                    sums[p],
                    *_column(sums, p + _BLOCK),
                    *_column(sums, p + 4 * _BLOCK),
                    *_column(sums, p + 7 * _BLOCK),
                )
                matrix = floats_at(matrices + 72 * p)
                second_order(body, _point(xyz, p), inverse[p], axial[p], _column(slopes, p), second, matrix)

            for p in range(count):
                if not records[p]:
                    x, y, z = _point(xyz, p)
                    status = evaluate(handle, x, y, z, GRADIENT if order == 2 else ACCELERATION, out)
                    if status != OK:
                        batch[0] = start + p
                        return status
                    values[p] = out[0]
                    vectors[3 * p] = out[1]
                    vectors[3 * p + 1] = out[2]
                    vectors[3 * p + 2] = out[3]
                    for element in range(9 if order == 2 else 0):
                        floats_at(matrices)[9 * p + element] = out[4 + element]
        return OK

    return c_function("int32(int64, int64)", table_batch)

"""The cells of a polyhedron's table, and the kernel that sums them.

A cell sums the faces that are near it exactly. The field of all the others is harmonic there, so each of its
four channels is a series of solid harmonics: the acceleration a, and w = Σ (n · vertex) I in the notation of
face_sums.py, from which the potential is (w + r · a) / 2. Lengths are from the centre of mass, values are in
units of G ρ, and a cell's own coordinates run from −1 to 1.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav import compiled
from chebgrav.compiled import (
    CONTEXT,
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
from chebgrav.elementary import shifted, short_ints_at, singles_at
from chebgrav.field import CompiledField, Floats
from chebgrav.jit import c_function, inner
from chebgrav.polyhedra import solid_harmonics
from chebgrav.polyhedra.face_sums import BLOCK, BLOCK_SIZE, RECORD, add_block, finish, vector_at
from chebgrav.polyhedra.solid_harmonics import MAX_DEGREE, MAX_TERMS
from chebgrav.vectors import dot, inline, minus

REACH = 2.0  # enclosing radii: half the side of the first cube, and the sphere in which the cells are used
CHANNELS = 4
OCTANTS = np.array([[1.0 if k >> axis & 1 else -1.0 for axis in range(3)] for k in range(8)])

_LANES, _FOUR_ROWS = 4, 4 * MAX_TERMS
_CENTRE, _FACTOR, _HALF_SIDE = 0, 3, 4  # the kernel's data: floats, then whole numbers, then addresses
_DEGREE, _WIDE_TERMS, _RECORDS, _CHILDREN, _STARTS, _NEAR, _WIDE, _NARROW, _END = range(5, 14)
_FAR, _HELD, _GATHERED = SCRATCH, SCRATCH + 1, SCRATCH + 8  # a handle: _HELD is 1 + the cell of its faces
_KEPT_BLOCKS = 4


class Octree(NamedTuple):
    """The arrays of a table."""

    children: NDArray[np.int32]  # [cube, octant]: a later cube; or, if negative, the cell −1 − that
    starts: NDArray[np.int64]  # where each cell's faces begin in `near`, and where the last cell's end
    near: NDArray[np.int32]  # the faces that are summed exactly
    wide: Floats  # [cell, channel, term]: the first coefficients
    narrow: NDArray[np.float32]  # and the rest

    @property
    def degree(self) -> int:
        return math.isqrt(self.wide.shape[2] + self.narrow.shape[2]) - 1

    def check(self, faces: int) -> None:
        """Raise a ValueError unless the kernel can follow every index."""
        children, starts, near, wide, narrow = self
        kinds = [(array.dtype.name, array.ndim) for array in self]
        if kinds != [("int32", 2), ("int64", 1), ("int32", 1), ("float64", 3), ("float32", 3)]:
            raise ValueError("an array has the wrong type")
        cells, terms = len(wide), wide.shape[2] + narrow.shape[2]
        shapes = children.shape[1], len(starts), wide.shape[1], narrow.shape[:2], (self.degree + 1) ** 2
        if shapes != (8, cells + 1, CHANNELS, (cells, CHANNELS), terms) or not 0 <= self.degree <= MAX_DEGREE:
            raise ValueError("the arrays differ in shape")
        later = (children > np.arange(len(children))[:, None]) & (children < len(children))
        if not len(children) or not np.where(children < 0, children >= -cells, later).all():
            raise ValueError("a cube has a child that does not exist")
        if (
            starts[0]
            or starts[-1] != len(near)
            or (starts[1:] < starts[:-1]).any()
            or ((near < 0) | (near >= faces)).any()
        ):
            raise ValueError("a cell has a face that does not exist")

    def cubes(self) -> tuple[Floats, Floats]:
        """The centre and half the side of each cell, in enclosing radii."""
        centres, halves = np.zeros((len(self.wide), 3)), np.zeros(len(self.wide))
        cubes, middles, half = np.zeros(1, int), np.zeros((1, 3)), REACH
        while len(cubes):
            half, found = half / 2, self.children[cubes].ravel()
            middles = (middles[:, None] + half * OCTANTS).reshape(-1, 3)
            cells = -1 - found[found < 0]
            centres[cells], halves[cells] = middles[found < 0], half
            cubes, first = np.unique(found[found >= 0], return_index=True)
            middles = middles[found >= 0][first]
        return centres, halves


@inner(fastmath={"contract", "reassoc"})
def _sum_channels(coefficients: Any, terms: Any, count: int, sums: Any) -> None:
    x = y = z = w = 0.0
    for k in range(count):
        x, y = x + terms[k] * coefficients[k], y + terms[k] * coefficients[count + k]
        z, w = z + terms[k] * coefficients[2 * count + k], w + terms[k] * coefficients[3 * count + k]
    sums[0], sums[1], sums[2], sums[3] = sums[0] + x, sums[1] + y, sums[2] + z, sums[3] + w


@inline
def _gather(words: Any, first: int, count: int, block: Any) -> None:
    """Lay some near faces side by side, and fill the last vector with faces that add nothing."""
    for f in range(count):
        record = shifted(
            floats_at(words[_RECORDS]), RECORD * np.int64(short_ints_at(words[_NEAR])[first + f])
        )
        for k in range(RECORD):
            block[k * BLOCK + f] = record[k]
    for f in range(count, count + -count % _LANES):
        for k in range(RECORD):
            block[k * BLOCK + f] = 0.0


def _kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    own, out = ints_at(handle), floats_at(address)
    data, words = floats_at(own[CONTEXT]), ints_at(own[CONTEXT])
    point, half = minus((x, y, z), vector_at(data, _CENTRE, 1)), data[_HALF_SIDE]
    if not dot(point, point) < half * half:
        return evaluate(own[_FAR], point[0], point[1], point[2], level, address)
    u, v, w, cube, scale = point[0] / half, point[1] / half, point[2] / half, 0, 1 / half
    while cube >= 0:
        cube = short_ints_at(words[_CHILDREN])[8 * cube + (u >= 0) + 2 * (v >= 0) + 4 * (w >= 0)]
        u = 2 * u + (-1.0 if u >= 0 else 1.0)
        v = 2 * v + (-1.0 if v >= 0 else 1.0)
        w = 2 * w + (-1.0 if w >= 0 else 1.0)
        scale *= 2

    cell = -1 - cube
    degree = words[_DEGREE]
    wide = words[_WIDE_TERMS]
    terms = stack_floats(_FOUR_ROWS)
    sums = stack_floats(CHANNELS)
    narrow = (degree + 1) ** 2 - wide
    solid_harmonics.fill(degree, (u, v, w), terms)
    if level >= GRADIENT:
        along_y, along_z = shifted(terms, 2 * MAX_TERMS), shifted(terms, 3 * MAX_TERMS)
        solid_harmonics.differentiate(degree, terms, shifted(terms, MAX_TERMS), along_y, along_z)
    for i in range(OUTPUTS):
        out[i] = 0.0
    for row in range(4 if level >= GRADIENT else 1):
        sums[0] = sums[1] = sums[2] = sums[3] = 0.0
        these = shifted(terms, row * MAX_TERMS)
        _sum_channels(shifted(floats_at(words[_WIDE]), CHANNELS * wide * cell), these, wide, sums)
        _sum_channels(
            shifted(singles_at(words[_NARROW]), CHANNELS * narrow * cell), shifted(these, wide), narrow, sums
        )
        for axis in range(3):
            out[1 + 3 * row + axis] = sums[axis] * (scale if row else 1.0)
        if not row:
            out[0] = (sums[3] + dot(point, vector_at(sums, 0, 1))) / 2

    # An orbit stays in a cell for many points, so its faces are kept, unless they are too many.
    first, last = ints_at(words[_STARTS])[cell], ints_at(words[_STARTS])[cell + 1]
    for start in range(first, last, BLOCK):
        count, number = min(BLOCK, last - start), (start - first) // BLOCK % _KEPT_BLOCKS
        block = floats_at(handle + 8 * (_GATHERED + BLOCK_SIZE * number))
        if own[_HELD] != cell + 1:
            _gather(words, start, count, block)
        add_block(block, count + -count % _LANES, point, level, out)
    own[_HELD] = cell + 1 if last - first <= _KEPT_BLOCKS * BLOCK else 0
    finish(data[_FACTOR], out)
    return OK


@cache
def _compiled() -> Any:
    return c_function(compiled.SIGNATURE, _kernel)


def new_handle(tree: Octree, records: Floats, far: CompiledField, centre: Floats, factor: float) -> Handle:
    """For a table with this field beyond the cells, whose radius is the enclosing one. `factor` is G ρ."""
    data, beyond = np.zeros(_END), far.handle()
    data[:_DEGREE] = *centre, factor, REACH * far.radius
    data.view(np.int64)[_DEGREE:] = (
        tree.degree,
        tree.wide.shape[2],
        *(each.ctypes.data for each in (records, *tree)),
    )
    scratch = _GATHERED - SCRATCH + _KEPT_BLOCKS * BLOCK_SIZE
    handle = compiled.new_handle(
        (data, records, tree, beyond), _compiled().address, data.ctypes.data, scratch
    )
    handle[_FAR] = beyond.ctypes.data
    return handle

"""Building the octree of a polyhedron.

A cube takes over its parent's series, which is a polynomial and so moves exactly, and also its near faces.
It fits the farthest of those into the series, shell by shell, while the error that it measures on its own
surface is within what is left of the tolerance. A harmonic error is nowhere greater than there. If too many
faces stay near, the cube is divided. So no cube below the first few ever sums the whole body.
"""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.compiled import floats_at, stack_floats
from chebgrav.elementary import shifted
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.jit import inner, kernel
from chebgrav.polyhedra.face_sums import (
    AREA,
    BLOCK,
    RECORD,
    WORK,
    face_at,
    face_integral,
    prepare,
    square_distance,
    take_logs_and_angles,
    vector_at,
)
from chebgrav.polyhedra.octree import CHANNELS, OCTANTS, REACH, Octree
from chebgrav.polyhedra.solid_harmonics import MAX_DEGREE, terms_at
from chebgrav.progress import progress_bar
from chebgrav.sizes import free_memory, size_text
from chebgrav.tables.request import Resources
from chebgrav.vectors import dot, inline

_SHELLS = (9.0, 6.0, 4.8, 4.0, 3.4, 3.0, 2.7, 2.4, 2.2, 2.0)  # distances from the centre, in half sides
_MOST_NEAR = 96  # faces, beyond which a cube is divided
_SMALLEST = 0.25  # of the typical near face. Where many faces meet, smaller cubes would have no fewer
_DEEPEST = 14
_FITTED = 0.6  # of the tolerance; the rest is for errors between the samples, and for rounding
_SPENT = 0.4  # of what is left, by a cube that is divided
_SINGLE_ERROR = 1e-8  # the least tolerance at which all terms past the degree 3 may be float32


class _Cube(NamedTuple):
    centre: Floats
    near: NDArray[np.int32]
    series: Floats  # [channel, term]
    error: float  # the sum of those of its own fit and of its ancestors' fits
    is_cell: bool


@inline
def _add_face(record: Any, points: Any, count: int, values: Any) -> None:
    """Add to the channels at some points. Both lie as [number, point]."""
    face, work = face_at(record, 0, 1), stack_floats(WORK)
    n, offset = face[1], dot(face[1], face[0][0])
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        for i in range(size):
            prepare(face, vector_at(shifted(points, first + i), 0, count), shifted(work, i))
        take_logs_and_angles(work, size)
        for i in range(size):
            point = vector_at(shifted(points, first + i), 0, count)
            work[i] = face_integral(face, point, shifted(work, i))[0]
        for channel, factor in enumerate((-n[0], -n[1], -n[2], offset)):
            row = shifted(values, channel * count + first)
            for i in range(size):
                row[i] += factor * work[i]


@inner(fastmath={"contract", "reassoc"})
def _multiply(matrix: Floats, vectors: Floats, out: Floats) -> None:
    """out[channel] = matrix @ vectors[channel]."""
    for row in range(len(matrix)):
        x = y = z = w = 0.0
        for k in range(matrix.shape[1]):
            a = matrix[row, k]
            x += a * vectors[0, k]
            y += a * vectors[1, k]
            z += a * vectors[2, k]
            w += a * vectors[3, k]
        out[0, row], out[1, row], out[2, row], out[3, row] = x, y, z, w


@kernel
def _fit_shells(
    records: Floats,
    faces: NDArray[np.int32],
    centre: Floats,
    half: float,
    points: Floats,
    fit: Floats,
    terms: Floats,
    allowed: float,
    radius: float,
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """The shell of each face; and the series and its error, for the faces of 0, 1, 2 ... shells.

    The error is infinite from the first that is past the one `allowed`.
    """
    count, first = points.shape[1], floats_at(records.ctypes.data)
    shells = np.zeros(len(faces), np.int64)
    values = np.zeros((CHANNELS, count))
    fitted = np.empty((CHANNELS, count))
    series, errors = np.zeros((len(_SHELLS) + 1, CHANNELS, len(fit))), np.full(len(_SHELLS) + 1, np.inf)
    for f in range(len(faces)):
        square = square_distance(
            shifted(first, RECORD * np.int64(faces[f])), (centre[0], centre[1], centre[2])
        )
        for ratio in _SHELLS:
            shells[f] += square < (ratio * half) ** 2
    errors[0] = 0.0
    for shell in range(len(_SHELLS)):
        for f in range(len(faces)):
            if shells[f] == shell:
                record = shifted(first, RECORD * np.int64(faces[f]))
                _add_face(record, floats_at(points.ctypes.data), count, floats_at(values.ctypes.data))
        if not (shells == shell).any():
            series[shell + 1], errors[shell + 1] = series[shell], errors[shell]
            continue
        _multiply(fit, values, series[shell + 1])
        _multiply(terms, series[shell + 1], fitted)
        worst = 0.0
        for i in range(count):
            miss = fitted[0, i] - values[0, i], fitted[1, i] - values[1, i], fitted[2, i] - values[2, i]
            worst = max(worst, dot(miss, miss), ((fitted[3, i] - values[3, i]) / radius) ** 2)
        if not worst <= allowed**2:
            break
        errors[shell + 1] = math.sqrt(worst)
    return shells, series, errors


class _Divider:
    """Makes the eight children of a cube."""

    def __init__(self, records: Floats, radius: float, volume: float, tolerance: float) -> None:
        self._records, self._radius, self._budget = records, radius, _FITTED * tolerance * volume
        degree = min(max(round(-2 * math.log10(tolerance)) - 2, 6), MAX_DEGREE)
        line = np.cos(np.linspace(0, math.pi, degree + 1 - degree // 5))
        points = np.array([p for p in itertools.product(line, repeat=3) if max(map(abs, p)) == 1])
        points = np.vstack([points, points[: -len(points) % 4]])  # whole vectors
        self._samples, self._terms = points.T.copy(), terms_at(degree, points)
        sizes = abs(self._terms).max(axis=0)
        self._fit = np.ascontiguousarray(np.linalg.pinv(self._terms / sizes) / sizes[:, None])
        self._moves = [(self._fit @ terms_at(degree, (points + octant) / 2)).T.copy() for octant in OCTANTS]
        everything = np.arange(len(records), dtype=np.int32)
        self.first = _Cube(np.zeros(3), everything, np.zeros((CHANNELS, len(self._fit))), 0.0, False)

    def child(self, parent: _Cube, octant: int, depth: int) -> _Cube:
        half = REACH * self._radius / 2**depth
        centre, series = parent.centre + half * OCTANTS[octant], parent.series @ self._moves[octant]
        farthest = min(max(math.hypot(*abs(centre) + half), self._radius), REACH * self._radius)
        left = self._budget / farthest**2 - parent.error
        shells, fits, errors = _fit_shells(
            self._records,
            parent.near,
            centre,
            half,
            centre[:, None] + half * self._samples,
            self._fit,
            self._terms,
            left,
            self._radius,
        )
        taken = np.flatnonzero(errors <= left)[-1]
        near = parent.near[shells >= taken]
        is_cell = len(near) <= _MOST_NEAR or depth == _DEEPEST
        is_cell = is_cell or half < _SMALLEST * math.sqrt(np.median(self._records[near, AREA]))
        if not is_cell:
            taken = np.flatnonzero(errors <= _SPENT * left)[-1]
        return _Cube(
            centre, parent.near[shells >= taken], series + fits[taken], parent.error + errors[taken], is_cell
        )


def build(records: Floats, radius: float, volume: float, tolerance: float, resources: Resources) -> Octree:
    """The cells for a body with this enclosing radius. They do not depend on the number of threads."""
    divider, children, limit = _Divider(records, radius, volume, tolerance), list[int](), free_memory() // 3
    split = 16 if tolerance >= _SINGLE_ERROR else 64
    near, wide, narrow, cubes, nbytes = list[NDArray[np.int32]](), [], [], 1, 0
    level = [(divider.first, 1.0)]  # the cubes of one depth, each with its share of the progress bar

    def divided(cube: _Cube, depth: int) -> list[_Cube]:
        return [divider.child(cube, octant, depth) for octant in range(8)]

    pool = ThreadPoolExecutor(resources.cores)
    try:
        with progress_bar("Building the table", 1, resources.progress) as advance:
            for depth in range(1, _DEEPEST + 1):
                parents, level = level, []
                families = pool.map(divided, [cube for cube, _ in parents], itertools.repeat(depth))
                for (_, share), family in zip(parents, families, strict=True):
                    weights = np.array([len(cube.near) + 1.0 for cube in family])
                    for cube, own in zip(family, share * weights / weights.sum(), strict=True):
                        children.append(-1 - len(near) if cube.is_cell else cubes)
                        if not cube.is_cell:
                            cubes += 1
                            level.append((cube, own))
                            continue
                        near.append(cube.near)
                        wide.append(cube.series[:, :split].copy())
                        narrow.append(cube.series[:, split:].astype(np.float32))
                        nbytes += near[-1].nbytes + wide[-1].nbytes + narrow[-1].nbytes
                        advance(own)
                    if nbytes > limit:
                        raise ChebgravError(
                            f"the table would take more than {size_text(limit)}, a third of the free memory; "
                            "loosen the tolerance, or use a shape with fewer faces"
                        )
    finally:
        pool.shutdown(cancel_futures=True)
    starts = np.cumsum([0, *map(len, near)], dtype=np.int64)
    return Octree(
        np.array(children, np.int32).reshape(-1, 8),
        starts,
        np.concatenate(near),
        np.array(wide),
        np.array(narrow),
    )

"""The exact field of a whole polyhedron at many points, in about half the time of face_sums.py.

Points side by side share each vertex's distance among its faces, and each edge's logarithm L among its two.
In the notation of that module an edge has the dyad M = Σ n mᵀ over its faces and the factor L, and a face has
M = −n nᵀ and the factor ω. With v any of its vertices, and each term times its factor,

    gradient = Σ M,        acceleration = −Σ M (v − r),        potential = Σ (v − r)ᵀ M (v − r) / 2,

so all three follow from the sums of M, M v and vᵀ M v, which do not depend on the point r.
"""

import math
from typing import Any

import numpy as np

from chebgrav.compiled import stack_floats
from chebgrav.elementary import atan2, log_ratio
from chebgrav.field import FieldValues, Floats
from chebgrav.jit import kernel
from chebgrav.polyhedra.face_sums import AREA, LENGTHS, NORMAL
from chebgrav.polyhedra.mesh import Indices, edge_keys
from chebgrav.vectors import FUSED, inline

WIDTH = 64  # points side by side
_ROWS = 8  # edges or faces whose factors are held at once
_HELD = _ROWS * WIDTH
_UPPER, _SYMMETRIC = np.triu_indices(3), np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_PAIRS_AT_ONCE = 2e7  # of a face and a point, between which Ctrl-C is heard


@inline
def _add_weighted(weights: Floats, first: int, factors: Any, sums: Floats) -> None:
    for k in range(len(sums)):
        w = stack_floats(_ROWS)
        for row in range(_ROWS):
            w[row] = weights[first + row, k]
        for i in range(sums.shape[1]):
            total = sums[k, i]
            for row in range(_ROWS):
                total += w[row] * factors[row * WIDTH + i]
            sums[k, i] = total


@kernel(fastmath=FUSED, _nrt=False)
def _add_sums(
    vertices: Floats,
    ends: Indices,
    sizes: Floats,
    weights: Floats,
    edges: int,
    points: Floats,
    distances: Floats,
    sums: Floats,
) -> None:
    """Add to sums [group, weight, point], for points [group, axis, point]. The first rows are the edges'."""
    width, factors, others = points.shape[2], stack_floats(_HELD), stack_floats(_HELD)
    for group in range(len(points)):
        x, y, z = points[group, 0], points[group, 1], points[group, 2]
        for v in range(len(vertices)):
            vx, vy, vz = vertices[v, 0], vertices[v, 1], vertices[v, 2]
            for i in range(width):
                distances[v, i] = math.sqrt((vx - x[i]) ** 2 + (vy - y[i]) ** 2 + (vz - z[i]) ** 2)
        for first in range(0, len(ends), _ROWS):
            for row in range(_ROWS):
                at, size = row * WIDTH, sizes[first + row]
                a = distances[ends[first + row, 0]]
                b = distances[ends[first + row, 1]]
                c = distances[ends[first + row, 2]]
                ab, bc, ca, nx, ny, nz, offset = size[0], size[1], size[2], size[3], size[4], size[5], size[6]
                if first < edges:
                    for i in range(width):
                        factors[at + i] = log_ratio(a[i] + b[i], ab)
                    continue
                for i in range(width):
                    ra, rb, rc = a[i], b[i], c[i]
                    factors[at + i] = offset - nx * x[i] - ny * y[i] - nz * z[i]
                    others[at + i] = (ra + rb) * (rb + rc) * (rc + ra) - ra * bc - rb * ca - rc * ab
            for i in range(0 if first < edges else _HELD):
                factors[i] = 2 * atan2(factors[i], others[i])
            _add_weighted(weights, first, factors, sums[group])


def _weights(dyads: Floats, vertices: Floats) -> Floats:
    dyads = (dyads + dyads.mT) / 2  # as they are already, but beside a face that has no area
    moved = np.vecdot(dyads, vertices[:, None])
    return np.column_stack([dyads[:, *_UPPER], moved, np.vecdot(moved, vertices)])


class BatchSums:
    """For a body with these vertices and faces, whose `records` are from the same origin."""

    def __init__(self, vertices: Floats, faces: Indices, records: Floats) -> None:
        n, following = records[:, NORMAL : NORMAL + 3], np.roll(faces, -1, axis=1)
        keys, edge_of = np.unique(edge_keys(faces, following, len(vertices)), return_inverse=True)
        first, second = np.divmod(keys, len(vertices))
        lengths = np.linalg.norm(vertices[first] - vertices[second], axis=1)
        dyads = np.zeros((len(keys), 3, 3))
        outward = np.cross(vertices[following] - vertices[faces], n[:, None])
        outward /= lengths[edge_of.reshape(-1, 3), None]
        np.add.at(dyads, edge_of.reshape(-1, 3), n[:, None, :, None] * outward[:, :, None])
        # An edge's size is its length. A face's are its edges' squares, and the plane that gives 4 area h.
        plane = 2 * records[:, AREA, None] * np.column_stack([n, np.vecdot(n, records[:, :3])])
        parts = (
            (np.column_stack([first, second, second]), faces),
            (
                np.pad(lengths[:, None], [(0, 0), (0, 6)]),
                np.hstack([records[:, LENGTHS : LENGTHS + 3] ** 2, plane]),
            ),
            (_weights(dyads, vertices[first]), _weights(-n[:, :, None] * n[:, None], records[:, :3])),
        )
        padded = (
            np.vstack([np.pad(each, [(0, -len(each) % _ROWS), (0, 0)]) for each in pair]) for pair in parts
        )
        self._vertices, self._arrays = vertices, (*padded, len(keys) + -len(keys) % _ROWS)
        self._groups = math.ceil(_PAIRS_AT_ONCE / (WIDTH * (len(faces) + 100)))

    def at(self, points: Floats) -> FieldValues:
        """In units of G ρ, at points (n, 3)."""
        groups = np.pad(points, [(0, -len(points) % WIDTH), (0, 0)]).reshape(-1, WIDTH, 3).mT.copy()
        sums, distances = np.zeros((len(groups), 10, WIDTH)), np.empty((len(self._vertices), WIDTH))
        for first in range(0, len(groups), self._groups):
            some = np.s_[first : first + self._groups]
            _add_sums(self._vertices, *self._arrays, groups[some], distances, sums[some])
        rows = sums.mT.reshape(-1, 10)[: len(points)]
        gradient, moved = rows[:, _SYMMETRIC], rows[:, 6:9]
        acceleration = np.vecdot(gradient, points[:, None]) - moved
        return FieldValues((rows[:, 9] + np.vecdot(acceleration - moved, points)) / 2, acceleration, gradient)

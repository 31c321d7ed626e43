"""Where a point is from a polyhedron's surface: how far, and on which side.

The faces lie in a binary tree of boxes, whose node k has the children 2k and 2k + 1. The side comes from the
faces that a ray crosses, which holds for bodies of any shape and with cavities.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from chebgrav import compiled
from chebgrav.compiled import BAD_POSITION, CONTEXT, OK, SCRATCH, Handle, floats_at, ints_at, stack_floats
from chebgrav.elementary import shifted
from chebgrav.field import CompiledField, Floats
from chebgrav.jit import c_function, inner
from chebgrav.polyhedra.face_sums import NORMAL, A, B, C, square_distance, vector_at
from chebgrav.vectors import Vector, cross, dot, minus

ON_SURFACE = 1e-9  # of the radius: a point this far under the surface may have been meant to lie on it

_FACE, _BOX, _LEAST_LEAF, _STACK = NORMAL + 3, 6, 4, 64
_LEAVES, _LEAF_SIZE, _DEPTH_OF_SURFACE, _HEAD = range(4)  # the data's first numbers; then boxes, then faces
_RAY = (0.3713906763541037, 0.5570860145311556, 0.7427813527082074 + 1e-3 * math.pi)  # along no likely edge
_LATEST, _CLEAR_AT, _CLEAR, _END = 0, 3, 6, 7  # a watching handle's scratch


@inner
def _square_to_box(box: Any, p: Vector) -> float:
    total = 0.0
    for axis in range(3):
        total += max(box[axis] - p[axis], p[axis] - box[3 + axis], 0.0) ** 2
    return total


@inner
def _faces_of(data: Any, node: int) -> Any:
    leaves = int(data[_LEAVES])
    return shifted(data, _HEAD + 2 * leaves * _BOX + (node - leaves) * int(data[_LEAF_SIZE]) * _FACE)


@inner
def _distance(data: Any, p: Vector) -> float:
    boxes, stack, count, best = shifted(data, _HEAD), stack_floats(_STACK), 1, math.inf
    stack[0] = 1
    while count:
        count -= 1
        node = int(stack[count])
        if _square_to_box(shifted(boxes, _BOX * node), p) >= best:
            continue
        if node >= data[_LEAVES]:
            for face in range(int(data[_LEAF_SIZE])):
                best = min(best, square_distance(shifted(_faces_of(data, node), _FACE * face), p))
            continue
        left = shifted(boxes, 2 * _BOX * node)
        nearer = 2 * node + (_square_to_box(shifted(left, _BOX), p) < _square_to_box(left, p))
        stack[count], stack[count + 1], count = nearer ^ 1, nearer, count + 2
    return math.sqrt(best)


@inner
def _crossing(record: Any, p: Vector) -> int:
    """1 if the ray from `p` leaves the body through this face, −1 if it enters, and otherwise 0."""
    a = minus(vector_at(record, A, 1), p)
    b = minus(vector_at(record, B, 1), p)
    c = minus(vector_at(record, C, 1), p)
    sides = dot(cross(a, b), _RAY), dot(cross(b, c), _RAY), dot(cross(c, a), _RAY)
    height = dot(a, vector_at(record, NORMAL, 1))
    return 1 if min(sides) > 0 and height > 0 else -1 if max(sides) < 0 and height < 0 else 0


@inner
def _is_inside(data: Any, p: Vector) -> bool:
    stack, count, winding = stack_floats(_STACK), 1, 0
    stack[0] = 1
    while count:
        count -= 1
        node, enters, leaves = int(stack[count]), 0.0, math.inf
        box = shifted(data, _HEAD + _BOX * node)
        for axis in range(3):
            enters = max(enters, (box[axis] - p[axis]) * (1 / _RAY[axis]))
            leaves = min(leaves, (box[3 + axis] - p[axis]) * (1 / _RAY[axis]))
        if enters > leaves * (1 + 1e-12):
            continue
        if node < data[_LEAVES]:
            stack[count], stack[count + 1], count = 2 * node, 2 * node + 1, count + 2
            continue
        for face in range(int(data[_LEAF_SIZE])):
            winding += _crossing(shifted(_faces_of(data, node), _FACE * face), p)
    return winding > 0


def _kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    """At the level 0 the altitude. Above that, for the points of a run in turn: see `Surface.handle`."""
    data, out, p = floats_at(ints_at(handle)[CONTEXT]), floats_at(address), (x, y, z)
    if not dot(p, p) < math.inf:
        return BAD_POSITION
    seen = floats_at(handle + 8 * SCRATCH)
    step, moved = minus(p, vector_at(seen, _LATEST, 1)), minus(p, vector_at(seen, _CLEAR_AT, 1))
    chord, clear = math.sqrt(dot(step, step)), seen[_CLEAR] - math.sqrt(dot(moved, moved))
    if level == 0 or clear <= chord:
        clear = _distance(data, p) * (-1.0 if _is_inside(data, p) else 1.0)
        seen[_CLEAR_AT], seen[_CLEAR_AT + 1], seen[_CLEAR_AT + 2], seen[_CLEAR] = x, y, z, clear
    seen[_LATEST], seen[_LATEST + 1], seen[_LATEST + 2] = p
    out[0], out[1], out[2] = clear, clear <= chord, clear < -data[_DEPTH_OF_SURFACE]
    return OK


@cache
def _compiled() -> Any:
    return c_function(compiled.SIGNATURE, _kernel)


class Surface(CompiledField):
    """The faces with these `records`, moved by `centre`. As a field, its potential is the altitude."""

    def __init__(self, records: Floats, centre: Floats, radius: float) -> None:
        self.gm, self.radius = 0.0, radius
        levels = max(0, int(math.log2(len(records) / _LEAST_LEAF)))
        size = -(-len(records) // 2**levels)
        faces = records[:, :_FACE] + np.append(np.tile(centre, 3), np.zeros(3))
        # The leaves are filled up with faces that are single vertices.
        spare = faces[np.linspace(0, len(faces) - 1, (size << levels) - len(faces)).astype(int), :3]
        faces = np.vstack([faces, np.hstack([spare, spare, spare, 0 * spare])])
        middles, order = faces[:, :NORMAL].reshape(-1, 3, 3).mean(axis=1), np.arange(len(faces))
        for level in range(levels):
            nodes = middles[order].reshape(2**level, -1, 3)
            along = np.take_along_axis(nodes, np.ptp(nodes, axis=1).argmax(axis=1)[:, None, None], axis=2)
            order = np.take_along_axis(order.reshape(2**level, -1), along[..., 0].argsort(axis=1), 1).ravel()
        corners = faces[order, :NORMAL].reshape(2**levels, -1, 3)
        boxes = [np.hstack([corners.min(axis=1), corners.max(axis=1)])]
        while len(pairs := boxes[0]) > 1:
            pairs = pairs.reshape(-1, 2, _BOX)
            boxes.insert(0, np.hstack([pairs[..., :3].min(axis=1), pairs[..., 3:].max(axis=1)]))
        head = [2**levels, size, ON_SURFACE * radius, *np.zeros(_BOX)]
        self._data = np.concatenate([head, np.vstack(boxes).ravel(), faces[order].ravel()])

    def is_under(self, positions: Floats) -> Any:
        """Whether points are inside by more than rounding."""
        return self.potential(positions) < -ON_SURFACE * self.radius

    def handle(self) -> Handle:
        """Above the level 0, out[1] says whether the way from the last point may touch the surface, and
        out[2] whether this point is inside. That is quick while points stay in a sphere known to be clear.
        """
        return compiled.new_handle(self._data, _compiled().address, self._data.ctypes.data, _END)

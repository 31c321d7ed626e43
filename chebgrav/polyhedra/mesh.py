"""From vertices and faces as they are given to a closed surface that is wound outward."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats, as_positions

MAX_FACES = 1_000_000
_MOST_SHELLS = 200  # of which each is checked against all the faces
_SIZES = (1e-6, 1e12)  # m
_FARTHEST = 1e6  # times its own size from the origin

Indices = NDArray[np.int64]
Place = Callable[[int], str]  # what an error calls the face with this index


class Mesh(NamedTuple):
    """Vertices (n, 3) that are all used and distinct, and faces (m, 3) that count them from 0."""

    vertices: Floats
    faces: Indices


def check_count(faces: int, where: object = "the shape") -> None:
    """Refuse too many faces."""
    if faces > MAX_FACES:
        raise ChebgravError(f"{where} has more than the limit of {MAX_FACES:,} faces; use a coarser model")


def _point(position: Floats) -> str:
    return f"({', '.join(f'{value:.7g}' for value in position)}) m"


def _from_zero(vertices: Floats, faces: Indices, place: Place) -> Indices:
    """The faces, whose indices may count from 0 or from 1. If both could be, the one with shorter edges."""
    count, base = len(vertices), int(faces.min() != 0)
    for row, column in np.argwhere((faces < base) | (faces >= count + base))[:1]:
        raise ChebgravError(
            f"{place(row)}: there is no vertex {faces[row, column]}; they are numbered from {base} to "
            f"{count - 1 + base}"
        )
    if base and faces.max() < count:
        lengths = [
            np.abs(vertices[each] - vertices[np.roll(each, 1, axis=1)]).sum() for each in (faces, faces - 1)
        ]
        base = int(not lengths[0] < lengths[1])
    return faces - base


def edge_keys(starts: Indices, ends: Indices, vertices: int) -> Indices:
    """A number for each edge, whichever way it runs. Its divmod by the count of `vertices` gives the ends."""
    return np.minimum(starts, ends) * vertices + np.maximum(starts, ends)


def _check_closed(vertices: Floats, faces: Indices, place: Place) -> None:
    """Each edge must be run along as often in one direction as in the other."""
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    _, edge, uses = np.unique(edge_keys(starts, ends, len(vertices)), return_inverse=True, return_counts=True)
    is_odd, is_uneven = (uses % 2 == 1)[edge], (np.bincount(edge, np.sign(ends - starts)) != 0)[edge]
    if is_odd.any():
        first, count = int(is_odd.argmax()), np.count_nonzero(uses % 2)
        shared = (
            "belongs to no other face" if uses[edge[first]] == 1 else f"belongs to {uses[edge[first]]} faces"
        )
        raise ChebgravError(
            f"{place(first // 3)}: the surface is open. This face's edge from "
            f"{_point(vertices[starts[first]])} to {_point(vertices[ends[first]])} {shared}; {count:,} edges "
            "are like that"
        )
    if is_uneven.any():
        face = int(is_uneven.reshape(-1, 3).sum(axis=1).argmax())
        first = 3 * face + int(is_uneven[3 * face : 3 * face + 3].argmax())
        raise ChebgravError(
            f"{place(face)}: the faces are not all wound the same way. This one and its neighbour both run "
            f"from {_point(vertices[starts[first]])} to {_point(vertices[ends[first]])}"
        )


def _winding(corners: Floats, point: Floats) -> float:
    """How many times the faces (n, 3, 3) surround a point."""
    a, b, c = (corners - point).swapaxes(0, 1)
    ra, rb, rc = np.linalg.norm([a, b, c], axis=2)
    level = ra * rb * rc + ra * np.vecdot(b, c) + rb * np.vecdot(c, a) + rc * np.vecdot(a, b)
    return float(np.arctan2(np.vecdot(a, np.cross(b, c)), level).sum() / math.tau)


def _check_shells(vertices: Floats, faces: Indices, place: Place) -> None:
    """Where the surface has several parts, each must have empty space on its outer side."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = np.ones(faces.size, bool), (faces.ravel(), np.roll(faces, 1, axis=1).ravel())
    count, shell = connected_components(coo_array(edges, shape=(len(vertices),) * 2), directed=False)
    if count > _MOST_SHELLS:
        raise ChebgravError(f"the surface has {count:,} separate parts; the limit is {_MOST_SHELLS}")
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    for number in range(count if count > 1 else 0):
        face = int((areas * (shell[faces[:, 0]] == number)).argmax())
        outside = corners[face].mean(axis=0) + 1e-6 * normals[face] / math.sqrt(areas[face])
        if winding := round(_winding(corners, outside)):
            cause = "lies inside another" if winding > 0 else "is wound the other way from the rest"
            raise ChebgravError(f"{place(face)}: the part of the surface that has this face {cause}")


def _as_faces(given: Any) -> Indices:
    try:
        faces = np.asarray(given)
        if faces.dtype.kind not in "iuf" or not (abs(faces) < 2**53).all() or (faces % 1).any():
            raise ValueError
    except ValueError:
        raise ChebgravError(
            f"faces must be whole numbers of shape (n, 3); got {checks.shown(given)}"
        ) from None
    if faces.ndim != 2 or faces.shape[1] != 3 or len(faces) < 4:
        raise ChebgravError(f"faces must have the shape (n, 3), with n at least 4; got {faces.shape}")
    check_count(len(faces))
    return faces.astype(np.int64)


def closed_mesh(given: ArrayLike, triangles: ArrayLike, place: Place = "face {}".format) -> Mesh:
    """The surface with these vertices, in metres, and these faces; or an error that names its fault."""
    vertices = as_positions(given, "vertices").reshape(-1, 3)
    faces = _from_zero(vertices, _as_faces(triangles), place)
    for row, column in np.argwhere(~(abs(vertices).max(axis=1)[faces] < 1e30))[:1]:
        raise ChebgravError(f"{place(row)}: its vertex {_point(vertices[faces[row, column]])} is not finite")
    # The vertices keep their order, so that a clean mesh is left as it is.
    used = np.unique(faces)
    _, firsts, same = np.unique(vertices[used] + 0.0, axis=0, return_index=True, return_inverse=True)
    faces = np.argsort(np.argsort(firsts))[same.ravel()][used.searchsorted(faces)]
    vertices = vertices[used[np.sort(firsts)]] + 0.0
    kept = np.flatnonzero((faces != np.roll(faces, 1, axis=1)).all(axis=1))
    faces, size = faces[kept], float(np.ptp(vertices, axis=0).max())
    if not _SIZES[0] <= size <= _SIZES[1] or abs(vertices).max() > _FARTHEST * size:
        raise ChebgravError(
            f"the shape is {size:.3g} m across and reaches {abs(vertices).max():.3g} m from the origin. It "
            f"must be from {_SIZES[0]:g} to {_SIZES[1]:g} m across, and within {_FARTHEST:g} times that of "
            "the origin"
        )
    _check_closed(vertices, faces, lambda face: place(int(kept[face])))
    a, b, c = (vertices - vertices.mean(axis=0))[faces].swapaxes(0, 1)
    volume = np.vecdot(a, np.cross(b, c)).sum() / 6
    if abs(volume) < 1e-12 * size**3:
        raise ChebgravError("the surface encloses no volume")
    faces = np.ascontiguousarray(faces if volume > 0 else faces[:, [0, 2, 1]])
    _check_shells(vertices, faces, lambda face: place(int(kept[face])))
    vertices.flags.writeable = faces.flags.writeable = False
    return Mesh(vertices, faces)

"""Measuring the error of a polyhedron's table against the exact sum."""

from collections.abc import Iterator

import numpy as np

from chebgrav.field import CompiledField, Floats
from chebgrav.polyhedra.field import Polyhedron
from chebgrav.polyhedra.octree import REACH, Octree
from chebgrav.tables.verification import INSIDE

_BATCH = 2000
_LOWEST = 1e-3  # m above the ground, or a millionth of the radius if that is less
_FARTHEST = 1e4  # radii


def errors(table: CompiledField, body: Polyhedron, positions: Floats, threads: int = 1) -> Floats:
    """That of the acceleration at each position, in the tolerance's units. A NaN counts as infinite."""
    difference = table.acceleration(positions, threads) - body.acceleration(positions, threads)
    distance = np.linalg.norm(positions - body.center_of_mass, axis=-1).clip(body.enclosing_radius)
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.linalg.norm(difference * (distance**2 / body.gm)[..., None], axis=-1)
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def over_the_ground(body: Polyhedron, count: int, random: np.random.Generator) -> Floats:
    """Positions over vertices, edges and faces: half of them a millimetre up, and half up to a radius."""
    corners = body.vertices[body.faces[random.integers(len(body.faces), size=count)]]
    weights = random.exponential(size=(count, 3)) * (np.arange(3) <= random.integers(3, size=(count, 1)))
    weights = random.permuted(weights / weights.sum(axis=1, keepdims=True), axis=1)
    up = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    up /= np.linalg.norm(up, axis=1, keepdims=True).clip(1e-300)
    lowest = min(_LOWEST, 1e-6 * body.enclosing_radius)
    heights = lowest * (body.enclosing_radius / lowest) ** random.uniform(-1, 1, (count, 1)).clip(0)
    return np.vecdot(weights[:, None], corners.mT) + heights * up


def sample_points(tree: Octree, body: Polyhedron, count: int, seed: int) -> Iterator[Floats]:
    """Batches of positions. Of every ten, four are over the ground; five are in the cells, most of them in
    corners and on edges and faces; and one is beyond the cells, half of those just beyond."""
    random, (centres, halves) = np.random.default_rng(seed), tree.cubes()
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        beyond, above = size // 10, 4 * size // 10
        cells = random.integers(len(halves), size=size - beyond - above)
        local = random.uniform(-1, 1, (len(cells), 3))
        on_face = random.random(local.shape) < random.random((len(cells), 1))
        local[on_face] = np.copysign(INSIDE, local[on_face])
        far = random.normal(size=(beyond, 3))
        radii = REACH / INSIDE * _FARTHEST ** random.uniform(-1, 1, (beyond, 1)).clip(0)
        far *= radii / np.linalg.norm(far, axis=1, keepdims=True)
        scaled = np.vstack([centres[cells] + halves[cells, None] * local, far])
        yield np.vstack(
            [over_the_ground(body, above, random), body.center_of_mass + body.enclosing_radius * scaled]
        )

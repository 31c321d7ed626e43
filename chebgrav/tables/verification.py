"""Measuring a table's error against the reference engine."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Floats
from chebgrav.progress import progress_bar
from chebgrav.tables.cells import directions
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.request import Resources
from chebgrav.tables.schema import Check
from chebgrav.tables.source import TableSource

DEFAULT_POINTS = 20_000
MAX_POINTS = 10**9
CHECK_BYTES = 1 << 24  # of cells in memory while a stored table is checked
_BATCH = 20_000
INSIDE = 1 - 1e-9  # just within a face, so that the point is summed in this cell and not in its neighbour
_LATTICE = np.array(list(itertools.product((-INSIDE, 0, INSIDE), repeat=3)))  # corners, mid-edges, mid-faces


class ToleranceError(ChebgravError):
    """A table has failed its check, and building it again would not help."""


def errors(table: Evaluator, positions: Floats, threads: int = 1) -> Floats:
    """|a_table - a_harmonics| at each position, in the tolerance's units. A NaN counts as infinite."""
    difference = table.acceleration(positions, threads) - table.harmonics.acceleration(positions, threads)
    distance = np.linalg.norm(positions, axis=-1)
    scale = table.gm / distance**2 * table.request.strength(table.radius / distance)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(np.linalg.norm(difference, axis=-1) / scale, nan=np.inf, posinf=np.inf)


def _hard_points(table: Evaluator) -> Floats:
    """A lattice in the cells with the largest bounds, and the poles and date line of each shell's faces."""
    layout, suspects = table.plan.layout, table.plan.suspects
    lattice = layout.points(np.repeat(suspects, len(_LATTICE)), np.tile(_LATTICE, (len(suspects), 1)))
    axes = np.array([[0, 0, 1], [0, 0, -1], [-1, 0, 0], [-1, -0.0, 0]])
    special = np.vstack([axes, directions([1e-9, np.pi - 1e-5], 1.0)])
    radii = np.concatenate([table.radius / layout.shell_edges[1:-1], np.add(table.radius, table.altitude)])
    return np.vstack(
        [within(table, lattice * table.radius), np.multiply.outer(radii, special).reshape(-1, 3)]
    )


def within(table: Evaluator, positions: Floats) -> Floats:
    """The positions, with those that rounding has put past an end of the range moved onto it."""
    distance = np.linalg.norm(positions, axis=-1, keepdims=True)
    return positions * (np.clip(distance, *np.add(table.radius, table.altitude)) / distance)


def sample_points(table: Evaluator, count: int, seed: int = 0) -> Iterator[Floats]:
    """Batches of positions: the hard ones, then `count` more, spread evenly over the cells in their order.

    Of those, about a quarter each are in a corner, on an edge, on a face and inside.
    """
    yield _hard_points(table)
    layout, random = table.plan.layout, np.random.default_rng(seed)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        cells = ((start + np.arange(size) + random.random(size)) * (layout.cells / count)).astype(np.int64)
        local = random.uniform(-1, 1, (size, 3))
        on_face = random.random((size, 3)) < random.random((size, 1))
        local[on_face] = np.copysign(INSIDE, local[on_face])
        yield within(table, layout.points(np.minimum(cells, layout.cells - 1), local) * table.radius)


def verify(
    table: Evaluator,
    points: int = DEFAULT_POINTS,
    seed: int = 0,
    threads: int = 1,
    advance: Callable[[float], None] = lambda count: None,
) -> Check:
    """The worst error at the `sample_points`. `advance` is told how many points have been done."""
    points, seed = checks.integer("points", points, 1, MAX_POINTS), checks.integer("seed", seed, 0)
    return worst_of(sample_points(table, points, seed), lambda batch: errors(table, batch, threads), advance)


def verify_with_bar(
    table: Evaluator, threads: int, progress: bool | None, points: int = DEFAULT_POINTS, seed: int = 0
) -> Check:
    """`verify`, with a progress bar of its own."""
    with progress_bar("Checking the table", checks.integer("points", points, 1), progress) as advance:
        return verify(table, points, seed, threads, advance)


def worst_of(
    batches: Iterator[Floats], errors_at: Callable[[Floats], Floats], advance: Callable[[float], None]
) -> Check:
    """The worst error at some batches of positions."""
    worst, where, done = -1.0, np.zeros(3), 0
    for batch in batches:
        found = errors_at(batch)
        if found.max() > worst:
            worst, where = float(found.max()), batch[found.argmax()]
        done += len(batch)
        advance(len(batch))
    x, y, z = where.tolist()
    return Check(worst, (x, y, z), done)


class DirectSum(NamedTuple):
    """The exact field of a source, and how far from it a table may be."""

    field: CompiledField
    tolerance: float

    @classmethod
    def of(cls, source: TableSource, tolerance: float) -> "DirectSum | None":
        """None for a source whose model is the field itself."""
        field = source.exact_field
        return None if field is None else cls(field, checks.number("tolerance", tolerance))

    def attach(self, table: Evaluator) -> None:
        """Make a table of the series stand for this field."""
        table.use_exact(self.field, self.tolerance, "direct summation")

    def check(self, table: Evaluator, resources: Resources) -> Check:
        """`attach`, and refuse a table that is past the tolerance."""
        self.attach(table)
        check = verify_with_bar(table, resources.cores, resources.progress)
        if check.worst_error > self.tolerance:
            raise ToleranceError(
                f"the table is {check.worst_error:.2g} of GM/r² from the direct sum, past its tolerance "
                f"{self.tolerance:g}: the source's series is not that accurate, as when masses of opposite "
                "signs cancel and leave only rounding"
            )
        return check

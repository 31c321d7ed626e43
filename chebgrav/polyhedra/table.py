"""The table of a polyhedron, and its store."""

import functools
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from chebgrav import checks
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.polyhedra import moments, octree, subdivision, verification
from chebgrav.polyhedra.field import DEFAULT_TOLERANCE, Polyhedron
from chebgrav.polyhedra.mesh import Mesh
from chebgrav.polyhedra.octree import REACH, Octree
from chebgrav.progress import progress_bar
from chebgrav.sizes import size_text
from chebgrav.store.reader import digest, open_store
from chebgrav.store.writer import check_target, save_store
from chebgrav.tables import cache
from chebgrav.tables.request import Resources
from chebgrav.tables.schema import SHAPE_FORMAT, SHAPE_KIND, Check
from chebgrav.tables.verification import DEFAULT_POINTS, MAX_POINTS, ToleranceError, worst_of
from chebgrav.text import PathLike, one_line

TIGHTEST, LOOSEST = 1e-10, 1e-3
MAX_FACES = 250_000
_BEYOND = 0.5  # of the tolerance, for the series beyond the cells


class ShapeTable(CompiledField):
    """A polyhedron's field within a tolerance, everywhere. Get one from `Polyhedron.tabulate` or `open`.

    shape: the body, which the table keeps as `polyhedron`.
    tolerance: as for `Polyhedron.tabulate`.
    tree: the cells.
    far: the harmonic coefficients C and S about the centre of mass, for use beyond the cells.
    check: the worst error that the build measured.
    """

    quantity: ClassVar[str] = "gravity"

    def __init__(self, shape: Polyhedron, tolerance: float, tree: Octree, far: Floats, check: Check) -> None:
        tree.check(len(shape.faces))
        self.polyhedron, self.tolerance, self.check = shape, tolerance, check
        self.name, self.gm, self.radius, self._tree, self._far = shape.name, shape.gm, shape.radius, tree, far
        self._beyond = Harmonics(Model(shape.gm, shape.enclosing_radius, far[0], far[1]))

    def handle(self) -> Handle:
        shape = self.polyhedron
        return octree.new_handle(
            self._tree, shape._records, self._beyond, shape.center_of_mass, self.gm / shape.volume
        )

    @property
    def cell_jump(self) -> float:
        """As a field: by how much of itself it may jump between cells."""
        return self.tolerance

    @property
    def fingerprint(self) -> str:
        return f"table {self.tolerance!r} {self.nbytes} of {self.polyhedron.fingerprint}"

    @property
    def nbytes(self) -> int:
        """The size of the cells, in bytes."""
        return sum(array.nbytes for array in self._tree)

    @classmethod
    def open(cls, path: PathLike) -> "ShapeTable":
        """Read a stored table whole, with its polyhedron.

        path: a folder, a zip file or a URL.
        """
        store = open_store(path, SHAPE_KIND, SHAPE_FORMAT)
        arrays, stored = {name: store.read(name) for name in store.names}, store.attributes
        with store.interpreting():
            mesh = Mesh(arrays["vertices"], arrays["faces"])
            for array in mesh:
                array.flags.writeable = False
            shape = Polyhedron._of(mesh, None, stored["shape"]["gm"], stored["shape"]["name"])
            if shape.fingerprint != stored["shape"]["fingerprint"]:
                raise ValueError("the shape is not the one that was tabulated")
            tolerance = checks.number("tolerance", stored["tolerance"], TIGHTEST, LOOSEST)
            check = Check(**stored["check"] | {"position": tuple(stored["check"]["position"])})
            return cls(
                shape, tolerance, Octree(*(arrays[name] for name in Octree._fields)), arrays["far"], check
            )

    def save(self, path: PathLike, force: bool = False) -> None:
        """Write the table and its polyhedron to a store, for `open`.

        path: a folder, a file named .zip or a URL.
        force: whether to replace a store that is there. Nothing else is ever replaced.
        """
        arrays = self._tree._asdict() | {
            "vertices": self.polyhedron.vertices,
            "faces": self.polyhedron.faces,
            "far": self._far,
        }
        attributes = {
            "shape": self.polyhedron.describe(),
            "tolerance": self.tolerance,
            "check": asdict(self.check),
        }
        save_store(path, SHAPE_KIND, SHAPE_FORMAT, attributes, arrays, force)

    def verify(
        self, points: int = DEFAULT_POINTS, seed: int = 0, threads: int = 1, progress: bool | None = None
    ) -> Check:
        """Measure the worst error against the exact sum: over the ground, on the cells' faces, and far away.

        points: how many random places.
        seed: their seed.
        threads: how many cores to use.
        progress: whether to show a progress bar; None shows one on a terminal.
        """
        points, seed = checks.integer("points", points, 1, MAX_POINTS), checks.integer("seed", seed, 0)
        batches = verification.sample_points(self._tree, self.polyhedron, points, seed)
        with progress_bar("Checking the table", points, progress) as advance:
            return worst_of(
                batches, lambda batch: verification.errors(self, self.polyhedron, batch, threads), advance
            )

    def describe(self) -> dict[str, Any]:
        """What the table is, in JSON's types and SI units."""
        near = np.diff(self._tree.starts)
        return {
            "quantity": self.quantity,
            "shape": self.polyhedron.describe(),
            "tolerance": self.tolerance,
            "worst_error": self.check.worst_error,
            "points_checked": self.check.points,
            "cells": len(near),
            "degree": self._tree.degree,
            "mean_near_faces": float(near.mean()),
            "most_near_faces": int(near.max()),
            "far_degree": self._beyond.model.degree,
            "nbytes": self.nbytes,
        }

    def __str__(self) -> str:
        data, radius = self.describe(), self.polyhedron.enclosing_radius / 1e3
        rows = {
            "tolerance": f"{self.tolerance:g} of GM/d², where d is the distance but at least {radius:.6g} km",
            "worst error": f"{self.check.worst_error:.2g}, found among {self.check.points:,} points",
            "cells": "{cells:,} of degree {degree}, each with up to {most_near_faces} exact faces".format(
                **data
            ),
            "beyond": f"harmonics to degree {data['far_degree']}, from {REACH * radius:.6g} km outward",
            "size": size_text(self.nbytes),
        }
        title = f"Gravity table of {one_line(self.name)}, {len(self.polyhedron.faces):,} faces"
        return "\n".join([title, *(f"  {label:<12} {value}" for label, value in rows.items())])

    def __repr__(self) -> str:
        return f"<ShapeTable of {self.name!r}: tolerance {self.tolerance:g}, {size_text(self.nbytes)}>"


def checked_tolerance(tolerance: float | None) -> float:
    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    return checks.number("the tolerance of a shape's table", tolerance, TIGHTEST, LOOSEST)


def cache_entry(shape: Polyhedron, tolerance: float) -> Path:
    """Where that table is cached."""
    return cache.cache_folder() / f"shape-{digest([SHAPE_FORMAT, shape.fingerprint, tolerance])[:24]}.zarr"


def cached_tolerance(shape: Polyhedron, loosest: float) -> float | None:
    """That of the smallest cached table of this shape that is accurate enough."""
    tables = (entry.attributes for entry in cache.entries() if entry.kind == SHAPE_KIND)
    found = (table["tolerance"] for table in tables if table["shape"]["fingerprint"] == shape.fingerprint)
    return max((each for each in found if each <= loosest), default=None)


def _built(shape: Polyhedron, tolerance: float, resources: Resources) -> ShapeTable:
    degree = moments.degree_needed(1 / REACH, _BEYOND * tolerance)
    assert degree is not None
    far = shape._series(degree, shape.center_of_mass, shape.enclosing_radius, resources.progress)
    tree = subdivision.build(shape._records, shape.enclosing_radius, shape.volume, tolerance, resources)
    table = ShapeTable(shape, tolerance, tree, np.array([far.c, far.s]), Check(np.nan, (0.0, 0.0, 0.0), 0))
    table.check = table.verify(threads=resources.cores, progress=resources.progress)
    if table.check.worst_error > tolerance:
        raise ToleranceError(
            f"the table of {one_line(shape.name)} is {table.check.worst_error:.2g} from the exact sum, past "
            f"its tolerance {tolerance:g}; rounding leaves that much of a very thin body, so loosen the "
            "tolerance"
        )
    return table


def _cached(shape: Polyhedron, tolerance: float, resources: Resources) -> ShapeTable:
    entry = cache_entry(shape, tolerance)
    built = functools.cache(lambda: _built(shape, tolerance, resources))  # once, even if saving fails

    def opened() -> ShapeTable:
        table = ShapeTable.open(entry)
        if (table.polyhedron.fingerprint, table.tolerance) != (shape.fingerprint, tolerance):
            raise ChebgravError(f"{entry} holds another table than the one asked for")
        return ShapeTable(shape, tolerance, table._tree, table._far, table.check)

    def stored() -> ShapeTable:
        built().save(entry, force=True)
        return built()

    return cache.open_or_build(entry, opened, stored, built)[0]


def tabulate(
    shape: Polyhedron,
    tolerance: float,
    cached: bool,
    path: PathLike | None,
    force: bool,
    resources: Resources,
) -> ShapeTable:
    """See `Polyhedron.tabulate`."""
    tolerance = checked_tolerance(tolerance)
    if len(shape.faces) > MAX_FACES:
        raise ChebgravError(
            f"{one_line(shape.name)} has {len(shape.faces):,} faces, and a table takes {MAX_FACES:,} at most"
        )
    if path is not None:
        check_target(path, force)
    elif force:
        raise ChebgravError("force is for a table that is saved to a store; give its path=")
    table = (_cached if cached else _built)(shape, tolerance, resources)
    if path is not None:
        table.save(path, force)
    return table

"""The report on a polyhedron's table: its error and its cells in slices through the body."""

from functools import partial
from typing import NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import MAX_THREADS, Floats
from chebgrav.polyhedra import verification
from chebgrav.polyhedra.octree import REACH
from chebgrav.polyhedra.table import ShapeTable
from chebgrav.progress import progress_bar
from chebgrav.reports import formatting
from chebgrav.reports.report import Plot, Report, Section
from chebgrav.sizes import size_text
from chebgrav.tables.verification import DEFAULT_POINTS

_PIXELS, _EXTENT = 150, 1.25  # along a slice, and half its side in enclosing radii
_OFFSET = 1e-7  # radii from the centre of mass, through which the cells' own faces pass


class Slice(NamedTuple):
    """A plane through the centre of mass. Lengths are body-fixed, in metres."""

    axes: tuple[int, int]
    grid: Floats  # [axis, pixel]
    errors: Floats  # [pixel along the second axis, along the first]
    altitudes: Floats
    squares: Floats  # [cell]: the centre along both axes, half the side, and the count of exact faces


def _slice(table: ShapeTable, axes: tuple[int, int], threads: int) -> Slice:
    body, across = table.polyhedron, 3 - sum(axes)
    centre, radius = body.center_of_mass, body.enclosing_radius
    grid = centre[list(axes), None] + radius * np.linspace(-_EXTENT, _EXTENT, _PIXELS)
    points = np.tile(centre + _OFFSET * radius, (_PIXELS, _PIXELS, 1))
    points[..., axes[0]], points[..., axes[1]] = np.meshgrid(*grid)
    centres, halves = table._tree.cubes()
    cut = abs(centres[:, across] - _OFFSET) < halves
    squares = np.column_stack(
        [(centre + radius * centres)[:, axes], radius * halves, np.diff(table._tree.starts)]
    )
    errors = verification.errors(table, body, points, threads)
    return Slice(axes, grid, errors, body.altitude(points, threads), squares[cut])


class ShapeReport(Report):
    """Measures a polyhedron's table against the exact sum, in three slices and at random hard places.

    table: from `Polyhedron.tabulate` or `ShapeTable.open`.
    points: how many random places; None takes 20,000.
    threads: how many cores to use.
    """

    def __init__(self, table: ShapeTable, *, points: int | None = None, threads: int = 1) -> None:
        if not isinstance(table, ShapeTable):
            raise ChebgravError(f"a shape's report needs a ShapeTable; got {checks.shown(table)}")
        threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self._name = formatting.shortened(table.name, 50)
        check = table.verify(DEFAULT_POINTS if points is None else points, 1, threads)
        self._slices = []
        with progress_bar("Measuring the slices", 3) as advance:
            for axes in (0, 1), (0, 2), (1, 2):
                self._slices.append(_slice(table, axes, threads))
                advance(1)
        worst = max(check.worst_error, *(float(each.errors.max()) for each in self._slices))
        count, self.passed = check.points + 3 * _PIXELS**2, worst <= table.tolerance
        self.numbers = {
            "passed": self.passed,
            "worst_error": worst,
            "points": count,
            "table": table.describe(),
        }
        self.title = f"Table of {self._name}"
        self.verdict = (
            f"{'PASS' if self.passed else 'FAIL'}: the worst error among {count:,} points is {worst:.2g}, "
            f"{'within' if self.passed else 'past'} the tolerance {table.tolerance:g}."
        )

    def _facts(self) -> list[tuple[str, str]]:
        table = self.numbers["table"]
        shape, radius = table["shape"], table["shape"]["enclosing_radius"]
        return [
            ("shape", f"{shape['faces']:,} faces, {shape['density']:.6g} kg/m³, GM {shape['gm']:.9g} m³/s²"),
            (
                "error",
                "of the acceleration, over GM/d²; d is the distance, but at least "
                f"{formatting.length(radius)}",
            ),
            ("cells", f"{table['cells']:,} of degree {table['degree']}, {size_text(table['nbytes'])}"),
            (
                "exact faces",
                f"{table['mean_near_faces']:.0f} in a cell on average, {table['most_near_faces']} at most",
            ),
            (
                "beyond",
                f"harmonics to degree {table['far_degree']}, from {formatting.length(REACH * radius)} "
                "outward",
            ),
        ]

    def _sections(self) -> list[Section]:
        from chebgrav.reports import shape_figures as draw

        errors, cells, tolerance = [], [], self.numbers["table"]["tolerance"]
        for each in self._slices:
            plane = "".join("xyz"[axis] for axis in each.axes)
            figure = partial(draw.errors, self._name, each, tolerance)
            errors.append(Plot(f"error-{plane}", f"The error in the {plane} plane.", figure))
            cells.append(
                Plot(
                    f"cells-{plane}",
                    f"The cells in the {plane} plane.",
                    partial(draw.cells, self._name, each),
                )
            )
        return [
            Section(
                "Error", "Each slice passes through the centre of mass. The line is the surface.", errors
            ),
            Section(
                "Cells",
                "A cell sums the faces near it exactly, and holds a series for all the others.",
                cells,
            ),
        ]

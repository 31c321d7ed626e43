"""The error of single cells of any size and Chebyshev degree, with no table around them."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from chebgrav.field import Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.tables.building.expansion import ShellSeries
from chebgrav.tables.cells import directions
from chebgrav.tables.terms import term_indices

COMPONENTS = ("radial", "north", "east")
LATITUDE_CELL, LATITUDE_THICKNESS, LATITUDE_DEGREE = math.radians(5), 12.8e3, 7

_CELLS_TRIED = 6
# Cells in a band, for sizes from 0.1° to 20°. Odd multiples of _CELLS_TRIED keep the same centres.
_CELLS_AROUND = _CELLS_TRIED * np.unique(2 * np.geomspace(1, 300, 24).round().astype(int) + 1)[::-1]
_STUDY_COLATITUDE = math.radians(60)
_NODES = np.cos(np.pi * np.arange(5) / 4)
_NEAREST_POLE = math.radians(0.001)
_MOST_GROWTH = 300  # of (R/r)^degree at the bottom of a cell
_ABOVE_NOISE = 30  # how many times rounding an error must be to enter the fit of a slope
_SLOPE_POINTS = 4


def _sum(coefficients: Floats, degree: int, u: Floats, v: Floats, w: Floats) -> Floats:
    """[4, cell, point]: each cell's series and its derivatives in u, v and w."""
    derivative = chebyshev.chebder(np.eye(degree + 1))
    factors = []
    for x, index in zip((u, v, w), term_indices(0, degree).T, strict=True):
        values = chebyshev.chebvander(x, degree)
        factors.append((values[:, index], (values[:, :-1] @ derivative)[:, index]))
    (a, da), (b, db), (c, dc) = factors
    return np.array([coefficients @ terms.T for terms in (a * b * c, da * b * c, a * db * c, a * b * dc)])


class _Shell:
    """A shell's series, and the harmonics to compare its cells with."""

    def __init__(self, model: Model, inner: float, outer: float, degree: int) -> None:
        self._exact = Harmonics(model, central=False)  # so that GM/r² does not set the rounding
        q_inner, q_outer = model.radius / inner, model.radius / outer
        self._series = ShellSeries(model, model.degree, q_inner, q_outer, degree)
        self._centre, self._half = (q_inner + q_outer) / 2, (q_inner - q_outer) / 2

    def _errors(
        self, sums: Floats, u: Floats, theta: Floats, lam: Floats, south: Floats, east: Floats
    ) -> Floats:
        """[4, ...]: errors of the three components over GM/r², and of the potential over GM/r."""
        q, up = self._centre + self._half * u, directions(theta, lam)
        radius = self._exact.radius / q
        position = up * radius[:, None]
        exact = self._exact.acceleration(position) * (radius**2 / self._exact.gm)[:, None]
        frame = up, directions(theta + np.pi / 2, lam), directions(np.pi / 2, lam + np.pi / 2)
        ours = -(sums[0] + q * sums[1] / self._half), south, east
        found = [part - np.sum(exact * axis, axis=-1) for part, axis in zip(ours, frame, strict=True)]
        return np.abs([*found, sums[0] - self._exact.potential(position) * radius / self._exact.gm])

    def band(self, colatitude: float, height: float, count: int, degree: int) -> Floats:
        """The errors in some cells, evenly spaced, of a band that is cut into `count`."""
        columns = (2 * np.arange(_CELLS_TRIED) + 1) * count // (2 * _CELLS_TRIED)
        (band,) = self._series.bands([colatitude], height)
        coefficients = band.cells(count, term_indices(0, degree))[columns]
        u, v, w = (grid.ravel() for grid in np.meshgrid(_NODES, _NODES, _NODES))
        theta = np.maximum(colatitude + v * height / 2, _NEAREST_POLE)
        sums = _sum(coefficients, degree, u, (theta - colatitude) / (height / 2), w)
        lam = 2 * np.pi * (columns[:, None] + (w + 1) / 2) / count - np.pi
        return self._errors(
            sums, u, theta, lam, sums[2] / (height / 2), sums[3] * count / np.pi / np.sin(theta)
        )

    def cap(self, radius: float, degree: int) -> Floats:
        """The errors in the northern cap."""
        grids = np.meshgrid(_NODES, np.linspace(0, radius, 5), np.linspace(-np.pi, np.pi, 25))
        (u, theta, lam), rim = (grid.ravel() for grid in grids), math.sin(radius)
        x, y, _ = directions(theta, lam).T / rim
        sums = _sum(self._series.cap(radius, False, term_indices(0, degree)), degree, u, x, y)[:, 0]
        outward = (sums[2] * np.cos(lam) + sums[3] * np.sin(lam)) / rim
        east = (sums[3] * np.cos(lam) - sums[2] * np.sin(lam)) / rim
        return self._errors(sums, u, theta, lam, outward * np.cos(theta), east)


def _worst(cells: list[Floats]) -> dict[str, list[float]]:
    """For each set of cells, the largest error of each kind."""
    parts = {
        name: [float(found[i].max()) for found in cells] for i, name in enumerate((*COMPONENTS, "potential"))
    }
    return {"acceleration": [float(np.linalg.norm(found[:3], axis=0).max()) for found in cells], **parts}


def _slope(sizes: Floats, errors: list[float], noise: float) -> tuple[float | None, int | None]:
    """The log-log slope through the smallest cells whose error is well above rounding, and the first one."""
    clear = np.flatnonzero(np.greater(errors, _ABOVE_NOISE * noise))[:_SLOPE_POINTS]
    if len(clear) < _SLOPE_POINTS:
        return None, None
    return float(np.polyfit(np.log(sizes[clear]), np.log(np.take(errors, clear)), 1)[0]), int(clear[0])


def against_size(model: Model, altitude: float, degrees: list[int]) -> dict[str, Any]:
    """Errors of cells at latitude 30° whose thickness over r, height and width in radians are all equal."""
    radius = model.radius + altitude
    # Large cells reach below the surface, where the high degrees grow without meaning.
    growth = model.degree * np.log(model.radius / (radius * (1 - np.pi / _CELLS_AROUND)))
    counts = _CELLS_AROUND[growth < math.log(_MOST_GROWTH)]
    sizes = 2 * np.pi / counts
    found: dict[int, list[Floats]] = {degree: [] for degree in degrees}
    for size, count in zip(sizes.tolist(), counts.tolist(), strict=True):
        shell = _Shell(model, radius * (1 - size / 2), radius * (1 + size / 2), max(degrees))
        for degree in degrees:
            found[degree].append(shell.band(_STUDY_COLATITUDE, size, count, degree))
    # Rounding is some parts in 1e16 of the field's size, which differentiation magnifies.
    n = np.arange(1, model.degree + 1)
    strengths = np.sqrt(np.sum(model.c**2 + model.s**2, axis=1))[1:] * (model.radius / radius) ** n
    curves = []
    for degree, cells in found.items():
        worst = _worst(cells)
        slope, first = _slope(sizes, worst["acceleration"], 1e-15 * strengths @ (n + 1))
        curves.append(
            {
                "chebyshev_degree": degree,
                "acceleration_slope": slope,
                "acceleration_slope_theory": degree,
                "fitted_from": first,
                "potential_slope": _slope(sizes, worst["potential"], 1e-15 * strengths.sum())[0],
                "potential_slope_theory": degree + 1,
                **worst,
            }
        )
    return {"altitude": altitude, "cell_size": sizes.tolist(), "curves": curves}


def against_latitude(model: Model, altitude: float) -> dict[str, Any]:
    """Errors of thin cells from equator to pole: on a plain grid, and laid out as in a table."""
    radius, size, degree = model.radius + altitude, LATITUDE_CELL, LATITUDE_DEGREE
    half = min(LATITUDE_THICKNESS, 0.01 * radius) / 2
    shell, bands = _Shell(model, radius - half, radius + half, degree), round(np.pi / 2 / size)
    centres = size * np.arange(bands + 1)
    grid = [shell.band(colatitude + size / 2, size, 4 * bands, degree) for colatitude in centres[:-1]]
    table = [shell.cap(size / 2, degree)]
    for colatitude in centres[1:]:
        count = math.ceil(4 * bands * math.sin(min(colatitude + size / 2, np.pi / 2)))
        table.append(shell.band(colatitude, size, count, degree))
    return {
        "altitude": altitude,
        "cell_size": size,
        "thickness": 2 * half,
        "chebyshev_degree": degree,
        "grid": {"latitude": (np.pi / 2 - size / 2 - centres[:-1]).tolist(), **_worst(grid)},
        "table": {"latitude": (np.pi / 2 - centres).tolist(), **_worst(table)},
    }

"""A table measured against the harmonics: in every cell, on spheres, along profiles and across faces."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chebgrav.field import Floats
from chebgrav.tables.cells import Ints, directions
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.verification import INSIDE, errors, sample_points, within

FACES = ("shells", "bands", "cells")  # what a face lies between, in the order of a cell's coordinates

_BATCH = 20_000
_LATITUDE_BINS, _ALTITUDE_BINS = 90, 60
_REMEASURED_CELLS = 12  # the worst, which are measured again on a fine grid
_LISTED_CELLS = 20


def default_points(table: Evaluator) -> int:
    """Points to spread over the cells: ten in each, fewer if the harmonics are slow, but at least one."""
    affordable = 4 * 10**10 // (table.model.degree**2 + 1000)
    cells = table.plan.layout.cells
    return max(min(max(10 * cells, 50_000), affordable), cells)


def _grid(*counts: int) -> Floats:
    """Local coordinates that reach to just within a cell's faces."""
    return np.array(list(itertools.product(*(np.linspace(-INSIDE, INSIDE, count) for count in counts))))


def _centres(edges: Floats) -> list[float]:
    return ((edges[:-1] + edges[1:]) / 2).tolist()


def _bin(edges: Floats, values: Floats) -> Ints:
    return np.searchsorted(edges[1:-1], values)


def _rms(values: Floats, axis: int | None = None) -> Any:
    return (
        np.hypot.reduce(values, axis) / math.sqrt(values.size if axis is None else values.shape[axis])
    ).tolist()


class Sphere(NamedTuple):
    """The worst error at one altitude in each cell of its shell; NaN in a cell that was not visited."""

    altitude: float
    first_cell: int
    worst: Floats


class Measurement:
    """Evaluates a table and its harmonics, and remembers the worst acceleration error of every point seen.

    `points` are spread over the cells. The sizes of the other samples are fixed fractions of that number.
    """

    def __init__(self, table: Evaluator, points: int, threads: int, advance: Callable[[float], None]) -> None:
        self._table, self._layout, self._budget = table, table.plan.layout, points
        self._fields = table, table.harmonics
        self._threads, self._advance = threads, advance
        self._random = np.random.default_rng(0)
        self._latitudes = np.linspace(-np.pi / 2, np.pi / 2, _LATITUDE_BINS + 1)
        # Even in log r, so that the low shells of a tall table are not lost in one bin.
        bottom, top = np.add(table.radius, table.altitude)
        self._altitudes = np.geomspace(bottom, top, _ALTITUDE_BINS + 1) - table.radius
        self._by_latitude, self._by_altitude = np.zeros(_LATITUDE_BINS), np.zeros(_ALTITUDE_BINS)
        self._by_cell = np.full(self._layout.cells, -1.0)
        self._worst, self._where, self._count = -1.0, np.zeros(3), 0

    def _in_cells(self, cells: Ints, local: Floats) -> Floats:
        cells = np.broadcast_to(cells, np.broadcast_shapes(cells.shape, local.shape[:-1]))
        return within(self._table, self._layout.points(cells, local) * self._table.radius)

    def _measure(self, positions: Floats) -> Floats:
        points = positions.reshape(-1, 3)
        found = errors(self._table, points, self._threads)
        radius = np.linalg.norm(points, axis=1)
        np.maximum.at(self._by_cell, self._layout.locate(points / self._table.radius), found)
        np.maximum.at(self._by_latitude, _bin(np.sin(self._latitudes), points[:, 2] / radius), found)
        np.maximum.at(self._by_altitude, _bin(self._altitudes, radius - self._table.radius), found)
        if found.max() > self._worst:
            self._worst, self._where = float(found.max()), points[found.argmax()]
        self._count += len(points)
        self._advance(len(points))
        return found.reshape(positions.shape[:-1])

    def _visit(self, cells: Ints, budget: int, down: float | None = None) -> Floats:
        """The worst error in each of these cells, from about `budget` points; NaN in those that got none.

        `down`, if given, fixes the points' local radial coordinate, from -1 at the top to 1 at the bottom.
        Every Chebyshev term and its slopes are largest in all the corners at once, so corners come first.
        A sum of terms often peaks along a radial edge, so every second random point is on one.
        """
        chosen = np.linspace(0, len(cells) - 1, min(budget, len(cells))).round().astype(int)
        each = min(budget // len(chosen), 200)
        corners, worst = _grid(2, 2, 2), np.full(len(cells), np.nan)
        count = min(each, 8 if down is None else 4)
        for part in np.array_split(chosen, -(-len(chosen) * each // _BATCH)):
            local = self._random.uniform(-1, 1, (len(part), each, 3))
            local[:, ::2, 1:] = np.copysign(INSIDE, local[:, ::2, 1:])
            local[:, :count] = corners[(part[:, None] + np.arange(count)) % 8]
            if down is not None:
                local[..., 0] = down
            worst[part] = self._measure(self._in_cells(cells[part, None], local)).max(axis=1)
        return worst

    def visit_cells(self) -> None:
        """Measure every cell, the points of `verify` and the caps' rims; then the worst cells again."""
        layout = self._layout
        self._visit(np.arange(layout.cells), self._budget)
        for batch in sample_points(self._table, 1):
            self._measure(batch)
        caps = layout.first_cell[np.concatenate([layout.first_band[:-1], layout.first_band[1:] - 1])]
        self._measure(self._in_cells(caps[:, None], _grid(2, 3, 17)))
        many = min(self._budget // 600 + 1, 1000)
        for count, grid in ((many, _grid(9, 2, 2)), (_REMEASURED_CELLS, _grid(_ALTITUDE_BINS + 1, 3, 3))):
            self._measure(self._in_cells(np.argsort(-self._by_cell)[:count, None], grid))

    def sphere(self, altitude: float) -> Sphere:
        """Measure the cells that a sphere passes through, on that sphere."""
        layout, q = self._layout, self._table.radius / (self._table.radius + altitude)
        shell = int(layout.place(layout.locate(np.array([0, 0, 1 / q])))[0])
        inner, outer = layout.shell_edges[shell : shell + 2]
        down = float(np.clip(2 * (q - outer) / (inner - outer) - 1, -INSIDE, INSIDE))
        first, last = layout.first_cell[layout.first_band[shell : shell + 2]].tolist()
        cells = np.arange(first, last)
        budget = max(self._budget // 2 * len(cells) // layout.cells, min(len(cells), self._budget))
        return Sphere(altitude, first, self._visit(cells, budget, down))

    def _scattered(self, by_latitude: bool) -> Floats:
        """(bins, points, 3): random positions in each bin of latitude, or of altitude."""
        bins = _LATITUDE_BINS if by_latitude else _ALTITUDE_BINS
        shape = bins, min(max(self._budget // (20 * bins), 4), 1000)
        first, second, around = self._random.random((3, *shape))
        first = (first + np.arange(bins)[:, None]) / bins
        colatitude, height = (
            (np.pi * (1 - first), second) if by_latitude else (np.arccos(2 * second - 1), first)
        )
        altitude = np.interp(height * _ALTITUDE_BINS, np.arange(_ALTITUDE_BINS + 1), self._altitudes)
        radius = self._table.radius + altitude[..., None]
        return within(self._table, directions(colatitude, 2 * np.pi * around) * radius)

    def profiles(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Against latitude and altitude: the worst of all points so far, and the RMS of random ones."""
        across, upward = (_rms(self._measure(self._scattered(flag)), 1) for flag in (True, False))
        return (
            {"latitude": _centres(self._latitudes), "worst": self._by_latitude.tolist(), "rms": across},
            {"altitude": _centres(self._altitudes), "worst": self._by_altitude.tolist(), "rms": upward},
        )

    def _relative(self, difference: Floats, positions: Floats, power: int) -> Floats:
        """The norm of each position's difference over GM/r^power, or the dipole's counterpart."""
        table, radius = self._table, np.linalg.norm(positions, axis=-1)
        norm = np.hypot.reduce(difference.reshape(*radius.shape, -1), axis=-1)
        unit = table.gm / radius**power * table.request.strength(table.radius / radius)
        return np.nan_to_num(norm / unit, nan=np.inf, posinf=np.inf)

    def _gradient_error(self, positions: Floats) -> Floats:
        ours, exact = (field.gradient(positions, self._threads) for field in self._fields)
        return self._relative(ours - exact, positions, 3)

    def gradient(self) -> dict[str, Any]:
        """The gradient's error against altitude: the RMS of random points, and the worst with corners too."""
        scattered = self._scattered(by_latitude=False)
        typical = self._gradient_error(scattered)
        worst = typical.max(axis=1)
        for batch in sample_points(self._table, self._budget // 20 + 1):
            altitude = np.linalg.norm(batch, axis=1) - self._table.radius
            np.maximum.at(worst, _bin(self._altitudes, altitude), self._gradient_error(batch))
        profile = {"altitude": _centres(self._altitudes), "worst": worst.tolist(), "rms": _rms(typical, 1)}
        return {"worst_error": float(worst.max()), "rms_error": _rms(typical), "by_altitude": profile}

    def jumps(self) -> dict[str, Floats]:
        """For each kind of face that the table has, the jumps in acceleration at random places on such faces.

        A jump is the difference of the errors just either side, which leaves out the field's own change.
        """
        layout, found = self._layout, {}
        count = min(max(self._budget // 100, 100), _BATCH)
        for axis, name in enumerate(FACES):
            cells = np.sort(self._random.integers(layout.cells, size=count))
            local = self._random.uniform(-1, 1, (count, 3))
            local[:, axis] = self._random.choice((-1, 1), count)
            stretch = np.where(np.arange(3) == axis, [[INSIDE], [2 - INSIDE]], 1)
            pairs = self._in_cells(cells[:, None], local[:, None] * stretch)
            sides = layout.locate(pairs / self._table.radius)
            pairs = pairs[sides[:, 0] != sides[:, 1]]  # the range's ends and a cap's middle are not faces
            if len(pairs):
                ours, exact = (field.acceleration(pairs, self._threads) for field in self._fields)
                error = ours - exact
                found[name] = self._relative(error[:, 1] - error[:, 0], pairs[:, 0], 2)
        return found

    def _located(self, position: Floats) -> dict[str, Any]:
        x, y, z = position.tolist()
        cell = self._layout.locate(position / self._table.radius)
        shell, band, column = map(int, self._layout.place(cell))
        return {
            "position": [x, y, z],
            "latitude": math.atan2(z, math.hypot(x, y)),
            "longitude": math.atan2(y, x),
            "altitude": math.hypot(x, y, z) - self._table.radius,
            "cell": int(cell),
            "shell": shell,
            "band": band,
            "column": column,
        }

    def outcome(self) -> dict[str, Any]:
        """The worst error so far and where it is, and the centres of the worst cells past the tolerance."""
        failing = np.flatnonzero(self._by_cell > self._table.tolerance)
        listed = failing[np.argsort(-self._by_cell[failing], kind="stable")[:_LISTED_CELLS]]
        centres = self._in_cells(listed, np.zeros(3))
        return {
            "passed": not len(failing),
            "worst_error": self._worst,
            "worst_at": self._located(self._where),
            "points": self._count,
            "cells_visited": int(np.count_nonzero(self._by_cell >= 0)),
            "cells_failed": len(failing),
            "failed_cells": [
                {"worst_error": float(self._by_cell[cell]), **self._located(centre)}
                for cell, centre in zip(listed, centres, strict=True)
            ],
        }

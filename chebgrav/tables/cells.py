"""How a table divides space into shells, bands and cells, and the plan that adds their terms.

A shell lies between two values of q = R/r. Its B bands are centred on the colatitudes θ = bΔ, for b = 0 to
B - 1 and Δ = π/(B - 1). The first and the last are polar caps of radius Δ/2, one cell each. Every other band
is cut into equal cells eastward from longitude -π. Cells are numbered by shell (lowest first), then band,
then longitude.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError
from chebgrav.tables.terms import Terms

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MIN_BANDS = 7  # wider caps come near the equator, where z(x, y) is singular
_MAX_COUNT = 2**24  # of bands in a shell or cells in a band; keeps every sum far from overflow


def directions(colatitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Unit vectors, (..., 3)."""
    sine = np.sin(colatitude)
    parts = sine * np.cos(longitude), sine * np.sin(longitude), np.cos(colatitude)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _require(condition: Any, flaw: str) -> None:
    if not condition:
        raise ChebgravError(f"the cell layout is inconsistent: {flaw}")


@dataclass(frozen=True)
class Shell:
    """The space between two values of q = R/r, and its number of bands, caps included."""

    q_inner: float
    q_outer: float
    bands: int

    @property
    def band_height(self) -> float:
        """Δ, in radians."""
        return math.pi / (self.bands - 1)

    @property
    def square_cells(self) -> int:
        """About how many cells it has if they are as wide as they are high."""
        return round(4 * math.pi / self.band_height**2) + self.bands


@dataclass(frozen=True, eq=False)
class Layout:
    """The cells of a table. It checks itself, so that no kernel can read outside the records."""

    shell_edges: Floats  # R/r, falling; one more than there are shells
    shell_bands: Ints  # bands in each shell, caps included
    band_cells: Ints  # cells in each band

    def __post_init__(self) -> None:
        for name, dtype in (("shell_edges", np.float64), ("shell_bands", np.int64), ("band_cells", np.int64)):
            given = np.asarray(getattr(self, name))
            _require(given.ndim == 1 and np.can_cast(given.dtype, dtype), f"{name} is not a list of numbers")
            array = given.astype(dtype)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        edges, bands, cells = self.shell_edges, self.shell_bands, self.band_cells
        _require(len(edges) == len(bands) + 1 > 1, f"{len(edges)} edges for {len(bands)} shells")
        _require(np.all((edges > 0) & (edges < 2)) and np.all(np.diff(edges) < 0), "shell edges out of order")
        _require(np.all((bands >= MIN_BANDS) & (bands <= _MAX_COUNT)), "a shell's band count is out of range")
        _require(
            bands.sum() == len(cells), f"the shells have {bands.sum()} bands, but {len(cells)} are listed"
        )
        _require(np.all((cells >= 1) & (cells <= _MAX_COUNT)), "a band's cell count is out of range")
        caps = np.concatenate([self.first_band[:-1], self.first_band[1:] - 1])
        _require(np.all(cells[caps] == 1), "a polar cap has more than one cell")

    @cached_property
    def first_band(self) -> Ints:
        """The number of each shell's first band, then the number of bands."""
        return np.concatenate([[0], np.cumsum(self.shell_bands)])

    @cached_property
    def first_cell(self) -> Ints:
        """The number of each band's first cell, then the number of cells."""
        return np.concatenate([[0], np.cumsum(self.band_cells)])

    @property
    def cells(self) -> int:
        """How many cells there are."""
        return int(self.first_cell[-1])

    @property
    def shells(self) -> int:
        """How many shells there are."""
        return len(self.shell_bands)

    @property
    def band_heights(self) -> Floats:
        """Δ of each shell, in radians."""
        return np.pi / (self.shell_bands - 1)

    def place(self, cells: Any) -> tuple[Ints, Ints, Ints]:
        """The shell of each cell, its band within the shell, and its column within the band."""
        band = np.searchsorted(self.first_cell, cells, side="right") - 1
        shell = np.searchsorted(self.first_band, band, side="right") - 1
        return shell, band - self.first_band[shell], cells - self.first_cell[band]

    def spans(self, start: int, stop: int) -> Iterator[tuple[Shell, int, int, range]]:
        """Each band with some of those cells: its shell, its number there, its count, and their columns."""
        while start < stop:
            level, band, column = map(int, self.place(start))
            inner, outer = self.shell_edges[level : level + 2].tolist()
            count = int(self.band_cells[self.first_band[level] + band])
            columns = range(column, min(count, column + stop - start))
            yield Shell(inner, outer, int(self.shell_bands[level])), band, count, columns
            start += len(columns)

    def points(self, cells: ArrayLike, local: ArrayLike) -> Floats:
        """Positions, in reference radii, at `local` (..., 3) coordinates within `cells` (...).

        The coordinates run from -1 to 1 downward, southward and eastward. In a cap the second goes between
        pole and rim, and the third around the pole.
        """
        shell, band, column = self.place(cells)
        down, south, east = np.moveaxis(np.asarray(local, np.float64), -1, 0)
        inner, outer = self.shell_edges[shell], self.shell_edges[shell + 1]
        q = outer + (inner - outer) * (down + 1) / 2
        top, bottom = np.clip(np.add.outer([-0.5, 0.5], band) * self.band_heights[shell], 0, np.pi)
        revolutions = (column + (east + 1) / 2) / self.band_cells[self.first_band[shell] + band]
        return (
            directions(top + (bottom - top) * (south + 1) / 2, 2 * np.pi * revolutions - np.pi) / q[..., None]
        )

    def locate(self, positions: Floats) -> Ints:
        """The cell that holds each position (..., 3), in reference radii, or else the nearest one."""
        x, y, z = np.moveaxis(np.nan_to_num(positions), -1, 0)
        with np.errstate(over="ignore"):
            axial = np.hypot(x, y)
            shell = np.searchsorted(1 / self.shell_edges[1:-1], np.hypot(axial, z))
        band = self.first_band[shell] + (np.arctan2(axial, z) / self.band_heights[shell] + 0.5).astype(
            np.int64
        )
        count = self.band_cells[band]
        column = ((np.arctan2(y, x) / (2 * np.pi) + 0.5) * count).astype(np.int64)
        return self.first_cell[band] + np.minimum(column, count - 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """The exact cells of a table, and a bound on their error."""

    terms: Terms
    layout: Layout
    bound: float  # on the error anywhere, in the tolerance's units, from what is dropped and rounded
    suspects: NDArray[np.int64]  # the cells with the largest bounds, which every check samples

    @property
    def nbytes(self) -> int:
        """The size of the coefficients."""
        return self.layout.cells * self.terms.record_bytes

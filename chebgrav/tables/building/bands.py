"""The independent jobs of a build. Each is a pure function of its arguments, so it can run anywhere."""

import math
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chebgrav.tables.building.expansion import BandSeries, ShellSeries
from chebgrav.tables.cells import Layout
from chebgrav.tables.planning import error_budget
from chebgrav.tables.planning.coarse import Shell
from chebgrav.tables.planning.refine import BandErrors
from chebgrav.tables.request import Request
from chebgrav.tables.terms import Terms, term_indices

Floats = NDArray[np.float64]

_FEWEST_CELLS = 4  # in a band
_NARROWEST_CELL = 0.4  # of its height; past this, thinner shells and bands cost less than more cells
_TRIALS = 8
_BANDS_AT_ONCE = 8


class _RecentShells:
    """The last shells that this process has expanded, which neighbouring jobs share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[tuple[str, float, float, int], Callable[[], ShellSeries]] = {}

    def get(self, request: Request, shell: Shell, degree: int) -> ShellSeries:
        key = request.fingerprint, shell.q_inner, shell.q_outer, degree
        with self._lock:
            if key not in self._kept:
                self._kept = {**dict(list(self._kept.items())[-1:]), key: self._once(request, shell, degree)}
            expand = self._kept[key]
        return expand()

    @staticmethod
    def _once(request: Request, shell: Shell, degree: int) -> Callable[[], ShellSeries]:
        lock = threading.Lock()

        @lru_cache(maxsize=1)
        def expand() -> ShellSeries:
            kept = error_budget.model_degree(request, shell.q_inner)[0]
            return ShellSeries(
                request.model, kept, shell.q_inner, shell.q_outer, degree + error_budget.EXTRA_DEGREES
            )

        def wait_or_expand() -> ShellSeries:
            with lock:
                return expand()

        return wait_or_expand

    def clear(self) -> None:
        """Free their memory."""
        with self._lock:
            self._kept = {}


recent_shells = _RecentShells()


class _Band:
    """One band or cap of a shell, which can be cut into any number of cells."""

    def __init__(self, request: Request, shell: Shell, degree: int, number: int, band: BandSeries) -> None:
        self._request, self.shell, self._degree, self._number = request, shell, degree, number
        self._series = recent_shells.get(request, shell, degree)
        self._colatitude = number * shell.band_height
        self.is_cap = number in (0, shell.bands - 1)
        self._band = band

    def coefficients(self, count: int, indices: NDArray[np.intp]) -> Floats:
        if self.is_cap:
            return self._series.cap(self.shell.band_height / 2, self._number > 0, indices)
        return self._band.cells(count, indices)

    def _sines(self) -> tuple[float, float]:
        """The least and the greatest sin θ in the band."""
        from_pole, half = min(self._colatitude, math.pi - self._colatitude), self.shell.band_height / 2
        return math.sin(from_pole - half), math.sin(min(from_pole + half, math.pi / 2))

    def _slopes(self, count: int, indices: NDArray[np.intp]) -> Floats:
        shell = self.shell
        south = east = math.sin(shell.band_height / 2)
        if not self.is_cap:
            south, east = shell.band_height / 2, math.pi / count * self._sines()[0]
        slopes = error_budget.slopes(indices, shell.q_inner, shell.q_outer, south, east)
        return slopes / self._request.strength(shell.q_outer)

    def square_count(self) -> int:
        """The number of cells that are at most as wide as they are high."""
        return 1 if self.is_cap else math.ceil(2 * math.pi * self._sines()[1] / self.shell.band_height - 1e-9)

    def truncation(self, count: int) -> Floats:
        indices = error_budget.dropped_terms(self._degree)
        return error_budget.truncation_bounds(
            self.coefficients(count, indices), self._slopes(count, indices), self._degree
        )

    def rounding(self, count: int) -> Floats:
        indices = term_indices(0, self._degree)
        return error_budget.rounding_bounds(
            self.coefficients(count, indices), self._slopes(count, indices), self._degree
        )


def _bands(request: Request, shell: Shell, degree: int, numbers: range) -> Iterator[_Band]:
    """Those bands of a shell, expanded a few at a time."""
    series = recent_shells.get(request, shell, degree)
    for start in range(0, len(numbers), _BANDS_AT_ONCE):
        some = numbers[start : start + _BANDS_AT_ONCE]
        for number, band in zip(
            some, series.bands(np.multiply(some, shell.band_height), shell.band_height), strict=True
        ):
            yield _Band(request, shell, degree, number, band)


def _fewest_cells(band: _Band, allowed: float, slope: float) -> tuple[int, Floats]:
    """Nearly the fewest cells that keep the truncation within `allowed`, or else the most that make sense.

    The error falls about as count^-slope. Counts are lengths that the FFT is quick at.
    """
    count = fft.next_fast_len(band.square_count())
    # Next to a cap, even the lowest orders need cells that span little longitude.
    most = fft.next_fast_len(max(math.ceil(count / _NARROWEST_CELL), 2 * band.shell.bands))
    failed, passed = _FEWEST_CELLS - 1, None
    for trial in range(_TRIALS):
        bounds = band.truncation(count)
        excess = float(np.nan_to_num(bounds.max() / allowed, nan=1e9))
        if excess <= 1:
            passed = count, bounds
        else:
            failed = count
        wanted = count * min(max(excess ** (1 / slope), 0.5), 2)
        if passed is None and trial >= _TRIALS - 2:
            wanted = most
        count = min(fft.next_fast_len(max(math.ceil(wanted), failed + 1)), most)
        if count == failed or (passed and count >= 0.97 * passed[0]):
            break
    return passed or (count, bounds)


def measure(request: Request, degree: int, allowed: float, shell: Shell, bands: range) -> list[BandErrors]:
    """Choose the number of cells in some bands of a shell, from the terms that they would drop."""
    results = []
    for band in _bands(request, shell, degree, bands):
        if band.is_cap or request.cell_size is not None:
            count = band.square_count()
            bounds = band.truncation(count)
        else:
            count, bounds = _fewest_cells(band, allowed, slope=degree / 2.5)
        errors = (bounds[:, None] + band.rounding(count)).max(axis=0)
        results.append(BandErrors(count, float(bounds.max()), int(bounds.argmax()), errors))
    return results


def fill(request: Request, terms: Terms, layout: Layout, start: int, stop: int) -> NDArray[np.uint8]:
    """The records of cells `start` to `stop`. They do not depend on how the table is cut into such ranges."""
    records = np.empty((stop - start, terms.record_bytes), np.uint8)
    cell = start
    while cell < stop:
        level, first, column = map(int, layout.place(cell))
        inner, outer = layout.shell_edges[level : level + 2].tolist()
        shell = Shell(inner, outer, int(layout.shell_bands[level]))
        last = layout.place(min(stop, layout.first_cell[layout.first_band[level + 1]]) - 1)[1]
        counts = layout.band_cells[layout.first_band[level] + first :].tolist()
        for band, count in zip(
            _bands(request, shell, terms.degree, range(first, last + 1)), counts, strict=False
        ):
            coefficients = band.coefficients(count, terms.indices)[column : column + stop - cell]
            records[cell - start :][: len(coefficients)] = terms.pack(coefficients)
            cell, column = cell + len(coefficients), 0
    return records

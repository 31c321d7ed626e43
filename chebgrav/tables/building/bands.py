"""The independent jobs of a build. Each is a pure function of its arguments, so it can run anywhere."""

import math
import threading
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chebgrav.tables.building.expansion import BandSeries, ShellSeries
from chebgrav.tables.cells import Layout, Shell
from chebgrav.tables.planning import error_budget
from chebgrav.tables.planning.refine import BandErrors
from chebgrav.tables.request import Request
from chebgrav.tables.terms import Terms, term_indices

Floats = NDArray[np.float64]

_FEWEST_CELLS = 4  # in a band
_NARROWEST_CELL = 0.4  # of its height; past this, thinner shells and bands cost less than more cells
_TRIALS = 8
_NEGLIGIBLE = 0.005  # of the tolerance
_BANDS_AT_ONCE = 6
_KEPT_SHELL_BYTES = 1 << 24


class _RecentShells:
    """The last shells that this process has expanded, which neighbouring jobs share.

    Two are always kept. More are if they are small, so that the cells are filled from the planner's.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[tuple[str, float, float, int], tuple[threading.Lock, list[ShellSeries]]] = {}

    def get(self, request: Request, shell: Shell, degree: int) -> ShellSeries:
        key = request.fingerprint, shell.q_inner, shell.q_outer, degree
        with self._lock:
            while key not in self._kept and len(self._kept) > 1 and self._nbytes() > _KEPT_SHELL_BYTES:
                del self._kept[next(iter(self._kept))]
            lock, expanded = self._kept.setdefault(key, (threading.Lock(), []))
        with lock:  # the first thread expands it, and the others wait
            if not expanded:
                kept = error_budget.model_degree(request, shell.q_inner)[0]
                width = degree + error_budget.EXTRA_DEGREES
                expanded.append(ShellSeries(request.model, kept, shell.q_inner, shell.q_outer, width))
            return expanded[0]

    def _nbytes(self) -> float:
        return sum(expanded[0].nbytes if expanded else math.inf for _, expanded in self._kept.values())

    def clear(self) -> None:
        """Free their memory."""
        with self._lock:
            self._kept = {}


recent_shells = _RecentShells()


class _Band:
    """One band or cap of a shell, which can be cut into any number of cells."""

    def __init__(
        self, request: Request, shell: Shell, degree: int, number: int, series: ShellSeries, band: BandSeries
    ) -> None:
        self._request, self.shell, self._degree, self._number = request, shell, degree, number
        self.is_cap = number in (0, shell.bands - 1)
        self._series, self._band = series, band

    def coefficients(self, count: int, indices: NDArray[np.intp], rough: bool = False) -> Floats:
        if self.is_cap:
            return self._series.cap(self.shell.band_height / 2, self._number > 0, indices)
        return self._band.cells(count, indices, rough)

    def _slopes(self, count: int, indices: NDArray[np.intp]) -> Floats:
        return error_budget.band_slopes(self._request, self.shell, self._number, count, indices)

    def square_count(self) -> int:
        """The number of cells that are at most as wide as they are high."""
        height = self.shell.band_height
        widest = error_budget.band_sines(height, self._number)[1]
        return 1 if self.is_cap else math.ceil(2 * math.pi * widest / height - 1e-9)

    def truncation(self, count: int) -> Floats:
        indices = error_budget.dropped_terms(self._degree)
        return error_budget.truncation_bounds(
            self.coefficients(count, indices, rough=True), self._slopes(count, indices), self._degree
        )

    def rounding(self, count: int) -> Floats:
        """As `error_budget.rounding_bounds`.

        Half the terms are of the three highest degrees. If the one below them hardly counts, they are taken
        to fall from it at half the pace at which it fell.
        """

        def of_degrees(low: int, high: int) -> Floats:
            indices = term_indices(low, high)
            coefficients, slopes = self.coefficients(count, indices, rough=True), self._slopes(count, indices)
            return error_budget.rounding_bounds(coefficients, slopes, indices.sum(axis=1), self._degree)

        if (middle := self._degree - 3) < 2:
            return of_degrees(0, self._degree)
        lower = of_degrees(0, middle)
        last, before = lower[:, middle - 1], lower[:, middle - 2] - lower[:, middle - 1]
        if not last.max() <= _NEGLIGIBLE * self._request.tolerance:
            return lower + of_degrees(middle + 1, self._degree)
        rest = last * 2 * last / np.maximum(before, 2 * last + 1e-300)
        return lower + np.outer(rest, np.arange(self._degree + 1) < self._degree)


def _bands(request: Request, shell: Shell, degree: int, numbers: range, extra: int = 0) -> Iterator[_Band]:
    """Those bands of a shell, expanded a few at a time to `extra` degrees above the table's."""
    series, height = recent_shells.get(request, shell, degree), shell.band_height
    for start in range(0, len(numbers), _BANDS_AT_ONCE):
        some = numbers[start : start + _BANDS_AT_ONCE]
        expanded = series.bands([number * height for number in some], height, degree + extra)
        for number, band in zip(some, expanded, strict=True):
            yield _Band(request, shell, degree, number, series, band)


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
        excess = min(1e9, float(bounds.max()) / allowed)  # which is also what a NaN becomes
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
    for band in _bands(request, shell, degree, bands, error_budget.EXTRA_DEGREES):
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
    records, done, indices = np.empty((stop - start, terms.record_bytes), np.uint8), 0, terms.indices
    for shell, group in groupby(layout.spans(start, stop), lambda span: span[0]):
        _, numbers, counts, columns = zip(*group, strict=True)
        bands = _bands(request, shell, terms.degree, range(numbers[0], numbers[-1] + 1))
        for band, count, some in zip(bands, counts, columns, strict=True):
            records[done : done + len(some)] = terms.pack(
                band.coefficients(count, indices)[some.start : some.stop]
            )
            done += len(some)
    return records

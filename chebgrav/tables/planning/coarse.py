"""A first plan from the model's degree spectrum alone: Chebyshev degree, shells and band heights.

A surface harmonic of degree n looks locally like plane waves of wavenumber n + 1/2. For a wave at angle α to
the meridian, the coefficient of Tj Tk over a cell of half-width h is near

    εj εk (nh/2)^(j+k) cos^j α sin^k α / (j! k!).

Averaged over α and summed over n, that gives the typical size of every term in any shell, in milliseconds.
refine.py then measures the real terms and corrects this plan.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from chebgrav.tables.cells import MIN_BANDS, Shell
from chebgrav.tables.planning import error_budget
from chebgrav.tables.request import Request
from chebgrav.tables.terms import MAX_DEGREE, Terms, power_series, term_indices

Floats = NDArray[np.float64]

# The planner takes the first, and fastest, Chebyshev degree whose table stays under the size beside it.
_DEGREE_UP_TO_BYTES = {
    "size": {7: 1e6, 9: 3e6, 11: 250e6, 13: math.inf},
    "speed": {7: 250e6, 9: 1e9, 11: 4e9, 13: math.inf},
}
_PEAK = 3.0  # a typical band's worst cell over the mean; from 1.5 to 6, table sizes change by under 15%
_WIDEST = math.pi / (MIN_BANDS - 1) / 2
_NARROWEST = 1e-6
_GRIDS = (32, 128, 512)  # steps between candidate shell edges; a finer grid is tried if shells come out thin
_LONGEST_SPAN = 32  # steps


@dataclass(frozen=True)
class CoarsePlan:
    """What a table will roughly be."""

    terms: Terms
    shells: tuple[Shell, ...]

    @property
    def cells(self) -> int:
        """The estimated number of cells."""
        return sum(shell.square_cells for shell in self.shells)

    @property
    def nbytes(self) -> int:
        """The estimated size."""
        return self.cells * self.terms.record_bytes


class _Candidates:
    """Every shell that spans a few steps of a grid of edges, with the field's spectrum in it."""

    def __init__(self, request: Request, steps: int, degree: int) -> None:
        self._request, self._steps = request, steps
        bottom, top = request.q_range
        waves = error_budget.model_degree(request, bottom)[0] + 1
        # The field smooths out in proportion to the height above a depth that its shortest waves set.
        base = min(1 / bottom, 1) - min(3 / waves, 0.5)
        edges = 1 / (base + np.geomspace(1 / bottom - base, 1 / top - base, steps + 1))
        edges[0], edges[-1] = bottom, top
        spans = [(a, b) for b in range(1, steps + 1) for a in range(max(b - _LONGEST_SPAN, 0), b)]
        self._spans = np.array(spans)
        self._inner, self._outer = edges[self._spans.T]

        width = degree + 3
        powers = power_series(self._inner, self._outer, width + 6)
        moments = np.zeros((width, width * len(spans)))
        for start in range(0, waves, 16):
            n = np.arange(start, min(start + 16, waves))
            squares = np.array([next(powers)[:width].ravel() for _ in n]) ** 2
            moments += (request.amplitudes[n] * (n + 0.5) ** np.arange(width)[:, None]) ** 2 @ squares
        self._moments = np.sqrt(moments).reshape(width, width, -1)  # [j + k, i, shell]

    def _error(self, low: int, high: int) -> Floats:
        """[shell, component, p]: the factor of h^(p-1) in the typical effect of these total degrees."""
        indices = term_indices(low, high)
        i, j, k = indices.T
        mean_square = special.beta(j + 0.5, k + 0.5) / np.pi
        size = np.sqrt(mean_square) * 2.0 ** (np.sign(j) + np.sign(k) - j - k)
        size /= special.factorial(j) * special.factorial(k)
        effect = self._moments[j + k, i].T[:, :, None] * size[:, None]
        effect = effect * error_budget.slopes(indices, self._inner, self._outer, 1.0, 1.0)
        powers = (j + k)[:, None] + [1, 0, 0]  # the two angular slopes still hold a factor 1/h
        factors = [effect[:, :, c] @ (powers[:, c, None] == np.arange(high + 2)) for c in range(3)]
        return np.stack(factors, axis=1) * (_PEAK / self._request.strength(self._outer))[:, None, None]

    @staticmethod
    def _at(error: Floats, half_width: Floats) -> Floats:
        powers = half_width[:, None] ** np.arange(-1, error.shape[-1] - 1)
        return np.linalg.norm(np.einsum("scp,sp->sc", error, powers), axis=-1)

    def _half_widths(self, degree: int, allowed: float) -> Floats:
        """The widest cells that each shell can have."""
        error = self._error(degree + 1, degree + 2)
        low, high = np.full(len(error), _NARROWEST), np.full(len(error), _WIDEST * 1.01)
        for _ in range(14):
            middle = np.sqrt(low * high)
            fits = self._at(error, middle) <= allowed
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return np.minimum(low, _WIDEST)

    def _cheapest(self, costs: Floats) -> list[int]:
        """The shells, bottom first, that fill the range at the least total cost."""
        totals, last = [0.0] + [math.inf] * self._steps, [0] * (self._steps + 1)
        for shell, ((a, b), cost) in enumerate(zip(self._spans.tolist(), costs.tolist(), strict=True)):
            if totals[a] + cost <= totals[b]:
                totals[b], last[b] = totals[a] + cost, shell
        path = [last[-1]]
        while start := self._spans[path[-1], 0]:
            path.append(last[start])
        return path[::-1]

    def plan(self, degree: int, allowed: float) -> tuple[CoarsePlan, bool]:
        """The smallest table of that degree, and whether cells set by hand seem small enough for it."""
        half_widths = self._half_widths(degree, error_budget.TRUNCATION_SHARE * allowed)
        size = self._request.cell_size
        if size is None:
            path, enough = self._cheapest(half_widths**-2.0), True
        else:
            fits = half_widths >= size / 2
            thin = (np.log(self._inner / self._outer) <= size / 2) | (np.diff(self._spans)[:, 0] == 1)
            path = self._cheapest(np.where(fits, 1.0, np.where(thin, 2.0, np.inf)))
            half_widths, enough = np.full_like(half_widths, size / 2), bool(fits[path].all())
        bands = np.ceil(np.pi / (2 * half_widths[path]) - 1e-9).astype(int) + 1
        shells = tuple(map(Shell, self._inner[path].tolist(), self._outer[path].tolist(), bands.tolist()))

        def rounding(leading: int) -> float:
            effect = self._at(self._error(leading + 1, leading + 1), half_widths)
            return error_budget.FLOAT32_ROUNDING * effect[path].max()

        spare = error_budget.ROUNDING_SHARE * allowed
        leading = next((low for low in range(1, degree) if rounding(low) <= spare), degree)
        return CoarsePlan(Terms(degree, leading), shells), enough


def make_coarse_plan(request: Request, safety_factor: float = 1.0) -> CoarsePlan:
    """The coarse plan for a request, aiming at an error `safety_factor` times under its tolerance."""
    if request.chebyshev_degree is not None:
        limits = {request.chebyshev_degree: math.inf}
    elif request.cell_size is not None:
        limits = dict.fromkeys(range(3, MAX_DEGREE + 1, 2), math.inf)
    else:
        limits = _DEGREE_UP_TO_BYTES[request.prefer]
    with np.errstate(all="ignore"):  # a range far below the surface overflows; it comes out as too large
        for steps in _GRIDS:
            candidates = _Candidates(request, steps, max(limits))
            for degree, limit in limits.items():
                coarse, enough = candidates.plan(degree, error_budget.allowance(request) / safety_factor)
                if enough and coarse.nbytes <= limit:
                    break
            if len(coarse.shells) <= steps / 4:
                break
    return coarse


def halves(shell: Shell, bands: int) -> list[Shell]:
    """A shell cut in two, each part with that many bands."""
    edges = shell.q_inner, math.sqrt(shell.q_inner * shell.q_outer), shell.q_outer
    return [Shell(inner, outer, bands) for inner, outer in pairwise(edges)]

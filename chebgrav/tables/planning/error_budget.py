"""The error budget: what a table leaves out or rounds, as a bound on the error of the acceleration.

With U = (GM/r)(1 + W), the acceleration over GM/r² has the components -(1 + W + q ∂W/∂q), ∂W/∂θ and
∂W/∂λ / sin θ. On [-1, 1], |Tn| ≤ 1 and |Tn'| ≤ n², so the size of a term's coefficient bounds what it adds to
each of them anywhere in its cell.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.tables.cells import Shell
from chebgrav.tables.request import Request
from chebgrav.tables.terms import term_indices

Floats = NDArray[np.float64]

EXTRA_DEGREES = 3  # of dropped terms that are computed; the last counts twice, for all that follow it
TRUNCATION_SHARE = 0.9
MODEL_SHARE = 0.02  # for model degrees too weak to matter at a shell's altitude
ROUNDING_SHARE = 1 - TRUNCATION_SHARE - MODEL_SHARE
FLOAT32_ROUNDING = 4 * 2.0**-24  # of a term: its coefficient, its three polynomials and the sums it enters
_FLOAT64_ROUNDING = 2.5e-15  # of the table's and the reference's sums together


def allowance(request: Request) -> float:
    """The part of the tolerance that the plan may spend."""
    return request.tolerance - _FLOAT64_ROUNDING


def dropped_terms(degree: int) -> NDArray[np.intp]:
    """The terms beyond a series of that degree whose size is accounted for."""
    return term_indices(degree + 1, degree + EXTRA_DEGREES)


def slopes(indices: NDArray[np.intp], q_inner: Any, q_outer: Any, south: Any, east: Any) -> Floats:
    """[..., term, component]: the most that a unit coefficient adds to the acceleration over GM/r².

    `south` and `east` are the cell's smallest half-widths, as arcs on the unit sphere.
    """
    down = (q_inner - q_outer) / (2 * q_inner)
    half_widths = np.empty((*np.shape(down), 3, 1))
    half_widths[..., 0, 0], half_widths[..., 1, 0], half_widths[..., 2, 0] = down, south, east
    by_component = np.square(indices.T, dtype=float, order="C") / half_widths
    by_component[..., 0, :] += 1
    return by_component.mT


def band_sines(height: float, band: int) -> tuple[float, float]:
    """The least and the greatest sin θ in a band of that height, in radians, and that number in its shell."""
    from_pole = min(band * height, math.pi - band * height)
    return math.sin(from_pole - height / 2), math.sin(min(from_pole + height / 2, math.pi / 2))


def band_slopes(request: Request, shell: Shell, band: int, cells: int, indices: NDArray[np.intp]) -> Floats:
    """The `slopes`, in the tolerance's units, in a band or cap that is cut into that many cells."""
    south = east = math.sin(shell.band_height / 2)
    if 0 < band < shell.bands - 1:
        south, east = shell.band_height / 2, math.pi / cells * band_sines(shell.band_height, band)[0]
    return slopes(indices, shell.q_inner, shell.q_outer, south, east) / request.strength(shell.q_outer)


def _effects(coefficients: Floats, weights: Floats) -> Floats:
    """The sums of their sizes with these weights, in the coefficients' own precision."""
    return (np.abs(coefficients) @ weights.astype(coefficients.dtype)).astype(np.float64)


def truncation_bounds(coefficients: Floats, term_slopes: Floats, degree: int) -> Floats:
    """For each cell, the error from leaving out the `dropped_terms`, which have these coefficients."""
    last = dropped_terms(degree).sum(axis=1) == degree + EXTRA_DEGREES
    return np.linalg.norm(_effects(coefficients, term_slopes * (1 + last)[:, None]), axis=-1)


def rounding_bounds(
    coefficients: Floats, term_slopes: Floats, degrees: NDArray[np.intp], degree: int
) -> Floats:
    """[cell, L]: the error from float32 above total degree L, up to `degree`, in terms of these `degrees`."""
    above = degrees[:, None] > np.arange(degree + 1)
    weights = (above[:, :, None] * term_slopes[:, None, :]).reshape(len(above), -1)
    sums = _effects(coefficients, weights).reshape(-1, degree + 1, 3)
    return FLOAT32_ROUNDING * np.linalg.norm(sums, axis=-1)


def model_degree(request: Request, q: float) -> tuple[int, float]:
    """The highest model degree that matters from q = R/r upward, and a bound on all that lies beyond it.

    By the addition theorem, degree n adds at most its amplitude times q^n (2n + 1) √(n + 1).
    """
    n = np.arange(len(request.amplitudes))
    with np.errstate(under="ignore"):
        sizes = request.amplitudes * np.exp(np.minimum(n * math.log(q), 600)) * (2 * n + 1) * np.sqrt(n + 1)
    beyond = np.append(np.cumsum(sizes[:0:-1])[::-1], 0) / request.strength(q)
    degree = int(np.argmax(beyond <= MODEL_SHARE * allowance(request)))
    return degree, float(beyond[degree])

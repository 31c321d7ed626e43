"""The spherical harmonics of a polyhedron, exact to rounding.

Let Xₙᵐ = n! rⁿ Pₙᵐ(sin φ) exp(imλ) / (n + m)!. These are the Fourier terms of the n-th power of a linear
function of position, so multiplying by that function takes each degree to the next:

    Xₙᵐ = z Xₙ₋₁ᵐ + u Xₙ₋₁ᵐ⁻¹ − ū Xₙ₋₁ᵐ⁺¹,        u = (x + iy) / 2.

The integral of such a power over the tetrahedron between the origin and a face is 6 V n! / (n + 3)! times the
sum of all products of n of its values at the face's corners. Three nested recursions give that sum.
"""

import math

import numpy as np

from chebgrav.exact_field import series_tail
from chebgrav.field import Floats
from chebgrav.jit import kernel
from chebgrav.progress import progress_bar

MAX_DEGREE = 360
_WIDTH = 32  # faces side by side
_TERMS_AT_ONCE = 3e7  # between which Ctrl-C is heard


@kernel(fastmath={"contract", "reassoc"})
def _add_sums(corners: Floats, weights: Floats, sums: Floats) -> None:
    """`corners` is [group, corner, axis, face], and `sums` is [real or imaginary, n, m]."""
    size = sums.shape[1]
    # [degree's parity, corner, part, m + 1, face]. Corner 0 and orders above the degree stay zero.
    rows = np.empty((2, 4, 2, size + 2, _WIDTH))
    for group in range(len(corners)):
        rows[:] = 0.0
        for corner in range(1, 4):
            rows[0, corner, 0, 1] = weights[group]
        sums[0, 0, 0] += weights[group].sum()
        for n in range(1, size):
            for corner in range(1, 4):
                x = corners[group, corner - 1, 0]
                y = corners[group, corner - 1, 1]
                z = corners[group, corner - 1, 2]
                re, im = rows[1 - n % 2, corner, 0], rows[1 - n % 2, corner, 1]
                new, below = rows[n % 2, corner], rows[n % 2, corner - 1]
                for f in range(_WIDTH):
                    re[0, f], im[0, f] = -re[2, f], im[2, f]  # the order −1
                for m in range(1, n + 2):
                    for f in range(_WIDTH):
                        by_x, by_y = re[m - 1, f] - re[m + 1, f], im[m - 1, f] + im[m + 1, f]
                        new[0, m, f] = below[0, m, f] + z[f] * re[m, f] + (x[f] * by_x - y[f] * by_y) / 2
                    for f in range(_WIDTH):
                        by_x, by_y = im[m - 1, f] - im[m + 1, f], re[m - 1, f] + re[m + 1, f]
                        new[1, m, f] = below[1, m, f] + z[f] * im[m, f] + (x[f] * by_x + y[f] * by_y) / 2
            for part in range(2):
                for m in range(n + 1):
                    total = 0.0
                    for f in range(_WIDTH):
                        total += rows[n % 2, 3, part, m + 1, f]
                    sums[part, n, m] += total


def coefficients(corners: Floats, degree: int, progress: bool | None = None) -> Floats:
    """The normalized [C or S, n, m] of the body with these faces (n, 3, 3), for a reference radius of 1."""
    padded = np.pad(corners, [(0, -len(corners) % _WIDTH), (0, 0), (0, 0)])
    volumes = np.vecdot(padded[:, 0], np.cross(padded[:, 1], padded[:, 2]))
    groups = np.ascontiguousarray(padded.reshape(-1, _WIDTH, 3, 3).transpose(0, 2, 3, 1))
    weights, sums = (volumes / volumes.sum()).reshape(-1, _WIDTH), np.zeros((2, degree + 1, degree + 1))
    count = max(1, int(_TERMS_AT_ONCE / (_WIDTH * (degree + 1) ** 2)))
    with progress_bar("Expanding the polyhedron", len(groups), progress) as advance:
        for first in range(0, len(groups), count):
            _add_sums(groups[first : first + count], weights[first : first + count], sums)
            advance(count)
    for n, m in zip(*map(np.ndarray.tolist, np.tril_indices(degree + 1)), strict=True):
        ratio = math.comb(2 * n, n) / math.comb(2 * n, n + m)  # (n − m)! (n + m)! / n!²
        sums[:, n, m] *= 6 / ((n + 1) * (n + 2) * (n + 3)) * math.sqrt((2 - (m == 0)) * ratio / (2 * n + 1))
    sums[0, 0, 0] = 1.0
    return sums


def degree_needed(ratio: float, tolerance: float) -> int | None:
    """The lowest at which any body's series is within `tolerance` of GM/r² from 1 / `ratio` radii on."""
    tails = series_tail(ratio, np.arange(1.0, MAX_DEGREE + 2))
    return int(np.argmax(tails <= tolerance)) if tails[-1] <= tolerance else None

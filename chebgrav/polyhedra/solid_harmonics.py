"""Regular solid harmonics: the polynomials that solve Laplace's equation, (p + 1)² of them to degree p.

    R(m, m) = (x + iy)ᵐ / (2ᵐ m!),        (n + m)(n − m) R(n, m) = (2n − 1) z R(n − 1, m) − r² R(n − 2, m).

The real part of R(n, m) is the term n² + n + m, and its imaginary part the term n² + n − m. At this scale
∂/∂z lowers n, ∂/∂x − i ∂/∂y lowers n and m, and ∂/∂x + i ∂/∂y lowers n, raises m and changes the sign.
"""

from typing import Any

import numpy as np

from chebgrav.compiled import floats_at
from chebgrav.field import Floats
from chebgrav.jit import kernel
from chebgrav.vectors import Vector, dot, inline

MAX_DEGREE = 18
MAX_TERMS = (MAX_DEGREE + 1) ** 2
_INVERSES = 1 / np.arange(MAX_TERMS + 1.0).clip(1)


@inline
def fill(degree: int, p: Vector, terms: Any) -> None:
    """The terms at a point."""
    square, c, s = dot(p, p), 1.0, 0.0
    for m in range(degree + 1):
        real, imaginary, real_before, imaginary_before = c, s, 0.0, 0.0
        for n in range(m, degree + 1):
            terms[n * n + n - m] = imaginary
            terms[n * n + n + m] = real
            inverse = _INVERSES[np.uint64((n + 1) ** 2 - m * m)]
            a, b = (2 * n + 1) * inverse * p[2], inverse * square
            real, real_before = a * real - b * real_before, real
            imaginary, imaginary_before = a * imaginary - b * imaginary_before, imaginary
        half = _INVERSES[np.uint64(2 * m + 2)]
        c, s = (c * p[0] - s * p[1]) * half, (c * p[1] + s * p[0]) * half


@inline
def _term(terms: Any, n: int, m: int) -> tuple[float, float]:
    if m > n:
        return 0.0, 0.0
    return terms[n * n + n + m], terms[n * n + n - m] if m else 0.0


@inline
def differentiate(degree: int, terms: Any, x: Any, y: Any, z: Any) -> None:
    """Fill the derivatives of the terms along each axis."""
    x[0] = y[0] = z[0] = 0.0
    for n in range(1, degree + 1):
        at, raised = n * n + n, _term(terms, n - 1, 1)
        x[at], y[at], z[at] = -raised[0], -raised[1], _term(terms, n - 1, 0)[0]
        for m in range(1, n + 1):
            lowered, raised = _term(terms, n - 1, m - 1), _term(terms, n - 1, m + 1)
            x[at + m], x[at - m] = (lowered[0] - raised[0]) / 2, (lowered[1] - raised[1]) / 2
            y[at + m], y[at - m] = -(lowered[1] + raised[1]) / 2, (lowered[0] + raised[0]) / 2
            z[at + m], z[at - m] = _term(terms, n - 1, m)


@kernel
def terms_at(degree: int, points: Floats) -> Floats:
    """Those of points (n, 3), as [point, term]."""
    out = np.empty((len(points), (degree + 1) ** 2))
    for i in range(len(points)):
        fill(degree, (points[i, 0], points[i, 1], points[i, 2]), floats_at(out[i].ctypes.data))
    return out

"""Fully normalized Legendre functions of one order, at many colatitudes."""

import math

import numpy as np
from numpy.typing import NDArray

from chebgrav.jit import kernel

Floats = NDArray[np.float64]

# sin(θ)^m underflows long before the functions that grow out of it matter. They grow by at most e^(n/e), so
# starting 2^930 higher keeps everything that counts up to degree 3500, past the reference engine's limit.
_LIFT = 2.0**465  # applied twice


def legendre_column(order: int, degree: int, colatitudes: Floats) -> Floats:
    """P̄nm(cos θ) for n = order ... degree (rows) at each colatitude (columns)."""
    steps = np.arange(1, order + 1)
    sectoral = math.sqrt(np.prod(1 + 0.5 / steps) * (2 if order else 1))
    with np.errstate(under="ignore"):
        root = np.sin(colatitudes) ** (order / 2) * _LIFT
    root[root < 1e-145] = 0  # subnormal numbers are slow
    values = np.empty((degree - order + 1, len(colatitudes)))
    _climb(order, np.cos(colatitudes), sectoral * root * root, np.zeros_like(root), values)
    return values


@kernel
def _climb(m: int, cosine: Floats, current: Floats, previous: Floats, values: Floats) -> None:
    for row in range(len(values)):
        n = float(m + row + 1)
        a = math.sqrt((2 * n - 1) * (2 * n + 1) / ((n - m) * (n + m)))
        b = a * math.sqrt((n - m - 1) * (n + m - 1) / abs((2 * n - 3) * (2 * n - 1)))
        for t in range(len(cosine)):
            lifted = current[t]
            values[row, t] = (lifted if abs(lifted) > 1e200 else 0.0) * (1 / (_LIFT * _LIFT))
            current[t] = a * cosine[t] * lifted - b * previous[t]
            previous[t] = lifted

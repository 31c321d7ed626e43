"""What the kernels of all the engines share: the head of their data, and the checks around a sum."""

import math
from typing import Any

import numpy as np

from chebgrav.compiled import ACCELERATION, BAD_POSITION, GRADIENT, OK, OUTPUTS, aligned_zeros
from chebgrav.field import Floats
from chebgrav.jit import inner
from chebgrav.models.model import Model

# A kernel's data is one float64 array: these slots, then from BODY on the engine's own tables.
GM = 0
RADIUS = 1
CENTRAL = 2  # C00, or 0 without the central term. Sums leave it out and add it last, which keeps their digits
DEGREE = 3
ORDER = 4
OWN = 5  # three slots for the engine
BODY = 8

INNERMOST = 0.1  # of the reference radius; positions given in km fall below it


def new_data(model: Model, central: bool, size: int) -> Floats:
    """A kernel's data, with the head filled in and `size` zeros after it."""
    data = aligned_zeros(BODY + size)
    data[:OWN] = model.gm, model.radius, model.c[0, 0] * central, model.degree, model.order
    return data


def column_factors(n: Any, m: Any) -> Floats:
    """α in the normalized recursion P(n,m) = α(n) ε P(n-1,m) - α(n)/α(n-1) P(n-2,m), for n > m."""
    return np.sqrt((2.0 * n - 1) * (2 * n + 1) / ((n - m) * (n + m)))


def sectoral_values(count: int) -> Floats:
    """The normalized P(m,m) / cos^m(latitude), which is constant, for m below `count`."""
    m = np.arange(1.0, count)
    return np.sqrt(np.concatenate([[1.0], 2 * np.cumprod((2 * m + 1) / (2 * m))]))


@inner
def distance(data: Any, x: float, y: float, z: float) -> float:
    """The distance from the centre, or 0 where the field has no value."""
    r = math.sqrt(x * x + y * y + z * z)
    return r if INNERMOST * data[RADIUS] <= r < math.inf else 0.0


@inner
def status_of(out: Any, level: int) -> int:
    """OK if the outputs of this level are all finite."""
    size = 0.0
    for i in range(OUTPUTS if level >= GRADIENT else 4 if level == ACCELERATION else 1):
        size += abs(out[i])
    return OK if size < math.inf else BAD_POSITION

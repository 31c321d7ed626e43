"""Which Chebyshev terms a cell holds, how they lie in its record, and the series of a power."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks

Floats = NDArray[np.float64]

MIN_DEGREE, MAX_DEGREE = 2, 19
_RECORD_ALIGNMENT = 32


@cache
def term_indices(low: int, high: int) -> NDArray[np.intp]:
    """The rows (i, j, k) with low <= i + j + k <= high, sorted by i, then j + k, then k.

    With this order the terms of one i are a run of consecutive (j, k) from one common list, so the evaluator
    loads them straight into vector lanes.
    """
    rows = [
        (i, p - k, k)
        for i in range(high + 1)
        for p in range(max(low - i, 0), high - i + 1)
        for k in range(p + 1)
    ]
    indices = np.array(rows, np.intp).reshape(-1, 3)
    indices.flags.writeable = False
    return indices


@dataclass(frozen=True)
class Terms:
    """A series of total degree `degree`, in float64 up to total degree `leading` and in float32 above it."""

    degree: int
    leading: int

    def __post_init__(self) -> None:
        degree = checks.integer("the Chebyshev degree", self.degree, MIN_DEGREE, MAX_DEGREE)
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "leading", checks.integer("the float64 degree", self.leading, 1, degree))

    @property
    def indices(self) -> NDArray[np.intp]:
        """(i, j, k) of each coefficient, in the order of the record."""
        return np.concatenate([term_indices(0, self.leading), term_indices(self.leading + 1, self.degree)])

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """One cell's record: the leading coefficients, the trailing ones, and zeros up to the next record."""
        leading = len(term_indices(0, self.leading))
        trailing = len(term_indices(self.leading + 1, self.degree))
        size = -(-(8 * leading + 4 * trailing) // _RECORD_ALIGNMENT) * _RECORD_ALIGNMENT
        formats = [("<f8", (leading,)), ("<f4", (trailing,))]
        return np.dtype({"names": ["leading", "trailing"], "formats": formats, "itemsize": size})

    @property
    def record_bytes(self) -> int:
        """The size of one cell."""
        return self.dtype.itemsize

    def pack(self, coefficients: Floats) -> NDArray[np.uint8]:
        """Records, (cells, record_bytes), from coefficients (cells, terms) in the order of `indices`."""
        raw = np.zeros((len(coefficients), self.record_bytes), np.uint8)
        records = raw.view(self.dtype)[:, 0]
        split = records["leading"].shape[1]
        records["leading"], records["trailing"] = coefficients[:, :split], coefficients[:, split:]
        return raw

    def unpack(self, raw: NDArray[np.uint8]) -> Floats:
        """The inverse of `pack`."""
        records = np.ascontiguousarray(raw).view(self.dtype)[:, 0]
        return np.hstack([records["leading"], records["trailing"]])


def power_series(q_inner: Floats | float, q_outer: Floats | float, width: int) -> Iterator[Floats]:
    """For n = 0, 1, ...: the first `width` Chebyshev coefficients of q^n over each interval, (width, ...)."""
    centre, quarter = np.add(q_inner, q_outer) / 2, np.subtract(q_inner, q_outer) / 4
    power = np.zeros((width, *centre.shape))
    power[0] = 1
    while True:
        yield power
        spread = quarter * power  # u Ti = (Ti-1 + Ti+1)/2, and u T0 = T1
        power = centre * power
        power[1:] += spread[:-1]
        power[:-1] += spread[1:]
        power[1] += spread[0]

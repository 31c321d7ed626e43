"""The factors between fully normalized and unnormalized coefficients, at any degree.

    N(n, m) = sqrt((2 − δ_m0) (2n + 1) (n − m)! / (n + m)!),    C_nm = N(n, m) C̄_nm,    P̄_nm = N(n, m) P_nm

The factorials overflow a float64 past n + m = 170 and N itself underflows past degree 150, so N comes from a
recursion in m whose power of two is kept separately.
"""

import numpy as np


def split_factors(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (mantissa, exponent) with N(n, m) = mantissa[n, m] · 2^exponent[n, m]; zeros where m > n."""
    mantissa = np.zeros((degree + 1, degree + 1))
    exponent = np.zeros((degree + 1, degree + 1), dtype=np.int32)
    n = np.arange(degree + 1.0)
    mantissa[:, 0], exponent[:, 0] = np.frexp(np.sqrt(2 * n + 1))
    for m in range(1, degree + 1):
        # N(n, m − 1)² / N(n, m)² = (n + m)(n − m + 1), halved at m = 1 where δ_m0 drops out.
        step = np.sqrt((n[m:] + m) * (n[m:] - m + 1) / (2 if m == 1 else 1))
        mantissa[m:, m], shift = np.frexp(mantissa[m:, m - 1] / step)
        exponent[m:, m] = exponent[m:, m - 1] + shift
    return mantissa, exponent


def normalization_factors(degree: int) -> np.ndarray:
    """N[n, m] as plain floats: zeros where m > n, and where N underflows (from degree 151)."""
    with np.errstate(under="ignore"):
        return np.ldexp(*split_factors(degree))


def normalize(unnormalized: np.ndarray) -> np.ndarray:
    """C̄ = C / N for an array indexed [..., n, m]. Infinite where the result does not fit a float64."""
    rows, columns = unnormalized.shape[-2:]
    mantissa, exponent = (part[:, :columns] for part in split_factors(rows - 1))
    with np.errstate(over="ignore"):
        return np.ldexp(unnormalized, -exponent) / np.where(mantissa == 0, 1.0, mantissa)

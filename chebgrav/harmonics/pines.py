"""Pines's formulation, in the direction cosines (s, t, u) = (x, y, z)/r.

It is from Pines, "Uniform Representation of the Gravitational Potential and its Derivatives", AIAA Journal
11, 1973, and is normalized in section 3.1 of Eckman, Brown and Adamo (cited in lear.py).

With A(n,m) the m-th derivative of the Legendre polynomial at u, r(m) + i i(m) = (s + it)ᵐ and q = R/r,

    D = C r(m) + S i(m),     E = C r(m-1) + S i(m-1),     F = S r(m-1) - C i(m-1),
    V = GM/r Σ qⁿ A(n,m) D,     acceleration = GM/r² [(a1, a2, a3) - a4 (s, t, u)],
    a1 = Σ qⁿ m A(n,m) E,   a2 = Σ qⁿ m A(n,m) F,   a3 = Σ qⁿ A(n,m+1) D,   a4 = Σ qⁿ A(n+1,m+1) D.
"""

from typing import Any

from chebgrav.compiled import BAD_POSITION
from chebgrav.harmonics.convention import CENTRAL, DEGREE, GM, ORDER, RADIUS, status_of
from chebgrav.harmonics.rows import (
    ENTRY,
    TO_NEXT_BOTH,
    TO_NEXT_ORDER,
    C,
    S,
    advance,
    begin,
    first_rows,
    row_start,
)

MAX_DEGREE = 1300  # the normalized A reaches 1e272 at the poles


def kernel(handle: int, x: float, y: float, z: float, level: int, address: Any) -> int:
    """One point, by the convention of `chebgrav.compiled`."""
    data, out, r = begin(handle, x, y, z, level, address)
    if r == 0:
        return BAD_POSITION
    s, t, u, order = x / r, y / r, z / r, int(data[ORDER])
    row, next_row, re, im = first_rows(handle, s, t)
    advance(data, 1, u, row, next_row)
    potential = a1 = a2 = a3 = a4 = 0.0
    power = 1.0
    for n in range(1, int(data[DEGREE]) + 1):
        row, next_row = next_row, row
        advance(data, n + 1, u, row, next_row)
        power *= data[RADIUS] / r
        sum0 = sum1 = sum2 = sum3 = sum4 = 0.0
        first = row_start(data, n)
        for m in range(min(n, order) + 1):
            at = first + ENTRY * m
            cosine, sine = data[at + C], data[at + S]
            d = cosine * re[m] + sine * im[m]
            sum0 += row[m] * d
            sum3 += data[at + TO_NEXT_ORDER] * row[m + 1] * d
            sum4 += data[at + TO_NEXT_BOTH] * next_row[m + 1] * d
            if m > 0:
                sum1 += m * row[m] * (cosine * re[m - 1] + sine * im[m - 1])
                sum2 += m * row[m] * (sine * re[m - 1] - cosine * im[m - 1])
        potential += power * sum0
        a1, a2, a3, a4 = a1 + power * sum1, a2 + power * sum2, a3 + power * sum3, a4 + power * sum4
    a4 += data[CENTRAL]
    factor = data[GM] / (r * r)
    out[0] = data[GM] / r * (data[CENTRAL] + potential)
    out[1], out[2], out[3] = factor * (a1 - a4 * s), factor * (a2 - a4 * t), factor * (a3 - a4 * u)
    return status_of(out, level)

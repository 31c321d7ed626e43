"""Gottlieb's formulation without normalization, degree by degree as in the report that gottlieb.py cites.

In the notation of gottlieb.py, with P' taken from the next order's P:

    Γ = Σ qⁿ (n + m + 1) P B,     (J, K, H) = Σ qⁿ (P Bx, P By, P'B),
    acceleration = GM/r² [(J, K, H) - (Γ + ε H) r̂].
"""

from typing import Any

from chebgrav.compiled import BAD_POSITION
from chebgrav.harmonics.convention import CENTRAL, DEGREE, GM, ORDER, RADIUS, status_of
from chebgrav.harmonics.rows import ENTRY, C, S, advance, begin, first_rows, row_start


def kernel(handle: int, x: float, y: float, z: float, level: int, address: Any) -> int:
    """One point, by the convention of `chebgrav.compiled`."""
    data, out, r = begin(handle, x, y, z, level, address)
    if r == 0:
        return BAD_POSITION
    ex, ey, ez, order = x / r, y / r, z / r, int(data[ORDER])
    p, last, re, im = first_rows(handle, ex, ey)
    potential = gamma = j = k = h = 0.0
    power = 1.0
    for n in range(1, int(data[DEGREE]) + 1):
        p, last = last, p
        advance(data, n, ez, last, p)
        power *= data[RADIUS] / r
        first = row_start(data, n)
        zonal = data[first + C]
        potential_n, gamma_n, j_n, k_n, h_n = zonal * p[0], (n + 1) * zonal * p[0], 0.0, 0.0, zonal * p[1]
        for m in range(1, min(n, order) + 1):
            at = first + ENTRY * m
            c, s = data[at + C], data[at + S]
            b = c * re[m] + s * im[m]
            potential_n += p[m] * b
            gamma_n += (n + m + 1) * p[m] * b
            j_n += m * p[m] * (c * re[m - 1] + s * im[m - 1])
            k_n -= m * p[m] * (c * im[m - 1] - s * re[m - 1])
            h_n += p[m + 1] * b
        potential += power * potential_n
        gamma, j, k, h = gamma + power * gamma_n, j + power * j_n, k + power * k_n, h + power * h_n
    radial, factor = data[CENTRAL] + (gamma + ez * h), data[GM] / (r * r)
    out[0] = data[GM] / r * (data[CENTRAL] + potential)
    out[1] = factor * (j - radial * ex)
    out[2] = factor * (k - radial * ey)
    out[3] = factor * (h - radial * ez)
    return status_of(out, level)

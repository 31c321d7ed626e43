"""Lear's formulation, in the local up-east-north frame.

See section 3.2 of Eckman, Brown and Adamo, "Normalization and Implementation of Three Gravitational
Acceleration Models", NASA TP-2016-218604.

The east component divides by cos φ, so the recursion carries U = sec φ P(n,m) for m > 0, which is finite
at the poles. With q = R/r, B = C cos mλ + S sin mλ and P(n) the Legendre polynomial, in units of GM/r²:

    up    = -Σ (n + 1) qⁿ [C(n,0) P(n) + cos φ Σ U B]
    east  =  Σ qⁿ Σ m U (S cos mλ - C sin mλ)
    north =  Σ qⁿ [C(n,0) cos φ P'(n) + Σ ((n + m) U(n-1,m) - n sin φ U(n,m)) B]

At a pole any longitude serves, since the same one rotates the result into the body-fixed frame.
"""

import math
from typing import Any

from chebgrav.compiled import BAD_POSITION
from chebgrav.harmonics.convention import CENTRAL, DEGREE, GM, ORDER, RADIUS, status_of
from chebgrav.harmonics.rows import ENTRY, TO_LAST_DEGREE, C, S, advance, begin, first_rows, row_start

MAX_DEGREE = 1500  # above it, cosᵐ φ underflows in orders that matter


def kernel(handle: int, x: float, y: float, z: float, level: int, address: Any) -> int:
    """One point, by the convention of `chebgrav.compiled`."""
    data, out, r = begin(handle, x, y, z, level, address)
    if r == 0:
        return BAD_POSITION
    from_axis, order = math.hypot(x, y), int(data[ORDER])
    sin_lat, cos_lat = z / r, from_axis / r
    cos_lon, sin_lon = (x / from_axis, y / from_axis) if cos_lat > 1e-200 else (1.0, 0.0)
    row, last, cosines, sines = first_rows(handle, cos_lon, sin_lon)
    potential = up = east = north = slope = 0.0  # slope is P'(n)
    power = 1.0
    for n in range(1, int(data[DEGREE]) + 1):
        row, last = last, row
        advance(data, n, sin_lat, last, row)
        if 1 < n <= order + 1:
            row[n] *= cos_lat
        power *= data[RADIUS] / r
        values = by_longitude = by_latitude = 0.0
        first = row_start(data, n)
        for m in range(1, min(n, order) + 1):
            at = first + ENTRY * m
            b = data[at + C] * cosines[m] + data[at + S] * sines[m]
            values += row[m] * b
            by_longitude += m * row[m] * (data[at + S] * cosines[m] - data[at + C] * sines[m])
            by_latitude += ((n + m) * data[at + TO_LAST_DEGREE] * last[m] - n * sin_lat * row[m]) * b
        slope = data[first + TO_LAST_DEGREE] * (sin_lat * slope + n * last[0])
        term = power * (data[first + C] * row[0] + cos_lat * values)
        potential += term
        up -= (n + 1) * term
        east += power * by_longitude
        north += power * (data[first + C] * cos_lat * slope + by_latitude)
    up -= data[CENTRAL]
    outward, factor = cos_lat * up - sin_lat * north, data[GM] / (r * r)
    out[0] = data[GM] / r * (data[CENTRAL] + potential)
    out[1] = factor * (cos_lon * outward - sin_lon * east)
    out[2] = factor * (sin_lon * outward + cos_lon * east)
    out[3] = factor * (sin_lat * up + cos_lat * north)
    return status_of(out, level)

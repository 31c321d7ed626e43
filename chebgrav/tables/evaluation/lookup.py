"""Compiled steps around the series: from a position to its cell, and from the series to x, y and z.

The table holds W in U = (GM/r)(c + W), with c = 1, or 0 for a magnetic field. Let n = r/|r|, q = R/r, S the
gradient of W on the unit sphere and H its second derivative there. Then

    a = GM/r² [A n + S],                                   A = -(c + W + q Wq),
    G = GM/r³ [B nnᵀ + nMᵀ + Mnᵀ + A (I - nnᵀ) + H],        B = 2(c + W) + 4q Wq + q² Wqq,  M = -2S - q Sq.

S and H are written in two tangent vectors p1 and p2. In a band these point south and east. In a cap, where W
is a function of x/r and y/r, they are the x and y axes projected on the sphere, so nothing divides by sin θ.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.compiled import floats_at, ints_at
from chebgrav.elementary import atan2, mul_add
from chebgrav.jit import inner
from chebgrav.tables.cells import Layout

Triple = tuple[float, float, float]

# A table's context is 8-byte words: this header, a row for each shell, then each band's first cell.
GM, RADIUS, CENTRAL, Q_BOTTOM, Q_TOP = range(5)  # float64
RECORDS, LOADER, RAISES, SHELLS, FIRST_CELLS = range(5, 10)  # int64
_HEADER = 16
_Q_OUTER, _Q_CENTRE, _Q_SCALE, _BANDS_PER_RADIAN, _CAP_SCALE = range(5)  # float64
_FIRST_BAND, _LAST_BAND = range(5, 7)  # int64
_ROW = 8


def make_context(layout: Layout, gm: float, radius: float, central: bool) -> NDArray[np.int64]:
    """The context of a layout. The caller fills in RECORDS or LOADER, and RAISES."""
    first_cells = _HEADER + _ROW * layout.shells
    words = np.concatenate([np.zeros(first_cells, np.int64), layout.first_cell])
    words[SHELLS], words[FIRST_CELLS] = layout.shells, first_cells
    edges, heights = layout.shell_edges, layout.band_heights
    words.view(np.float64)[: Q_TOP + 1] = gm, radius, central, edges[0], edges[-1]
    rows = words[_HEADER:first_cells].reshape(-1, _ROW).T
    rows[_FIRST_BAND], rows[_LAST_BAND] = layout.first_band[:-1], layout.shell_bands - 1
    centres, scales = (edges[:-1] + edges[1:]) / 2, 2 / (edges[:-1] - edges[1:])
    rows.view(np.float64)[:_FIRST_BAND] = edges[1:], centres, scales, 1 / heights, 1 / np.sin(heights / 2)
    return words


@inner
def spherical(x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """1/r, the distance from the axis, the colatitude, and the revolutions east of the date line."""
    axial2 = mul_add(x, x, y * y)
    axial = math.sqrt(axial2)
    return (
        1 / math.sqrt(mul_add(z, z, axial2)),
        axial,
        atan2(axial, z),
        mul_add(atan2(y, x), 0.5 / math.pi, 0.5),
    )


@inner
def body_of(context: int) -> Triple:
    """GM, R and c."""
    header = floats_at(context)
    return header[GM], header[RADIUS], header[CENTRAL]


@inner
def in_range(context: int, inverse: float) -> bool:
    """Whether a point at 1/r is in the table. False for any position that is not finite."""
    header = floats_at(context)
    return bool(header[Q_TOP] <= header[RADIUS] * inverse <= header[Q_BOTTOM])


@inner
def find_cell(
    context: int, x: float, y: float, inverse: float, colatitude: float, revolutions: float
) -> tuple[int, Triple, Triple]:
    """For a point `in_range`: its cell, its (u, v, w) there, and their slopes against q, θ and λ.

    In a cap, the second slope is against x/r and y/r, and the third is 0.
    """
    floats, ints = floats_at(context), ints_at(context)
    q = floats[RADIUS] * inverse
    row = edge = _HEADER
    while edge < ints[FIRST_CELLS] - _ROW:  # counted, not searched: scattered points would mispredict
        row += _ROW * (q < floats[edge + _Q_OUTER])
        edge += _ROW
    q_scale, bands_per_radian = floats[row + _Q_SCALE], floats[row + _BANDS_PER_RADIAN]
    u = (q - floats[row + _Q_CENTRE]) * q_scale
    south = colatitude * bands_per_radian
    band = min(int(south + 0.5), ints[row + _LAST_BAND])
    entry = ints[FIRST_CELLS] + ints[row + _FIRST_BAND] + band
    first = ints[entry]
    if band == 0 or band == ints[row + _LAST_BAND]:
        scale = floats[row + _CAP_SCALE]
        return first, (u, x * inverse * scale, y * inverse * scale), (q_scale, scale, 0.0)
    count = ints[entry + 1] - first
    east = revolutions * count
    column = min(int(east), count - 1)
    v, w = 2 * (south - band), 2 * (east - column) - 1
    return first + column, (u, v, w), (q_scale, 2 * bands_per_radian, count * (1 / math.pi))


@inner
def _tangents(n: Triple, sine: float, cap: bool) -> tuple[Triple, Triple, float]:
    """p1, p2 and 1/sin θ (1 in a cap)."""
    if cap:
        return (
            (1 - n[0] * n[0], -n[0] * n[1], -n[0] * n[2]),
            (-n[0] * n[1], 1 - n[1] * n[1], -n[1] * n[2]),
            1.0,
        )
    cosecant = 1 / sine
    cos_longitude, sin_longitude = n[0] * cosecant, n[1] * cosecant
    return (n[2] * cos_longitude, n[2] * sin_longitude, -sine), (-sin_longitude, cos_longitude, 0.0), cosecant


@inner
def _combine(a: float, n: Triple, b: float, p1: Triple, c: float, p2: Triple) -> Triple:
    """a n + b p1 + c p2."""
    return (
        mul_add(a, n[0], mul_add(b, p1[0], c * p2[0])),
        mul_add(a, n[1], mul_add(b, p1[1], c * p2[1])),
        mul_add(a, n[2], mul_add(b, p1[2], c * p2[2])),
    )


@inner
def first_order(
    body: Triple, position: Triple, inverse: float, axial: float, slopes: Triple, sums: Any
) -> tuple[float, Triple]:
    """The potential and the acceleration, from the series and its derivatives in (u, v, w)."""
    gm, radius, central = body
    n = position[0] * inverse, position[1] * inverse, position[2] * inverse
    cap = slopes[2] == 0
    p1, p2, cosecant = _tangents(n, axial * inverse, cap)
    depth = gm * inverse
    g = depth * inverse
    radial = central + mul_add(radius * inverse * slopes[0], sums[1], sums[0])
    second = (slopes[1] if cap else slopes[2]) * cosecant
    acceleration = _combine(-g * radial, n, g * slopes[1] * sums[2], p1, g * second * sums[3], p2)
    return depth * (central + sums[0]), acceleration


@inner
def second_order(
    body: Triple, position: Triple, inverse: float, axial: float, slopes: Triple, sums: Any, out: Any
) -> None:
    """Write the gradient's nine elements to `out`."""
    gm, radius, central = body
    n = position[0] * inverse, position[1] * inverse, position[2] * inverse
    cap = slopes[2] == 0
    p1, p2, cosecant = _tangents(n, axial * inverse, cap)
    du, d1, d2 = radius * inverse * slopes[0], slopes[1], (slopes[1] if cap else slopes[2]) * cosecant
    value, q_slope, s1, s2 = central + sums[0], du * sums[1], d1 * sums[2], d2 * sums[3]
    m1, m2 = -2 * s1 - du * d1 * sums[5], -2 * s2 - du * d2 * sums[6]
    h11, h12, h22 = d1 * d1 * sums[7], d1 * d2 * sums[8], d2 * d2 * sums[9]
    across = -(value + q_slope)
    if cap:
        across -= n[0] * s1 + n[1] * s2
    else:
        h12 -= n[2] * cosecant * s2
        h22 += n[2] * cosecant * s1
    along = 2 * value + 4 * q_slope + du * du * sums[4] - across
    by_n, by_1 = _combine(along, n, m1, p1, m2, p2), _combine(m1, n, h11, p1, h12, p2)
    by_2 = _combine(m2, n, h12, p1, h22, p2)
    scale = gm * inverse * inverse * inverse
    x = _combine(n[0], by_n, p1[0], by_1, p2[0], by_2)
    y = _combine(n[1], by_n, p1[1], by_1, p2[1], by_2)
    z = _combine(n[2], by_n, p1[2], by_1, p2[2], by_2)
    out[0], out[4], out[8] = scale * (x[0] + across), scale * (y[1] + across), scale * (z[2] + across)
    out[1] = out[3] = scale * x[1]
    out[2] = out[6] = scale * x[2]
    out[5] = out[7] = scale * y[2]

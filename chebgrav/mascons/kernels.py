"""Compiled sums over point masses. LLVM runs each loop on several masses at once.

With d = (the mass's position) - (the point) and ρ = |d|, a mass of parameter μ gives

    potential μ/ρ,      acceleration μ d/ρ³,      gradient μ (3 d dᵀ/ρ⁵ - I/ρ³).
"""

import math
from functools import cache
from typing import Any

import numpy as np

from chebgrav import compiled, jit
from chebgrav.compiled import ACCELERATION, BAD_POSITION, CONTEXT, OK, Handle, floats_at, ints_at
from chebgrav.field import Floats
from chebgrav.harmonics.convention import status_of

_HEAD = 8  # numbers before the rows: the count, then the distance between rows. One cache line
_ANY_ORDER = {"reassoc", "contract"}  # lets sums run in lanes, and keeps infinities and NaN


def packed(columns: Floats) -> Floats:
    """A kernel's data: the head, then each column of `columns` as a row that starts on a cache line."""
    count, rows = columns.shape
    stride = -(-count // _HEAD) * _HEAD
    data = compiled.aligned_zeros(_HEAD + rows * stride)
    data[:2] = count, stride
    data[_HEAD:].reshape(rows, stride)[:, :count] = columns.T
    return data


@cache
def _compiled(kernel: Any) -> Any:
    return jit.c_function(compiled.SIGNATURE, kernel, fastmath=_ANY_ORDER)


def handle_of(kernel: Any, data: Floats) -> Handle:
    """A handle that runs `field_kernel` or `partials_kernel` on `packed` data."""
    return compiled.new_handle(data, _compiled(kernel).address, data.ctypes.data)


@jit.inner
def _rows(handle: int) -> tuple[int, int, int]:
    """How many entries the data has, the address of its first row, and the bytes from row to row."""
    start = ints_at(handle)[CONTEXT]
    return int(floats_at(start)[0]), start + 8 * _HEAD, 8 * int(floats_at(start)[1])


def field_kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    """The field of the rows x, y, z and μ."""
    if not x * x + y * y + z * z < math.inf:
        return BAD_POSITION
    count, first, step = _rows(handle)
    xs, ys, zs = floats_at(first), floats_at(first + step), floats_at(first + 2 * step)
    gms, out = floats_at(first + 3 * step), floats_at(address)
    u = ax = ay = az = 0.0
    if level <= ACCELERATION:  # the root and the division take the time, so the potential alone is no faster
        for i in range(count):
            dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
            inverse = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
            term = gms[i] * inverse
            over_cube = term * (inverse * inverse)
            u, ax, ay, az = u + term, ax + over_cube * dx, ay + over_cube * dy, az + over_cube * dz
    else:
        xx = xy = xz = yy = yz = zz = 0.0
        for i in range(count):
            dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
            inverse = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
            term = gms[i] * inverse
            over_cube = term * (inverse * inverse)
            u, ax, ay, az = u + term, ax + over_cube * dx, ay + over_cube * dy, az + over_cube * dz
            over_fifth = over_cube * (inverse * inverse)
            tx, ty, tz = over_fifth * dx, over_fifth * dy, over_fifth * dz
            xx, xy, xz = xx + tx * dx, xy + tx * dy, xz + tx * dz
            yy, yz, zz = yy + ty * dy, yz + ty * dz, zz + tz * dz
        trace = xx + yy + zz  # Σ μ/ρ³
        out[4], out[8], out[12] = 3 * xx - trace, 3 * yy - trace, 3 * zz - trace
        out[5] = out[7] = 3 * xy
        out[6] = out[10] = 3 * xz
        out[9] = out[11] = 3 * yz
    out[0], out[1], out[2], out[3] = u, ax, ay, az
    return status_of(out, level)


def partials_kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    """The acceleration's derivatives by some parameters, three numbers for each.

    An entry says how one parameter changes one mass. Its rows are the mass's x, y and z, the change of μ,
    μ times the change of x, y and z, and the parameter's index. Every parameter has an entry, in order.
    """
    count, first, step = _rows(handle)
    data, row, out = floats_at(first), step // 8, floats_at(address)
    for i in range(3 * int(data[7 * row + count - 1]) + 3):
        out[i] = 0.0
    for i in range(count):
        dx, dy, dz = data[i] - x, data[row + i] - y, data[2 * row + i] - z
        mx, my, mz = data[4 * row + i], data[5 * row + i], data[6 * row + i]
        square = 1 / (dx * dx + dy * dy + dz * dz)
        cube = square * math.sqrt(square)
        along = data[3 * row + i] - 3 * square * (dx * mx + dy * my + dz * mz)
        at = 3 * int(data[7 * row + i])
        out[at] += cube * (along * dx + mx)
        out[at + 1] += cube * (along * dy + my)
        out[at + 2] += cube * (along * dz + mz)
    return OK


@jit.kernel(fastmath=_ANY_ORDER)
def add_solid_harmonics(
    points: Floats, weights: Floats, sectoral: Floats, factors: Floats, c: Floats, s: Floats
) -> None:
    """Add Σ weight · rⁿ P̄nm(sin φ) (cos mλ, sin mλ) over `points`, (3, count) in the unit ball, to c and s.

    Each order starts from sectoral[m] · (x + iy)ᵐ and runs up in degree with the α of `factors[n, m]`.
    """
    count = len(weights)
    work = np.zeros((7, count))
    x, y, z = points[0], points[1], points[2]
    squares, size, cos_m, sin_m = work[0], work[1], work[2], work[3]
    across, last, before = work[4], work[5], work[6]
    for i in range(count):
        across[i] = math.sqrt(x[i] * x[i] + y[i] * y[i])
        squares[i], size[i], cos_m[i] = across[i] * across[i] + z[i] * z[i], weights[i], 1.0
    for m in range(len(c)):
        for i in range(count):
            last[i], before[i] = size[i] * sectoral[m], 0.0
        for n in range(m, len(c)):
            alpha = factors[n + 1, m]
            beta = alpha / factors[n, m] if n > m else 0.0
            sum_c = sum_s = 0.0
            for i in range(count):
                value = last[i]
                sum_c, sum_s = sum_c + value * cos_m[i], sum_s + value * sin_m[i]
                last[i], before[i] = alpha * z[i] * value - beta * squares[i] * before[i], value
            c[n, m] += sum_c
            s[n, m] += sum_s
        for i in range(count):
            cos, sin = (x[i] / across[i], y[i] / across[i]) if across[i] else (1.0, 0.0)
            cos_m[i], sin_m[i] = cos_m[i] * cos - sin_m[i] * sin, sin_m[i] * cos + cos_m[i] * sin
            size[i] *= across[i]

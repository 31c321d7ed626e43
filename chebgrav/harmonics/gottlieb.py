"""The default engine: Gottlieb's formulation, normalized, eight orders at a time.

See Gottlieb, "Fast Gravity, Gravity Partials, Normalized Gravity, Gravity Gradient Torque and Magnetic Field:
Derivation, Code and Data", NASA CR-188243, 1993.

With q = R/r, ε = z/r and w = (x + iy)/r, the potential is

    V = GM/r Σ qⁿ P(ε) B,     B = Re[(C - iS) wᵐ],

where P is the m-th derivative of the Legendre polynomial of degree n, normalized. Every factor is a
polynomial in the direction cosines, so the poles are ordinary points. With l = n + m + 1, Q = l P + ε P',
sums weighted by qⁿ, and Bx, By the derivatives of B by x/r and y/r:

    acceleration = GM/r² [(Σ P Bx, Σ P By, Σ P'B) - Λ r̂],            Λ = Σ Q B
    gradient     = GM/r³ [M - Λ I + F r̂r̂ᵀ - r̂dᵀ - d r̂ᵀ],              d = (Σ Q Bx, Σ Q By, Σ Q'B)

M holds the second derivatives of Σ P B by (x/r, y/r, ε), and F is what makes the trace zero (Laplace).

Each order runs up in degree by the stable recursion, rescaled to p(k) = a(k) ε p(k-1) - p(k-2) with
k = n - m; the scale goes into the stored coefficients. P' and P'' follow the derivatives of that recursion,
so a term needs only three numbers from memory.

At degree 2190, P reaches 1e458 while wᵐ underflows. Powers of two are therefore moved from wᵐ into the value
that starts the recursion, so that both stay in range; orders end when that value is too small to matter.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.compiled import (
    ACCELERATION,
    BAD_POSITION,
    CONTEXT,
    GRADIENT,
    SCRATCH,
    floats_at,
    ints_at,
)
from chebgrav.field import Floats
from chebgrav.harmonics.convention import (
    BODY,
    CENTRAL,
    DEGREE,
    GM,
    ORDER,
    OWN,
    RADIUS,
    column_factors,
    distance,
    new_data,
    sectoral_values,
    status_of,
)
from chebgrav.harmonics.lanes import WIDTH, load, mul_add, mul_sub, repeated, shifted, total
from chebgrav.models.model import Model

MAX_DEGREE = 2700  # the first value of the recursions is then 1e252, and the sums need room above it

_SEED = OWN  # slot of the value that starts the recursions of the first orders
_LOWEST = OWN + 1  # slot of the lowest degree above 0 that has a coefficient
_ROW = 3 * WIDTH  # a, C and S of eight orders at one k
_SMALLEST_SEED = 1e-240  # times a coefficient and a power of q, it is still a normal number
_STEP = 2.0**32
_NEGLIGIBLE = 1e-30  # degrees end where qⁿ has fallen by this factor since the lowest one


def prepare(model: Model, central: bool) -> Floats:
    """The kernel's data: for each eight orders, one row for each k."""
    degree = model.degree
    firsts = range(0, model.order + 1, WIDTH)
    data = new_data(model, central, _ROW * sum(degree + 1 - first for first in firsts))
    rows = data[BODY:].reshape(-1, 3, WIDTH)
    sectorals = sectoral_values(model.order + WIDTH)
    for first in firsts:
        block, rows = rows[: degree + 1 - first], rows[degree + 1 - first :]
        m = np.arange(first, min(first + WIDTH, model.order + 1))
        n = m + np.arange(len(block))[:, None]
        alpha = column_factors(n[1:], m)
        scale = np.concatenate([[sectorals[m]] * 2, alpha[1:] / alpha[:-1]])[: len(block)]
        for parity in 0, 1:
            scale[parity::2] = np.cumprod(scale[parity::2], axis=0)
        block[:-1, 0, : len(m)] = alpha * scale[:-1] / scale[1:]  # row k holds a(k + 1)
        scale *= (n > 0) & (n <= degree)
        for place, coefficients in (1, model.c), (2, model.s):
            block[:, place, : len(m)] = scale * coefficients[np.minimum(n, degree), m]
    # An order matters up to m = n cos(latitude), where |wᵐ| is at least exp(-n/e) = 10^(-0.16 n).
    decades = 0.16 * degree + 60 + math.log10(_SMALLEST_SEED)
    data[_SEED] = 2.0 ** max(0, round(decades * math.log2(10)))
    used = (n for n in range(1, degree + 1) if model.c[n].any() or model.s[n].any())
    data[_LOWEST] = next(used, 0)
    return data


def coefficient_places(degree: int) -> NDArray[np.intp]:
    """Where `prepare` puts each [C or S, n, m] of a model of full order, times a scale that is its own."""
    n, m = np.tril_indices(degree + 1)
    rows = np.cumsum([0, *range(degree + 1, 0, -WIDTH)])[m // WIDTH] + n - m
    places = np.zeros((2, degree + 1, degree + 1), np.intp)
    places[:, n, m] = BODY + _ROW * rows + m % WIDTH + WIDTH * np.array([[1], [2]])
    return places


def scratch_size(model: Model) -> int:
    """Room for the powers of q."""
    return model.degree + 1


def kernel(handle: int, x: float, y: float, z: float, level: int, address: Any) -> int:
    """One point, by the convention of `chebgrav.compiled`."""
    data, out = floats_at(ints_at(handle)[CONTEXT]), floats_at(address)
    r = distance(data, x, y, z)
    if r == 0:
        return BAD_POSITION
    degree, order, lowest = int(data[DEGREE]), int(data[ORDER]), int(data[_LOWEST])
    ex, ey, ez, q = x / r, y / r, z / r, data[RADIUS] / r

    powers = floats_at(handle + 8 * SCRATCH)
    top, power, floor = -1, 1.0, 0.0
    while top < degree and power > floor:
        top += 1
        powers[top] = power
        if top == lowest:
            floor = _NEGLIGIBLE * power
        power *= q

    # (re, im) is (qw)ᵐ across the lanes, and (re8, im8) takes it to the next eight orders.
    re1, im1 = q * ex, q * ey
    re2, im2 = re1 * re1 - im1 * im1, 2 * re1 * im1
    re3, im3 = re2 * re1 - im2 * im1, re2 * im1 + im2 * re1
    re4, im4 = re2 * re2 - im2 * im2, 2 * re2 * im2
    re8, im8 = re4 * re4 - im4 * im4, 2 * re4 * im4
    re, im = repeated((1.0, re1, re2, re3)), repeated((0.0, im1, im2, im3))
    up_re = repeated((1.0, 1.0, 1.0, 1.0, re4, re4, re4, re4))
    up_im = repeated((0.0, 0.0, 0.0, 0.0, im4, im4, im4, im4))
    re, im = re * up_re - im * up_im, re * up_im + im * up_re
    m = repeated((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0))
    zero = repeated((0.0,))
    re_before = im_before = zero
    seed, size = data[_SEED], 1.0

    # The sums, named for their factors: p is P, d is P', e is P''/2, and l the weight n + m + 1.
    p_b = lp_b = d_b = p_bx = p_by = zero
    ld_b = e_b = lp_bx = lp_by = d_bx = d_by = p_bxx = p_bxy = zero
    first, start = 0, BODY
    while first <= order and first <= top and seed > _SMALLEST_SEED:
        p = repeated((seed,))
        p_old = d = d_old = e = e_old = zero
        p_c = p_s = lp_c = lp_s = d_c = d_s = ld_c = ld_s = e_c = e_s = zero
        weight = m + m + 1.0
        k = 0
        while k <= top - first:
            row = start + _ROW * k
            a = load(data, row)
            c, s = load(data, row + WIDTH) * powers[k], load(data, row + 2 * WIDTH) * powers[k]
            a_ez = a * ez
            p_c, p_s = mul_add(p, c, p_c), mul_add(p, s, p_s)
            if level >= ACCELERATION:
                lp = weight * p
                lp_c, lp_s = mul_add(lp, c, lp_c), mul_add(lp, s, lp_s)
                d_c, d_s = mul_add(d, c, d_c), mul_add(d, s, d_s)
                if level >= GRADIENT:
                    ld = weight * d
                    ld_c, ld_s = mul_add(ld, c, ld_c), mul_add(ld, s, ld_s)
                    e_c, e_s = mul_add(e, c, e_c), mul_add(e, s, e_s)
                    e, e_old = mul_add(a_ez, e, mul_sub(a, d, e_old)), e
                d, d_old = mul_add(a_ez, d, mul_sub(a, p, d_old)), d
                weight = weight + 1.0
            p, p_old = mul_sub(a_ez, p, p_old), p
            k += 1

        p_b = p_b + (p_c * re + p_s * im)
        if level >= ACCELERATION:
            re_x, im_x = m * shifted(re_before, re, 1), m * shifted(im_before, im, 1)
            lp_b, d_b = lp_b + (lp_c * re + lp_s * im), d_b + (d_c * re + d_s * im)
            p_bx, p_by = p_bx + (p_c * re_x + p_s * im_x), p_by + (p_s * re_x - p_c * im_x)
            if level >= GRADIENT:
                pairs = m * m - m
                re_xx, im_xx = pairs * shifted(re_before, re, 2), pairs * shifted(im_before, im, 2)
                ld_b, e_b = ld_b + (ld_c * re + ld_s * im), e_b + (e_c * re + e_s * im)
                lp_bx, lp_by = lp_bx + (lp_c * re_x + lp_s * im_x), lp_by + (lp_s * re_x - lp_c * im_x)
                d_bx, d_by = d_bx + (d_c * re_x + d_s * im_x), d_by + (d_s * re_x - d_c * im_x)
                p_bxx, p_bxy = p_bxx + (p_c * re_xx + p_s * im_xx), p_bxy + (p_s * re_xx - p_c * im_xx)

        start += _ROW * (degree + 1 - first)
        first += WIDTH
        m = m + WIDTH
        size *= re4 * re4 + im4 * im4
        boost = 1.0
        while first <= order and size * _STEP < 1 and seed > _SMALLEST_SEED:
            size, boost, seed = size * _STEP, boost * _STEP, seed / _STEP
        re_before, im_before = re * boost, im * boost
        re, im = re_before * re8 - im_before * im8, re_before * im8 + im_before * re8

    unit, central, factor = 1 / data[_SEED], data[CENTRAL], data[GM] / r
    out[0] = factor * (central + unit * total(p_b))
    if level >= ACCELERATION:
        unit_x = unit * q  # a derivative of (qw)ᵐ brings out one q
        along_z = unit * total(d_b)
        radial = unit * total(lp_b) + ez * along_z  # Λ, less the central term
        factor /= r
        out[1] = factor * (unit_x * total(p_bx) - radial * ex - central * ex)
        out[2] = factor * (unit_x * total(p_by) - radial * ey - central * ey)
        out[3] = factor * (along_z - radial * ez - central * ez)
        if level >= GRADIENT:
            xx, xy = unit_x * q * total(p_bxx), unit_x * q * total(p_bxy)
            xz, yz, zz = unit_x * total(d_bx), unit_x * total(d_by), 2 * unit * total(e_b)
            dx, dy = unit_x * total(lp_bx) + ez * xz, unit_x * total(lp_by) + ez * yz
            dz = unit * total(ld_b) + along_z + ez * zz
            radial += central
            f = 3 * radial + (2 * (ex * dx + ey * dy + ez * dz) - zz)
            factor /= r
            out[4] = factor * (xx - 2 * ex * dx + (f * ex * ex - radial))
            out[8] = factor * (-xx - 2 * ey * dy + (f * ey * ey - radial))
            out[12] = factor * (zz - 2 * ez * dz + (f * ez * ez - radial))
            out[5] = out[7] = factor * (xy - ex * dy - ey * dx + f * ex * ey)
            out[6] = out[10] = factor * (xz - ex * dz - ez * dx + f * ex * ez)
            out[9] = out[11] = factor * (yz - ey * dz - ez * dy + f * ey * ez)
    return status_of(out, level)

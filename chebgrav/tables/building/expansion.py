"""Chebyshev coefficients from spherical harmonics, by separation of variables.

A table holds W in U = (GM/r)(1 + W), where

    W(q, θ, λ) = Σn Σm q^n P̄nm(cos θ) Re[(Cnm - i Snm) e^(imλ)],    q = R/r, n ≥ 1.

Each factor depends on one variable, so each is expanded on its own:

1. Over a shell, q^n = Σi X[n, i] Ti(u) by a recurrence.
2. Summed over n, the factor of Ti(u) e^(imλ) is a finite cosine series (even m) or sine series (odd m) in θ.
   One transform per shell gives it exactly.
3. Over an interval a = c + hv, e^(ika) = e^(ikc) Σj εj i^j Jj(kh) Tj(v), with ε0 = 1, εj = 2 (Jacobi-Anger).
   A matrix product applies that in θ for a band, and an FFT over m applies it in λ for all the band's cells.

Nothing is sampled inside a cell and differenced, so the smallest coefficients keep their relative accuracy.
Differentiating the series multiplies them by j²/h, which would turn sampling noise into errors above 1e-14.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from chebgrav.compiled import address_of, floats_at, stack_floats
from chebgrav.harmonics.lanes import WIDTH, load, mul_add, repeated, store
from chebgrav.jit import inner, kernel
from chebgrav.models.model import Model
from chebgrav.tables.terms import power_series

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]

_SPECTRA_BYTES = 1 << 20  # that go through the FFT together, and stay in the processor's cache meanwhile
_PANEL = WIDTH // 2  # orders of one parity, whose complex numbers fill the lanes
_SMALLEST = 1e-36  # of W; what is less can be left out of any table
_ROWS = 6  # that `_sum_over_waves` keeps in registers
_CAP_EXTRA_NODES = 3  # beyond the highest degree, so that aliased terms are far below the dropped ones
# sin(θ)^m underflows long before the functions that grow out of it matter. They grow by at most e^(n/e), so
# starting 2^930 higher keeps everything that counts up to degree 3500, past the reference engine's limit.
_SCALE = 2.0**465  # applied twice


@lru_cache(maxsize=8)
def _wave_series(half_width: float, waves: int, degree: int) -> Complexes:
    """[j, k]: the coefficient of Tj(v) in e^(ikhv)."""
    angles, bessel = np.arange(1, waves) * half_width, np.zeros((degree + 2, waves))
    bessel[0, 0], bessel[degree:, 1:] = 1, special.jv([[degree], [degree + 1]], angles)
    for j in range(degree, 0, -1):  # the recurrence is stable downward
        bessel[j - 1, 1:] = 2 * j / angles * bessel[j, 1:] - bessel[j + 1, 1:]
    # The start has only 14 digits for a small angle, so J0 and J1, which are never both small, set the scale.
    lowest = np.array([special.j0(angles), special.j1(angles)])
    bessel[:, 1:] *= np.hypot(*lowest) / np.hypot(*bessel[:2, 1:])
    bessel[:2, 1:] = lowest
    bessel[1:] *= 2
    return np.resize([1, 1j, -1, -1j], (degree + 1, 1)) * bessel[:-1]


class ShellSeries:
    """W between two values of q, from the model up to `model_degree`, in Chebyshev terms up to `degree`."""

    def __init__(self, model: Model, model_degree: int, q_inner: float, q_outer: float, degree: int) -> None:
        self.degree = degree
        self._waves = waves = model_degree + 1
        self._orders = min(model.order, model_degree) + 1
        powers = power_series(q_inner, q_outer, max(waves, degree + 1))
        with np.errstate(under="ignore"):
            radial = np.array([next(powers)[: degree + 1] for _ in range(waves)])
        radial[0] = 0  # the central term stays analytic
        radial[radial < 1e-100] = 0
        colatitudes = np.pi * (np.arange(waves) + 0.5) / waves
        # [i, m % 2, panel, k, order within it] multiplies Ti(u), e^(imλ), and cos(kθ) or for odd m sin(kθ).
        self._fourier = np.zeros((degree + 1, 2, -(-self._orders // (2 * _PANEL)), waves, _PANEL), complex)
        self._caps: dict[tuple[float, bool], Floats] = {}
        for m in range(self._orders):
            weights = radial[m:] * (model.c[m:waves, m] - 1j * model.s[m:waves, m])[:, None]
            samples = legendre_column(m, model_degree, colatitudes).T @ weights.view(np.float64)
            if m % 2:
                terms = np.roll(fft.dst(samples, axis=0), 1, axis=0)
                terms[0] = 0
            else:
                terms = fft.dct(samples, axis=0)
                terms[0] /= 2
            panel, lane = divmod(m // 2, _PANEL)
            self._fourier[:, m % 2, panel, :, lane] = terms.view(complex).T / waves

    @property
    def nbytes(self) -> int:
        return self._fourier.nbytes

    def _along_colatitude(self, cosines: Floats, sines: Floats, counts: Indices) -> Complexes:
        """[row, i, m]: the sum over k, with each row of `cosines` and `sines` for cos(kθ) and sin(kθ).

        Only the first `counts[i]` rows are set. No row's result depends on the others.
        """
        rows = np.zeros((2, -(-len(cosines) // _ROWS) * _ROWS, self._waves))
        rows[0, : len(cosines)], rows[1, : len(sines)] = cosines, sines
        result = np.empty((rows.shape[1], len(counts), 2 * _PANEL * self._fourier.shape[2]), complex)
        _sum_over_waves(rows, self._fourier.view(np.float64), counts, result.view(np.float64))
        return result[: len(cosines)]

    def bands(
        self, colatitudes: Sequence[float], height: float, degree: int | None = None
    ) -> list["BandSeries"]:
        """The bands of that height, in radians, centred on those colatitudes, to at most `degree`."""
        width, count = 1 + (self.degree if degree is None else degree), len(colatitudes)
        centres = np.exp(1j * np.outer(colatitudes, np.arange(self._waves)))
        waves = (_wave_series(height / 2, self._waves, self.degree)[:width, None] * centres).reshape(
            -1, self._waves
        )
        by_order = self._along_colatitude(waves.real, waves.imag, count * np.arange(width, 0, -1))
        by_order = by_order.reshape(width, count, width, -1)
        return [BandSeries(by_order, band, self._orders, self.degree) for band in range(count)]

    def cap(self, radius: float, south: bool, indices: Indices) -> Floats:
        """Coefficients (1, terms) of a polar cap, in u and in x/r and y/r over sin(radius)."""
        if (radius, south) not in self._caps:
            self._caps[radius, south] = self._cap_series(radius, south)
        return self._caps[radius, south][tuple(indices.T)][None]

    def _cap_series(self, radius: float, south: bool) -> Floats:
        count = self.degree + 1 + _CAP_EXTRA_NODES
        nodes = np.sin(radius) * np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count))
        x, y = (grid.ravel() for grid in np.meshgrid(nodes, nodes, indexing="ij"))
        rings, ring = np.unique(np.sqrt(x * x + y * y), return_inverse=True)  # up to eight nodes lie on each
        k = np.arange(self._waves)
        angles = np.outer(np.arcsin(rings), k)
        sign = (-1.0) ** (k * south)
        # Sample W less its value at the pole, as cos(kθ) - 1, so that the samples are small and exact.
        cosines = np.vstack([-2 * np.sin(angles / 2) ** 2, np.ones_like(k)]) * sign
        sines = np.vstack([np.sin(angles), np.zeros_like(k)]) * (-sign if south else sign)
        by_order = self._along_colatitude(cosines, sines, np.full(self.degree + 1, len(sines)))
        phases = np.exp(-1j * np.outer(np.arctan2(y, x), np.arange(by_order.shape[2])))
        samples = np.empty((self.degree + 1, len(ring)))
        for number, orders in enumerate(by_order[:-1]):  # Re(a b) is the dot product of a with b's conjugate
            samples[:, ring == number] = orders.view(np.float64) @ phases[ring == number].view(np.float64).T
        series = fft.dctn(samples.reshape(-1, count, count), axes=(1, 2)) / count**2
        series[:, 0] /= 2
        series[:, :, 0] /= 2
        series[:, 0, 0] += by_order[-1, :, 0].real
        return series


@kernel
def _sum_over_waves(rows: Floats, fourier: Floats, counts: Indices, result: Floats) -> None:
    """The matrix products of `_along_colatitude`. BLAS rounds a row differently in different company."""
    waves, sums = rows.shape[2], stack_floats(WIDTH)
    for i in range(len(counts)):
        for odd in range(2):
            for panel in range(fourier.shape[2]):
                terms = floats_at(address_of(fourier[i, odd, panel]))
                for first in range(0, counts[i], _ROWS):
                    row = floats_at(address_of(rows[odd, first]))
                    a = b = c = d = e = f = repeated((0.0,))
                    for k in range(waves):
                        term = load(terms, WIDTH * k)
                        a, b = mul_add(term, row[k], a), mul_add(term, row[k + waves], b)
                        c, d = mul_add(term, row[k + 2 * waves], c), mul_add(term, row[k + 3 * waves], d)
                        e, f = mul_add(term, row[k + 4 * waves], e), mul_add(term, row[k + 5 * waves], f)
                    for number, lanes in enumerate((a, b, c, d, e, f)):
                        store(sums, 0, lanes)
                        out = floats_at(address_of(result[first + number, i]))
                        for lane in range(WIDTH):
                            out[2 * (WIDTH * panel + odd) + 4 * (lane // 2) + lane % 2] = sums[lane]


class BandSeries:
    """W over one band: a Chebyshev series in q and θ, and still a Fourier series in λ."""

    def __init__(self, by_order: Complexes, band: int, orders: int, degree: int) -> None:
        self._by_order, self._band = by_order, band  # [j, band, i, m], shared with neighbouring bands
        self._orders, self._degree = orders, degree

    def cells(self, count: int, indices: Indices, rough: bool = False) -> Floats:
        """Coefficients (count, terms) of the terms `indices`, with the band cut into `count` cells.

        `rough` ones, for an error bound, are in float32.
        """
        waves = _waves_at_centres(count, self._orders, self._degree)
        step, parts = max(_SPECTRA_BYTES // (8 * count), 1), []
        folded = np.empty((min(step, len(indices)), count // 2 + 1), np.complex64 if rough else complex)
        for start in range(0, len(indices), step):
            some = indices[start : start + step].copy()
            _fold(self._by_order, self._band, waves, some, count, folded.view(folded.real.dtype))
            parts.append(fft.irfft(folded[: len(some)], count, norm="forward"))
        return (np.concatenate(parts) if parts[1:] else parts[0]).T


@lru_cache(maxsize=64)
def _waves_at_centres(count: int, orders: int, degree: int) -> Complexes:
    """[k, m]: the factor of Tk(w) in e^(imλ) in a band's first cell, halved where the FFT doubles it."""
    m = np.arange(orders)
    weights = np.where(2 * m % count, 0.5, 1) * (-1.0) ** m * np.exp(1j * np.pi * m / count)
    return _wave_series(np.pi / count, orders, degree) * weights


@kernel
def _fold(
    by_order: Complexes, band: int, waves: Complexes, indices: Indices, count: int, folded: Floats
) -> None:
    """Fill a row of `folded` for each term with the half spectrum of its values in a band's cells.

    At the cell centres, order m cannot be told from m + count, nor from the conjugate of count - m.
    """
    orders, half = waves.shape[1], folded.shape[1] // 2
    sums = np.empty(2 * half)
    out = floats_at(address_of(sums))
    for row in range(len(indices)):
        terms = floats_at(address_of(by_order[indices[row, 1], band, indices[row, 0]]))
        factors = floats_at(address_of(waves[indices[row, 2]]))
        for m in range(min(half, orders)):
            out[2 * m], out[2 * m + 1] = _product(terms, factors, m)
        for at in range(2 * orders, 2 * half):
            out[at] = 0
        for start in range(0, orders, count):
            for m in range(max(start, half), min(start + half, orders)):
                real, imaginary = _product(terms, factors, m)
                out[2 * (m - start)] += real
                out[2 * (m - start) + 1] += imaginary
            for m in range(start + half, min(start + count, orders)):
                real, imaginary = _product(terms, factors, m)
                out[2 * (start + count - m)] += real
                out[2 * (start + count - m) + 1] -= imaginary
        for at in range(2 * half):  # subnormal numbers are slow
            folded[row, at] = sums[at] if abs(sums[at]) > _SMALLEST else 0.0


@inner
def _product(first: Any, second: Any, at: int) -> tuple[float, float]:
    """The product of two complex numbers that lie as pairs of floats."""
    a, b, c, d = first[2 * at], first[2 * at + 1], second[2 * at], second[2 * at + 1]
    return a * c - b * d, a * d + b * c


def legendre_column(order: int, degree: int, colatitudes: Floats) -> Floats:
    """P̄nm(cos θ) for n = order ... degree (rows) at each colatitude (columns)."""
    steps = np.arange(1, order + 1)
    sectoral = math.sqrt(np.prod(1 + 0.5 / steps) * (2 if order else 1))
    with np.errstate(under="ignore"):
        root = np.sin(colatitudes) ** (order / 2) * _SCALE
    root[root < 1e-145] = 0  # subnormal numbers are slow
    values = np.empty((degree - order + 1, len(colatitudes)))
    _recur_in_degree(order, np.cos(colatitudes), sectoral * root * root, np.zeros_like(root), values)
    return values


@kernel
def _recur_in_degree(m: int, cosine: Floats, current: Floats, previous: Floats, values: Floats) -> None:
    for row in range(len(values)):
        n = float(m + row + 1)
        a = math.sqrt((2 * n - 1) * (2 * n + 1) / ((n - m) * (n + m)))
        b = a * math.sqrt((n - m - 1) * (n + m - 1) / abs((2 * n - 3) * (2 * n - 1)))
        for t in range(len(cosine)):
            scaled = current[t]
            values[row, t] = (scaled if abs(scaled) > 1e200 else 0.0) * (1 / (_SCALE * _SCALE))
            current[t] = a * cosine[t] * scaled - b * previous[t]
            previous[t] = scaled

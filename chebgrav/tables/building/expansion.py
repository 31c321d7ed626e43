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
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from chebgrav.jit import kernel
from chebgrav.models.model import Model
from chebgrav.tables.terms import power_series

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]

_TERMS_AT_ONCE = 16  # small arrays stay in the cache, and are not handed back to the system each time
_TILE_BYTES = 1 << 19  # of a shell's series, held in the processor's cache for several bands
_CAP_EXTRA_NODES = 3  # beyond the highest degree, so that aliased terms are far below the dropped ones
# sin(θ)^m underflows long before the functions that grow out of it matter. They grow by at most e^(n/e), so
# starting 2^930 higher keeps everything that counts up to degree 3500, past the reference engine's limit.
_SCALE = 2.0**465  # applied twice


@lru_cache(maxsize=64)
def _wave_series(half_width: float, waves: int, degree: int) -> Complexes:
    """[j, k]: the coefficient of Tj(v) in e^(ikhv)."""
    j = np.arange(degree + 1)[:, None]
    powers_of_i = np.array([1, 1j, -1, -1j])[j % 4]
    return np.where(j == 0, 1, 2) * powers_of_i * special.jv(j, np.arange(waves) * half_width)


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
        # For even and for odd m: [i, k, m // 2] multiplies cos(kθ) or sin(kθ), Ti(u) and e^(imλ).
        self._fourier = [
            np.zeros((degree + 1, waves, (self._orders + 1 - odd) // 2), complex) for odd in (0, 1)
        ]
        for m in range(self._orders):
            weights = radial[m:] * (model.c[m:waves, m] - 1j * model.s[m:waves, m])[:, None]
            samples = legendre_column(m, model_degree, colatitudes).T @ weights.view(np.float64)
            if m % 2:
                terms = np.roll(fft.dst(samples, axis=0), 1, axis=0)
                terms[0] = 0
            else:
                terms = fft.dct(samples, axis=0)
                terms[0] /= 2
            self._fourier[m % 2][:, :, m // 2] = terms.view(complex).T / waves

    def _along_colatitude(self, cosines: Floats, sines: Floats, graded: bool = False) -> Complexes:
        """[set, row, i, m]: the sum over k, with each row of `cosines` and `sines` for cos(kθ) and sin(kθ).

        Each set of rows has its own products, so its result does not depend on the others; together they
        read the series from memory once. With `graded`, what lies past row + i = degree is left unset.
        """
        result = np.empty((*cosines.shape[:2], self.degree + 1, self._orders), complex)
        step = max(_TILE_BYTES // (16 * self._waves), 16)
        for odd, rows in enumerate(map(np.ascontiguousarray, (cosines, sines))):
            for i, fourier in enumerate(self._fourier[odd]):
                count = rows.shape[1] - i * graded
                for start in range(0, fourier.shape[1], step):
                    product = rows[:, :count] @ fourier[:, start : start + step].view(np.float64)
                    result[:, :count, i, odd::2][..., start : start + step] = product.view(complex)
        return result

    def bands(self, colatitudes: Iterable[float], height: float) -> list["BandSeries"]:
        """The bands of that height, in radians, centred on those colatitudes."""
        waves = _wave_series(height / 2, self._waves, self.degree)
        waves = np.array([waves * np.exp(1j * centre * np.arange(self._waves)) for centre in colatitudes])
        return [BandSeries(band) for band in self._along_colatitude(waves.real, waves.imag, graded=True)]

    def cap(self, radius: float, south: bool, indices: Indices) -> Floats:
        """Coefficients (1, terms) of a polar cap, in u and in x/r and y/r over sin(radius)."""
        count = self.degree + 1 + _CAP_EXTRA_NODES
        nodes = np.sin(radius) * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        x, y = (grid.ravel() for grid in np.meshgrid(nodes, nodes, indexing="ij"))
        k = np.arange(self._waves)
        angles = np.outer(np.arcsin(np.hypot(x, y)), k)
        sign = (-1.0) ** (k * south)
        # Sample W less its value at the pole, as cos(kθ) - 1, so that the samples are small and exact.
        cosines = np.vstack([-2 * np.sin(angles / 2) ** 2, np.ones_like(k)]) * sign
        sines = np.vstack([np.sin(angles), np.zeros_like(k)]) * (-sign if south else sign)
        by_order = self._along_colatitude(cosines[None], sines[None])[0]
        phases = np.exp(1j * np.outer(np.arctan2(y, x), np.arange(self._orders)))
        samples = np.einsum("pim,pm->ip", by_order[:-1], phases).real.reshape(-1, count, count)
        series = fft.dctn(samples, axes=(1, 2)) / count**2
        series[:, 0] /= 2
        series[:, :, 0] /= 2
        series[:, 0, 0] += by_order[-1, :, 0].real
        return series[tuple(indices.T)][None]


class BandSeries:
    """W over one band: a Chebyshev series in q and θ, and still a Fourier series in λ."""

    def __init__(self, by_order: Complexes) -> None:
        self._by_order = by_order  # [j, i, m]

    def cells(self, count: int, indices: Indices) -> Floats:
        """Coefficients (count, terms) of the terms `indices`, with the band cut into `count` cells."""
        width, _, orders = self._by_order.shape
        m = np.arange(orders)
        to_first_centre = (-1.0) ** m * np.exp(1j * np.pi * m / count)
        waves = _wave_series(np.pi / count, orders, width - 1) * to_first_centre
        result = np.empty((len(indices), count))
        folded = np.empty((_TERMS_AT_ONCE, count // 2 + 1), complex)
        for start in range(0, len(indices), _TERMS_AT_ONCE):
            some = indices[start : start + _TERMS_AT_ONCE].copy()
            _fold(self._by_order, waves, some, count, folded)
            np.fft.irfft(folded[: len(some)], count, norm="forward", out=result[start : start + len(some)])
        return result.T


@kernel
def _fold(by_order: Complexes, waves: Complexes, indices: Indices, count: int, folded: Complexes) -> None:
    """Fill a row of `folded` for each term with the half spectrum of its values in a band's cells.

    At the cell centres, order m cannot be told from m + count, nor from the conjugate of count - m.
    """
    orders, half = by_order.shape[2], folded.shape[1]
    for row in range(len(indices)):
        i, j, k = indices[row, 0], indices[row, 1], indices[row, 2]
        for m in range(half):
            folded[row, m] = 0
        for start in range(0, orders, count):
            for m in range(start, min(start + half, orders)):
                folded[row, m - start] += by_order[j, i, m] * waves[k, m]
            for m in range(start + half, min(start + count, orders)):
                folded[row, start + count - m] += (by_order[j, i, m] * waves[k, m]).conjugate()
        for m in range(1, (count + 1) // 2):
            folded[row, m] *= 0.5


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

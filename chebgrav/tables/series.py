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

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from chebgrav.models.model import Model
from chebgrav.tables.legendre import legendre_column

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]

_CAP_EXTRA_NODES = 3  # beyond the highest degree, so that aliased terms are far below the dropped ones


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


@lru_cache(maxsize=64)
def _wave_series(half_width: float, waves: int, degree: int) -> Complexes:
    """[j, k]: the coefficient of Tj(v) in e^(ikhv)."""
    j = np.arange(degree + 1)[:, None]
    turn = np.array([1, 1j, -1, -1j])[j % 4]
    return np.where(j == 0, 1, 2) * turn * special.jv(j, np.arange(waves) * half_width)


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
        # For even and for odd m: [k, i, m // 2] multiplies cos(kθ) or sin(kθ), Ti(u) and e^(imλ).
        self._fourier = [
            np.zeros((waves, degree + 1, (self._orders + 1 - odd) // 2), complex) for odd in (0, 1)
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
            self._fourier[m % 2][:, :, m // 2] = terms.view(complex) / waves

    def _along_colatitude(self, cosines: Floats, sines: Floats) -> Complexes:
        """[row, i, m]: the sum over k, with each row of `cosines` and `sines` for cos(kθ) and sin(kθ)."""
        result = np.empty((len(cosines), self.degree + 1, self._orders), complex)
        for odd, rows in enumerate((cosines, sines)):
            fourier = self._fourier[odd]
            flat = np.ascontiguousarray(rows) @ fourier.reshape(self._waves, -1).view(np.float64)
            result[:, :, odd::2] = flat.view(complex).reshape(len(rows), *fourier.shape[1:])
        return result

    def band(self, colatitude: float, height: float) -> "BandSeries":
        """The band of that height, in radians, centred on that colatitude."""
        waves = _wave_series(height / 2, self._waves, self.degree)
        waves = waves * np.exp(1j * colatitude * np.arange(self._waves))
        return BandSeries(self._along_colatitude(waves.real, waves.imag))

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
        by_order = self._along_colatitude(cosines, sines)
        turns = np.exp(1j * np.outer(np.arctan2(y, x), np.arange(self._orders)))
        samples = np.einsum("pim,pm->ip", by_order[:-1], turns).real.reshape(-1, count, count)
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
        i, j, k = indices.T
        spectrum = self._by_order[j, i]
        spectrum *= waves[k]
        # At the cell centres, order m cannot be told from m + count, nor from the conjugate of count - m.
        half = count // 2 + 1
        folded = np.zeros((len(indices), half), complex)
        for start in range(0, orders, count):
            rising, falling = spectrum[:, start : start + half], spectrum[:, start + half : start + count]
            folded[:, : rising.shape[1]] += rising
            folded[:, count - half :: -1][:, : falling.shape[1]] += falling.conj()
        folded[:, 1 : (count + 1) // 2] /= 2
        return fft.irfft(folded, count, norm="forward").T

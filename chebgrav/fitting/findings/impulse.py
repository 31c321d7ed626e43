"""One orbit through a window of observations, with or without a change of velocity at an unknown time.

An impulse Δv at the time τ moves every later state by Φ(t) Φ(τ)⁻¹ (0, Δv). For one τ that is three more
columns of a linear problem. With Q an orthonormal basis of the state's columns, they are Q X(τ) in the rows
after τ and zero before, so their normal equations need only the sums of qqᵀ and of q times the residual over
the rows after τ. Running sums give these for every τ at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.findings.linear_arc import LinearArc, best_time

_GRID = 257
_VALLEYS = 3  # of the coarse grid that are searched finely
_DAMPING = 1e-11  # leaves at zero a component of the impulse that the rows do not show
_CORRELATED = 0.5  # the share of the sum of squares that correlated errors can gain or lose by chance


class Impulse(NamedTuple):
    """A change of velocity."""

    seconds: float
    uncertainty: float  # of that time: others this far from it fit the observations about as well
    change: Floats  # inertial, m/s
    sigma: float  # of its size


class Local(NamedTuple):
    """A fit to some rows of a LinearArc."""

    rows: NDArray[np.intp]
    residuals: Floats
    leverage: Floats
    freedom: int
    impulse: Impulse | None = None

    @property
    def misfit(self) -> float:
        return math.sqrt(self.residuals @ self.residuals / self.freedom) if self.freedom > 0 else math.inf


def _projected(columns: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    basis, triangle = np.linalg.qr(columns)
    return basis, triangle, values - basis @ (basis.T @ values)


def coasting(arc: LinearArc, rows: NDArray[np.intp]) -> Local:
    """The best orbit with no impulse."""
    basis, _, residuals = _projected(arc.rows[rows, :6], arc.rows[rows, 6])
    return Local(rows, residuals, np.sum(basis**2, axis=1), len(rows) - 6)


def with_impulse(arc: LinearArc, rows: NDArray[np.intp]) -> Local:
    """The best orbit with one impulse, at any time between the first row and the last."""
    seconds = arc.times[arc.index[rows]]
    basis, triangle, residuals = _projected(arc.rows[rows, :6], arc.rows[rows, 6])
    # Sums over the rows from each one on, and over none.
    squares, products = np.zeros((len(rows) + 1, 6, 6)), np.zeros((len(rows) + 1, 6))
    np.cumsum((basis[:, :, None] * basis[:, None])[::-1], axis=0, out=squares[-2::-1])
    np.cumsum((basis * residuals[:, None])[::-1], axis=0, out=products[-2::-1])

    def solved(times: Floats) -> tuple[Any, ...]:
        """For each time: the fall in the sum of squares, the impulse, X, and the normal matrix."""
        x = triangle @ np.linalg.inv(arc.transition(times))[:, :, 3:]
        later = np.searchsorted(seconds, times, "right")
        normal = x.mT @ (squares[later] - squares[later] @ squares[later]) @ x
        normal += _DAMPING * np.sum(x**2, axis=(1, 2))[:, None, None] * np.eye(3)
        right = x.mT @ products[later, :, None]
        change = np.linalg.solve(normal, right)
        return (right.mT @ change).ravel(), change[..., 0], x, normal

    grid = np.linspace(seconds[0], seconds[-1], _GRID)
    gains = solved(grid)[0]
    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    peaks = peaks[np.argsort(-gains[peaks])[:_VALLEYS]] if len(peaks) else np.zeros(1, int)
    brackets = grid[np.clip([peaks - 1, peaks + 1], 0, _GRID - 1)].T
    times = np.array([best_time(lambda t: -solved(t)[0], low, high, 17, 4) for low, high in brackets])
    found, changes, xs, normals = solved(times)
    best = int(found.argmax())
    time, change = float(times[best]), changes[best]

    added = (basis @ xs[best]) * (seconds > time)[:, None]
    whole, _, left = _projected(np.hstack([basis, added[:, np.abs(added).any(axis=0)]]), residuals)
    freedom, cost = len(rows) - 10, float(left @ left)
    near = (time + np.outer([-1, 1], np.geomspace(1e-4, 1, 25) * (grid[-1] - grid[0]))).ravel()
    others = np.concatenate([grid, times, near.clip(grid[0], grid[-1])])
    gains, changes = solved(others)[:2]
    alike = gains >= min(found[best] - cost * max(_CORRELATED, 16 / max(freedom, 1)), gains.max())
    sizes, size = np.linalg.norm(changes[alike], axis=1), float(np.linalg.norm(change))
    along = change / (size or 1.0)
    variance = cost / max(freedom, 1) * (along @ np.linalg.solve(normals[best], along))
    sigma = math.sqrt(max(variance, 0.0) + np.mean((sizes - size) ** 2))
    impulse = Impulse(time, float(np.abs(others[alike] - time).max()), change, sigma)
    return Local(rows, left, np.sum(whole**2, axis=1), freedom, impulse)


def without_worst(arc: LinearArc, fit: Local) -> NDArray[np.intp]:
    """The rows of `fit`, less those of the time whose removal helps it most."""
    index = arc.index[fit.rows]
    gains = np.bincount(index - index[0], fit.residuals**2 / np.maximum(1 - fit.leverage, 1e-3))
    return fit.rows[index != index[0] + gains.argmax()]

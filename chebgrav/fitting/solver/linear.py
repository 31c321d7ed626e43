"""The linear least-squares problem of one iteration: weights, a priori rows, constraints and outliers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats

_RANK_TOLERANCE = 1e-11  # singular values below this share of the largest are the partials' own error
_SMALLEST_SCATTER = 1e-12  # of the variances, when those are only relative
_WEIGHING_PASSES = 2
_EDITING_PASSES = 12
_MEDIAN_TO_SIGMA = 1.4826  # for the absolute values of normal deviates


class Prior(NamedTuple):
    """A priori values and their covariance. An infinite variance leaves that parameter free."""

    mean: ArrayLike
    covariance: ArrayLike  # (n, n), or the (n,) variances


class Editing(NamedTuple):
    """Leave out residuals beyond `limit` times the scatter, which is measured by their median."""

    limit: float
    floor: ArrayLike  # the scatter is never taken below this, in the residuals' units
    group: NDArray[np.intp] | None = None  # residuals with one number are kept or left out together
    family: NDArray[np.intp] | None = None  # residuals with one number share a scatter


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short if they are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def prior_rows(prior: Prior | None, names: Sequence[str]) -> tuple[Floats, Floats]:
    """W and the mean, such that |W (mean − x)|² is the a priori cost."""
    size = len(names)
    if prior is None:
        return np.zeros((0, size)), np.zeros(size)
    mean, covariance = np.asarray(prior.mean, np.float64), np.asarray(prior.covariance, np.float64)
    if covariance.shape not in ((size,), (size, size)):
        raise ChebgravError(
            f"the a priori covariance must be {size} x {size}, for {', '.join(names)}; "
            f"got shape {covariance.shape}"
        )
    if covariance.ndim == 1:
        covariance = np.diag(covariance)
    variances = np.diag(covariance)
    for name, variance in zip(names, variances, strict=True):
        if not variance > 0:
            raise ChebgravError(f"the a priori variance of {name} must be above 0; got {variance:g}")
    known = np.isfinite(variances)
    deviations = np.sqrt(variances[known])
    correlation = covariance[np.ix_(known, known)] / np.outer(deviations, deviations)
    rows = np.zeros((len(deviations), size))
    try:
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
            raise np.linalg.LinAlgError
        rows[:, known] = np.linalg.solve(np.linalg.cholesky(correlation), np.diag(1 / deviations))
    except np.linalg.LinAlgError:
        raise ChebgravError("the a priori covariance must be symmetric and positive definite") from None
    return rows, mean


def _unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1.0
    return matrix / norms[:, None], norms


def feasible_start(start: Floats, constraints: tuple[ArrayLike, ArrayLike] | None) -> tuple[Floats, Floats]:
    """The point that meets A x = b with the least relative change, and independent rows that span A."""
    if constraints is None:
        return start, np.zeros((0, len(start)))
    matrix, target = np.array(constraints[0], np.float64, ndmin=2), np.array(constraints[1], np.float64)
    scale = np.where(start == 0, 1.0, np.abs(start))
    rows, norms = _unit_rows(matrix * scale)
    misfit = (target - matrix @ start) / norms
    change = np.linalg.lstsq(rows, misfit)[0]
    if np.abs(rows @ change - misfit).max(initial=0) > 1e-9 * max(1.0, np.abs(misfit).max(initial=0)):
        raise ChebgravError("the constraints contradict each other, or bind a quantity that is not estimated")
    kept: list[int] = []
    for index in range(len(rows)):
        if np.linalg.matrix_rank(rows[[*kept, index]]) > len(kept):
            kept.append(index)
    if len(kept) == len(start):
        raise ChebgravError("the constraints fix every parameter, which leaves nothing to estimate")
    return start + scale * change, matrix[kept]


class LinearProblem:
    """The problem linearized at one point, factorized, with its outliers left out."""

    def __init__(
        self,
        residuals: Floats,
        jacobian: Floats,
        sigma: Floats,
        prior_matrix: Floats,
        prior_residuals: Floats,
        constraints: Floats,
        editing: Editing | None,
        least_scale: ArrayLike,
        relative: bool,
    ) -> None:
        count, size = jacobian.shape
        self._unknowns = size - len(constraints)
        if count + len(prior_matrix) < self._unknowns:
            given = f" and {len(prior_matrix)} a priori" if len(prior_matrix) else ""
            raise ChebgravError(
                f"too few observations: {count} measured value{'s' * (count != 1)}{given} "
                f"cannot determine {self._unknowns} parameters"
            )
        self._sigma = np.broadcast_to(sigma, count)
        self._residuals, self._jacobian = residuals / self._sigma, jacobian / self._sigma[:, None]
        self._prior_matrix, self._prior_residuals = prior_matrix, prior_residuals
        self._constraints, self._least_scale = constraints, least_scale
        self._least_scatter = _SMALLEST_SCATTER if relative else 1.0
        self.prior_weight = 1.0
        self._factorize(np.ones(count, bool))
        for _ in range(_EDITING_PASSES if editing else 0):
            assert editing is not None
            used = self._inliers(editing)
            if np.array_equal(used, self.used) or used.sum() + len(prior_matrix) <= self._unknowns:
                break
            self._factorize(used)
        # Relative sigmas say nothing of how the data weigh against the a priori values; their scatter does.
        if relative and len(prior_matrix) and (spare := self.used.sum() - self._unknowns) > 0:
            for _ in range(_WEIGHING_PASSES):
                scatter = np.sum(self._after_step()[self.used] ** 2) / spare
                self.prior_weight = math.sqrt(max(scatter, _SMALLEST_SCATTER))
                self._factorize(self.used)

    def _after_step(self) -> Floats:
        return self._residuals - self._jacobian @ self.step(math.inf)[0]

    def _factorize(self, used: NDArray[np.bool_]) -> None:
        matrix = np.vstack([self._jacobian[used], self.prior_weight * self._prior_matrix])
        right = np.concatenate([self._residuals[used], self.prior_weight * self._prior_residuals])
        self.norms = np.maximum(np.linalg.norm(matrix, axis=0), self._least_scale)
        self._scale = np.where(self.norms > 0, self.norms, 1.0)
        scaled = (matrix / self._scale).T
        basis = np.eye(len(scaled))
        if len(self._constraints):
            basis = np.linalg.svd(_unit_rows(self._constraints / self._scale)[0])[2][len(self._constraints) :]
        # QR first, so that the decomposition is of a small matrix and its left vectors are never formed.
        triangle = np.asarray(np.linalg.qr(np.vstack([basis @ scaled, right]).T, mode="r"))[: self._unknowns]
        left, values, directions = np.linalg.svd(triangle[:, :-1])
        in_rank = values > _RANK_TOLERANCE * max(values[0], 1.0)
        directions = directions @ basis
        self._values, self._directions, self._null_space = (
            values[in_rank],
            directions[in_rank],
            directions[~in_rank],
        )
        self._projection = (triangle[:, -1] @ left)[in_rank]

        self.used = used
        self.edited = len(used) - int(used.sum())
        self.freedom = len(right) - self._unknowns
        self.cost = self.cost_as(self)
        self.weighted_rms = math.sqrt(np.mean(self._residuals[used] ** 2))
        self.condition = float(values[0] / values[-1]) if in_rank.all() else math.inf
        self.length = float(np.linalg.norm(self._projection / self._values))  # of the Gauss-Newton step
        reduction = float(self._projection @ self._projection)
        scatter = max(self._least_scatter, (self.cost - reduction) / self.freedom) if self.freedom else 1.0
        self.correction = math.sqrt(reduction / scatter)  # the same step in standard deviations

    def _inliers(self, editing: Editing) -> NDArray[np.bool_]:
        """The rows to keep, judged after the step so that the parameters' own error makes no outliers."""
        sizes = np.abs(self._after_step())
        family = np.zeros(len(sizes), np.intp) if editing.family is None else editing.family
        scatter = np.empty(len(sizes))
        for label in np.unique(family):
            scatter[family == label] = _MEDIAN_TO_SIGMA * np.median(sizes[family == label])
        beyond = sizes > editing.limit * np.maximum(scatter, np.asarray(editing.floor) / self._sigma)
        return ~beyond if editing.group is None else ~np.isin(editing.group, editing.group[beyond])

    def cost_as(self, other: "LinearProblem") -> float:
        """The weighted sum of squares here, with the outliers and the a priori weight of `other`."""
        prior = other.prior_weight * self._prior_residuals
        return float(np.sum(self._residuals[other.used] ** 2) + prior @ prior)

    def step(self, radius: float) -> tuple[Floats, float, float]:
        """The best step of scaled length at most `radius`, that length, and the cost predicted after it."""
        gradient, squares = self._values * self._projection, self._values**2
        damping, weights, length = 0.0, self._projection / self._values, self.length
        while length > 1.01 * radius:
            # Newton's method on 1/length, which is nearly linear in the damping and never overshoots.
            damping += (length / radius - 1) * length**2 / np.sum(weights**2 / (squares + damping))
            weights = gradient / (squares + damping)
            length = float(np.linalg.norm(weights))
        reduction = float(np.sum(weights * (2 * gradient - squares * weights)))
        return weights @ self._directions / self._scale, length, self.cost - reduction

    def is_settled(self, tolerance: float, resolution: ArrayLike) -> bool:
        """Whether the next step is too small to matter, or to be told from the model's noise."""
        if self.correction < tolerance:
            return True
        change = self._sigma * (self._jacobian @ self.step(math.inf)[0])
        return bool(np.all(resolution)) and bool(np.mean((change / np.asarray(resolution)) ** 2) < 1)

    def require_observable(self, names: Sequence[str]) -> None:
        """Raise if some combination of the parameters has no effect, and name those in it."""
        if not len(self._null_space):
            return
        share = np.linalg.norm(self._null_space, axis=0)
        involved = [name for name, part in zip(names, share, strict=True) if part > 0.02 * share.max()]
        verb = "do not depend on" if len(involved) <= len(self._null_space) else "cannot separate"
        cause = f"the observations {verb} {listed(involved)}"
        raise ChebgravError(
            f"unobservable: {cause}. Estimate fewer parameters, give a priori values or add observations"
        )

    def covariance(self) -> Floats:
        """The covariance of the parameters, for the sigmas as they were given."""
        root = self._directions / self._values[:, None] / self._scale
        return root.T @ root

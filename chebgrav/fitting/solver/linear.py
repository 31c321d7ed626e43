"""The linear least-squares problem of one iteration: weights, a priori rows, constraints and outliers."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats

_RANK_TOLERANCE = 1e-11  # singular values below this share of the largest are the partials' own error
_SMALLEST_SCATTER = 1e-12  # of the variances, when those are only relative
_WEIGHING_PASSES = 50
_WEIGHED = 1e-5  # a relative change of the scatter that ends those passes
_HUGE = 1e60  # larger values would overflow when weighted and squared
_EDITING_PASSES = 12
MEDIAN_TO_SIGMA = 1.4826  # for the absolute values of normal deviates


class Prior(NamedTuple):
    """A priori values and their covariance. An infinite variance leaves that parameter free."""

    mean: ArrayLike
    covariance: ArrayLike  # (n, n), or the (n,) variances


class Editing(NamedTuple):
    """Leave out residuals beyond `limit` times the scatter, which is measured by their median."""

    limit: float
    floor: ArrayLike  # the scatter is never taken below this, in the residuals' units
    group: NDArray[np.integer[Any]] | None = None  # residuals with one number are kept or left out together
    family: NDArray[np.integer[Any]] | None = None  # residuals with one number share a scatter


class Block(NamedTuple):
    """Consecutive rows of a Jacobian, which are computed each time that they are needed."""

    rows: slice
    jacobian: Callable[[], Floats]


def as_blocks(jacobian: Floats | Sequence[Block], first_row: int = 0) -> Sequence[Block]:
    if not isinstance(jacobian, np.ndarray):
        return jacobian
    return [Block(slice(first_row, first_row + len(jacobian)), lambda: jacobian)]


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
    """The problem linearized at one point, factorized, with its outliers left out.

    QR reduces each block of weighted rows [Jacobian, residuals] to a triangle that has the same sum of
    squares for every step. So the whole Jacobian is never needed at once.
    """

    def __init__(
        self,
        residuals: Floats,
        jacobian: Floats | Sequence[Block],
        sigma: Floats,
        prior_matrix: Floats,
        prior_residuals: Floats,
        constraints: Floats,
        editing: Editing | None,
        least_scale: ArrayLike,
        relative: bool,
    ) -> None:
        count, size = len(residuals), prior_matrix.shape[1]
        self._unknowns = size - len(constraints)
        if count + len(prior_matrix) < self._unknowns:
            given = f" and {len(prior_matrix)} a priori" if len(prior_matrix) else ""
            raise ChebgravError(
                f"too few observations: {count} measured value{'s' * (count != 1)}{given} "
                f"cannot determine {self._unknowns} parameters"
            )
        self._sigma = np.broadcast_to(sigma, count)
        self._residuals, self._blocks = residuals, as_blocks(jacobian)
        self._prior_matrix, self._prior_residuals = prior_matrix, prior_residuals
        self._constraints, self._least_scale, self._relative = constraints, least_scale, relative
        self._triangles: dict[int, Floats] = {}
        self.used = np.zeros(count, bool)
        self.prior_weight = 1.0
        self._use(np.ones(count, bool))
        for _ in range(_EDITING_PASSES if editing else 0):
            assert editing is not None
            used = self._inliers(editing)
            if np.array_equal(used, self.used) or used.sum() + len(prior_matrix) <= self._unknowns:
                break
            self._use(used)
        if relative and len(prior_matrix):
            self._weigh()

    def _triangle(self, block: Block, used: NDArray[np.bool_]) -> Floats:
        rows = np.column_stack([block.jacobian(), self._residuals[block.rows]])
        if not np.abs(rows).max(initial=0) < _HUGE:
            raise ChebgravError("the model gave values that are not finite")
        rows *= (used[block.rows] / self._sigma[block.rows])[:, None]
        return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows

    def _use(self, used: NDArray[np.bool_]) -> None:
        """Factorize with these rows. Only the blocks in which they changed are computed again."""
        for index, block in enumerate(self._blocks):
            if not np.array_equal(used[block.rows], self.used[block.rows]):
                self._triangles[index] = self._triangle(block, used)
        self._data = np.vstack(list(self._triangles.values()))
        self.used, self._count = used, int(used.sum())
        self.edited = len(used) - self._count
        self.freedom = self._count + len(self._prior_matrix) - self._unknowns
        self._data_cost = self._sum_of_squares(used)
        self.weighted_rms = math.sqrt(self._data_cost / self._count)
        self._factorize(self.prior_weight)

    def _sum_of_squares(self, used: NDArray[np.bool_]) -> float:
        return float(np.sum((self._residuals / self._sigma * used) ** 2))

    def _change(self) -> Floats:
        """What the Gauss-Newton step adds to each computed value."""
        step, change = self.step(math.inf)[0], np.empty(len(self.used))
        for block in self._blocks:
            change[block.rows] = block.jacobian() @ step
        return change

    def _root(self) -> Floats:
        """S, such that SᵀS is the inverse of the normal matrix."""
        return self._directions / self._values[:, None] / self._scale

    def _redundancy(self) -> float:
        """The degrees of freedom in the observations' residuals. The a priori values have the others."""
        from_prior = np.sum((self.prior_weight * self._prior_matrix @ self._root().T) ** 2)
        return float(self._count - len(self._values) + from_prior)

    def _weigh(self) -> None:
        """Find the scatter of observations whose sigmas are relative, by variance component estimation.

        The a priori sigmas are absolute, so their rows are multiplied by that scatter. It takes one degree of
        freedom to measure; with less, the observations' sigmas stand as they are.
        """
        for _ in range(_WEIGHING_PASSES if self._redundancy() >= 1 else 0):
            after = self._data[:, -1] - self._data[:, :-1] @ self.step(math.inf)[0]
            earlier = self.prior_weight
            self._factorize(math.sqrt(max(float(after @ after) / self._redundancy(), _SMALLEST_SCATTER)))
            if self._redundancy() < 1:
                self._factorize(earlier)
            if math.isclose(self.prior_weight, earlier, rel_tol=_WEIGHED):
                break

    def _factorize(self, prior_weight: float) -> None:
        self.prior_weight = prior_weight
        prior = prior_weight * np.column_stack([self._prior_matrix, self._prior_residuals])
        rows = np.vstack([self._data, prior])
        matrix, right = rows[:, :-1], rows[:, -1]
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
        self._values = values[in_rank]
        self._directions = directions[in_rank]
        self._null_space = directions[~in_rank]
        self._projection = (triangle[:, -1] @ left)[in_rank]

        self.cost = self.cost_as(self)
        self.condition = float(values[0] / values[-1]) if in_rank.all() else math.inf
        self.length = float(np.linalg.norm(self._projection / self._values))  # of the Gauss-Newton step
        reduction = float(self._projection @ self._projection)
        least = _SMALLEST_SCATTER if self._relative else 1.0
        if self._relative and len(prior):
            least = prior_weight**2
        scatter = max(least, (self.cost - reduction) / self.freedom) if self.freedom else 1.0
        self.correction = math.sqrt(reduction / scatter)  # the same step in standard deviations

    def _inliers(self, editing: Editing) -> NDArray[np.bool_]:
        """The rows to keep, judged after the step so that the parameters' own error makes no outliers."""
        sizes = np.abs(self._residuals - self._change())
        beyond = sizes > editing.limit * np.asarray(editing.floor)
        sizes /= self._sigma
        family = np.zeros(len(sizes), np.uint8) if editing.family is None else editing.family
        for label in range(family.max() + 1):
            if len(own := sizes[family == label]):
                beyond[family == label] &= own > editing.limit * MEDIAN_TO_SIGMA * np.median(own)
        return ~beyond if editing.group is None else ~np.isin(editing.group, editing.group[beyond])

    def cost_as(self, other: "LinearProblem") -> float:
        """The weighted sum of squares here, with the outliers and the a priori weight of `other`."""
        prior = other.prior_weight * self._prior_residuals
        same = other is self or np.array_equal(other.used, self.used)
        return (self._data_cost if same else self._sum_of_squares(other.used)) + float(prior @ prior)

    def cost_noise(self, resolution: ArrayLike) -> float:
        """The most that errors of this size in the computed values can change the cost."""
        return 2 * math.sqrt(self._data_cost) * float(np.linalg.norm(np.asarray(resolution) / self._sigma))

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
        if not np.all(resolution):
            return False
        # The RMS change in sigmas decides most cases without another pass over the Jacobian.
        moved = np.linalg.norm(self._data[:, :-1] @ self.step(math.inf)[0]) / math.sqrt(self._count)
        noise = np.asarray(resolution) / self._sigma
        if not noise.min() <= moved < noise.max():
            return bool(moved < noise.min())
        return bool(np.mean((self._change() / np.asarray(resolution)) ** 2, where=self.used) < 1)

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
        """The covariance of the parameters. The residuals scale relative sigmas, but never a priori ones."""
        scatter = self.prior_weight**2
        if self._relative and (redundancy := self._redundancy()) >= 1:
            # These are the residuals before the step, which is not taken.
            scatter = self._data_cost / redundancy
            if len(self._prior_matrix):
                scatter = max(scatter, self.prior_weight**2)
                self._factorize(math.sqrt(scatter))
        root = self._root()
        return scatter * root.T @ root

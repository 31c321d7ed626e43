"""Weighted nonlinear least squares that knows nothing of orbits.

Each iteration calls the model once and solves the linear problem by the singular value decomposition of the
weighted Jacobian, with columns scaled to unit length; the normal equations are never formed. A priori
information adds rows. Linear constraints confine the step to their null space.

Steps are Gauss-Newton steps held to a trust region (Levenberg-Marquardt), and the search is not monotone. In
a badly conditioned problem the cost has a narrow curved valley, so every long step raises it, and a method
that must always descend takes very short steps. Here a step that raises the cost is followed by a few shorter
ones, and is given up only if they do not end below the best point.

Near the minimum the cost cannot rank two points. An error in the model changes it in proportion to the
residuals, while a step gains only its own square. There the point with the smaller correction is the better.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.solver.linear import Block, Editing, LinearProblem, Prior, feasible_start, prior_rows

MAX_ITERATIONS = 10_000
_CORRECTIONS = 4  # steps allowed above the best point before returning to it
_FIRST_RADIUS = 0.02  # of the scaled parameters: a longer first step tends to end near another minimum
_SHRINK = 0.25
_SMALLEST_RADIUS = 1e-10  # of the Gauss-Newton step
_NEGLIGIBLE = 0.1  # a correction below this many standard deviations may be the model's own rounding


class Linearization(NamedTuple):
    """What the model gives for one set of parameters."""

    residuals: Floats  # observed minus computed, (m,)
    jacobian: Floats | Sequence[Block]  # derivatives of the computed values, (m, n)
    extra: Any = None  # anything; the solution's comes back in Solution.extra


@dataclass(frozen=True)
class Trial:
    """One call of the model."""

    parameters: Floats
    weighted_rms: float  # of residual / sigma over the observations in use; inf if the model failed
    correction: float  # the Gauss-Newton step from here, in standard deviations
    edited: int  # residuals left out as outliers
    accepted: bool  # whether this became the best point


@dataclass(frozen=True)
class Solution:
    """The best point found."""

    parameters: Floats
    covariance: Floats
    residuals: Floats
    used: NDArray[np.bool_]  # False for outliers
    condition: float  # of the scaled, weighted Jacobian
    history: tuple[Trial, ...]
    converged: bool
    message: str
    extra: Any

    @property
    def iterations(self) -> int:
        """Calls of the model, the first and the rejected ones included."""
        return len(self.history)


class _Point(NamedTuple):
    parameters: Floats
    values: Linearization
    linear: LinearProblem


def solve(
    model: Callable[[Floats], Linearization],
    start: ArrayLike,
    *,
    names: Sequence[str],
    sigma: ArrayLike = 1.0,
    relative: bool = False,
    prior: Prior | None = None,
    constraints: tuple[ArrayLike, ArrayLike] | None = None,
    editing: Editing | None = None,
    tolerance: float = 1e-3,
    resolution: ArrayLike = 0.0,
    max_iterations: int = 50,
) -> Solution:
    """Minimize the sum of (residual / sigma)², subject to `constraints` (A, b): A x = b.

    With `relative` the sigmas only weigh the observations, and their scale is taken from the residuals;
    the `prior` holds as it is given.
    It has converged when the next correction is below `tolerance` standard deviations, or would change the
    computed values by less than `resolution` (RMS, in their own units), the model's numerical noise.
    A ChebgravError from the model rejects that step; at `start` it is raised. Too few observations and
    unobservable parameters raise a ChebgravError. Divergence gives `converged=False` and a message.
    """
    max_iterations = checks.integer("max_iterations", max_iterations, 1, MAX_ITERATIONS)
    first, bound = feasible_start(np.array(start, np.float64), constraints)
    information, mean = prior_rows(prior, names)
    sigmas = np.asarray(sigma, np.float64)
    if not np.all(np.isfinite(sigmas) & (sigmas > 0)):
        raise ChebgravError("every observation's sigma must be a finite number above 0")

    def visit(parameters: Floats, norms: ArrayLike) -> _Point:
        values = model(parameters.copy())
        offsets = information @ (mean - parameters)
        linear = LinearProblem(
            values.residuals, values.jacobian, sigmas, information, offsets, bound, editing, norms, relative
        )
        return _Point(parameters, values, linear)

    def record(point: _Point, accepted: bool) -> Trial:
        linear = point.linear
        return Trial(point.parameters, linear.weighted_rms, linear.correction, linear.edited, accepted)

    best = current = visit(first, 0.0)
    history = [record(best, True)]
    # The trust region at the best point, and the length of the step that left it.
    radius = reach = _FIRST_RADIUS * float(np.linalg.norm(best.linear.norms * first)) or math.inf
    length, uphill, failure = 0.0, 0, ""
    settled = best.linear.is_settled(tolerance, resolution)
    while not settled and len(history) < max_iterations and reach > _SMALLEST_RADIUS * best.linear.length:
        step, length, predicted = current.linear.step(_SHRINK * length if uphill else radius)
        if not uphill:
            reach = length
        elif predicted >= best.linear.cost or uphill > _CORRECTIONS:
            current, uphill, radius = best, 0, _SHRINK * reach
            continue
        parameters, current = current.parameters + step, best  # which frees a rejected point's memory
        try:
            # Scales never shrink, or a parameter whose partials get small could take an unbounded step.
            current = visit(parameters, best.linear.norms)
        except ChebgravError as error:
            history.append(Trial(parameters, math.inf, math.inf, 0, False))
            uphill, radius, failure = 0, _SHRINK * reach, f" (a step failed: {error})"
            continue
        gain = best.linear.cost - current.linear.cost_as(best.linear)
        tied = abs(gain) < best.linear.cost_noise(resolution)
        better = gain > 0 or (tied and current.linear.correction < 0.5 * best.linear.correction)
        history.append(record(current, better))
        # Near the minimum a correction that stops shrinking is rounding in the model.
        stalled = 0.5 * best.linear.correction < current.linear.correction and not uphill
        settled = stalled and max(best.linear.correction, current.linear.correction) < _NEGLIGIBLE
        settled = settled and length == best.linear.length
        if better:
            poor = gain < _SHRINK * (best.linear.cost - predicted) and not tied
            radius = reach / 2 if poor else radius if uphill > 2 else max(radius, 2 * reach)
            best, uphill = current, 0
            settled = settled or best.linear.is_settled(tolerance, resolution)
        else:
            uphill += 1

    linear = best.linear
    linear.require_observable(names)
    if settled or (len(history) < max_iterations and linear.correction < 1):
        settled, message = True, f"converged in {len(history)} iteration{'s' * (len(history) > 1)}"
    elif len(history) < max_iterations:
        message = f"the fit diverged: no step reduces the residuals{failure}"
    else:
        message = (
            f"the fit did not converge in {max_iterations} iteration{'s' * (max_iterations > 1)}: "
            f"the next correction is still {linear.correction:.3g} standard deviations{failure}"
        )
    return Solution(
        best.parameters,
        linear.covariance(),
        best.values.residuals,
        linear.used,
        linear.condition,
        tuple(history),
        settled,
        message,
        best.values.extra,
    )

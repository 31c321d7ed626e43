"""`fit`: batch least-squares differential correction of an orbit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.diagnosis import divergence, require_determined
from chebgrav.fitting.findings.coefficients import Estimate
from chebgrav.fitting.findings.finding import blame, warn_of
from chebgrav.fitting.findings.review import FittedArc, Review, naming_manoeuvres, segments
from chebgrav.fitting.first_guess import largest_positions
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.force_file.replay import low_part
from chebgrav.fitting.manoeuvres import estimating, found_burns, guess_across, warn_of_unused
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.registry import as_sets
from chebgrav.fitting.measurements.stack import Measurements, OrbitMeasurements
from chebgrav.fitting.parameters import BURNS, Estimated, interval_edges, parameter_names, with_means
from chebgrav.fitting.prediction import predicted
from chebgrav.fitting.result import ConvergenceWarning, FitResult
from chebgrav.fitting.solver.burn_parameters import NO_BURNS, Burns
from chebgrav.fitting.solver.least_squares import solve
from chebgrav.fitting.solver.linear import Editing, Prior
from chebgrav.fitting.solver.problem import ForceParameters, ObservedArc, Problem
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.arguments import as_tuple
from chebgrav.orbits.burns import checked_burns
from chebgrav.orbits.doubts import warn_of_doubts, warn_of_times
from chebgrav.orbits.force_model import Forces, note_starts
from chebgrav.orbits.forces.piecewise import base_name
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.propagation import Burns as GivenBurns
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import Duration, Epoch

_ROUNDING = 1e-11  # of the radius, in an orbit of _REVOLUTIONS; it grows as their number to the power 1.5
_REVOLUTIONS = 15
_NEAR = 1e-5  # of the radius
_COSTLY_DEGREE = 80
_HIGHEST_CHEAP_DEGREE = 60
_ADVICE = "Check the start, frame, time scale and units; look for outliers or fit a shorter arc"


def _epoch(sets: Sequence[Observations], forces: Forces) -> Epoch:
    """The time of the first observation, or the sets' own epoch where that fixes a spinning body's phase."""
    return min(data.epoch + (float(data.seconds[0]) if forces.body.naif else 0.0) for data in sets)


def starting_state(
    sets: Sequence[Observations], forces: Forces, burns: Burns = NO_BURNS
) -> tuple[State, int]:
    """The first guess from the largest set of positions, and the evaluations that it took."""
    positions = largest_positions(sets, "start=; --state or --guess")
    epoch = _epoch(sets, forces)
    with naming_manoeuvres(sets, forces, epoch):
        return guess_across(positions, forces, epoch, burns)


def _resolutions(measurements: OrbitMeasurements, start: State, gm: float) -> tuple[Floats, Floats]:
    """For each row, the change that rounding can make, and the one within which an orbit counts as near."""
    radius = max(math.hypot(*start.position), 1e-3)
    rate = math.sqrt(gm / radius**3)
    revolutions = rate * max(map(abs, measurements.span)) / math.tau
    size = measurements.scales(start.position, gm)
    return _ROUNDING * size * max(1.0, revolutions / _REVOLUTIONS) ** 1.5, _NEAR * size


def _editing(measurements: Measurements, limit: float, noise: Floats) -> Editing:
    floor = np.where(measurements.sigma_known, measurements.sigma, 10 * noise)
    return Editing(limit, floor, *measurements.editing_groups())


def fit(
    observations: Observations | Sequence[Observations],
    forces: Forces,
    start: State | None = None,
    *,
    estimate: Iterable[str] | str = (),
    sigma: float | Mapping[str, float] | None = None,
    prior: Mapping[str, float] | ArrayLike | None = None,
    edit: float | None = None,
    force_file: ForceFile | None = None,
    integrator: Integrator | str = "auto",
    max_iterations: int = 25,
    piecewise: Duration | None = None,
    burns: GivenBurns = (),
    mass: float | None = None,
    predict: Duration | None = None,
    later: Observations | Sequence[Observations] | None = None,
) -> FitResult:
    """Fit an orbit to observations by batch least squares.

    observations: Positions, Tracking or Radii, or a list of such sets.
    forces: the force model, with the first guess of any coefficient that is estimated.
    start: the first guess of the state, at the epoch of the solution. Positions need none.
    estimate: parameters besides the state: "cd", "cr", "empirical" or its single terms, "biases", and
        "burns", for the time and the vector of each of `burns`, or else of each manoeuvre that is found.
        "default" stands for those that `chebgrav fit` estimates with these forces, with loose priors.
    sigma: in place of the observations' own: metres for every length, or a mapping from quantities, such as
        "position" or "range", to SI values. Where none is known at all, the residuals scale the covariance.
    prior: a priori sigmas by name (also "position" and "velocity"), or a covariance matrix, in SI units. The
        a priori values are those of `start` and `forces`, and 0 for the biases.
    edit: leave out observations beyond this many standard deviations. By default all are kept.
    force_file: replays the field's high terms from earlier iterations and fits. By default none is used.
    integrator: as for `propagate`. Its steps are kept from one iteration to the next.
    max_iterations: the most propagations of the arc.
    piecewise: estimate cd and the empirical terms anew for each interval of so many seconds.
    burns: as for `propagate`. Their seconds count from the epoch of the solution.
    mass: the spacecraft's at that epoch, in kg. A finite burn needs it.
    predict: carry the orbit on for so many seconds after the last observation; see `FitResult.prediction`.
    later: observations to compare that prediction with. Only those in its time count, and none is fitted.

    Too few observations or an unobservable parameter is an error. Divergence gives a warning, and a result
    whose `converged` is False. A probable manoeuvre, outliers and coefficients that cannot be physical each
    give a warning too, and are listed in the result's `warnings`.
    """
    sets = as_sets(observations)
    for name, value, kind in (
        ("forces", forces, Forces),
        ("start", start, State),
        ("force_file", force_file, ForceFile),
    ):
        if not (isinstance(value, kind) or (value is None and kind is not Forces)):
            raise ChebgravError(f"{name} must be a {kind.__name__}; got {checks.shown(value)}")
    epoch = start.epoch if start else _epoch(sets, forces)
    measurements, asked = OrbitMeasurements(sets, forces.body, epoch, sigma), as_tuple(estimate)
    parameter_names(asked, forces, measurements.biases)  # checked here, before the work of a first guess
    limit = None if edit is None else checks.number("edit", edit, 1)
    observed, edges = (float(measurements.rows.seconds.min()), float(measurements.rows.seconds.max())), None
    if piecewise is not None:
        edges = interval_edges(checks.positive("piecewise", piecewise, "s"), observed, measurements.span)
    mass = None if mass is None else checks.positive("the mass", mass, "kg")
    given = checked_burns(burns) or (found_burns(sets, forces, epoch, start, sigma) if BURNS in asked else ())
    planned = Burns.after(epoch, given, mass)
    planned = estimating(planned, observed) if BURNS in asked else planned
    ahead = 0.0 if predict is None else checks.positive("predict", predict, "s")
    unfitted = [] if later is None else as_sets(later)
    if unfitted and not ahead:
        raise ChebgravError("later observations are compared with a prediction, so they need predict=")
    warn_of_unused(planned, (min(observed[0], 0.0), max(observed[1] + ahead, 0.0)))
    warn_of(flagged := segments(sets, [(epoch + first, epoch + last) for first, last in planned.spans]))

    state, spent = (start, 0) if start else starting_state(sets, forces, planned)
    estimated = Estimated.of(asked, forces, planned, state, measurements.biases, edges, prior)
    forces, units, names, guess = estimated.forces, estimated.units, list(estimated.units), estimated.guess
    note_starts(forces, [state], _epoch(sets, forces))
    warn_of_doubts(forces, [start] if start else [], list(map(base_name, estimated.coefficients)))
    warn_of_times(forces, *(state.epoch + seconds for seconds in measurements.span))
    if start is None and np.isfinite(np.diag(estimated.prior)[:6]).any():
        raise ChebgravError("an a priori covariance of the state needs the a priori state: give start")

    def problem_in(forces: Forces, force_file: ForceFile | None) -> Problem:
        arc = ObservedArc(measurements, state, COMPONENTS, integrator, force_file)
        return Problem([arc], ForceParameters(forces, estimated.coefficients, planned), names)

    noise, near = _resolutions(measurements, state, forces.field.gm)
    correct = partial(
        solve,
        names=names,
        sigma=measurements.sigma,
        relative=not measurements.sigma_known.any(),
        prior=Prior(guess, estimated.prior),
        editing=None if limit is None else _editing(measurements, limit, noise),
        max_iterations=max_iterations,
    )
    first = problem = problem_in(forces, force_file)
    with naming_manoeuvres(sets, forces, state.epoch, state, sigma):
        if isinstance(field := forces.field, Harmonics) and field.model.degree >= _COSTLY_DEGREE:
            # The high terms would be wasted on an orbit that is still kilometres off.
            cheap = low_part(field, min(field.model.degree // 3, _HIGHEST_CHEAP_DEGREE))
            first = problem_in(replace(forces, field=cheap), None)
            guess = correct(first, guess, resolution=near).parameters
        solution = correct(problem, guess, resolution=noise)
        residuals, history = problem.residuals(solution), problem.history(solution)
        if not divergence(residuals, state, ""):
            require_determined(solution.covariance, names, state)

    orbit, weighted_rms = solution.extra.orbits[0], problem.weighted_rms(solution)
    fitted = FittedArc(sets, sigma, measurements, forces, state, orbit, residuals.values, residuals.used)
    review = Review(fitted)
    findings, cause = review.findings, blame(review.findings)
    diverged = divergence(residuals, state, cause or first.advice() or _ADVICE)
    message = diverged or solution.message + f". {cause}" * bool(cause and not solution.converged)
    if solution.converged and not diverged:
        values = zip(
            solution.parameters.tolist(), np.sqrt(np.diag(solution.covariance)).tolist(), strict=True
        )
        estimates = {name: Estimate(*each, units[name]) for name, each in zip(names, values, strict=True)}
        findings += review.coefficients({name: estimates[name] for name in names[6:]}, weighted_rms)
    result = FitResult(
        name=sets[0].name,
        state=orbit.start,
        forces=with_means(orbit.forces),
        orbit=orbit,
        parameters=dict(zip(names, solution.parameters.tolist(), strict=True)),
        units=units,
        covariance=solution.covariance,
        residuals=residuals,
        weighted_rms=weighted_rms,
        history=history,
        converged=solution.converged and not diverged,
        message=message,
        field_evaluations=spent + sum(iteration.field_evaluations for iteration in history),
        force_file=force_file,
        warnings=(*findings, *flagged),
        inputs=tuple(repr(data).strip("<>").removesuffix(f", {data._span()}") for data in sets),
    )
    warn_of(findings)
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    elif ahead:
        try:
            span = observed[1], observed[1] + ahead
            orbit, prediction = predicted(
                result.forces, orbit, result.parameters, solution.covariance, span, unfitted, integrator
            )
        except ChebgravError as error:  # the fit is still worth having
            warn(f"there is no prediction: {error}")
        else:
            return replace(result, orbit=orbit, prediction=prediction)
    return result

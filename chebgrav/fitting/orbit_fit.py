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
from chebgrav.fitting.first_guess import first_guess
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.force_file.replay import low_part
from chebgrav.fitting.measurements.models import AXES, Measurements, as_sets
from chebgrav.fitting.measurements.observations import Observations, Positions, Tracking
from chebgrav.fitting.parameters import (
    DEFAULT,
    as_names,
    default_parameters,
    parameter_names,
    prior_covariance,
)
from chebgrav.fitting.result import FitResult, Residuals, overall_rms, warn_unconverged
from chebgrav.fitting.solver.least_squares import Solution, solve
from chebgrav.fitting.solver.linear import Editing, Prior
from chebgrav.fitting.solver.problem import OrbitProblem
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.force_model import PARAMETERS, Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch

_FAMILIES = {"position": AXES, "range": ("range",), "range_rate": ("range_rate",)}
_ROUNDING = 1e-11  # of the radius, in an orbit of _REVOLUTIONS; it grows as their number to the power 1.5
_REVOLUTIONS = 15
_NEAR = 1e-5  # of the radius
_PASS_RATE = 10  # how much faster than the orbit a station's line of sight can turn
_COSTLY_DEGREE = 80
_HIGHEST_CHEAP_DEGREE = 60
_MISFIT = 0.01  # of the radius or the speed: residuals this large mean that the orbit is not the observed one
_UNDETERMINED = 0.1  # of the radius, as a standard deviation
_VAGUEST_COEFFICIENT = 1000.0  # the same for cd and cr


def _epoch(sets: Sequence[Observations], forces: Forces) -> Epoch:
    """That of the first observation. A spinning body's axes are tied to the epoch, so there it stays."""
    return min(data.epoch + (float(data.seconds[0]) if forces.body.naif else 0.0) for data in sets)


def starting_state(sets: Sequence[Positions | Tracking], forces: Forces) -> tuple[State, int]:
    """The first guess from the largest set of positions, and the evaluations that it took."""
    positions = [data for data in sets if isinstance(data, Positions)]
    if not positions:
        raise ChebgravError("ranges and range rates need a starting state (start=; --state or --guess)")
    return first_guess(max(positions, key=len), forces, _epoch(sets, forces))


def _warn_of_jumps(sets: Sequence[Positions | Tracking]) -> None:
    for data in sets:
        if isinstance(data, Positions) and len(jumps := np.flatnonzero(np.diff(data.segment))):
            warn(
                f"a new segment or a manoeuvre begins at {data.epoch + float(data.seconds[jumps[0] + 1])}, "
                "and one orbit is fitted across it. If the orbit jumps there, fit each side on its own"
            )


def _weigh(measurements: Measurements, sigma: float | Mapping[str, float] | None) -> None:
    """Put the user's sigmas in the place of the observations' own."""
    if sigma is None:
        return
    by_family = sigma if isinstance(sigma, Mapping) else {"position": sigma, "range": sigma}
    for family, value in by_family.items():
        rows = np.isin(measurements.kind, _FAMILIES[checks.choice("a kind of sigma", family, _FAMILIES)])
        measurements.sigma[rows] = checks.number("sigma", value, 1e-12, 1e12)
        measurements.sigma_known[rows] = True


def _resolutions(measurements: Measurements, start: State, gm: float) -> tuple[Floats, Floats]:
    """For each row, the change that rounding can make, and the one within which an orbit counts as near."""
    radius = max(math.hypot(*start.position), 1e-3)
    rate = math.sqrt(gm / radius**3)
    revolutions = rate * max(map(abs, measurements.span)) / math.tau
    size = radius * np.where(measurements.kind == "range_rate", _PASS_RATE * rate, 1.0)
    return _ROUNDING * size * max(1.0, revolutions / _REVOLUTIONS) ** 1.5, _NEAR * size


def _editing(measurements: Measurements, limit: float, noise: Floats) -> Editing:
    family = np.unique(measurements.kind, return_inverse=True)[1]
    floor = np.where(measurements.sigma_known, measurements.sigma, 10 * noise)
    return Editing(limit, floor, measurements.group, family)


def _verdict(
    solution: Solution, names: Sequence[str], measurements: Measurements, start: State, first: Floats
) -> tuple[bool, str]:
    """Whether the orbit can be trusted, and what to say. `first` holds the residuals of the start."""
    radius, speed = math.hypot(*start.position), math.hypot(*start.velocity)
    rms, unit = overall_rms(measurements.kind, solution.residuals, solution.used)
    if rms > _MISFIT * (radius if unit == "m" else speed):
        hint = "Check the start, frame, time scale and units; look for outliers or fit a shorter arc"
        ranges = (measurements.kind == "range") & (measurements.observed != 0)
        if ranges.any() and abs(np.median(first[ranges] / measurements.observed[ranges]) - 0.5) < 0.1:
            hint = "The ranges are about twice those of the start: are they round trips (--round-trip)?"
        return False, f"the fit diverged: the best orbit found misses by {rms:.3g} {unit} RMS. {hint}"
    if (spread := math.sqrt(np.trace(solution.covariance[:3, :3]))) > _UNDETERMINED * radius:
        raise ChebgravError(
            f"unobservable: the observations leave the position uncertain by {spread:.2g} m. "
            "Add observations, from other passes or stations, or give a priori values"
        )
    for name, spread in zip(names, np.sqrt(np.diag(solution.covariance)), strict=True):
        if name in ("cd", "cr") and spread > _VAGUEST_COEFFICIENT:
            raise ChebgravError(
                f"unobservable: the observations leave {name} uncertain by {spread:.2g}. "
                "Do not estimate it, or give an a priori value"
            )
    return solution.converged, solution.message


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
) -> FitResult:
    """Fit an orbit to one set of observations, or to a list of them.

    start: the first guess, at the epoch of the solution. Positions need none.
    estimate: parameters besides the state: "cd", "cr", "empirical" or its single terms, and "biases".
        "default" stands for those that `chebgrav fit` estimates with these forces, under loose priors.
    sigma: in place of the observations' own: metres, or a mapping of "position", "range" and "range_rate".
        Where none is known at all, the covariance is scaled by the residuals.
    prior: a priori sigmas by name (also "position" and "velocity"), or a covariance matrix. The a priori
        values are those of `start` and `forces`, and 0 for the biases.
    edit: leave out observations beyond this many standard deviations.
    force_file: replays the field's high terms from earlier iterations and fits.

    Too few observations or an unobservable parameter is an error. Divergence gives a warning, and a result
    whose `converged` is False.
    """
    sets = as_sets(observations)
    for name, value, kind in (
        ("forces", forces, Forces),
        ("start", start, State),
        ("force_file", force_file, ForceFile),
    ):
        if not (isinstance(value, kind) or (value is None and kind is not Forces)):
            raise ChebgravError(f"{name} must be a {kind.__name__}; got {checks.shown(value)}")
    measurements = Measurements(sets, forces.body, start.epoch if start else _epoch(sets, forces))
    _weigh(measurements, sigma)
    stations = np.unique(measurements.station[measurements.kind == "range"]).tolist()
    asked, given = as_names(estimate), start
    parameter_names(asked, stations)  # a misspelt name is reported before any work is done
    limit = None if edit is None else checks.number("edit", edit, 1)
    _warn_of_jumps(sets)
    start, spent = (start, 0) if start else starting_state(sets, forces)
    loose = default_parameters(forces, start) if DEFAULT in asked else {}
    names = parameter_names([*asked, *loose], stations)
    known = [forces.parameter(name) if name in PARAMETERS else 0.0 for name in names[6:]]
    covariance = prior_covariance(prior, names, stations, loose)
    if given is None and np.isfinite(np.diag(covariance)[:6]).any():
        raise ChebgravError("an a priori covariance of the state needs the a priori state: give start")

    guess = np.concatenate([start.vector, known])
    noise, near = _resolutions(measurements, start, forces.field.gm)
    correct = partial(
        solve,
        names=names,
        sigma=measurements.sigma,
        relative=not measurements.sigma_known.any(),
        prior=Prior(guess, covariance),
        editing=None if limit is None else _editing(measurements, limit, noise),
        max_iterations=max_iterations,
    )
    first = problem = OrbitProblem(
        measurements, start.epoch, forces, names, Propagator(measurements.span, integrator, force_file)
    )
    if isinstance(field := forces.field, Harmonics) and field.model.degree >= _COSTLY_DEGREE:
        # The high terms would be wasted on an orbit that is still kilometres off.
        cheap = replace(forces, field=low_part(field, min(field.model.degree // 3, _HIGHEST_CHEAP_DEGREE)))
        first = OrbitProblem(
            measurements, start.epoch, cheap, names, Propagator(measurements.span, integrator)
        )
        guess = correct(first, guess, resolution=near).parameters
    solution = correct(problem, guess, resolution=noise)

    converged, message = _verdict(solution, names, measurements, start, first.first_residuals)
    if not converged:
        warn_unconverged(message)
    history = problem.history(solution)
    arc, used = solution.extra, solution.used
    shown = measurements.shown(arc, solution.residuals)
    return FitResult(
        name=sets[0].name,
        state=arc.forward.start,
        forces=arc.forward.forces,
        orbit=arc,
        parameters=dict(zip(names, solution.parameters.tolist(), strict=True)),
        covariance=solution.covariance,
        residuals=Residuals(measurements.seconds, measurements.kind, measurements.station, shown, used),
        weighted_rms=math.sqrt(np.mean((solution.residuals / measurements.sigma)[used] ** 2)),
        history=history,
        converged=converged,
        message=message,
        field_evaluations=spent + sum(iteration.field_evaluations for iteration in history),
        force_file=force_file,
    )

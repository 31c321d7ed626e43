"""`fit_mascons`: masses, their positions or a model's parameters, from observed orbits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.diagnosis import divergence
from chebgrav.fitting.findings.finding import Finding, blame, warn_of
from chebgrav.fitting.findings.review import FittedArc, Remedies, Review
from chebgrav.fitting.findings.windows import short_arc_estimate
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.stack import Sigma
from chebgrav.fitting.parameters import prior_sigmas
from chebgrav.fitting.result import ConvergenceWarning
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.least_squares import MAX_ITERATIONS, Solution
from chebgrav.fitting.solver.linear import listed
from chebgrav.mascons.arcs import observed_arcs
from chebgrav.mascons.constraints import Constraints, natural_scales
from chebgrav.mascons.field import Mascons, known_parameter, parameter_unit
from chebgrav.mascons.problem import ADVICE, MasconProblem, MassParameters
from chebgrav.mascons.result import MasconFit, command_unit
from chebgrav.orbits.arguments import as_tuple
from chebgrav.orbits.doubts import warn_of_times
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.progress import progress_bar

MAX_PARAMETERS = 2000
_MOST_PARTIALS = 10**8  # measured values times parameters
_POOR = 3.0  # a weighted RMS that shows wrong sigmas, or masses that cannot match the field
_ALIKE = 0.9  # a correlation worth naming
_SPLIT = "Make each side of it an arc of its own"
_REMEDIES = Remedies(_SPLIT, _SPLIT, "Remove such observations")


def parameter_groups(mascons: Mascons) -> dict[str, list[str]]:
    """The parameters that "masses" and "positions" stand for. A few-mass model's gm is in neither."""
    groups: dict[str, list[str]] = {"masses": [], "positions": []}
    for name in mascons.parameters:
        if name != "gm":
            groups["masses" if name.rstrip("0123456789") in ("gm", "m", "k") else "positions"].append(name)
    return groups


def _chosen(mascons: Mascons, estimate: Iterable[str] | str) -> tuple[list[str], bool]:
    """The masses' parameters to estimate, in their own order, and whether the states are wanted too."""
    groups, wanted = parameter_groups(mascons), set[str]()
    valid = dict.fromkeys([*groups, "state", *mascons.parameters])
    for name in as_tuple(estimate):
        wanted.update(groups.get(known_parameter(name, valid), [name]))
    names = [name for name in mascons.parameters if name in wanted]
    if not 0 < len(names) <= MAX_PARAMETERS:
        raise ChebgravError(
            f"estimate must name from 1 to {MAX_PARAMETERS:,} of the masses' parameters; got {len(names):,}"
        )
    return names, "state" in wanted


def _prior_sigmas(
    prior: Mapping[str, float], mascons: Mascons, names: list[str], states: list[str]
) -> Floats:
    """The a priori sigma of every parameter, infinite where there is none."""
    if not isinstance(prior, Mapping):
        raise ChebgravError(f"prior must map parameters to a priori sigmas; got {checks.shown(prior)}")
    groups = parameter_groups(mascons)
    groups["start_position"] = [name for at, name in enumerate(states) if at % 6 < 3]
    groups["start_velocity"] = [name for at, name in enumerate(states) if at % 6 >= 3]
    sigmas = prior_sigmas(prior, {name: parameter_unit(name) for name in names + states}, groups)
    return np.array([sigmas.get(name, math.inf) for name in names + states])


def _weakness(result: MasconFit, names: Sequence[str], prior: Floats) -> str:
    """What to say if some parameter without an a priori value is less certain than its own natural size."""
    sigmas = np.array(list(result.sigmas.values()))[: len(names)]
    excess = np.where(np.isfinite(prior[: len(names)]), 0, sigmas / natural_scales(result.mascons, names))
    if excess.max() <= 1:
        return ""
    alike = np.abs(result.correlation[excess > 1]).max(axis=0) > _ALIKE
    together = list(compress(result.parameters, alike))
    worst = names[int(excess.argmax())]
    unit, size = command_unit(worst)
    value = f"{result.parameters[worst] / size:.4g} ± {result.sigmas[worst] / size:.2g} {unit}".strip()
    return (
        f"the observations {'cannot separate' if len(together) > 1 else 'hardly depend on'} "
        f"{listed(together)}: {worst} is {value}. "
        "Estimate fewer parameters, give a priori sigmas or constraints, or add lower orbits"
    )


def _findings(
    result: MasconFit, problem: MasconProblem, orbits: Sequence[Arc], sigma: Sigma
) -> list[Finding]:
    """The manoeuvres, jumps and outliers of all the arcs."""
    found, ends = [], np.cumsum([len(arc.measurements) for arc in problem.arcs])[:-1]
    values, used = np.split(result.residuals.values, ends), np.split(result.residuals.used, ends)
    for arc, orbit, own, kept in zip(problem.arcs, orbits, values, used, strict=True):
        fitted = FittedArc(arc._sets, sigma, arc.measurements, orbit.forces, orbit.start, orbit, own, kept)
        # The masses bend to follow a manoeuvre, and would hide it.
        residuals, jacobian = arc.measurements.linearize(orbit)
        rows = np.column_stack([jacobian, residuals]) / arc.measurements.sigma[:, None]
        change = short_arc_estimate(arc.measurements.rows.seconds, rows)
        with suppress(ChebgravError):
            masses = np.array([result.mascons.parameters[name] for name in problem.masses.names])
            trial = problem.masses.at(masses + change)
            fitted = replace(fitted, forces=trial.forces, field_change=(trial.values - masses).tolist())
        found += Review(fitted, _REMEDIES).findings
    return found


def _judged(result: MasconFit, problem: MasconProblem, findings: list[Finding]) -> MasconFit:
    """`result` with a verdict on its residuals and its covariance. A serious one is also a warning."""
    converged, message, cause = result.converged, result.message, blame(findings)
    if diverged := divergence(result.residuals, result.states[0], cause or ADVICE):
        converged, message = False, diverged
    elif not converged:
        message += f". {cause}" * bool(cause)
    elif weakness := _weakness(result, problem.masses.names, problem.prior):
        findings = [*findings, Finding("weak", weakness)]
        message += f", but {weakness}"
    elif result.weighted_rms > _POOR and not problem.relative:
        message += (
            f", but the residuals are {result.weighted_rms:.3g} times their sigmas, "
            "so the covariance is too small"
        )
    warn_of(findings)
    if not converged:
        warn(message, ConvergenceWarning)
    return replace(result, converged=converged, message=message, warnings=tuple(findings))


def _result(problem: MasconProblem, solution: Solution, forces: Forces, earlier: int) -> MasconFit:
    point = solution.extra
    covariance = point.slope @ solution.covariance @ point.slope.T
    from_prior = np.diag(covariance) > (0.5 * problem.prior) ** 2
    return MasconFit(
        mascons=point.forces.field,
        forces=replace(forces, field=point.forces.field),
        states=tuple(orbit.start for orbit in point.orbits),
        parameters=dict(zip(problem.names, point.values.tolist(), strict=True)),
        covariance=covariance,
        residuals=problem.residuals(solution),
        weighted_rms=problem.weighted_rms(solution),
        condition=solution.condition,
        from_prior=tuple(compress(problem.names, from_prior)),
        history=tuple(trial.weighted_rms for trial in solution.history),
        converged=solution.converged,
        message=solution.message
        + (f", after {earlier} on parts of the orbit" if earlier and solution.converged else ""),
    )


def fit_mascons(
    observations: Observations | Sequence[Observations | Sequence[Observations]],
    forces: Forces,
    start: State | Sequence[State | None] | None = None,
    *,
    estimate: Iterable[str] | str = "masses",
    total_gm: float | None = None,
    center_of_mass: ArrayLike | None = None,
    prior: Mapping[str, float] | None = None,
    sigma: float | Mapping[str, float] | None = None,
    integrator: Integrator | str = "auto",
    max_iterations: int = 100,
    progress: bool | None = None,
) -> MasconFit:
    """Improve the Mascons of `forces` until their orbit matches the observations.

    observations: Positions, Tracking or Radii, or a list of such sets.
    forces: the force model, whose field is the first guess of the masses.
    start: the orbit's state. Positions need none, and it is then estimated too. A list of starts means
        several arcs, with an item of `observations` for each; a spinning body is aligned at the first start.
    estimate: "masses", "positions", "state", or any names of `forces.field.parameters`.
    total_gm, center_of_mass: values (m³/s², m) that the masses must keep exactly. By default they are free.
    prior: a priori sigmas about the first guess in SI units, by name or for "masses", "positions",
        "start_position" and "start_velocity".
    sigma: in place of the observations' own, as for `fit`. Where no sigma and no prior is known, the
        residuals scale the covariance.
    integrator: as for `propagate`.
    max_iterations: the most propagations of the whole arcs.
    progress: whether to show a progress bar. By default it is shown on a terminal.

    Parameters that the observations cannot separate at all are an error, and those that they barely separate
    give a warning. So does divergence, with a result whose `converged` is False. A probable manoeuvre and
    outliers give warnings too, and are listed in the result's `warnings`.
    """
    guess = forces.field if isinstance(forces, Forces) else forces
    if not (isinstance(forces, Forces) and isinstance(guess, Mascons)):
        raise ChebgravError(
            f"forces must be Forces(mascons, body=...), with the first guess as their field; "
            f"got {type(guess).__name__}"
        )
    max_iterations = checks.integer("max_iterations", max_iterations, 1, MAX_ITERATIONS)
    names, with_states = _chosen(guess, estimate)
    constraints = Constraints(guess, names, total_gm, center_of_mass)
    arcs, propagated = observed_arcs(observations, start, with_states, forces, sigma, integrator)
    states = [name for arc in arcs for name in arc.names]
    vectors, values = [arc.start.vector for arc in arcs if arc.names], guess.parameters
    problem = MasconProblem(
        arcs,
        MassParameters(propagated, constraints),
        np.concatenate([[values[name] for name in names], *vectors]),
        _prior_sigmas({} if prior is None else prior, guess, names, states),
    )
    if (measured := len(problem.measurements)) * len(problem.names) > _MOST_PARTIALS:
        raise ChebgravError(
            f"{measured:,} measured values times {len(problem.names):,} parameters is over the limit of "
            f"{_MOST_PARTIALS:,}; thin the observations"
        )
    with progress_bar("Fitting the masses", max_iterations, progress) as advance:
        first, earlier = problem.approach(np.concatenate([constraints.start, *vectors]), lambda: advance(0.2))
        solution = problem.solve(first, max_iterations, lambda: advance(1))
    ends = [arc.start.epoch + seconds for arc in arcs for seconds in arc.measurements.span]
    warn_of_times(forces, min(ends), max(ends))
    result = _result(problem, solution, forces, earlier)
    return _judged(result, problem, _findings(result, problem, solution.extra.orbits, sigma))

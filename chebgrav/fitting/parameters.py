"""Which parameters a fit estimates, and what is known of them beforehand."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.solver.linear import listed
from chebgrav.fitting.solver.problem import STATE
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.state import State
from chebgrav.units import in_unit

# These terms resonate with the orbit, and so absorb most of what a force model lacks.
EMPIRICAL = ("along", "along_cos", "along_sin", "cross_cos", "cross_sin")

DEFAULT = "default"
_DRAG_CEILING = 900e3  # m; higher up, drag is smaller than the errors of the other forces

# These a priori sigmas barely affect a parameter that the data determine, and bound one that they do not.
_LOOSE_SIGMAS = {"cd": 20.0, "cr": 10.0, **dict.fromkeys(EMPIRICAL, 1e-6)}


def default_parameters(forces: Forces, start: State) -> dict[str, float]:
    """The parameters that "default" stands for, with their loose a priori sigmas.

    In a low orbit cd takes the place of the constant along-track term, which has almost the same effect.
    """
    if not (forces.radiation or forces.drag):
        return {}
    low = Conic.through(start, forces.field.gm).periapsis < (forces.body.radius or 0) + _DRAG_CEILING
    names = ["cd" if forces.drag and low else "along", *["cr"] * bool(forces.radiation), *EMPIRICAL[1:]]
    return {name: _LOOSE_SIGMAS[name] for name in names}


def as_names(estimate: Iterable[str] | str) -> list[str]:
    """One name, or several, as a list. The caller checks them."""
    return list(estimate) if isinstance(estimate, Iterable) and not isinstance(estimate, str) else [estimate]


def unit_of(name: str, forces: Forces) -> str:
    """The unit of a component of the state, or of a force parameter."""
    if name in STATE:
        return "m" if name in STATE[:3] else "m/s"
    return forces.parameter_units[name]


def _groups(biases: Collection[str]) -> dict[str, Collection[str]]:
    return {"empirical": EMPIRICAL, "biases": biases}


def parameter_names(estimate: Iterable[str], forces: Forces, biases: Collection[str]) -> list[str]:
    """The state, then the force parameters and those of the possible `biases` that `estimate` names."""
    groups = {**_groups(biases), DEFAULT: ()}
    wanted: list[str] = []
    for name in estimate:
        checks.choice("a parameter to estimate", name, [*forces.parameter_units, *groups, *biases])
        if name == "biases" and not biases:
            raise ChebgravError("range biases need ranges from stations, and the observations have none")
        wanted += groups.get(name, [name])
    return [*STATE, *(name for name in (*forces.parameter_units, *biases) if name in wanted)]


def prior_sigmas(
    prior: Mapping[str, float], units: Mapping[str, str], groups: Mapping[str, Collection[str]]
) -> dict[str, float]:
    """The a priori sigmas that `prior` gives to the parameters in `units`. Their own override a group's."""
    members = {group: [name for name in each if name in units] for group, each in groups.items()}
    members = {group: each for group, each in members.items() if each} | {name: [name] for name in units}
    sigmas: dict[str, float] = {}
    for key in sorted(prior, key=lambda key: key not in groups):
        if key not in members:
            raise ChebgravError(
                f"{checks.shown(key)} is not among the estimated parameters; "
                f"a parameter with an a priori sigma must be one of {listed(list(members), 40)}"
            )
        sigma = checks.number(f"the a priori sigma of {key}", prior[key], 1e-30, 1e30, units[members[key][0]])
        sigmas |= dict.fromkeys(members[key], sigma)
    return sigmas


def prior_covariance(
    prior: Mapping[str, float] | ArrayLike | None,
    units: Mapping[str, str],
    biases: Collection[str],
    loose: Mapping[str, float],
) -> Floats:
    """The covariance of the parameters in `units`, from `prior`, else the `loose` sigmas, else infinite."""
    names, sigmas = list(units), dict(loose)
    if isinstance(prior, Mapping):
        groups = {"position": STATE[:3], "velocity": STATE[3:], **_groups(biases)}
        sigmas |= prior_sigmas(prior, units, groups)
    covariance = np.diag([sigmas.get(name, math.inf) ** 2 for name in names])
    if not (prior is None or isinstance(prior, Mapping)):
        try:
            matrix = np.array(in_unit("each entry of a covariance, in SI units,", prior, ""), float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape not in ((6, 6), covariance.shape):
            raise ChebgravError(
                f"prior must map names to sigmas, or be the covariance of the state or of all of "
                f"{', '.join(names)}; got {checks.shown(prior)}"
            )
        covariance[: len(matrix), : len(matrix)] = matrix
    return covariance

"""Which parameters a fit estimates, and what is known of them beforehand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.result import BIAS, STATE
from chebgrav.orbits.force_model import PARAMETERS, Forces
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.state import State

# The terms that resonate with the orbit, and so take up most of what a force model lacks.
EMPIRICAL = ("along", "along_cos", "along_sin", "cross_cos", "cross_sin")

DEFAULT = "default"
_DRAG_CEILING = 900e3  # m; higher up, drag is smaller than the errors of the other forces

# These a priori sigmas barely affect a parameter that the data determine, and fix one that they do not.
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
    return list(estimate) if isinstance(estimate, Iterable) and not isinstance(estimate, str) else [estimate]


def _groups(stations: Sequence[str]) -> dict[str, tuple[str, ...]]:
    return {"empirical": EMPIRICAL, "biases": tuple(BIAS + station for station in stations)}


def parameter_names(estimate: Iterable[str], stations: Sequence[str]) -> list[str]:
    """The state, then the force parameters, then the range biases of `stations`."""
    groups = {**_groups(stations), DEFAULT: ()}
    wanted: list[str] = []
    for name in estimate:
        checks.choice("a parameter to estimate", name, [*PARAMETERS, *groups, *groups["biases"]])
        if name == "biases" and not stations:
            raise ChebgravError("range biases need ranges from stations, and the observations have none")
        wanted += groups.get(name, [name])
    return [*STATE, *(name for name in (*PARAMETERS, *groups["biases"]) if name in wanted)]


def prior_covariance(
    prior: Any, names: Sequence[str], stations: Sequence[str], loose: Mapping[str, float]
) -> Floats:
    """The covariance of `names`, from a matrix or from sigmas by name; else `loose`, or else infinite."""
    covariance = np.diag([loose.get(name, math.inf) ** 2 for name in names])
    if isinstance(prior, Mapping):
        groups = {"position": STATE[:3], "velocity": STATE[3:], **_groups(stations)}
        groups = {group: members for group, members in groups.items() if set(members) & set(names)}
        for key in sorted(prior, key=lambda key: key not in groups):  # a name overrides its group
            checks.choice("a parameter with an a priori sigma", key, [*groups, *names])
            sigma = checks.number(f"the a priori sigma of {key}", prior[key], 1e-30, 1e30)
            for index in np.flatnonzero(np.isin(names, groups.get(key, key))):
                covariance[index, index] = sigma**2
    elif prior is not None:
        try:
            matrix = np.array(prior, float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape not in ((6, 6), covariance.shape):
            raise ChebgravError(
                f"prior must map names to sigmas, or be the covariance of the state or of all of "
                f"{', '.join(names)}; got {checks.shown(prior)}"
            )
        covariance[: len(matrix), : len(matrix)] = matrix
    return covariance

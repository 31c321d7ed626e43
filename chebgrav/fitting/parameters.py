"""Which parameters a fit estimates, and what is known of them beforehand."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.stack import Bias
from chebgrav.fitting.solver.burn_parameters import Burns
from chebgrav.fitting.solver.linear import listed
from chebgrav.orbits.force_model import Forces, piecewise_groups
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.piecewise import Piecewise, base_name
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import DAY
from chebgrav.units import in_unit

# These terms resonate with the orbit, and so absorb most of what a force model lacks.
EMPIRICAL = ("along", "along_cos", "along_sin", "cross_cos", "cross_sin")

DEFAULT, BURNS = "default", "burns"
_DRAG_CEILING = 900e3  # m; higher up, drag is smaller than the errors of the other forces

# These a priori sigmas barely affect a parameter that the data determine, and bound one that they do not.
_LOOSE_SIGMAS = {"cd": 20.0, "cr": 10.0, **dict.fromkeys(Empirical.parameters, 1e-6)}
_LOOSE_BURN_TIME = 600.0  # s

# Every interval's partials are kept over the whole arc, which in a low orbit is 2 GB at these limits.
_MOST_INTERVALS, _MOST_INTERVAL_DAYS = 100, 400


def default_parameters(forces: Forces, start: State) -> dict[str, float]:
    """The parameters that "default" stands for, with their loose a priori sigmas.

    In a low orbit cd takes the place of the constant along-track term, which has almost the same effect.
    """
    if not (forces.radiation or forces.drag):
        return {}
    return {
        name: _LOOSE_SIGMAS[name] for name in [*_absorbing(forces, start), *["cr"] * bool(forces.radiation)]
    }


def _absorbing(forces: Forces, start: State) -> list[str]:
    low = Conic.through(start, forces.field.gm).periapsis < (forces.body.radius or 0) + _DRAG_CEILING
    return ["cd" if forces.drag and low else "along", *EMPIRICAL[1:]]


def interval_edges(length: float, observed: tuple[float, float], span: tuple[float, float]) -> list[float]:
    """The seconds that divide the `observed` times into intervals, the outer two reaching over `span`.

    The last takes the remainder, so it has from a half to one and a half of `length`.
    """
    duration = observed[1] - observed[0]
    most = max(1, min(_MOST_INTERVALS, int(_MOST_INTERVAL_DAYS * DAY / max(duration, 1.0))))
    if (count := max(1, round(min(duration / length, 1e15)))) > most:
        raise ChebgravError(
            f"intervals of {length / 3600:g} h would make {count:,} of them; for this arc the limit is "
            f"{most}, so they must be at least {duration / most / 3600:.3g} h long"
        )
    return [min(span[0], 0.0), *(observed[0] + length * np.arange(1, count)).tolist(), max(span[1], 0.0)]


def by_interval(
    forces: Forces, start: State, names: Sequence[str], edges: Sequence[float]
) -> tuple[Forces, dict[str, float]]:
    """The forces with cd and the empirical terms among `names` by interval, and the sigmas of those.

    If there are none, those of "default" are taken.
    """
    chosen = [name for name in names if name == "cd" or name in Empirical.parameters]
    chosen = chosen or _absorbing(forces, start)
    piecewise = Piecewise.even(
        [start.epoch + edge for edge in edges], {n: forces.parameter(n) for n in chosen}
    )
    return replace(forces, piecewise=piecewise), {n: _LOOSE_SIGMAS[base_name(n)] for n in piecewise.values}


@dataclass(frozen=True)
class Estimated:
    """The parameters of a fit, in order: the state, the forces', the burns', the biases."""

    forces: Forces
    burns: Burns
    coefficients: list[str]  # those of the forces
    units: dict[str, str]
    guess: Floats
    prior: Floats  # the covariance

    @classmethod
    def of(
        cls,
        asked: Sequence[str],
        forces: Forces,
        burns: Burns,
        start: State,
        biases: Mapping[str, Bias],
        edges: Sequence[float] | None,
        prior: Mapping[str, float] | ArrayLike | None,
    ) -> "Estimated":
        """From the names that `estimate` has, the `edges` of any intervals, and the user's `prior`."""
        loose = default_parameters(forces, start) if DEFAULT in asked else {}
        names = parameter_names([*asked, *loose], forces, biases)[6:]
        if edges:
            forces, sigmas = by_interval(forces, start, names, edges)
            loose |= sigmas
        groups = piecewise_groups(forces)  # which may be those of an earlier fit
        loose |= {each: _LOOSE_SIGMAS[name] for name in names for each in groups.get(name, ())}
        units = forces.parameter_units
        coefficients = [name for name in units if (name in names or name in loose) and name not in groups]
        loose |= {name: _LOOSE_BURN_TIME for name, unit in burns.units.items() if unit == "s"}
        offsets = {name: biases[name].unit for name in names if name in biases}
        of_state = dict(zip(COMPONENTS, np.repeat(["m", "m/s"], 3).tolist(), strict=True))
        units = of_state | {name: units[name] for name in coefficients} | burns.units | offsets
        guess = [*start.vector, *map(forces.parameter, coefficients), *burns.values, *[0.0] * len(offsets)]
        covariance = prior_covariance(prior, units, biases, loose, groups)
        return cls(forces, burns, coefficients, units, np.array(guess), covariance)


def with_means(forces: Forces) -> Forces:
    """The forces with each piecewise parameter's mean as its value outside the intervals."""
    groups = piecewise_groups(forces)
    means = {name: float(np.mean(list(map(forces.parameter, each)))) for name, each in groups.items()}
    return forces.with_parameters(means) if means else forces


def _groups(biases: Collection[str]) -> dict[str, Collection[str]]:
    return {"empirical": EMPIRICAL, "biases": biases}


def parameter_names(estimate: Iterable[str], forces: Forces, biases: Collection[str]) -> list[str]:
    """The state, then the force parameters and those of the possible `biases` that `estimate` names."""
    groups = {**_groups(biases), DEFAULT: (), BURNS: ()}
    wanted: list[str] = []
    for name in estimate:
        checks.choice("a parameter to estimate", name, [*forces.parameter_units, *groups, *biases])
        if name == "biases" and not biases:
            raise ChebgravError(
                "biases need ranges, azimuths or elevations from stations, and the observations have none"
            )
        wanted += groups.get(name, [name])
    return [*COMPONENTS, *(name for name in (*forces.parameter_units, *biases) if name in wanted)]


def prior_sigmas(
    prior: Mapping[str, float], units: Mapping[str, str], groups: Mapping[str, Collection[str]]
) -> dict[str, float]:
    """The a priori sigmas that `prior` gives to the parameters in `units`. Their own override a group's."""
    members = {group: [name for name in each if name in units] for group, each in groups.items()}
    members = {group: each for group, each in members.items() if each} | {name: [name] for name in units}
    sigmas: dict[str, float] = {}
    for key in sorted(prior, key=lambda key: (key not in groups, -len(groups.get(key, ())))):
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
    piecewise: Mapping[str, Collection[str]],
) -> Floats:
    """The covariance of the parameters in `units`, from `prior`, else the `loose` sigmas, else infinite."""
    names, sigmas = list(units), dict(loose)
    if isinstance(prior, Mapping):
        groups = {"position": COMPONENTS[:3], "velocity": COMPONENTS[3:], **_groups(biases)}
        groups["empirical"] = [name for name in names if base_name(name) in EMPIRICAL]
        groups |= piecewise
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

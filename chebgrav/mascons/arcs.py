"""The observed orbits of a fit of masses, each flown with its variational equations."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.first_guess import first_guess
from chebgrav.fitting.measurements.models import Measurements
from chebgrav.fitting.measurements.observations import Positions, Tracking
from chebgrav.fitting.measurements.radii import Radii, RadiusMeasurements
from chebgrav.fitting.solver.propagator import Arc, Propagator
from chebgrav.mascons import kernels
from chebgrav.mascons.field import Mascons
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.rotation.attitude import Attitude, SteadySpin
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch


class MassPartials:
    """The acceleration's derivatives by the named parameters, as the propagator takes them."""

    def __init__(self, mascons: Mascons, names: list[str]) -> None:
        parameter, mass, change = mascons.derivatives(names)
        moments = mascons.gms[mass, None] * change[:, :3]
        self._data = kernels.packed(
            np.column_stack([mascons.positions[mass], change[:, 3], moments, parameter])
        )
        self.count = len(names)

    def handle(self) -> Handle:
        return kernels.handle_of(kernels.partials_kernel, self._data)


@dataclass(frozen=True)
class _SpinSince(SteadySpin):
    """A steady spin that began at a fixed epoch, so that all arcs share one set of inertial axes."""

    since: Epoch

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        return super().attitude(epoch, np.asarray(seconds + (epoch - self.since)))


class ObservedArc:
    """One orbit and its sets of observations. `free` says that its start is estimated."""

    def __init__(
        self, sets: list[Any], start: State, free: bool, forces: Forces, integrator: Integrator | str
    ) -> None:
        self.start, self.free = start, free
        self._sets, self._forces, self._integrator = sets, forces, integrator
        self._measurements = [
            RadiusMeasurements(data, start.epoch)
            if isinstance(data, Radii)
            else Measurements(data, forces.body, start.epoch)
            for data in sets
        ]
        span = np.array([each.span for each in self._measurements])
        self._propagator = Propagator((span.min(), span.max()), integrator)
        radius = checks.positive("the start's distance from the origin", math.hypot(*start.position))
        self._period = _period(radius, forces)
        self.revolutions = float(np.abs(span).max() / self._period)  # of a circular orbit through the start
        self.state_scales = np.repeat([radius, radius * math.tau / self._period], 3)

    def part(self, revolutions: float) -> "ObservedArc":
        """This arc with only the observations so near its start, or else the nearest one."""
        away = [np.abs(data.seconds + (data.epoch - self.start.epoch)) for data in self._sets]
        reach = max(revolutions * self._period, min(map(np.min, away)))
        sets = [data[at <= reach] for data, at in zip(self._sets, away, strict=True) if at.min() <= reach]
        return ObservedArc(sets, self.start, self.free, self._forces, self._integrator)

    def column(self, name: str) -> Any:
        """One of the measurements' arrays, over all the sets."""
        return np.concatenate([getattr(each, name) for each in self._measurements])

    def sizes(self) -> Floats:
        """The orbit's radius for each measured length, and its speed for each rate."""
        return np.where(self.column("kind") == "range_rate", self.state_scales[3], self.state_scales[0])

    def linearize(
        self, state: Floats, mascons: Mascons, partials: MassPartials
    ) -> tuple[Floats, Floats, Arc]:
        """The residuals, their derivatives by the state and then by the masses' parameters, and the orbit."""
        start = State(self.start.epoch, state[:3], state[3:])
        orbit = self._propagator.propagate(
            start, replace(self._forces, field=mascons), field_partials=partials
        )
        residuals, jacobians = zip(*(each.linearize(orbit) for each in self._measurements), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians), orbit

    def shown_residuals(self, orbit: Arc) -> Floats:
        """The residuals as `kind` names them."""
        return np.concatenate([each.shown(orbit, each.linearize(orbit)[0]) for each in self._measurements])


def _period(radius: float, forces: Forces) -> float:
    return math.tau * math.sqrt(radius**3 / forces.field.gm)


def _checked_sets(observations: Any, sigma: float | None) -> list[Any]:
    """One arc's observations as a list, with `sigma` for all their lengths if it is given."""
    sets = []
    for data in observations if isinstance(observations, list | tuple) and observations else [observations]:
        if not isinstance(data, Positions | Tracking | Radii):
            raise ChebgravError(
                f"observations must come from read_observations, or be Radii; got {checks.shown(data)}"
            )
        lengths = (
            data.kind == "range"
            if isinstance(data, Tracking)
            else [True, False]
            if isinstance(data, Radii)
            else True
        )
        sets.append(data if sigma is None else replace(data, sigma=np.where(lengths, sigma, data.sigma)))
    return sets


def _guessed_start(sets: list[Any], forces: Forces, epoch: Epoch) -> State:
    """A state from the first revolution of positions, over which rough masses will do."""
    positions = [data for data in sets if isinstance(data, Positions)]
    if not positions:
        raise ChebgravError("radii, ranges and their rates need a starting state")
    data = max(positions, key=len)
    first = data.seconds - data.seconds[0] <= _period(math.hypot(*data.positions[0]), forces)
    return first_guess(data[: max(2, first.sum())], forces, epoch)[0]


def observed_arcs(
    observations: Any, start: Any, free: bool, forces: Forces, sigma: Any, integrator: Integrator | str
) -> list[ObservedArc]:
    """One arc, or one for each item of a list of starts. A start of None is guessed, and free."""
    if not isinstance(start, list | tuple):
        observations, start = [observations], [start]
    if not (isinstance(observations, list | tuple) and len(observations) == len(start) > 0):
        raise ChebgravError(f"a list of {len(start)} starts needs a list of as many sets of observations")
    sigma = None if sigma is None else checks.number("sigma", sigma, 1e-12, 1e12)
    arcs: list[ObservedArc] = []
    for data, given in zip(observations, start, strict=True):
        if not isinstance(given, State | None):
            raise ChebgravError(f"start must be a State, or a list of them; got {checks.shown(given)}")
        sets, body = _checked_sets(data, sigma), forces.body
        epoch = given.epoch if given else min(data.epoch for data in sets)
        if not arcs and isinstance(body.orientation, SteadySpin):
            forces = replace(forces, body=replace(body, orientation=_SpinSince(body.orientation.rate, epoch)))
        state = given or _guessed_start(sets, forces, epoch)
        arcs.append(ObservedArc(sets, state, free or not given, forces, integrator))
    return arcs

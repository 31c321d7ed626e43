"""The observed orbits of a fit of masses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.first_guess import first_guess, largest_positions
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.registry import as_sets
from chebgrav.fitting.measurements.stack import OrbitMeasurements, Sigma
from chebgrav.fitting.solver.problem import ObservedArc
from chebgrav.orbits.bodies import aligned_at, note_epochs
from chebgrav.orbits.doubts import warn_of_doubts
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import Epoch


def _period(radius: float, forces: Forces) -> float:
    return math.tau * math.sqrt(radius**3 / forces.field.gm)


class MasconArc(ObservedArc):
    """An arc that knows its size, measured by the circular orbit through its start, and can be cut short."""

    def __init__(
        self,
        sets: Sequence[Observations],
        start: State,
        names: Sequence[str],
        forces: Forces,
        sigma: Sigma,
        integrator: Integrator | str,
    ) -> None:
        super().__init__(OrbitMeasurements(sets, forces.body, start.epoch, sigma), start, names, integrator)
        self._sets, self._settings = sets, (forces, sigma, integrator)
        radius = checks.positive("the start's distance from the origin", math.hypot(*start.position))
        self._period = _period(radius, forces)
        speed = radius * math.tau / self._period
        self.revolutions = max(map(abs, self.measurements.span)) / self._period
        self.state_scales = np.repeat([radius, speed], 3)
        self.row_scales = self.measurements.by_row(lambda quantity: quantity.size(radius, speed))

    def part(self, revolutions: float) -> "MasconArc":
        """This arc with only the observations so near its start, or else the nearest one."""
        away = [np.abs(data.seconds + (data.epoch - self.start.epoch)) for data in self._sets]
        reach = max(revolutions * self._period, min(map(np.min, away)))
        sets = [data[at <= reach] for data, at in zip(self._sets, away, strict=True) if at.min() <= reach]
        return MasconArc(sets, self.start, self.names, *self._settings)


def _guessed_start(sets: Sequence[Observations], forces: Forces, epoch: Epoch) -> State:
    """A state from the first revolution of positions, over which rough masses will do."""
    data = largest_positions(sets, "start=; or an arc's epoch with its state or elements")
    first = data.seconds - data.seconds[0] <= _period(math.hypot(*data.positions[0]), forces)
    return first_guess(data[: max(2, first.sum())], forces, epoch)[0]


def observed_arcs(
    observations: Any, start: Any, free: bool, forces: Forces, sigma: Sigma, integrator: Integrator | str
) -> tuple[list[MasconArc], Forces]:
    """One arc, or one for each item of a list of starts, and the forces in which to propagate them.

    `free` says that the starts are estimated. A start of None is guessed, and always estimated.
    """
    if not isinstance(start, list | tuple):
        observations, start = [observations], [start]
    if not (isinstance(observations, list | tuple) and len(observations) == len(start) > 0):
        raise ChebgravError(f"a list of {len(start)} starts needs a list of as many sets of observations")
    arcs: list[MasconArc] = []
    for number, (data, given) in enumerate(zip(observations, start, strict=True), 1):
        if not isinstance(given, State | None):
            raise ChebgravError(f"start must be a State, or a list of them; got {checks.shown(given)}")
        sets = as_sets(data)
        epoch = given.epoch if given else min(data.epoch for data in sets)
        if not arcs:  # all arcs share one inertial frame
            note_epochs(forces.body, [epoch])
            forces = replace(forces, body=aligned_at(forces.body, epoch))
        label = f"start {number}" if len(start) > 1 else "start"
        names = [f"{label} {component}" for component in COMPONENTS] if free or not given else []
        state = given or _guessed_start(sets, forces, epoch)
        arcs.append(MasconArc(sets, state, names, forces, sigma, integrator))
    warn_of_doubts(forces, [given for given in start if given])
    return arcs, forces

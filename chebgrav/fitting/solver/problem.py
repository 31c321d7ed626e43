"""Observed orbits as a least-squares problem: from the parameters to the residuals and their partials.

The orbit fit, its first guess and the fit of masses all use this. They differ in their ForceParameters, in
the number of arcs, and in what they ask of `solve`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.measurements.model import Rows
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.fitting.measurements.stack import Measurements, OrbitMeasurements
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.least_squares import Linearization, Solution
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.dynamics.problem import FieldPartials
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State

STATE = ("x", "y", "z", "vx", "vy", "vz")


class ObservedArc:
    """One orbit and its observations. `names` are those of its state's parameters, or none if it is fixed."""

    def __init__(
        self,
        measurements: OrbitMeasurements,
        start: State,
        names: Sequence[str] = STATE,
        integrator: Integrator | str = "auto",
        force_file: ForceFile | None = None,
    ) -> None:
        self.measurements, self.start, self.names = measurements, start, names
        self.propagator = Propagator(measurements.span, integrator, force_file)


class TrialForces(NamedTuple):
    """The forces for some values of their parameters, and the partials to integrate with them."""

    forces: Forces
    values: Floats  # of the parameters; a constraint may have moved them from the solver's
    slope: Floats  # the derivatives of these values by the solver's
    parameters: Sequence[str] = ()  # as `propagate` takes them
    field_partials: FieldPartials | None = None


class ForceParameters:
    """The estimated parameters of the forces, which all arcs share."""

    def __init__(self, forces: Forces, names: Sequence[str] = ()) -> None:
        self.forces, self.names = forces, names

    def at(self, values: Floats) -> TrialForces:
        forces = self.forces.with_parameters(dict(zip(self.names, values, strict=True)))
        return TrialForces(forces, values, np.eye(len(values)), self.names)


class Point(NamedTuple):
    """What one vector of the solver's parameters stands for. It is the `extra` of a Solution."""

    values: Floats
    slope: Floats  # the derivatives of these values by the solver's
    forces: Forces
    orbits: list[Arc]


@dataclass(frozen=True)
class Iteration:
    """One propagation. Both RMS values are infinite if it failed."""

    rms: float  # as FitResult.rms, outliers included
    weighted_rms: float
    correction: float  # the next step from here, in standard deviations
    edited: int
    accepted: bool  # False if the residuals rose
    hits: int  # of the force file
    updates: int
    field_evaluations: int  # of the whole field


class Problem:
    """The model for `solve`.

    `names` are the parameters: each arc's state, the forces' parameters and any biases. These groups may come
    in any order, but the names of a state, and those of the forces, must be consecutive.
    """

    def __init__(self, arcs: Sequence[ObservedArc], forces: ForceParameters, names: Sequence[str]) -> None:
        self.arcs, self._forces, self.names = arcs, forces, names
        self.measurements: Measurements = arcs[0].measurements
        if len(arcs) > 1:  # timed from the start of the first
            shifted = ((arc.measurements.rows, arc.start.epoch - arcs[0].start.epoch) for arc in arcs)
            rows = Rows.joined(each._replace(seconds=each.seconds + shift) for each, shift in shifted)
            self.measurements = Measurements(rows)
        self._rows = np.cumsum([0, *(len(arc.measurements) for arc in arcs)])
        self._column = {name: column for column, name in enumerate(names)}
        self._counts = [self.counts()]
        self._rms: list[float] = []
        self._first_residuals = np.empty(0)

    def _by_arc(self, array: Floats) -> list[Floats]:
        """Views of each arc's rows."""
        return np.split(array, self._rows)[1:-1]

    def _columns(self, names: Sequence[str]) -> slice:
        first = self._column[names[0]] if names else 0
        return slice(first, first + len(names))

    def _linearize(self, parameters: Floats) -> Linearization:
        shared = self._columns(self._forces.names)
        trial = self._forces.at(parameters[shared])
        point = Point(parameters.copy(), np.eye(len(parameters)), trial.forces, [])
        point.values[shared], point.slope[shared, shared] = trial.values, trial.slope
        parts = []
        for arc in self.arcs:
            state = parameters[self._columns(arc.names)] if arc.names else arc.start.vector
            start = State(arc.start.epoch, state[:3], state[3:])
            orbit = arc.propagator.propagate(start, trial.forces, trial.parameters, trial.field_partials)
            parts.append(arc.measurements.linearize(orbit))
            point.orbits.append(orbit)
        residuals = np.concatenate([part for part, _ in parts])
        jacobian = np.zeros((len(residuals), len(parameters)))
        for arc, (_, partials), block in zip(self.arcs, parts, self._by_arc(jacobian), strict=True):
            block[:, self._columns(arc.names)] = partials[:, : len(arc.names)]
            block[:, shared] = partials[:, 6:] @ trial.slope
        for name, bias in self.measurements.biases.items():
            if name in self._column:
                residuals[bias.rows] -= parameters[self._column[name]]
                jacobian[bias.rows, self._column[name]] = 1.0
        return Linearization(residuals, jacobian, point)

    def __call__(self, parameters: Floats) -> Linearization:
        self._rms.append(math.inf)
        try:
            values = self._linearize(parameters)
        finally:
            self._counts.append(self.counts())
        self._rms[-1] = self.measurements.rms(values.residuals)
        if len(self._rms) == 1:
            self._first_residuals = values.residuals
        return values

    def counts(self) -> list[int]:
        """So far: the force file's hits and updates, and the evaluations of the whole field."""
        return np.sum([arc.propagator.counts() for arc in self.arcs], axis=0).tolist()

    def residuals(self, solution: Solution) -> Residuals:
        """The solution's residuals. Any rows that were added after the observations are left out."""
        parts = zip(self.arcs, solution.extra.orbits, self._by_arc(solution.residuals), strict=True)
        values = np.concatenate([arc.measurements.reported(orbit, part) for arc, orbit, part in parts])
        seconds, kind, station, _ = self.measurements.rows
        return Residuals(
            seconds, kind, station, values, solution.used[: len(values)], self.measurements.quantities
        )

    def weighted_rms(self, solution: Solution) -> float:
        """The RMS of the residuals over their sigmas, outliers aside."""
        count = len(self.measurements)
        weighted = solution.residuals[:count] / self.measurements.sigma
        return math.sqrt(np.mean(weighted[solution.used[:count]] ** 2))

    def history(self, solution: Solution) -> tuple[Iteration, ...]:
        """The solution's trials, each with the work that it took."""
        work = np.diff(self._counts, axis=0).tolist()
        return tuple(
            Iteration(rms, trial.weighted_rms, trial.correction, trial.edited, trial.accepted, *counts)
            for trial, rms, counts in zip(solution.history, self._rms, work, strict=True)
        )

    def advice(self) -> str:
        """A cause of divergence that the residuals of the start show, if any."""
        parts = zip(self.arcs, self._by_arc(self._first_residuals), strict=True)
        return next(filter(None, (arc.measurements.advice(part) for arc, part in parts)), "")

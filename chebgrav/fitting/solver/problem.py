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
from chebgrav.fitting.measurements.model import MeasurementModel, Rows, WithoutPartials
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.fitting.measurements.stack import Measurements, OrbitMeasurements
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.burn_parameters import NO_BURNS, Burns
from chebgrav.fitting.solver.least_squares import Linearization, Solution
from chebgrav.fitting.solver.linear import Block
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.dynamics.problem import FieldPartials
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import COMPONENTS, State

_KEPT_PARTIALS = 3_000_000  # a larger Jacobian is not stored; its blocks are computed when they are needed


class ObservedArc:
    """One orbit and its observations. `names` are those of its state's parameters, or none if it is fixed."""

    def __init__(
        self,
        measurements: OrbitMeasurements,
        start: State,
        names: Sequence[str] = COMPONENTS,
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
    burns: Burns = NO_BURNS


class ForceParameters:
    """The estimated parameters of the forces, which all arcs share, and then those of any burns."""

    def __init__(self, forces: Forces, names: Sequence[str] = (), burns: Burns = NO_BURNS) -> None:
        self.forces, self.names, self._own, self._burns = forces, [*names, *burns.units], names, burns

    def at(self, values: Floats) -> TrialForces:
        own, of_burns = np.split(values, [len(self._own)])
        forces = self.forces.with_parameters(dict(zip(self._own, own, strict=True)))
        return TrialForces(
            forces, values, np.eye(len(values)), self._own, None, self._burns.with_values(of_burns)
        )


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
            parts = [
                Rows(rows.seconds + shift, rows.kind, rows.station, rows.sigma) for rows, shift in shifted
            ]
            self.measurements = Measurements(Rows.joined(parts))
        self._rows = np.cumsum([0, *(len(arc.measurements) for arc in arcs)])
        self._column = {name: column for column, name in enumerate(names)}
        biases = self.measurements.biases.items()
        self._biases = [(self._column[name], bias.rows) for name, bias in biases if name in self._column]
        self._counts = [self.counts()]
        self._rms: list[float] = []
        self._advice = ""

    def _by_arc(self, array: Floats) -> list[Floats]:
        """Views of each arc's rows."""
        return np.split(array, self._rows)[1:-1]

    def _columns(self, names: Sequence[str]) -> slice:
        first = self._column[names[0]] if names else 0
        return slice(first, first + len(names))

    def _jacobian(self, arc: ObservedArc, partials: Floats, slope: Floats, rows: slice) -> Floats:
        """Some `rows` of the Jacobian, from their derivatives by the orbit's columns of partials."""
        jacobian = np.zeros((len(partials), len(self.names)))
        jacobian[:, self._columns(arc.names)] = partials[:, : len(arc.names)]
        jacobian[:, self._columns(self._forces.names)] = partials[:, 6:] @ slope
        for column, biased in self._biases:
            first, last = np.searchsorted(biased, [rows.start, rows.stop])
            jacobian[biased[first:last] - rows.start, column] = 1.0
        return jacobian

    def _block(
        self, arc: ObservedArc, orbit: Arc, slope: Floats, model: MeasurementModel, rows: slice
    ) -> Block:
        return Block(rows, lambda: self._jacobian(arc, model.linearize(orbit)[1], slope, rows))

    def _linearize(self, parameters: Floats) -> Linearization:
        shared = self._columns(self._forces.names)
        trial = self._forces.at(parameters[shared])
        point = Point(parameters.copy(), np.eye(len(parameters)), trial.forces, [])
        point.values[shared], point.slope[shared, shared] = trial.values, trial.slope
        residuals, kept, blocks = np.empty(len(self.measurements)), [], []
        for arc, first in zip(self.arcs, self._rows.tolist(), strict=False):
            state = parameters[self._columns(arc.names)] if arc.names else arc.start.vector
            start = State(arc.start.epoch, state[:3], state[3:])
            orbit = arc.propagator.propagate(
                start, trial.forces, trial.parameters, trial.field_partials, trial.burns
            )
            point.orbits.append(orbit)
            if len(residuals) * len(parameters) <= _KEPT_PARTIALS:
                rows = slice(first, first + len(arc.measurements))
                residuals[rows], partials = arc.measurements.linearize(orbit)
                kept.append(self._jacobian(arc, partials, trial.slope, rows))
                continue
            for model, own in arc.measurements.blocks:
                rows = slice(first + own.start, first + own.stop)
                residuals[rows] = model.linearize(WithoutPartials(orbit))[0]
                blocks.append(self._block(arc, orbit, trial.slope, model, rows))
        for column, biased in self._biases:
            residuals[biased] -= parameters[column]
        return Linearization(residuals, blocks or np.concatenate(kept), point)

    def __call__(self, parameters: Floats) -> Linearization:
        self._rms.append(math.inf)
        try:
            values = self._linearize(parameters)
        finally:
            self._counts.append(self.counts())
        self._rms[-1] = self.measurements.rms(values.residuals)
        if len(self._rms) == 1:
            parts = zip(self.arcs, self._by_arc(values.residuals), strict=True)
            self._advice = next(filter(None, (arc.measurements.advice(part) for arc, part in parts)), "")
        return values

    def counts(self) -> list[int]:
        """So far: the force file's hits and updates, and the evaluations of the whole field."""
        return np.sum([arc.propagator.counts() for arc in self.arcs], axis=0).tolist()

    def residuals(self, solution: Solution) -> Residuals:
        """The solution's residuals. Any rows that were added after the observations are left out."""
        parts = zip(self.arcs, solution.extra.orbits, self._by_arc(solution.residuals), strict=True)
        values = np.concatenate(
            [block for arc, orbit, part in parts for block in arc.measurements.reported(orbit, part)]
        )
        rows, used = self.measurements.rows, solution.used[: len(values)]
        return Residuals(rows.seconds, rows.kind, rows.station, values, used, self.measurements.quantities)

    def weighted_rms(self, solution: Solution) -> float:
        """The RMS of the residuals over their sigmas, outliers aside."""
        count = len(self.measurements)
        squares = (solution.residuals[:count] / self.measurements.sigma) ** 2
        return math.sqrt(np.mean(squares, where=solution.used[:count]))

    def history(self, solution: Solution) -> tuple[Iteration, ...]:
        """The solution's trials, each with the work that it took."""
        work = np.diff(self._counts, axis=0).tolist()
        return tuple(
            Iteration(rms, trial.weighted_rms, trial.correction, trial.edited, trial.accepted, *counts)
            for trial, rms, counts in zip(solution.history, self._rms, work, strict=True)
        )

    def advice(self) -> str:
        """A cause of divergence that the residuals of the start show, if any."""
        return self._advice

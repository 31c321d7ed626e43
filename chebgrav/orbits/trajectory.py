"""A propagated orbit, which can be asked for any time within it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.force_model import Forces, problem_for
from chebgrav.orbits.integrators.dense_output import DenseOutput
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Duration, EpochLike, Floats, Times, as_seconds

_SLACK = 1e-6  # s; times that were read from text may overshoot the ends by this much


class States(NamedTuple):
    """An orbit at several times."""

    seconds: Floats  # (...)
    position: Floats  # (..., 3)
    velocity: Floats  # (..., 3)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """What `propagate` returns. Times are seconds from the start, and are negative in a backward run.

    Wherever seconds are asked for, durations and epochs serve too.

    start: the first state.
    forces: those that acted.
    duration: the seconds that were propagated, which an impact cuts short.
    impact: the name of the body that was hit, or None.
    integrator: the method, with the step or tolerance that was used.
    parameters: the force parameters whose sensitivities were integrated.
    evaluations: how often the central field was evaluated.
    distances: the least and greatest distance at which it was, in metres.
    """

    start: State
    forces: Forces
    duration: float
    impact: str | None
    integrator: Integrator
    parameters: tuple[str, ...]
    evaluations: int
    distances: tuple[float, float]
    _output: DenseOutput

    @cached_property
    def final(self) -> State:
        """The state at the end, or at the impact."""
        position, velocity = self._output.ends[1].reshape(2, -1)[:, :3]
        return State(self.start.epoch + self.duration, position, velocity)

    @property
    def span(self) -> tuple[float, float]:
        """The earliest and the latest seconds. Those of a fitted orbit may lie on both sides of its start."""
        return min(0.0, self.duration), max(0.0, self.duration)

    def _seconds(self, seconds: Times) -> Floats:
        times = as_seconds(seconds, self.start.epoch)
        low, high = self.span
        outside = (times < low - _SLACK) | (times > high + _SLACK)
        if outside.any():
            cause = f", where it hit {self.impact}" if self.impact else ""
            span = "{:.12g} to {:.12g}".format(*((low, high) if high else (high, low)))
            raise ChebgravError(f"the orbit runs from {span} s{cause}; got {times[outside].flat[0]:.12g} s")
        return times.clip(low, high)

    def vectors(self, seconds: Times) -> Floats:
        """Position and velocity, with shape (..., 6).

        seconds: from the start; one time or an array.
        """
        times = self._seconds(seconds)
        return self._output.sample(times.ravel(), 1).reshape(*times.shape, 6)

    @overload
    def at(self, seconds: Duration | EpochLike) -> State: ...  # type: ignore[overload-overlap]
    @overload
    def at(self, seconds: Times) -> States: ...
    def at(self, seconds: Times) -> State | States:
        """The State at one time, or the positions and velocities at many.

        seconds: from the start, one time or an array.
        """
        times = self._seconds(seconds)
        vectors = self.vectors(times)
        if times.ndim:
            return States(times, vectors[..., :3], vectors[..., 3:])
        return State(self.start.epoch + float(times), vectors[:3], vectors[3:])

    def partials(self, seconds: Times | None = None) -> Floats:
        """The state's derivatives by the initial state and then by each parameter: (..., 6, 6 + parameters).

        seconds: from the start; by default, the end.
        """
        columns = self._output.problem.columns
        if columns == 1:
            raise ChebgravError("this orbit has no transition matrix; propagate it with stm=True")
        times = self._seconds(self.duration if seconds is None else seconds)
        values = self._output.sample(times.ravel(), columns).reshape(-1, 2, columns, 3)
        return values[:, :, 1:].transpose(0, 1, 3, 2).reshape(*times.shape, 6, columns - 1)

    def stm(self, seconds: Times | None = None) -> Floats:
        """The state transition matrix from the start, (..., 6, 6).

        seconds: from the start; by default, the end.
        """
        return self.partials(seconds)[..., :6]

    def accelerations(self, seconds: Times) -> dict[str, Floats]:
        """Each force's inertial acceleration along the orbit, by name, with shape (..., 3).

        seconds: from the start; one time or an array.
        """
        times = self._seconds(seconds)
        return Run(problem_for(self.forces, self.start), self._output.series).accelerations(
            times, self.vectors(times)
        )

    def replay(self) -> Integrator:
        """An integrator that takes these very steps again, so that nearby orbits differ smoothly."""
        count = len(self._output.intervals)
        if self.integrator.step or not count:
            return self.integrator
        ends = [self._output.records(index)[:, 1].copy() for index in range(count)]
        return Integrator(steps=np.concatenate(ends))

    def __repr__(self) -> str:
        end = f", ends on {self.impact}" if self.impact else ""
        return (
            f"<Trajectory of {self.duration:g} s from {self.start.epoch} around {self.forces.body}: "
            f"{self.integrator.method}, {self.evaluations:,} evaluations{end}>"
        )

"""A propagated orbit, which can be asked for any time within it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, overload

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.orbits.burns import Firing
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.element_frames import frame_axes
from chebgrav.orbits.events import Occurrence
from chebgrav.orbits.force_model import Forces, problem_for
from chebgrav.orbits.ground import GroundTrack, geodetic
from chebgrav.orbits.integrators.dense_output import DenseOutput
from chebgrav.orbits.integrators.radau import Radau
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.kepler import Elements, elements_of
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
    duration: the seconds that were propagated, which an impact or an event cuts short.
    impact: the name of the body that was hit, or None.
    integrator: the method, with the step or tolerance that was used.
    parameters: the force parameters whose sensitivities were integrated.
    evaluations: how often the central field was evaluated.
    distances: the least and greatest distance at which it was, in metres.
    events: those that happened, in the order of the run. Each has `name`, `seconds`, `state` and `rising`.
    stopped_by: the name of the event that ended the run, or None.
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
    events: tuple[Occurrence, ...] = ()
    stopped_by: str | None = None

    @cached_property
    def final(self) -> State:
        """The state at the end, or at the impact."""
        position, velocity = self._output.segments[-1].ends[1].reshape(2, -1)[:, :3]
        return State(self.start.epoch + self.duration, position, velocity)

    @property
    def span(self) -> tuple[float, float]:
        """The earliest and the latest seconds. Those of a fitted orbit may lie on both sides of its start."""
        return min(0.0, self.duration), max(0.0, self.duration)

    @property
    def burns(self) -> tuple[Firing, ...]:
        """Those made, in order of time: each `burn`, its `number`, and its `first` and `last` seconds."""
        schedule, (low, high) = self._output.problem.burns, self.span
        return tuple(
            each._replace(first=max(each.first, low), last=min(each.last, high))
            for each in (schedule.firings if schedule else ())
            if low <= each.last and each.first < high
        )

    @property
    def arcs(self) -> list[tuple[float, float]]:
        """`span`, cut wherever a burn begins or ends. Within each of these the orbit is smooth."""
        times = {*self.span, *(seconds for each in self.burns for seconds in (each.first, each.last))}
        return list(pairwise(sorted(times))) or [self.span]

    def _seconds(self, seconds: Times) -> Floats:
        times = as_seconds(seconds, self.start.epoch)
        low, high = self.span
        outside = (times < low - _SLACK) | (times > high + _SLACK)
        if outside.any():
            cause = f", where it hit {self.impact}" if self.impact else ""
            cause = f", where {self.stopped_by} stopped it" if self.stopped_by else cause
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

    def fixed(self, seconds: Times) -> States:
        """The positions and velocities in the body-fixed frame.

        seconds: from the start; one time or an array.
        """
        vectors = self.vectors(times := self._seconds(seconds))
        return States(
            times, *self.forces.body.to_fixed(self.start.epoch, times, vectors[..., :3], vectors[..., 3:])
        )

    def ground_track(self, seconds: Times) -> GroundTrack:
        """The geodetic `latitude`, `longitude` and `altitude` on the body's spheroid.

        At a polyhedron the latitude is planetocentric, and the altitude is the distance from its surface.

        seconds: from the start; one time or an array.
        """
        body, times = self.forces.body, self._seconds(seconds)
        fixed = body.rotation(self.start.epoch, times) @ self.vectors(times)[..., :3, None]
        if shape := self.forces.environment.shape:
            return geodetic(fixed[..., 0], 0.0, 0.0)._replace(
                altitude=np.asarray(shape.altitude(fixed[..., 0]))
            )
        return geodetic(fixed[..., 0], self.forces.environment.radius, body.flattening)

    def elements(self, seconds: Times, *, frame: str | None = None) -> Elements:
        """The osculating elements, as arrays.

        seconds: from the start; one time or an array.
        frame: as for `State.elements`. A frame of date, such as "EQUATOR", is taken at the start.
        """
        vectors = self.vectors(seconds)
        axes = np.eye(3) if frame is None else frame_axes(frame, self.start.epoch, self.forces.body)
        return elements_of(vectors[..., :3] @ axes.T, vectors[..., 3:] @ axes.T, self.forces.field.gm)

    @property
    def final_mass(self) -> float | None:
        """The mass at the end in kg, if the run had one."""
        return float(self.mass()) if (schedule := self._output.problem.burns) and schedule.mass else None

    def mass(self, seconds: Times | None = None) -> Floats:
        """The spacecraft's mass in kg.

        seconds: from the start; by default, the end.
        """
        if not ((schedule := self._output.problem.burns) and schedule.mass):
            raise ChebgravError("this orbit has no mass; propagate it with mass= or --mass")
        intercept, rate = schedule.mass_line(
            times := self._seconds(self.duration if seconds is None else seconds)
        )
        return schedule.mass * (intercept + rate * times)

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
        flat = times.ravel()
        problem = problem_for(self.forces, self.start, burns=self._output.problem.burns, summed=False)
        found = {name: np.empty((len(flat), 3)) for name in ("gravity", *(f.name for f in problem.forces))}
        for segment, rows in self._output.by_segment(flat):
            plain = replace(problem, span=segment.problem.span)
            vectors = segment.sample(flat[rows], 1).reshape(-1, 6)
            for name, values in Run(plain, segment.series).accelerations(flat[rows], vectors).items():
                found[name][rows] = values
        return {name: values.reshape(*times.shape, 3) for name, values in found.items()}

    def replay(self) -> Integrator:
        """An integrator that takes these very steps again, so that nearby orbits differ smoothly."""
        segments = self._output.segments
        if (
            self.integrator.step
            or not self.duration
            or any(isinstance(each.stepper, Radau) for each in segments)
        ):
            return self.integrator
        ends = [each.records(index)[:, 1].copy() for each in segments for index in range(len(each.intervals))]
        return Integrator(steps=np.concatenate(ends))

    def __repr__(self) -> str:
        end = f", ends on {ending}" if (ending := self.impact or self.stopped_by) else ""
        return (
            f"<Trajectory of {self.duration:g} s from {self.start.epoch} around {self.forces.body}: "
            f"{self.integrator.method}, {self.evaluations:,} evaluations{end}>"
        )

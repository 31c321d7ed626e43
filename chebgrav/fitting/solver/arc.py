"""An orbit that runs both ways from its epoch, as that of a fit does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.field import Floats
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import as_seconds
from chebgrav.orbits.trajectory import States, Trajectory


@dataclass(frozen=True, repr=False)
class Arc:
    """An orbit on both sides of its epoch. It is used like a Trajectory; times are seconds from the epoch."""

    forward: Trajectory
    backward: Trajectory | None

    @property
    def start(self) -> State:
        """The state at the epoch."""
        return self.forward.start

    @property
    def final(self) -> State:
        """The state at the end of the forward part."""
        return self.forward.final

    @property
    def duration(self) -> float:
        """The seconds from the epoch to the end of the forward part."""
        return self.forward.duration

    @property
    def forces(self) -> Forces:
        """The forces, with their fitted coefficients."""
        return self.forward.forces

    @property
    def parameters(self) -> tuple[str, ...]:
        """The force parameters for which there are partials."""
        return self.forward.parameters

    @property
    def integrator(self) -> Integrator:
        """The integrator of the forward part, with the step or tolerance that it used."""
        return self.forward.integrator

    @property
    def evaluations(self) -> int:
        """The evaluations of the central field in the forward part."""
        return self.forward.evaluations

    @property
    def distances(self) -> tuple[float, float]:
        """The least and greatest distance from the centre in the forward part, in metres."""
        return self.forward.distances

    @property
    def impact(self) -> str | None:
        """None, since a fit rejects an orbit that hits a body."""
        return self.forward.impact

    @property
    def span(self) -> tuple[float, float]:
        """The first and last seconds."""
        return self.backward.duration if self.backward else 0.0, self.forward.duration

    def _joined(self, sample: Callable[[Trajectory, Floats], Floats], seconds: ArrayLike) -> Floats:
        times = as_seconds(seconds, self.start.epoch)
        if self.backward is None:
            return sample(self.forward, times)
        values = sample(self.forward, np.maximum(times, 0))
        values[times < 0] = sample(self.backward, times[times < 0])
        return values

    def vectors(self, seconds: ArrayLike) -> Floats:
        """Inertial position and velocity, with shape (..., 6).

        seconds: times within `span`.
        """
        return self._joined(Trajectory.vectors, seconds)

    def partials(self, seconds: ArrayLike | None = None) -> Floats:
        """The state's derivatives by the state at the epoch and by each force parameter.

        seconds: times within `span`; by default the end.
        """
        return self._joined(Trajectory.partials, self.duration if seconds is None else seconds)

    def stm(self, seconds: ArrayLike | None = None) -> Floats:
        """The state transition matrix from the epoch, with shape (..., 6, 6).

        seconds: times within `span`; by default the end.
        """
        return self.partials(seconds)[..., :6]

    def accelerations(self, seconds: ArrayLike) -> dict[str, Floats]:
        """Each force's inertial acceleration, by name, with shape (..., 3).

        seconds: times in the forward part.
        """
        return self.forward.accelerations(seconds)

    def replay(self) -> Integrator:
        """An integrator that takes the steps of the forward part again."""
        return self.forward.replay()

    @overload
    def at(self, seconds: float) -> State: ...  # type: ignore[overload-overlap]
    @overload
    def at(self, seconds: ArrayLike) -> States: ...
    def at(self, seconds: ArrayLike) -> State | States:
        """The State at one time, or the positions and velocities at many.

        seconds: times within `span`.
        """
        times, vectors = as_seconds(seconds, self.start.epoch), self.vectors(seconds)
        if times.ndim:
            return States(times, vectors[..., :3], vectors[..., 3:])
        return State(self.forward.start.epoch + float(times), vectors[:3], vectors[3:])

    def __repr__(self) -> str:
        return f"<Orbit from {self.span[0]:g} to {self.span[1]:g} s after {self.forward.start.epoch}>"

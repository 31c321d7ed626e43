"""The orbit of each iteration: flown both ways from the epoch, over the same steps every time."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.field import Floats
from chebgrav.fitting.force_file.file import ForceFile, Plan, Track
from chebgrav.orbits.dynamics.problem import FieldPartials
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Integrator, as_integrator, choose_integrator
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import as_seconds
from chebgrav.orbits.trajectory import States, Trajectory

_DRIFT = 0.01  # of the radius or speed: an orbit this far from the one they were chosen for gets new steps
_SECOND_SHARE = 0.8  # of the force file's tolerance, in the second iteration


@dataclass(frozen=True, repr=False)
class Arc:
    """An orbit on both sides of its epoch. Times are seconds from that epoch."""

    forward: Trajectory
    backward: Trajectory | None

    def __getattr__(self, name: str) -> Any:
        """What is not defined here, such as `start`, `final` and `duration`, is the forward part's."""
        if name.startswith("_") or name in ("forward", "backward"):
            raise AttributeError(name)
        return getattr(self.forward, name)

    @property
    def span(self) -> tuple[float, float]:
        """The first and last seconds."""
        return self.backward.duration if self.backward else 0.0, self.forward.duration

    def _joined(self, sample: Callable[[Trajectory, Floats], Floats], seconds: ArrayLike) -> Floats:
        times = as_seconds(seconds)
        if self.backward is None:
            return sample(self.forward, times)
        values = sample(self.forward, np.maximum(times, 0))
        values[times < 0] = sample(self.backward, times[times < 0])
        return values

    def vectors(self, seconds: ArrayLike) -> Floats:
        """Inertial position and velocity, with shape (..., 6)."""
        return self._joined(Trajectory.vectors, seconds)

    def partials(self, seconds: ArrayLike) -> Floats:
        """The state's derivatives by the state at the epoch and by each force parameter."""
        return self._joined(Trajectory.partials, seconds)

    def at(self, seconds: ArrayLike) -> State | States:
        """The State at one time, or the positions and velocities at many."""
        times, vectors = as_seconds(seconds), self.vectors(seconds)
        if times.ndim:
            return States(times, vectors[..., :3], vectors[..., 3:])
        return State(self.forward.start.epoch + float(times), vectors[:3], vectors[3:])

    def __repr__(self) -> str:
        return f"<Orbit from {self.span[0]:g} to {self.span[1]:g} s after {self.forward.start.epoch}>"


def _is_near(vectors: Floats, planned: Floats) -> bool:
    vectors, planned = vectors.reshape(-1, 3), planned.reshape(-1, 3)
    return bool(np.all(np.linalg.norm(vectors - planned, axis=1) < _DRIFT * np.linalg.norm(planned, axis=1)))


class _OneWay:
    """Flies one direction. Kept steps make the orbit a smooth function of the parameters."""

    def __init__(self, duration: float, integrator: Integrator, force_file: ForceFile | None) -> None:
        self._duration, self._given, self._file = duration, integrator, force_file
        self._start: State | None = None  # for which the integrator was chosen
        self._fixed: Integrator | None = None
        self._plan: Plan | None = None
        self._track: Track | None = None
        self._runs = self.evaluations = 0

    def propagate(
        self, start: State, forces: Forces, parameters: Sequence[str], partials: FieldPartials | None
    ) -> Trajectory:
        # The first correction is the large one. Refreshing the points that it has carried close to the
        # tolerance keeps the small ones after it from carrying any across.
        share, self._runs = _SECOND_SHARE if self._runs == 1 else 1.0, self._runs + 1

        def run(integrator: Integrator, points: int | None) -> Trajectory:
            with ExitStack() as stack:
                with_file = forces
                if self._file and self._track:
                    replaying = self._file._replaying(
                        self._track, forces.field, self._duration, points, share
                    )
                    with_file = replace(forces, field=stack.enter_context(replaying))
                orbit = propagate(
                    start,
                    self._duration,
                    with_file,
                    stm=True,
                    parameters=parameters,
                    integrator=integrator,
                    field_partials=partials,
                    memory=math.inf,
                    impact="raise",
                )
            self.evaluations += orbit.evaluations
            return replace(orbit, forces=forces)

        points = None
        if self._start is None or not _is_near(start.vector, self._start.vector):
            chosen = choose_integrator(start, forces, self._given)
            self._start, self._fixed, self._plan, points = start, None, None, chosen.points(self._duration)
            if self._file:
                self._track = self._file._track(forces, start.epoch, self._duration, chosen)
                if self._track.plan and self._track.plan.steps[-1] == self._duration:
                    self._plan = self._track.plan
        if self._fixed:
            return run(self._fixed, self._fixed.points(self._duration))
        if self._plan:
            replayed = Integrator(steps=self._plan.steps)
            orbit = run(replayed, replayed.points(self._duration))
            if _is_near(orbit.vectors(self._plan.steps)[:, :3], self._plan.positions):
                return orbit
        orbit = run(self._given, points)
        if (steps := orbit.replay().steps) is None:
            self._fixed = orbit.integrator
        else:
            self._plan = Plan(steps, orbit.vectors(steps)[:, :3])
            if self._track:
                self._track.plan = self._plan
        return orbit


class Propagator:
    """Flies the orbits of one fit over `span`, the first and last seconds from their epoch."""

    def __init__(
        self,
        span: tuple[float, float],
        integrator: Integrator | str = "auto",
        force_file: ForceFile | None = None,
    ) -> None:
        given, self._file = as_integrator(integrator), force_file
        self._counted = (force_file.hits, force_file.updates) if force_file else (0, 0)
        self._forward = _OneWay(max(span[1], 0.0), given, force_file if span[1] > 0 else None)
        self._backward = _OneWay(span[0], given, force_file) if span[0] < 0 else None

    def propagate(
        self,
        start: State,
        forces: Forces,
        parameters: Sequence[str] = (),
        field_partials: FieldPartials | None = None,
    ) -> Arc:
        """The orbit with its partials. An impact is an error."""
        job = start, forces, parameters, field_partials
        return Arc(self._forward.propagate(*job), self._backward.propagate(*job) if self._backward else None)

    def counts(self) -> tuple[int, int, int]:
        """So far: the force file's hits and updates, and the evaluations of the whole field."""
        if self._file:
            hits, updates = self._file.hits - self._counted[0], self._file.updates - self._counted[1]
            return hits, updates, updates
        return 0, 0, self._forward.evaluations + (self._backward.evaluations if self._backward else 0)

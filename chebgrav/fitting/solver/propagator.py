"""The orbit of each iteration: propagated both ways from the epoch, over the same steps every time."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.force_file.file import ForceFile, Plan, Track
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.burn_parameters import NO_BURNS, Burns
from chebgrav.orbits.dynamics.problem import FieldPartials
from chebgrav.orbits.force_model import Forces, problem_for
from chebgrav.orbits.integrators.gauss_jackson import REACH
from chebgrav.orbits.integrators.selection import Integrator, as_integrator, choose_integrator
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.trajectory import Trajectory

_DRIFT = 0.01  # of the radius or speed: an orbit this far from the one they were chosen for gets new steps
_SECOND_SHARE = 0.8  # of the force file's tolerance, in the second iteration


def _is_near(vectors: Floats, planned: Floats) -> bool:
    vectors, planned = vectors.reshape(-1, 3), planned.reshape(-1, 3)
    return bool(np.all(np.linalg.norm(vectors - planned, axis=1) < _DRIFT * np.linalg.norm(planned, axis=1)))


class _OneWay:
    """One direction of time. Keeping the steps makes the orbit a smooth function of the parameters."""

    def __init__(
        self, duration: float, integrator: Integrator, force_file: ForceFile | None, memory: float
    ) -> None:
        self._duration, self._given, self._file, self._memory = duration, integrator, force_file, memory
        self._start: State | None = None  # for which the integrator was chosen
        self._fixed: Integrator | None = None
        self._plan: Plan | None = None
        self._track: Track | None = None
        self._runs = self.evaluations = 0

    def propagate(
        self,
        start: State,
        forces: Forces,
        parameters: Sequence[str],
        partials: FieldPartials | None,
        burns: Burns,
    ) -> Trajectory:
        # The first correction is by far the largest. The run after it also renews the records that are almost
        # out of tolerance, so that the later, small corrections need no full evaluations.
        share, self._runs = _SECOND_SHARE if self._runs == 1 else 1.0, self._runs + 1

        def run(integrator: Integrator, points: int | None) -> Trajectory:
            with ExitStack() as stack:
                with_file = forces
                if self._file and self._track:
                    # A fixed step starts anew at each break, with more points.
                    breaks = (
                        len(problem_for(forces, start, self._duration).parts()) - 1 + 2 * len(burns.burns)
                    )
                    points = points and points + breaks * (2 * REACH + 2)
                    job = self._track, forces, start.epoch, self._duration, points, share
                    with_file = stack.enter_context(self._file._replaying(*job))
                orbit = propagate(
                    start,
                    self._duration,
                    with_file,
                    stm=True,
                    parameters=parameters,
                    integrator=integrator,
                    field_partials=partials,
                    burns=burns.burns,
                    mass=burns.mass,
                    memory=self._memory,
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
    """Propagates the orbits of one fit over `span`, the first and last seconds from their epoch."""

    def __init__(
        self,
        span: tuple[float, float],
        integrator: Integrator | str = "auto",
        force_file: ForceFile | None = None,
        memory: float = math.inf,
    ) -> None:
        given, self._file = as_integrator(integrator), force_file
        self._counted = (force_file.hits, force_file.updates) if force_file else (0, 0)
        self._forward = _OneWay(max(span[1], 0.0), given, force_file if span[1] > 0 else None, memory)
        self._backward = _OneWay(span[0], given, force_file, memory) if span[0] < 0 else None

    def propagate(
        self,
        start: State,
        forces: Forces,
        parameters: Sequence[str] = (),
        field_partials: FieldPartials | None = None,
        burns: Burns = NO_BURNS,
    ) -> Arc:
        """The orbit with its partials. An impact is an error."""
        job = start, forces, parameters, field_partials, burns
        forward = self._forward.propagate(*job)
        return Arc(forward, self._backward.propagate(*job) if self._backward else None, burns)

    def counts(self) -> tuple[int, int, int]:
        """So far: the force file's hits and updates, and the evaluations of the whole field."""
        if self._file:
            hits, updates = self._file.hits - self._counted[0], self._file.updates - self._counted[1]
            return hits, updates, updates
        return 0, 0, self._forward.evaluations + (self._backward.evaluations if self._backward else 0)

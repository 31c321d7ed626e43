"""An orbit that runs both ways from its epoch, as that of a fit does."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.solver.burn_parameters import NO_BURNS, Burns
from chebgrav.orbits.burns import Firing
from chebgrav.orbits.time import Times
from chebgrav.orbits.trajectory import Trajectory


class Arc(Trajectory):
    """A Trajectory whose `span` may begin before its `start`.

    forward: the part from the epoch on. `duration`, `final`, `integrator`, `evaluations`, `distances` and
        `replay` are those of this part.
    backward: the part before the epoch, if there is one.
    planned: the burns that it was given. Those that are estimated add their columns to `partials`.
    """

    forward: Trajectory
    backward: Trajectory | None
    planned: Burns

    def __init__(self, forward: Trajectory, backward: Trajectory | None, planned: Burns = NO_BURNS) -> None:
        own = {field.name: vars(forward)[field.name] for field in fields(forward)}
        vars(self).update(own, forward=forward, backward=backward, planned=planned)

    @property
    def span(self) -> tuple[float, float]:
        return self.backward.duration if self.backward else 0.0, self.duration

    @property
    def burns(self) -> tuple[Firing, ...]:
        return (*(self.backward.burns if self.backward else ()), *self.forward.burns)

    def _joined(self, sample: Callable[[Trajectory, Floats], Floats], seconds: Times) -> Floats:
        times = self._seconds(seconds)
        values = sample(self.forward, np.maximum(times, 0))
        if self.backward and (before := times < 0).any():
            values[before] = sample(self.backward, times[before])
        return values

    def vectors(self, seconds: Times) -> Floats:
        return self._joined(Trajectory.vectors, seconds)

    def partials(self, seconds: Times | None = None) -> Floats:
        times = self._seconds(self.duration if seconds is None else seconds)
        partials = self._joined(Trajectory.partials, times)
        if not self.planned.estimated:
            return partials
        by_burns = partials[..., :6] @ self.planned.sums(Arc(self.forward, self.backward), times)
        return np.concatenate([partials, by_burns], -1)

    def mass(self, seconds: Times | None = None) -> Floats:
        times = self._seconds(self.duration if seconds is None else seconds)
        return self._joined(Trajectory.mass, times.ravel()).reshape(times.shape)

    def accelerations(self, seconds: Times) -> dict[str, Floats]:
        times = self._seconds(seconds)
        found = self.forward.accelerations(np.maximum(times, 0))
        if self.backward and (before := times < 0).any():
            for name, values in self.backward.accelerations(times[before]).items():
                found[name][before] = values
        return found

    def __repr__(self) -> str:
        return f"<Trajectory from {self.span[0]:g} to {self.span[1]:g} s after {self.start.epoch}>"

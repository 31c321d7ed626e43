"""Where an orbit first meets the surface of the central body or of a third one, even between two steps.

The compiled loop only notes when the orbit may have come near a surface. Its dense output is then searched
here, in ever shorter spans of time, wherever the clearance is less than its own curvature could take away.
"""

from collections.abc import Callable

import numpy as np

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.forces.series import Orientation, Position
from chebgrav.orbits.time import Floats

_PARTS_OF_STEP, _PARTS = 4, 128
_SEARCHES = 5  # each narrows the moment of impact by _PARTS
_LEAST_CURVATURE = 1e-9  # of the clearance over one part. Less hides under 1e-10 radii, and may be rounding


class Surfaces:
    """The spheroids that one orbit can hit."""

    def __init__(self, problem: Problem, series: TimeSeries) -> None:
        environment = problem.environment
        self._epoch, self._series, self._centre = problem.start.epoch, series, environment.body
        self._radii = {environment.body: environment.radius} if environment.radius else {}
        self._radii |= {body: body.radius for body in environment.third_bodies if body.radius}
        self._bodies = list(self._radii)

    def _clearances(self, seconds: Floats, positions: Floats) -> Floats:
        """(distance / radius)² − 1 as [time, body], with each body stretched along its axis to a sphere."""
        channels, clearances = self._series.at(seconds), np.empty((len(seconds), len(self._bodies)))
        for index, (body, radius) in enumerate(self._radii.items()):
            central = body is self._centre
            first = 0 if central else self._series.channels[Position(body)]
            apart = (positions if central else positions - channels[:, first : first + 3]) / radius
            square = np.vecdot(apart, apart)
            if body.flattening and square.min() < 4:  # from afar the sphere around the body will do
                attitude = (
                    Orientation.attitude_of(channels)
                    if central
                    else body.orientation.attitude(self._epoch, seconds)
                )
                square += np.vecdot(apart, attitude.matrix()[:, 2]) ** 2 * ((1 - body.flattening) ** -2 - 1)
            clearances[:, index] = square - 1
        return clearances

    def around_start(self, position: Floats) -> Body | None:
        """The body inside which the orbit starts, if any."""
        inside = np.flatnonzero(self._clearances(np.zeros(1), position[None]) < 0)
        return self._bodies[inside[0]] if len(inside) else None

    def first_impact(
        self, positions_at: Callable[[Floats], Floats], ends: Floats, depth: int = 0
    ) -> tuple[float, Body] | None:
        """The last moment outside a body, and that body, over the steps between the times `ends`."""
        seconds = np.linspace(ends[:-1], ends[1:], 1 + (_PARTS if depth else _PARTS_OF_STEP), axis=1)
        flat = seconds.ravel()
        clearances = self._clearances(flat, positions_at(flat)).reshape(*seconds.shape, len(self._bodies))
        # A parabola sinks below the lower end of a part by at most an eighth of its second difference.
        curvature = np.abs(np.diff(clearances, 2, axis=1)).max(axis=1, keepdims=True)
        lower = np.minimum(clearances[:, :-1], clearances[:, 1:])
        inside, hidden = clearances[:, 1:] < 0, (lower < curvature) & (curvature > _LEAST_CURVATURE)
        for step, part in np.argwhere((inside | hidden).any(axis=2)):
            if depth < _SEARCHES and (
                impact := self.first_impact(positions_at, seconds[step, part : part + 2], depth + 1)
            ):
                return impact
            if inside[step, part].any():
                return float(seconds[step, part]), self._bodies[inside[step, part].argmax()]
        return None

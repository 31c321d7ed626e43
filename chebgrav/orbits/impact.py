"""Where an orbit first meets the surface of the central body or of a third one, even between two steps.

The compiled loop only notes when the orbit may have come near a surface. Its dense output is then searched
here.
"""

from functools import partial

import numpy as np

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.crossings import crossings, subdivided
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.events import EventFunction
from chebgrav.orbits.path import Path, Points
from chebgrav.orbits.time import Floats

_PARTS_OF_STEP = 4
_RESOLUTION = 1e-9  # s
_LEAST_CURVATURE = 1e-9  # of the clearance over one part. Less hides under 1e-10 radii, and may be rounding


class Surfaces:
    """The spheroids that one orbit can hit."""

    def __init__(self, problem: Problem) -> None:
        environment = problem.environment
        self._epoch, self._centre = problem.span.start.epoch, environment.body
        self._radii = {environment.body: environment.radius} if environment.radius else {}
        self._radii |= {body: body.radius for body in environment.third_bodies if body.radius}

    def _clearance(self, body: Body, points: Points) -> Floats:
        """(distance / radius)² − 1, with the body stretched along its axis to a sphere."""
        apart = points.from_body(body) / self._radii[body]
        square = np.vecdot(apart, apart)
        if body.flattening and square.min() < 4:  # from afar the sphere around the body will do
            own = body is self._centre
            pole = (
                points.pole if own else body.orientation.attitude(self._epoch, points.seconds).matrix()[:, 2]
            )
            square += np.vecdot(apart, pole) ** 2 * ((1 - body.flattening) ** -2 - 1)
        return square - 1

    def _clearance_at(self, body: Body, path: Path, seconds: Floats, orbits: object) -> Floats:
        return self._clearance(body, path(seconds))

    def of_central_body(self) -> list[EventFunction]:
        """The clearance of the central body, if it has a surface. It falls through zero at an impact."""
        if (radius := self._radii.get(body := self._centre)) is None:
            return []
        distances = radius * (1 - body.flattening), radius
        return [
            EventFunction(
                partial(self._clearance, body), body.name, "", _LEAST_CURVATURE, _RESOLUTION, distances
            )
        ]

    def around(self, point: Points) -> Body | None:
        """The body inside which one point lies, if any."""
        return next((body for body in self._radii if self._clearance(body, point)[0] < 0), None)

    def first_impact(self, path: Path, ends: Floats) -> tuple[float, Body] | None:
        """The last moment outside a body, and that body, over the steps between the times `ends`."""
        points, impacts = path(subdivided(ends, _PARTS_OF_STEP)), []
        for body in self._radii:
            values, function = self._clearance(body, points), partial(self._clearance_at, body, path)
            values[0] = max(values[0], 0.0)  # a start on the surface may be rounded to under it
            found = crossings(function, points.seconds, values, _PARTS_OF_STEP, _LEAST_CURVATURE, _RESOLUTION)
            impacts += [(float(seconds), body) for seconds in found.near[:1]]
        return min(impacts, key=lambda impact: abs(impact[0]), default=None)

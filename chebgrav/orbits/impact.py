"""Where an orbit first meets the surface of the central body or of a third one, even between two steps.

The compiled loop only notes when the orbit may have come near a surface. Its dense output is then searched
here.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.crossings import crossings, subdivided
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.events import EventFunction
from chebgrav.orbits.path import Path, Points
from chebgrav.orbits.time import Floats

if TYPE_CHECKING:
    from chebgrav.polyhedra.field import Polyhedron

_PARTS_OF_STEP = 4
_RESOLUTION = 1e-9  # s
_LEAST_CURVATURE = 1e-9  # of the clearance over one part. Less hides under 1e-10 radii, and may be rounding
_PARTS = 16
_SHORTEST_CHORD = 1e-5  # radii of a shape, within which a way in and out again is not looked for
_BEND = 1.1  # the most that a part of a step is longer than its chord


def _first_contact(shape: "Polyhedron", path: Path, seconds: Floats) -> float | None:
    """The last moment outside a polyhedron.

    Its surface has corners, so curvature says nothing. But no part can touch it that is shorter than the
    sum of the altitudes at its ends, and every other part is cut again.
    """
    fixed = path(seconds).fixed
    heights = shape.altitude(fixed)
    heights[0] = max(heights[0], 0.0)  # a start on the surface may be rounded to under it
    while True:
        if (under := heights < 0).any():
            seconds, fixed, heights = (each[: under.argmax() + 1] for each in (seconds, fixed, heights))
        chords = np.linalg.norm(np.diff(fixed, axis=0), axis=1)
        suspect = (heights[:-1] + heights[1:] < _BEND * chords) & (chords > _SHORTEST_CHORD * shape.radius)
        suspect = (suspect | (heights[1:] < 0)) & (
            abs(np.diff(seconds)) > max(_RESOLUTION, 32 * np.spacing(abs(seconds[-1])))
        )
        if not suspect.any():
            return float(seconds[-2]) if heights[-1] < 0 else None
        parts = np.flatnonzero(suspect)
        between = np.linspace(seconds[parts], seconds[parts + 1], _PARTS + 1, axis=1)[:, 1:-1].ravel()
        places, more = (parts + 1).repeat(_PARTS - 1), path(between).fixed
        seconds, fixed = np.insert(seconds, places, between), np.insert(fixed, places, more, axis=0)
        heights = np.insert(heights, places, shape.altitude(more))


class Surfaces:
    """The spheroids and the polyhedron that one orbit can hit."""

    def __init__(self, problem: Problem) -> None:
        environment = problem.environment
        self._epoch, self._centre = problem.span.start.epoch, environment.body
        self._shape = environment.shape
        self._radii = {environment.body: environment.radius} if environment.radius and not self._shape else {}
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
        if self._shape and self._shape.surface.is_under(point.fixed[0]):
            return self._centre
        return next((body for body in self._radii if self._clearance(body, point)[0] < 0), None)

    def first_impact(self, path: Path, ends: Floats) -> tuple[float, Body] | None:
        """The last moment outside a body, and that body, over the steps between the times `ends`."""
        points, impacts = path(subdivided(ends, _PARTS_OF_STEP)), []
        if self._shape and (contact := _first_contact(self._shape, path, points.seconds)) is not None:
            impacts.append((contact, self._centre))
        for body in self._radii:
            values, function = self._clearance(body, points), partial(self._clearance_at, body, path)
            values[0] = max(values[0], 0.0)  # a start on the surface may be rounded to under it
            found = crossings(function, points.seconds, values, _PARTS_OF_STEP, _LEAST_CURVATURE, _RESOLUTION)
            impacts += [(float(seconds), body) for seconds in found.near[:1]]
        return min(impacts, key=lambda impact: abs(impact[0]), default=None)

"""Solar radiation pressure on a sphere, in the shadows of the central and third bodies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from chebgrav import checks
from chebgrav.orbits.bodies import SUN, Body
from chebgrav.orbits.forces.force import Environment, Force, Span, checked_area_to_mass
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.forces.series import Position, Series
from chebgrav.orbits.forces.shadow import plain_sunlight, sunlight
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import Floats
from chebgrav.settings import Number, Values
from chebgrav.vectors import ZERO, Vector, inline, length, load, plus, point_mass, scaled

SOLAR_FORCE = 1361.0 / LIGHT_SPEED * 149597870700.0**2  # the pressure of sunlight times distance², N


DEFAULT_CR = 1.3
RADIATION = Number(
    "radiation", "Add the Sun's radiation pressure, for this area over mass.", unit="m²/kg", low=0
)
CR = Number("cr", "The radiation pressure coefficient.", default=DEFAULT_CR, needs=RADIATION)


class _Inputs(NamedTuple):
    area_to_mass: float
    cr: float
    sun: Series
    centres: tuple[Series, ...]  # of the third bodies that cast shadows; and the Sun, so that there is one
    third_bodies: int
    radii: Floats  # theirs, and then the central body's unless that is the Sun; and a 0
    shadows: int


@inline
def _acceleration(light: _Inputs, point: Point) -> tuple[Vector, Any]:
    sun, lit, skew, area_to_mass = load(light.sun, 0), 1.0, 0.0, light.area_to_mass * point.gain
    for index in range(light.shadows):
        # Only the central body's shadow is sharp enough to need averaging over a fixed step.
        centre, step = ZERO, point.step
        if index < light.third_bodies:
            centre, step = load(light.centres[index], 0), 0.0
        r, to_sun = plus(point.r, -1.0, centre), plus(sun, -1.0, centre)
        share, skew = sunlight(r, point.v, point.earlier, to_sun, light.radii[index], step)
        lit, skew = lit * share, lit * skew
    unshaded = point_mass(-SOLAR_FORCE * area_to_mass, plus(point.r, -1.0, sun))  # for a cr of 1
    return scaled(lit * light.cr, unshaded), (lit, skew, unshaded)


@inline
def _usual_acceleration(light: _Inputs, point: Point) -> tuple[Vector, Any]:
    """For the shadows of the central body and at most one other, away from their edges."""
    sun, centre = load(light.sun, 0), load(light.centres[0], 0)
    own = plain_sunlight(point.r, point.v, sun, light.radii[light.third_bodies], point.step)
    other = plain_sunlight(plus(point.r, -1.0, centre), point.v, plus(sun, -1.0, centre), light.radii[0], 0.0)
    lit = (
        own * (other if light.third_bodies else 1.0)
        if light.third_bodies < min(2, light.shadows)
        else math.nan
    )
    unshaded = point_mass(-SOLAR_FORCE * light.area_to_mass * point.gain, plus(point.r, -1.0, sun))
    return scaled(lit * light.cr, unshaded), (lit, 0.0, unshaded)


@inline
def _sensitivity(light: _Inputs, kept: Any, index: int) -> Vector:
    lit, _, unshaded = kept
    return scaled(lit, unshaded)


@inline
def _edge(light: _Inputs, kept: Any) -> tuple[float, float, Vector]:
    lit, skew, unshaded = kept
    return lit, abs(light.cr) * length(unshaded), scaled(skew * light.cr, unshaded)


@dataclass(frozen=True)
class Radiation(Force):
    """Sunlight's pressure on a sphere, with umbra and penumbra.

    area_to_mass: the cross-section over the mass, in m²/kg.
    cr: the radiation pressure coefficient, which is 1 for a black body.
    """

    area_to_mass: float
    cr: float = DEFAULT_CR

    name = "radiation"
    parameters: ClassVar[Mapping[str, str]] = {"cr": ""}
    kernel = Kernel(_acceleration, sensitivity=_sensitivity, edge=_edge, usual=_usual_acceleration)
    settings = (RADIATION, CR)

    def __post_init__(self) -> None:
        vars(self).update(
            area_to_mass=checked_area_to_mass(self.area_to_mass), cr=checks.number("cr", self.cr)
        )

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        shadows = environment.shadows
        centres = tuple(Position(body) for body in shadows if body is not environment.body)
        radii, sun = np.array([*shadows.values(), 0.0]), Position(SUN)
        return _Inputs(self.area_to_mass, self.cr, sun, (*centres, sun), len(centres), radii, len(shadows))

    def checked(self, environment: Environment) -> Self:
        environment.require_ephemeris("radiation pressure")
        return self

    def doubt(self) -> str:
        doubt = f"cr is negative, {self.cr:g}, so sunlight pulls the spacecraft towards the Sun"
        return doubt if self.cr < 0 else ""

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls(area_to_mass)] if body.has_ephemeris else []

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls(values[RADIATION], values[CR])] if RADIATION in values else []

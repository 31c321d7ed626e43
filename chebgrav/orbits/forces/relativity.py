"""The Schwarzschild term of general relativity, from section 10.3 of the IERS Conventions (2010)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.settings import Switch, Values
from chebgrav.vectors import Vector, dot, inline, length, plus, scaled

RELATIVITY = Switch("relativity", "Add the Schwarzschild term of general relativity.", off="--no-relativity")


class _Inputs(NamedTuple):
    gm: float


@inline
def _acceleration(body: _Inputs, point: Point) -> tuple[Vector, None]:
    r, v, distance = point.r, point.v, length(point.r)
    a = plus(scaled(4 * body.gm / distance - dot(v, v), r), 4 * dot(r, v), v)
    return scaled(body.gm / (LIGHT_SPEED**2 * distance * distance * distance), a), None


@dataclass(frozen=True)
class Relativity(Force):
    """What `Forces(relativity=True)` stands for."""

    name = "relativity"
    kernel = Kernel(_acceleration)
    settings = (RELATIVITY,)

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        return _Inputs(environment.field.gm)

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls()] if body.naif else []

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls()] if values[RELATIVITY] else []

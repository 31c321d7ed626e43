"""A third body's pull on the spacecraft, less its pull on the central body."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from chebgrav.compiled import OUTPUTS, stack_floats
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Field, traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import EARTH, MOON, SUN, Body, as_body
from chebgrav.orbits.forces.force import Environment, Force, Span, check_gravity_field, doubt_of_orientation
from chebgrav.orbits.forces.kernel import (
    Kernel,
    Point,
    evaluate_field,
    field_variation,
    half_rotated_gradient,
)
from chebgrav.orbits.forces.series import Orientation, Position, Series, rotation_matrix
from chebgrav.python_field import as_compiled
from chebgrav.vectors import Vector, dot, inline, load, plus, point_mass, scaled, times, transposed_times

_FAR_DEGREE = 4  # of the body's field at the central body, which lies tens of its radii away


class _PointMass(NamedTuple):
    gm: float
    position: Series


@inline
def _point_mass_acceleration(body: _PointMass, point: Point) -> tuple[Vector, Vector]:
    position = load(body.position, 0)
    r = plus(point.r, -1.0, position)
    return plus(point_mass(body.gm, r), 1.0, point_mass(body.gm, position)), r


@inline
def _point_mass_variation(body: _PointMass, r: Vector, dr: Vector, dv: Vector) -> Vector:
    square = dot(r, r)
    return scaled(-body.gm / (square * math.sqrt(square)), plus(dr, -3 * dot(r, dr) / square, r))


class _WholeField(NamedTuple):
    field: CompiledField
    far_field: CompiledField
    position: Series
    orientation: Series


@inline
def _field_acceleration(body: _WholeField, point: Point) -> tuple[Vector, Any]:
    position = load(body.position, 0)
    rotation = rotation_matrix(body.orientation)
    values = stack_floats(OUTPUTS)
    centre, fixed = times(rotation, scaled(-1.0, position)), times(rotation, plus(point.r, -1.0, position))
    evaluate_field(point.failure, body.far_field, centre, point.level, values)
    on_centre = load(values, 1)
    evaluate_field(point.failure, body.field, fixed, point.level, values)
    a = transposed_times(rotation, plus(load(values, 1), -1.0, on_centre))
    return a, (rotation, half_rotated_gradient(rotation, values))


@inline
def _field_variation(body: _WholeField, kept: Any, dr: Vector, dv: Vector) -> Vector:
    rotation, gradient = kept
    return field_variation(rotation, gradient, dr)


_POINT_MASS = Kernel(_point_mass_acceleration, _point_mass_variation)
_WHOLE_FIELD = Kernel(_field_acceleration, _field_variation)


@dataclass(frozen=True, init=False)
class ThirdBody(Force):
    """A body that pulls on both the spacecraft and the central body.

    body: the Sun, the Moon or a planet, or its name.
    field: the body's whole gravity field, which rotates with it. Without one the body is a point mass.
    """

    body: Body
    field: Field | None

    def __init__(self, body: Body | str, field: Field | None = None) -> None:
        body = as_body(body)
        if body.naif is None:
            raise ChebgravError("a third body needs an ephemeris: use the Sun, the Moon or a planet")
        vars(self).update(body=body, field=field)

    @property
    def name(self) -> str:
        return self.body.name

    @property
    def kernel(self) -> Kernel:
        return _POINT_MASS if self.field is None else _WHOLE_FIELD

    @cached_property
    def _far_field(self) -> Harmonics | None:
        """The low terms of the field's model, since a table would not reach the central body."""
        model = traits(self.field).model
        return Harmonics(model.truncated(min(model.degree, _FAR_DEGREE))) if model else None

    def inputs(self, environment: Environment, span: Span) -> _PointMass | _WholeField:
        assert self.body.gm
        if self.field is None:
            return _PointMass(self.body.gm, Position(self.body))
        field = as_compiled(self.field)
        return _WholeField(field, self._far_field or field, Position(self.body), Orientation(self.body))

    def checked(self, environment: Environment) -> Self:
        if [body.naif for body in (environment.body, *environment.third_bodies)].count(self.body.naif) > 1:
            raise ChebgravError(f"{self.body} appears twice among the central and third bodies")
        if self.field is not None:
            check_gravity_field(self.field, self.body)
        environment.require_ephemeris("a third body")
        return self

    def doubt(self) -> str:
        return doubt_of_orientation(self.field, self.body)

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        others = {SUN.naif: [], EARTH.naif: [SUN, MOON], MOON.naif: [SUN, EARTH]}
        return [cls(other) for other in others.get(body.naif, [SUN])] if body.has_ephemeris else []

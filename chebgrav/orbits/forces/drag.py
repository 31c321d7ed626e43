"""Atmospheric drag on a sphere: a = −ρ cd (A/m) |w| w / 2, for the velocity w relative to the air."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import EARTH, SUN, Body
from chebgrav.orbits.forces.atmosphere import Exponential, HarrisPriester
from chebgrav.orbits.forces.force import Environment, Force, checked_area_to_mass
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.forces.series import Position, Series
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Floats
from chebgrav.orbits.vectors import ZERO, Vector, cross, dot, inline, length, load, plus, scaled
from chebgrav.settings import Number, Values, Vector as VectorSetting

_BULGE_COS, _BULGE_SIN = math.cos(math.radians(30)), math.sin(math.radians(30))  # its lag behind the Sun


DEFAULT_CD = 2.2
DRAG = Number("drag", "Add drag, for this area over mass.", unit="m²/kg", low=0)
CD = Number("cd", "The drag coefficient.", default=DEFAULT_CD, needs=DRAG)
ATMOSPHERE = VectorSetting(
    "atmosphere",
    "An exponential atmosphere: its density at an altitude, and its scale height.",
    parts=(
        Number("density", unit="kg/m³", low=0),
        Number("altitude", unit="km"),
        Number("scale height", unit="km", positive=True, metavar="SCALE"),
    ),
    default_text="Harris-Priester",
    needs=DRAG,
)


class _Inputs(NamedTuple):
    area_to_mass: float
    cd: float
    radius: float
    flattening: float
    spin_rate: float
    layers: Floats  # rows of five, as `HarrisPriester.layers` gives them
    layer_count: int
    bulge_exponent: float  # 0 for an atmosphere with no daytime bulge
    sun: Series | None


@inline
def _density(air: _Inputs, pole: Vector, r: Vector) -> tuple[float, Vector]:
    """The air's density and its gradient."""
    distance = length(r)
    up = scaled(1 / distance, r)
    # The height above the ellipsoid, to second order in the flattening, and its gradient to first order.
    f, sin = air.flattening, dot(up, pole)
    depression = f * sin * sin * (1 + 2 * f * (1 - sin * sin) * (air.radius / distance - 0.25))
    height = distance - air.radius * (1 - depression)
    normal = plus(up, 2 * f * sin * air.radius / distance, plus(pole, -sin, up))
    layers, low, high = air.layers, 0, air.layer_count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if layers[5 * middle] <= height else (low, middle)
    above, night_fall, day_fall = height - layers[5 * low], layers[5 * low + 3], layers[5 * low + 4]
    night, day, sideways = layers[5 * low + 1] * math.exp(-above * night_fall), 0.0, ZERO
    if air.bulge_exponent:
        sun = load(air.sun, 0)
        apex = plus(scaled(_BULGE_COS, sun), _BULGE_SIN, cross(pole, sun))
        apex = scaled(1 / length(sun), plus(apex, (1 - _BULGE_COS) * dot(pole, sun), pole))
        cos, power = max(dot(up, apex), 1e-12 - 1), air.bulge_exponent / 2
        nearness, day = 0.5 + 0.5 * cos, layers[5 * low + 2] * math.exp(-above * day_fall)
        share = nearness * nearness if power == 2 else nearness**power  # the default spares a slow call
        sideways = scaled((day - night) * share * power / ((1 + cos) * distance), plus(apex, -cos, up))
        night, day = (1 - share) * night, share * day
    return night + day, plus(sideways, -night * night_fall - day * day_fall, normal)


@inline
def _acceleration(air: _Inputs, point: Point) -> tuple[Vector, Any]:
    pole = point.rotation[2]
    density, gradient = _density(air, pole, point.r)
    w = plus(point.v, -air.spin_rate, cross(pole, point.r))
    speed = length(w)
    k = -0.5 * density * air.area_to_mass * speed  # the acceleration is k cd w
    return scaled(k * air.cd, w), (k, w, speed, pole, density, gradient)


@inline
def _variation(air: _Inputs, kept: Any, dr: Vector, dv: Vector) -> Vector:
    k, w, speed, pole, density, gradient = kept
    if k == 0:
        return ZERO
    dw = plus(dv, -air.spin_rate, cross(pole, dr))
    growth = dot(w, dw) / (speed * speed) + dot(gradient, dr) / density
    return scaled(k * air.cd, plus(dw, growth, w))


@inline
def _sensitivity(air: _Inputs, kept: Any, index: int) -> Vector:
    return scaled(kept[0], kept[1])


@dataclass(frozen=True)
class Drag(Force):
    """Drag on a sphere, in an atmosphere that rotates with the body.

    area_to_mass: the cross-section over the mass, in m²/kg.
    cd: the drag coefficient.
    atmosphere: the model of the air's density.
    """

    area_to_mass: float
    cd: float = DEFAULT_CD
    atmosphere: HarrisPriester | Exponential = HarrisPriester()  # noqa: RUF009 (it is frozen)

    name = "drag"
    parameters: ClassVar[Mapping[str, str]] = {"cd": ""}
    kernel = Kernel(_acceleration, _variation, _sensitivity, dissipative=True)
    settings = (DRAG, CD, ATMOSPHERE)

    def __post_init__(self) -> None:
        # A fit may pass through negative coefficients, so only the area must be physical.
        vars(self).update(
            area_to_mass=checked_area_to_mass(self.area_to_mass), cd=checks.number("cd", self.cd)
        )
        if not isinstance(self.atmosphere, HarrisPriester | Exponential):
            raise ChebgravError(
                "the atmosphere must be HarrisPriester() or Exponential(density, altitude, scale_height); "
                f"got {checks.shown(self.atmosphere)}"
            )

    def inputs(self, environment: Environment, start: State) -> _Inputs:
        body, layers = environment.body, self.atmosphere.layers()
        exponent = self.atmosphere.exponent if isinstance(self.atmosphere, HarrisPriester) else 0.0
        return _Inputs(
            area_to_mass=self.area_to_mass,
            cd=self.cd,
            radius=environment.radius,
            flattening=body.flattening,
            spin_rate=body.orientation.rate,
            layers=layers,
            layer_count=len(layers),
            bulge_exponent=exponent,
            sun=Position(SUN) if exponent else None,
        )

    def checked(self, environment: Environment) -> Self:
        if isinstance(self.atmosphere, HarrisPriester) and environment.body.naif != EARTH.naif:
            raise ChebgravError(
                f"Harris-Priester is the Earth's atmosphere; give {environment.body} an exponential one"
            )
        return self

    def doubt(self) -> str:
        return f"cd is negative, {self.cd:g}, so the air speeds the spacecraft up" if self.cd < 0 else ""

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls(area_to_mass)] if body.naif == EARTH.naif else []

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        if DRAG not in values:
            return []
        atmosphere = Exponential(*values[ATMOSPHERE]) if ATMOSPHERE in values else cls.atmosphere
        return [cls(values[DRAG], values[CD], atmosphere)]

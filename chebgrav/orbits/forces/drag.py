"""Atmospheric drag on a sphere: a = −ρ cd (A/m) |w| w / 2, for the velocity w relative to the air."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.callbacks import Callback
from chebgrav.elementary import exp
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import EARTH, SUN, Body
from chebgrav.orbits.forces.atmosphere import Exponential, HarrisPriester
from chebgrav.orbits.forces.force import Environment, Force, Span, checked_area_to_mass
from chebgrav.orbits.forces.kernel import Kernel, Point, Scratch
from chebgrav.orbits.forces.nrlmsise import MEMORY, NRLMSISE00, layer_source, slot_starts, tabulated_density
from chebgrav.orbits.forces.series import Position
from chebgrav.orbits.space_weather import LARGEST_AP, LARGEST_FLUX
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.settings import File, Number, Switch, Values, Vector as VectorSetting
from chebgrav.vectors import ZERO, Vector, cross, dot, inline, length, load, plus, scaled

_BULGE_COS, _BULGE_SIN = math.cos(math.radians(30)), math.sin(math.radians(30))  # its lag behind the Sun
_SPACING = 10e3  # m; every layer of Harris and Priester's begins at a multiple of this

Atmosphere = HarrisPriester | Exponential | NRLMSISE00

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
NRLMSISE = Switch(
    "nrlmsise",
    "Take the air from NRLMSISE-00 and the space weather of the day. This needs pymsis.",
    off="--no-nrlmsise",
    needs=DRAG,
    excludes=(ATMOSPHERE,),
)
SPACE_WEATHER = File(
    "space_weather",
    "A file of space weather from CelesTrak.",
    default_text="the bundled copy",
    needs=NRLMSISE,
)
INDICES = VectorSetting(
    "indices",
    "A solar flux and a geomagnetic index that hold at all times, in place of the record.",
    parts=(Number("F10.7", low=30, high=LARGEST_FLUX), Number("ap", low=0, high=LARGEST_AP)),
    needs=NRLMSISE,
    excludes=(SPACE_WEATHER,),
)
DAILY_AP = Switch("daily_ap", "Use each day's Ap, in place of the 3-hourly history.", needs=NRLMSISE)
MSIS_SETTINGS = (NRLMSISE, SPACE_WEATHER, INDICES, DAILY_AP)


def msis_from(values: Values) -> NRLMSISE00 | None:
    """The atmosphere that MSIS_SETTINGS ask for, if they do."""
    if not values[NRLMSISE]:
        return None
    flux, ap = values.get(INDICES) or (None, None)
    return NRLMSISE00(values.get(SPACE_WEATHER), f107=flux, ap=ap, daily_ap=values[DAILY_AP])


class _Inputs(NamedTuple):
    area_to_mass: float
    cd: float
    radius: float
    flattening: float
    spin_rate: float
    layers: Floats  # as `_even_layers` gives them
    layer_count: int
    bulge_exponent: float
    sun: Floats  # its Series; or any direction, if day and night are alike


class _TabulatedInputs(NamedTuple):
    area_to_mass: float
    cd: float
    radius: float
    flattening: float
    spin_rate: float
    conditions: Floats
    slot_start: float
    layers: Scratch
    source: Callback


@inline
def _height(air: Any, pole: Vector, distance: float, up: Vector) -> tuple[float, Vector]:
    """The height above the ellipsoid, to second order in the flattening, and its gradient to first order."""
    f, sin = air.flattening, dot(up, pole)
    depression = f * sin * sin * (1 + 2 * f * (1 - sin * sin) * (air.radius / distance - 0.25))
    height = distance - air.radius * (1 - depression)
    return height, plus(up, 2 * f * sin * air.radius / distance, plus(pole, -sin, up))


@inline
def _density(air: _Inputs, pole: Vector, r: Vector, any_exponent: bool) -> tuple[float, Vector]:
    """The air's density and its gradient. Without `any_exponent`, one other than 2, 4 and 6 gives nan."""
    distance = length(r)
    up = scaled(1 / distance, r)
    height, normal = _height(air, pole, distance, up)
    layers, at = air.layers, 4 * np.int32(min(max(0.0, height * (1 / _SPACING)), air.layer_count - 1.0))
    night_fall, day_fall = layers[at + 1], layers[at + 3]
    night, day = exp(layers[at] - height * night_fall), exp(layers[at + 2] - height * day_fall)
    sun = load(air.sun, 0)
    apex = plus(scaled(_BULGE_COS, sun), _BULGE_SIN, cross(pole, sun))
    apex = scaled(1 / length(sun), plus(apex, (1 - _BULGE_COS) * dot(pole, sun), pole))
    cos, power = max(dot(up, apex), 1e-12 - 1), air.bulge_exponent / 2
    nearness = 0.5 + 0.5 * cos
    share = nearness * (1.0 if power == 1 else nearness) * (nearness if power == 3 else 1.0)
    if (power != 1) & (power != 2) & (power != 3):
        share = nearness**power if any_exponent else math.nan
    sideways = scaled((day - night) * share * power / ((1 + cos) * distance), plus(apex, -cos, up))
    night, day = (1 - share) * night, share * day
    return night + day, plus(sideways, -night * night_fall - day * day_fall, normal)


@inline
def _drag(air: Any, point: Point, density: float, gradient: Vector) -> tuple[Vector, Any]:
    pole = point.rotation[2]
    w = plus(point.v, -air.spin_rate, cross(pole, point.r))
    speed = length(w)
    k = -0.5 * density * air.area_to_mass * point.gain * speed  # the acceleration is k cd w
    return scaled(k * air.cd, w), (k, w, speed, pole, density, gradient)


@inline
def _acceleration(air: _Inputs, point: Point) -> tuple[Vector, Any]:
    density, gradient = _density(air, point.rotation[2], point.r, True)
    return _drag(air, point, density, gradient)


@inline
def _usual_acceleration(air: _Inputs, point: Point) -> tuple[Vector, Any]:
    density, gradient = _density(air, point.rotation[2], point.r, False)
    return _drag(air, point, density, gradient)


@inline
def _tabulated_acceleration(air: _TabulatedInputs, point: Point) -> tuple[Vector, Any]:
    """The gradient leaves out the horizontal change of the density, which is some fifty times slower."""
    pole, distance = point.rotation[2], length(point.r)
    height, normal = _height(air, pole, distance, scaled(1 / distance, point.r))
    density, slope = tabulated_density(air, point, height, dot(normal, pole) / length(normal))
    return _drag(air, point, density, scaled(density * slope, normal))


@inline
def _variation(air: Any, kept: Any, dr: Vector, dv: Vector) -> Vector:
    k, w, speed, pole, density, gradient = kept
    if k == 0:
        return ZERO
    dw = plus(dv, -air.spin_rate, cross(pole, dr))
    growth = dot(w, dw) / (speed * speed) + dot(gradient, dr) / density
    return scaled(k * air.cd, plus(dw, growth, w))


@inline
def _sensitivity(air: Any, kept: Any, index: int) -> Vector:
    return scaled(kept[0], kept[1])


@inline
def _damping(air: Any, kept: Any) -> float:
    return -kept[0] * air.cd


_IN_LAYERS = Kernel(_acceleration, _variation, _sensitivity, damping=_damping, usual=_usual_acceleration)
_TABULATED = _IN_LAYERS._replace(acceleration=_tabulated_acceleration, usual=None)


@lru_cache(16)
def _even_layers(atmosphere: HarrisPriester | Exponential) -> Floats:
    """A row for each _SPACING of height from the ground, so that the kernel need not search for one.

    It holds the logarithm of the night's density, continued to the ground, and its fall; then the day's.
    """
    layers = atmosphere.layers()
    heights = _SPACING * np.arange(layers[-1, 0] // _SPACING + 1 if len(layers) > 1 else 1)
    rows = (np.searchsorted(layers[:, 0], heights, "right") - 1).clip(0)
    base, *densities, night_fall, day_fall = layers[rows].T
    night, day = np.log(np.maximum(densities, 1e-300))
    return np.column_stack([night + base * night_fall, night_fall, day + base * day_fall, day_fall])


@dataclass(frozen=True)
class Drag(Force):
    """Drag on a sphere, in an atmosphere that rotates with the body.

    area_to_mass: the cross-section over the mass, in m²/kg.
    cd: the drag coefficient.
    atmosphere: the model of the air's density.
    """

    area_to_mass: float
    cd: float = DEFAULT_CD
    atmosphere: Atmosphere = HarrisPriester()  # noqa: RUF009 (it is frozen)

    name = "drag"
    parameters: ClassVar[Mapping[str, str]] = {"cd": ""}
    settings = (DRAG, CD, ATMOSPHERE, *MSIS_SETTINGS)

    def __post_init__(self) -> None:
        # A fit may pass through negative coefficients, so only the area must be physical.
        vars(self).update(
            area_to_mass=checked_area_to_mass(self.area_to_mass), cd=checks.number("cd", self.cd)
        )
        if not isinstance(self.atmosphere, Atmosphere):
            raise ChebgravError(
                "the atmosphere must be HarrisPriester(), NRLMSISE00() or "
                f"Exponential(density, altitude, scale_height); got {checks.shown(self.atmosphere)}"
            )

    @property
    def kernel(self) -> Kernel:
        return _TABULATED if isinstance(self.atmosphere, NRLMSISE00) else _IN_LAYERS

    def inputs(self, environment: Environment, span: Span) -> _Inputs | _TabulatedInputs:
        body = environment.body
        shared = self.area_to_mass, self.cd, environment.radius, body.flattening, body.orientation.rate
        if isinstance(self.atmosphere, NRLMSISE00):
            conditions = self.atmosphere._conditions(span.start.epoch, span.middle)
            return _TabulatedInputs(*shared, *conditions, MEMORY, layer_source())
        layers = _even_layers(self.atmosphere)
        if isinstance(self.atmosphere, Exponential):
            return _Inputs(*shared, layers, len(layers), 2.0, np.ones(3))
        return _Inputs(*shared, layers, len(layers), self.atmosphere.exponent, cast(Floats, Position(SUN)))

    def member_keys(self, seconds: Floats, vectors: Floats) -> ArrayLike:
        return seconds if isinstance(self.atmosphere, NRLMSISE00) else 0.0

    def break_times(self, span: Span) -> Sequence[float]:
        if not isinstance(self.atmosphere, NRLMSISE00):
            return ()
        return slot_starts(span.start.epoch, *sorted((span.first, span.last)))[1].tolist()

    def checked(self, environment: Environment) -> Self:
        if not isinstance(self.atmosphere, Exponential) and environment.body.naif != EARTH.naif:
            name = "NRLMSISE-00" if isinstance(self.atmosphere, NRLMSISE00) else "Harris-Priester"
            raise ChebgravError(
                f"{name} is the Earth's atmosphere; give {environment.body} an exponential one"
            )
        return self

    def doubt(self) -> str:
        return f"cd is negative, {self.cd:g}, so the air speeds the spacecraft up" if self.cd < 0 else ""

    def doubt_between(self, first: Epoch, last: Epoch) -> str:
        return self.atmosphere._doubt(first, last) if isinstance(self.atmosphere, NRLMSISE00) else ""

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls(area_to_mass)] if body.naif == EARTH.naif else []

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        if DRAG not in values:
            return []
        atmosphere = (
            Exponential(*values[ATMOSPHERE]) if ATMOSPHERE in values else msis_from(values) or cls.atmosphere
        )
        return [cls(values[DRAG], values[CD], atmosphere)]

"""The solid Earth tide of degree 2, after chapter 6 of the IERS Conventions (2010).

In a frame that shares the Earth's equator but not its spin, the tidal bulge changes only as fast as the Moon
moves. So it is worked out ahead, as the symmetric matrix T of the potential rᵀ T r / |r|⁵.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from erfa import DAS2R, ufunc

from chebgrav import vectors
from chebgrav.errors import ChebgravError, warn
from chebgrav.models.tides import K20, permanent_tide
from chebgrav.orbits.arguments import choice_in_any_case
from chebgrav.orbits.bodies import EARTH, MOON, SUN, Body
from chebgrav.orbits.forces.force import Environment, Force, Span, require_earth
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.forces.series import Series, Times
from chebgrav.orbits.time import J2000, Floats
from chebgrav.settings import Switch, Values
from chebgrav.vectors import Vector, dot, inline, load_matrix, plus, scaled

# Love numbers of the anelastic Earth for orders 1 and 2; the imaginary parts are the bulge's lag.
_K21, _K22 = 0.29830 - 0.00144j, 0.30102 - 0.00130j

# The core's resonance changes k21 near one cycle a day. These are the corrections above 5e-12: multiples of
# the Delaunay arguments l', F, D and Ω, then the in-phase and out-of-phase amplitudes in units of 1e-12.
_DIURNAL = np.array(
    [
        (0, 2, 0, 2, -6.8, 0.6),  # O1
        (0, 2, -2, 2, -43.4, 2.9),  # P1
        (0, 0, 0, -1, -8.8, 0.5),
        (0, 0, 0, 0, 470.9, -30.2),  # K1
        (0, 0, 0, 1, 68.1, -4.6),
        (-1, 0, 0, 0, -20.6, -0.3),  # ψ1
        (0, -2, 2, -2, -5.0, 0.3),  # φ1
    ]
)
_EQUINOX_DRIFT = 4612.156534 * DAS2R  # sidereal time minus the rotation angle, per century


TIDES = Switch("tides", "Add the solid Earth tides.", off="--no-tides")


@dataclass(frozen=True)
class _TidalMatrix(Series):
    """T in the inertial frame, row by row."""

    gm: float
    radius: float
    system: str

    def sample(self, times: Times) -> Floats:
        gm, radius, equator = self.gm, self.radius, times.attitude.equator
        # The normalized coefficients C20, C21 + i S21 and C22 + i S22.
        bodies = equator @ np.stack([times.ephemeris.position(body) for body in (SUN, MOON)], -1)
        x, y, z = bodies[..., 0, :], bodies[..., 1, :], bodies[..., 2, :]
        square, across = x * x + y * y + z * z, x + 1j * y
        size = np.array([SUN.gm, MOON.gm]) / gm * radius**3 / (5 * square**2.5)
        c20 = K20 * math.sqrt(5) / 2 * (size * (3 * z * z - square)).sum(-1) - permanent_tide(self.system)
        c21 = _K21.conjugate() * math.sqrt(15) * (size * z * across).sum(-1)
        c22 = _K22.conjugate() * math.sqrt(15) / 2 * (size * across**2).sum(-1)

        whole, fraction = times.epoch.julian("TT", times.seconds)
        t = (whole - J2000 + fraction) / 36525
        delaunay = np.stack([ufunc.falp03(t), ufunc.faf03(t), ufunc.fad03(t), ufunc.faom03(t)], -1)
        phases = delaunay @ _DIURNAL[:, :4].T - _EQUINOX_DRIFT * t[..., None]
        c21 -= 1e-12 * (np.exp(1j * phases) * (_DIURNAL[:, 5] + 1j * _DIURNAL[:, 4])).sum(-1)

        zz, z_row, x_row = math.sqrt(5) * c20, math.sqrt(15) / 2 * c21, math.sqrt(15) / 2 * c22
        rows = [
            [x_row.real - zz / 2, x_row.imag, z_row.real],
            [x_row.imag, -x_row.real - zz / 2, z_row.imag],
            [z_row.real, z_row.imag, zz],
        ]
        matrix = gm * radius**2 * equator.mT @ np.moveaxis(np.array(rows), (0, 1), (-2, -1)) @ equator
        return matrix.reshape(*times.seconds.shape, 9)


class _Inputs(NamedTuple):
    matrix: Series


@inline
def _acceleration(tide: _Inputs, point: Point) -> tuple[Vector, Any]:
    """The gradient of rᵀ T r / |r|⁵."""
    r, matrix = point.r, load_matrix(tide.matrix, 0)
    inverse, product = 1 / dot(r, r), vectors.times(matrix, r)
    size, height = 2 * inverse * inverse * math.sqrt(inverse), 2.5 * dot(r, product) * inverse
    return scaled(size, plus(product, -height, r)), (r, matrix, inverse, product, size, height)


@inline
def _variation(tide: _Inputs, kept: Any, dr: Vector, dv: Vector) -> Vector:
    r, matrix, inverse, product, size, height = kept
    rise = dot(r, dr) * inverse
    change = plus(plus(vectors.times(matrix, dr), -height, dr), -5 * rise, product)
    return scaled(size, plus(change, 7 * height * rise - 5 * dot(product, dr) * inverse, r))


@dataclass(frozen=True)
class Tides(Force):
    """What `Forces(tides=...)` stands for. `system` is the field's tide system, or None for its model's."""

    system: str | None = None

    name = "tides"
    kernel = Kernel(_acceleration, _variation)
    settings = (TIDES,)

    def __post_init__(self) -> None:
        if self.system is not None:
            systems = ("tide_free", "zero_tide", "mean_tide")
            vars(self)["system"] = choice_in_any_case("tides, if not True or False,", self.system, systems)

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        system = self.system or environment.tide_system
        return _Inputs(_TidalMatrix(environment.field.gm, environment.radius, system))

    def checked(self, environment: Environment) -> Self:
        require_earth(environment.body, "solid tides")
        stated = environment.tide_system
        if self.system is not None:
            if stated not in ("unknown", self.system):
                raise ChebgravError(f"the field's model is {stated}, not {self.system}; give tides=True")
        elif stated == "unknown":
            warn(
                "the field does not state its tide system and is taken as tide-free; if it is not, the "
                "permanent tide counts twice. Load the model with its tide system, tide_free or zero_tide"
            )
            return replace(self, system="tide_free")
        return self

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls()] if body.naif == EARTH.naif else []

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls()] if values[TIDES] else []

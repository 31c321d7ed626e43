"""Empirical accelerations, which let a fit take up what the other forces lack."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.rtn import rtn_axes
from chebgrav.orbits.time import Floats
from chebgrav.settings import NamedNumbers, Values
from chebgrav.vectors import ZERO, Vector, dot, inline, plus, scaled

_EQUATORIAL = math.sin(math.radians(1.0))


_TERMS = [direction + phase for direction in ("radial", "along", "cross") for phase in ("", "_cos", "_sin")]

EMPIRICAL = NamedNumbers(
    "empirical",
    "Add an acceleration in m/s² by its name: radial, along or cross, with _cos or _sin for a term that "
    "varies once per revolution.",
    names=_TERMS,
    example="along=1e-9",
)


class _Inputs(NamedTuple):
    """All are floats, so that the kernel can index them."""

    radial: float
    radial_cos: float
    radial_sin: float
    along: float
    along_cos: float
    along_sin: float
    cross: float
    cross_cos: float
    cross_sin: float
    equatorial: float  # 1 if the orbit has no clear node, so angles are counted from the x axis


@inline
def _acceleration(terms: _Inputs, point: Point) -> tuple[Vector, Any]:
    radial, along, normal = rtn_axes(point.r, point.v)
    # These are the sine and cosine of the angle from where the orbit crosses the plane normal to `axis`.
    axis = (0.0, 1.0, 0.0) if terms.equatorial else (0.0, 0.0, 1.0)
    sin, cos = dot(radial, axis), dot(along, axis)
    scale = 1 / max(math.sqrt(sin * sin + cos * cos), 1e-300)
    directions, phases, a = (radial, along, normal), (1.0, cos * scale, sin * scale), ZERO
    for i in range(3):
        for j in range(3):
            a = plus(a, terms[3 * i + j], scaled(phases[j], directions[i]))
    return a, (directions, phases)


@inline
def _sensitivity(terms: _Inputs, kept: Any, index: int) -> Vector:
    directions, phases = kept
    return scaled(phases[index % 3], directions[index // 3])


def _is_equatorial(*state: Any) -> Any:
    x, y, z, u, v, w = state
    across, along_pole = (y * w - z * v) ** 2 + (z * u - x * w) ** 2, (x * v - y * u) ** 2
    return across < _EQUATORIAL**2 * (across + along_pole)


@dataclass(frozen=True, kw_only=True)
class Empirical(Force):
    """Constant and once-per-revolution accelerations, in m/s².

    radial, along, cross: the constant terms: outward, ahead in the orbital plane, and along its normal.
    radial_cos, along_cos, cross_cos: the amplitudes of the cosine of the argument of latitude.
    radial_sin, along_sin, cross_sin: the amplitudes of its sine.
    """

    radial: float = 0.0
    radial_cos: float = 0.0
    radial_sin: float = 0.0
    along: float = 0.0
    along_cos: float = 0.0
    along_sin: float = 0.0
    cross: float = 0.0
    cross_cos: float = 0.0
    cross_sin: float = 0.0

    name = "empirical"
    parameters: ClassVar[Mapping[str, str]] = dict.fromkeys(_TERMS, "m/s²")
    kernel = Kernel(_acceleration, sensitivity=_sensitivity)
    settings = (EMPIRICAL,)

    def __post_init__(self) -> None:
        vars(self).update(
            {name: checks.number(name, value, unit="m/s²") for name, value in vars(self).items()}
        )

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        equatorial = _is_equatorial(*span.start.position.tolist(), *span.start.velocity.tolist())
        return _Inputs(**vars(self), equatorial=float(equatorial))

    def member_keys(self, seconds: Floats, vectors: Floats) -> ArrayLike:
        return _is_equatorial(*vectors.T)

    @classmethod
    def neutral(cls) -> Self:
        return cls()

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls(**values[EMPIRICAL])] if EMPIRICAL in values else []

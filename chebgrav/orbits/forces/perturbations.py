"""The settings of each force beside the central field."""

from dataclasses import dataclass, fields

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field
from chebgrav.orbits.bodies import Body, as_body
from chebgrav.orbits.forces.atmosphere import Exponential, HarrisPriester

_LARGEST_AREA_TO_MASS = 1e4  # m²/kg


def _area_to_mass(value: float) -> float:
    return checks.number("area_to_mass", value, 0, _LARGEST_AREA_TO_MASS, "m²/kg")


@dataclass(frozen=True, init=False)
class ThirdBody:
    """A body that pulls on both the spacecraft and the central body: a point mass, or a whole `field`."""

    body: Body
    field: Field | None

    def __init__(self, body: Body | str, field: Field | None = None) -> None:
        body = as_body(body)
        if body.naif is None:
            raise ChebgravError("a third body needs an ephemeris: use the Sun, the Moon or a planet")
        vars(self).update(body=body, field=field)


@dataclass(frozen=True)
class Drag:
    """Drag on a sphere of `area_to_mass` m²/kg, in an atmosphere that turns with the body."""

    area_to_mass: float
    cd: float = 2.2
    atmosphere: HarrisPriester | Exponential = HarrisPriester()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        # A fit may pass through negative coefficients, so only the area must be physical.
        vars(self).update(area_to_mass=_area_to_mass(self.area_to_mass), cd=checks.number("cd", self.cd))
        if not isinstance(self.atmosphere, HarrisPriester | Exponential):
            raise ChebgravError(
                "the atmosphere must be HarrisPriester() or Exponential(density, altitude, scale_height); "
                f"got {checks.shown(self.atmosphere)}"
            )


@dataclass(frozen=True)
class Radiation:
    """Sunlight's pressure on a sphere of `area_to_mass` m²/kg, with umbra and penumbra."""

    area_to_mass: float
    cr: float = 1.3

    def __post_init__(self) -> None:
        vars(self).update(area_to_mass=_area_to_mass(self.area_to_mass), cr=checks.number("cr", self.cr))


@dataclass(frozen=True, kw_only=True)
class Empirical:
    """Accelerations in m/s² along the radius, the track and the orbit's normal.

    Each is a constant, plus the cosine and the sine of the argument of latitude times their own amplitudes.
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

    def __post_init__(self) -> None:
        vars(self).update({name: checks.number(name, value) for name, value in vars(self).items()})


EMPIRICAL_TERMS = tuple(term.name for term in fields(Empirical))

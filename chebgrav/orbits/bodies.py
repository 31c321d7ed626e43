"""The bodies that can be orbited: their constants and their rotation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import as_positions
from chebgrav.orbits.arguments import called_by_user, choice_in_any_case
from chebgrav.orbits.kepler import Elements, KeplerOrbit, elements_of
from chebgrav.orbits.rotation.attitude import Rotation, SteadySpin
from chebgrav.orbits.rotation.earth import EarthRotation
from chebgrav.orbits.rotation.iau import ELEMENTS
from chebgrav.orbits.rotation.subdaily import SubdailyRotation
from chebgrav.orbits.spice import LunarPck, kernel_path
from chebgrav.orbits.time import Epoch, EpochLike, Floats, Times, as_epoch, as_seconds
from chebgrav.text import PathLike, one_line
from chebgrav.units import in_unit

_FASTEST_SPIN = 1.0  # rad/s
UNNAMED = "spinning body"


@runtime_checkable
class _State(Protocol):
    """A State, which this module cannot import."""

    @property
    def epoch(self) -> Epoch: ...
    @property
    def vector(self) -> Floats: ...


def _checked_pole(pole: ArrayLike) -> tuple[float, float]:
    angles = in_unit("the pole", pole, "rad")
    if np.shape(np.array(angles, object)) != (2,):
        raise ChebgravError(f"the pole must be its right ascension and declination; got {checks.shown(pole)}")
    return (
        checks.number("the pole's right ascension", angles[0], -math.tau, math.tau, "rad"),
        checks.number("the pole's declination", angles[1], -math.pi / 2, math.pi / 2, "rad"),
    )


def _around_sun(state: _State) -> KeplerOrbit:
    if not isinstance(state, _State):
        raise ChebgravError(f"a body's orbit must be its State from the Sun; got {checks.shown(state)}")
    position, velocity = state.vector.reshape(2, 3)
    assert SUN.gm
    if (distance := math.hypot(*position)) < 2 * SUN.polar_radius:
        raise ChebgravError(
            f"a body's orbit must be its State from the Sun, in metres; this is {distance:.4g} m from it"
        )
    return KeplerOrbit(state.epoch, Elements(*map(float, elements_of(position, velocity, SUN.gm))), SUN.gm)


@dataclass(frozen=True, repr=False)
class Body:
    """A central or third body. Use EARTH, MOON and the others, or `Body.spinning`.

    name: what messages and files call it.
    orientation: the model of its rotation.
    gm: in m³/s², with its moons from Mars outwards. A field's own GM takes its place.
    radius: the equatorial radius in metres, or None for the field's reference radius.
    flattening: that of the surface, for impact and for the height in an atmosphere.
    naif: its number in ephemerides, if it is in them.
    orbit: for any other body, its orbit around the Sun, if that is known.
    """

    name: str
    orientation: Rotation
    gm: float | None = None
    radius: float | None = None
    flattening: float = 0.0
    naif: int | None = None
    orbit: KeplerOrbit | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and isinstance(self.orientation, Rotation)):
            raise ChebgravError(
                "a Body needs a name and a model of its rotation; use EARTH, MOON, ... or Body.spinning(rate)"
            )
        vars(self).update(
            gm=None if self.gm is None else checks.number("gm", self.gm, 0, unit="m³/s²"),
            radius=None
            if self.radius is None
            else checks.number("the body's radius", self.radius, 0, 1e12, "m"),
            flattening=checks.number("the flattening", self.flattening, 0, 0.99),
        )

    @classmethod
    def spinning(
        cls,
        rate: float,
        radius: float | None = None,
        epoch: EpochLike | None = None,
        *,
        name: str = UNNAMED,
        pole: ArrayLike | None = None,
        meridian: float = 0.0,
        orbit: _State | None = None,
    ) -> "Body":
        """A body that rotates steadily about the z axis of its field, such as an asteroid.

        rate: the spin in rad/s.
        radius: the distance in metres at which an orbit hits it. By default, the field's reference radius.
        epoch: when it has turned by the angle `meridian`. Without this it has at the start of each run, and
            runs that start at different times give a warning.
        name: what messages and files call it.
        pole: the right ascension and declination of its axis, in radians. By default it is the inertial z
            axis.
        meridian: the angle of its x axis at `epoch`, in radians. It counts from the ascending node of its
            equator on the inertial one, as the IAU's W does; or without a pole, from the inertial x axis.
        orbit: its State from the Sun, from which it follows Kepler's laws. The Sun's pull, radiation pressure
            and eclipses need this.
        """
        rate = checks.number("the spin rate", rate, -_FASTEST_SPIN, _FASTEST_SPIN, "rad/s")
        if not (isinstance(name, str) and one_line(name)):
            raise ChebgravError(f"a body's name must be a text; got {checks.shown(name)}")
        spin = SteadySpin(
            rate,
            None if epoch is None else as_epoch(epoch),
            None if pole is None else _checked_pole(pole),
            checks.number("the meridian", meridian, -math.tau, math.tau, "rad"),
        )
        return cls(one_line(name), spin, radius=radius, orbit=None if orbit is None else _around_sun(orbit))

    def with_pck(self, path: PathLike) -> "Body":
        """The Moon in its principal-axis frame, which lunar gravity fields are given in.

        path: a binary PCK file of the Moon's orientation.
        """
        if self.naif != MOON.naif:
            raise ChebgravError(f"a binary PCK can orient only the Moon, not {self}")
        return replace(self, orientation=LunarPck(kernel_path(path, "PCK"), self.orientation.rate))

    @property
    def is_subdaily(self) -> bool:
        """Whether it is the Earth of `Forces(subdaily=True)`, whose orientation has tidal terms."""
        return isinstance(self.orientation, SubdailyRotation)

    @property
    def polar_radius(self) -> float:
        """The radius of the largest sphere inside the body, or 0 if it has no radius of its own."""
        return (self.radius or 0.0) * (1 - self.flattening)

    @property
    def has_ephemeris(self) -> bool:
        """Whether its place in the solar system is known."""
        return self.naif is not None or self.orbit is not None

    @property
    def is_tilted(self) -> bool:
        """Whether its equator differs from the plane of the inertial frame."""
        return not isinstance(self.orientation, SteadySpin) or self.orientation.pole is not None

    @property
    def fingerprint(self) -> str:
        """Text that differs between bodies that rotate differently."""
        return f"{self.name} {self.orientation!r}"

    def rotation(self, epoch: EpochLike, seconds: Times = 0.0) -> Floats:
        """The matrix from the inertial to the body-fixed frame, with shape (..., 3, 3).

        epoch: the time from which `seconds` count.
        seconds: one time, or an array of them.
        """
        epoch = as_epoch(epoch)
        if called_by_user():
            note_epochs(self, [epoch])
        return self.orientation.attitude(epoch, as_seconds(seconds, epoch)).matrix()

    def to_fixed(
        self, epoch: EpochLike, seconds: Times, position: ArrayLike, velocity: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Inertial positions and velocities, transformed to the body-fixed frame.

        epoch: the time from which `seconds` count.
        seconds: one time, or an array of them.
        position: in metres, (..., 3).
        velocity: in m/s, (..., 3); zero unless given.
        """
        if called_by_user():
            note_epochs(self, [as_epoch(epoch)])
        return _transformed(*self._rotation_and_rate(epoch, seconds), position, velocity)

    def to_inertial(
        self, epoch: EpochLike, seconds: Times, position: ArrayLike, velocity: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Body-fixed positions and velocities, transformed to the inertial frame.

        epoch: the time from which `seconds` count.
        seconds: one time, or an array of them.
        position: in metres, (..., 3).
        velocity: in m/s, (..., 3); zero unless given.
        """
        if called_by_user():
            note_epochs(self, [as_epoch(epoch)])
        matrix, rate = self._rotation_and_rate(epoch, seconds)
        return _transformed(matrix.mT, rate.mT, position, velocity)

    def _rotation_and_rate(self, epoch: EpochLike, seconds: Times) -> tuple[Floats, Floats]:
        # A five-point difference over 0.003 rad of spin is good to about 1e-11 of the rate.
        delta = 0.003 / max(abs(self.orientation.rate), 1e-5)
        times = np.add.outer(delta * np.arange(-2, 3), as_seconds(seconds, as_epoch(epoch)))
        m = self.rotation(epoch, times)
        return m[2], (8 * (m[3] - m[1]) - (m[4] - m[0])) / (12 * delta)

    def __hash__(self) -> int:
        return hash(self.name)  # quicker than all the fields, and each run looks up its bodies' series

    def __str__(self) -> str:
        name = self.name.title() if self.naif else self.name
        return f"the {name}" if self.name in ("sun", "earth", "moon", UNNAMED) else name

    def __repr__(self) -> str:
        if isinstance(self.orientation, SteadySpin):
            epoch = f", epoch={str(self.orientation.epoch)!r}" if self.orientation.epoch else ""
            more = f", name={self.name!r}" * (self.name != UNNAMED) + self.orientation.axes_text
            orbit = ", orbit=..." if self.orbit else ""
            return f"Body.spinning({self.orientation.rate!r}, radius={self.radius!r}{epoch}{more}{orbit})"
        pck = f".with_pck({str(self.orientation.path)!r})" if isinstance(self.orientation, LunarPck) else ""
        return self.name.upper() + pck + " (sub-daily)" * self.is_subdaily


def note_epochs(body: Body, epochs: Sequence[Epoch], presumed: Epoch | None = None) -> None:
    """Say that a user counts times from `epochs`, which is what sets the phase of a spin without an epoch."""
    if isinstance(body.orientation, SteadySpin):
        body.orientation.note_epochs(epochs, presumed)


def aligned_at(body: Body, epoch: Epoch) -> Body:
    """The body as a run from `epoch` sees it, for runs from any other time."""
    if isinstance(body.orientation, SteadySpin) and body.orientation.epoch is None:
        return replace(body, orientation=replace(body.orientation, epoch=epoch))
    return body


def with_subdaily(body: Body, wanted: bool) -> Body:
    """The body with or without the sub-daily terms of the Earth's orientation."""
    if wanted == body.is_subdaily:
        return body
    if not isinstance(body.orientation, EarthRotation):
        raise ChebgravError(f"sub-daily orientation is modelled for the Earth only, not for {body}")
    return replace(body, orientation=SubdailyRotation() if wanted else EarthRotation())


def _transformed(
    matrix: Floats, rate: Floats, position: ArrayLike, velocity: ArrayLike | None
) -> tuple[Floats, Floats]:
    r = as_positions(position)[..., None]
    v = np.zeros((3, 1)) if velocity is None else as_positions(velocity, "velocities", "m/s")[..., None]
    try:
        return (matrix @ r)[..., 0], (matrix @ v + rate @ r)[..., 0]
    except ValueError:
        raise ChebgravError(
            f"times of shape {matrix.shape[:-2]} do not match positions of shape {r.shape[:-1]} "
            f"and velocities of shape {v.shape[:-1]}"
        ) from None


def _iau(name: str, naif: int, gm: float, equatorial: float, polar: float) -> Body:
    return Body(name, ELEMENTS[name], gm, equatorial, 1 - polar / equatorial, naif)


# GM from DE440, radii from the IAU's 2015 report, and the Earth's figure from WGS 84.
SUN = _iau("sun", 10, 1.32712440041279e20, 695700e3, 695700e3)
MERCURY = _iau("mercury", 199, 2.2031868551e13, 2440.53e3, 2438.26e3)
VENUS = _iau("venus", 299, 3.24858592e14, 6051.8e3, 6051.8e3)
EARTH = Body("earth", EarthRotation(), 3.98600435507e14, 6378137.0, 1 / 298.257223563, 399)
MOON = _iau("moon", 301, 4.902800118e12, 1737.4e3, 1737.4e3)
MARS = _iau("mars", 499, 4.2828375816e13, 3396.19e3, 3376.2e3)
JUPITER = _iau("jupiter", 599, 1.267127641e17, 71492e3, 66854e3)
SATURN = _iau("saturn", 699, 3.79405848418e16, 60268e3, 54364e3)
URANUS = _iau("uranus", 799, 5.7945564e15, 25559e3, 24973e3)
NEPTUNE = _iau("neptune", 899, 6.83652710058e15, 24764e3, 24341e3)

BODIES = {
    body.name: body for body in (SUN, MERCURY, VENUS, EARTH, MOON, MARS, JUPITER, SATURN, URANUS, NEPTUNE)
}


def body_named(name: str) -> Body:
    """The Sun, the Moon or a planet, by its name in any case."""
    return BODIES[choice_in_any_case("a body", name, BODIES)]


def as_body(body: Body | str) -> Body:
    """`body`, or the body of that name."""
    return body if isinstance(body, Body) else body_named(body)


def body_with_gm(gm: float) -> Body | None:
    """The body whose GM this is, within 1 %, if there is one."""
    return next((body for body in BODIES.values() if math.isclose(gm, body.gm or 0, rel_tol=0.01)), None)

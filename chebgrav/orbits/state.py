"""A position and velocity at an epoch, and their Keplerian elements."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.element_frames import frame_axes
from chebgrav.orbits.time import Epoch, EpochLike, Floats, as_epoch
from chebgrav.units import in_unit

LIGHT_SPEED = 299792458.0
_FARTHEST = 1e18  # m; squares and cubes of distances must stay finite
_DEGENERATE = 1e-11  # an eccentricity or sin(inclination) below this defines no direction


class Elements(NamedTuple):
    """Osculating Keplerian elements, in metres and radians. A hyperbola has a < 0."""

    a: float
    e: float
    i: float
    raan: float
    argp: float
    anomaly: float  # the true one


def _vector(name: str, value: Any, limit: float, unit: str) -> Floats:
    try:
        vector = np.array(in_unit(f"the {name}", value, unit))
        if vector.shape != (3,) or vector.dtype.kind not in "fiu":
            raise ValueError
    except ValueError:
        raise ChebgravError(f"the {name} must be three numbers; got {checks.shown(value)}") from None
    vector = vector.astype(float, copy=False)
    if not math.hypot(*vector.tolist()) < limit:
        raise ChebgravError(f"the {name} must be finite and under {limit:.3g} {unit}; got {vector.tolist()}")
    vector.flags.writeable = False
    return vector


@dataclass(frozen=True, init=False, eq=False, repr=False)
class State:
    """A position and velocity from the central body, in the inertial frame: the GCRF, or ICRF.

    epoch: an Epoch, or a time such as "2024-01-01T00:00:00 UTC".
    position: x, y and z in metres.
    velocity: the same in m/s.
    """

    epoch: Epoch
    position: Floats
    velocity: Floats

    def __init__(self, epoch: EpochLike, position: ArrayLike, velocity: ArrayLike) -> None:
        vars(self).update(
            epoch=as_epoch(epoch),
            position=_vector("position", position, _FARTHEST, "m"),
            velocity=_vector("velocity", velocity, LIGHT_SPEED, "m/s"),
        )

    @property
    def vector(self) -> Floats:
        """Position and velocity as six numbers."""
        return np.concatenate([self.position, self.velocity])

    @classmethod
    def from_elements(
        cls,
        epoch: EpochLike,
        gm: float,
        a: float,
        e: float = 0.0,
        i: float = 0.0,
        raan: float = 0.0,
        argp: float = 0.0,
        anomaly: float = 0.0,
        *,
        frame: str | None = None,
        body: Body | str | None = None,
    ) -> "State":
        """The state with these osculating elements. Angles are in radians.

        epoch: an Epoch, or a time such as "2024-01-01T00:00:00 UTC".
        gm: the central body's, in m³/s².
        a: the semi-major axis in metres; negative for a hyperbola.
        e: the eccentricity.
        i: the inclination.
        raan: the right ascension of the ascending node.
        argp: the argument of periapsis.
        anomaly: the true anomaly.
        frame: that of the elements, such as "TEME", or "EQUATOR" for the equator of `body` at the epoch. By
            default the inertial one, whose plane is the Earth's equator whichever body is orbited.
        body: the central body or its name.
        """
        gm, a = checks.positive("gm", gm, "m³/s²"), checks.number("a", a, unit="m")
        e = checks.number("e", e, 0, 1e6)
        i = checks.number("the inclination", i, 0, math.pi, "rad")
        raan, argp = checks.number("raan", raan, unit="rad"), checks.number("argp", argp, unit="rad")
        anomaly = checks.number("the anomaly", anomaly, unit="rad")
        p = a * (1 - e * e)  # semi-latus rectum
        if p <= 0:
            raise ChebgravError(
                f"an ellipse has a > 0 and e < 1, and a hyperbola a < 0 and e > 1; got a = {a:g} m, e = {e:g}"
            )
        if 1 + e * math.cos(anomaly) <= 0:
            raise ChebgravError(
                f"a hyperbola with e = {e:g} has true anomalies within "
                f"±{math.degrees(math.acos(-1 / e)):.3f}°; got {math.degrees(anomaly):g}°"
            )
        node = np.array([math.cos(raan), math.sin(raan), 0.0])
        apex = np.array([-node[1] * math.cos(i), node[0] * math.cos(i), math.sin(i)])
        u = argp + anomaly
        position = p / (1 + e * math.cos(anomaly)) * (math.cos(u) * node + math.sin(u) * apex)
        direction = (math.cos(u) + e * math.cos(argp)) * apex - (math.sin(u) + e * math.sin(argp)) * node
        if frame is not None:
            position, direction = np.array([position, direction]) @ frame_axes(frame, as_epoch(epoch), body)
        return cls(epoch, position, math.sqrt(gm / p) * direction)

    def elements(self, gm: float, *, frame: str | None = None, body: Body | str | None = None) -> Elements:
        """The osculating elements. Without a node, raan is 0; without a periapsis, argp is 0.

        gm: the central body's, in m³/s².
        frame, body: as for `from_elements`. By default the inclination is to the Earth's equator.
        """
        gm = checks.positive("gm", gm, "m³/s²")
        r, v = self.position, self.velocity
        if frame is not None:
            r, v = np.array([r, v]) @ frame_axes(frame, self.epoch, body).T
        normal = np.cross(r, v)
        if not normal.any():
            raise ChebgravError("a state that moves along its radius has no orbital plane, so no elements")
        distance = math.hypot(*r)
        towards_periapsis = np.cross(v, normal) / gm - r / distance
        e = math.hypot(*towards_periapsis)
        normal /= math.hypot(*normal)
        tilt = math.hypot(normal[0], normal[1])
        raan = math.atan2(normal[0], -normal[1]) if tilt > _DEGENERATE else 0.0
        node = np.array([math.cos(raan), math.sin(raan), 0.0])
        apex = np.cross(normal, node)
        argp = math.atan2(towards_periapsis @ apex, towards_periapsis @ node) if e > _DEGENERATE else 0.0
        inverse_a = float(2 / distance - v @ v / gm)
        angles = (raan, argp, math.atan2(r @ apex, r @ node) - argp)
        return Elements(
            1 / inverse_a if inverse_a else math.inf,
            e,
            math.atan2(tilt, normal[2]),
            *(angle % math.tau % math.tau for angle in angles),  # the first remainder can round up to tau
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self.epoch == other.epoch and all(self.vector == other.vector)

    def __hash__(self) -> int:
        return hash((self.epoch, *self.vector))

    def __repr__(self) -> str:
        return f"State({str(self.epoch)!r}, {self.position.tolist()}, {self.velocity.tolist()})"

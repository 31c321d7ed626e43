"""A position and velocity at an epoch, and their Keplerian elements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.element_frames import frame_axes, inertial_state
from chebgrav.orbits.kepler import Elements, elements_of, true_anomaly, vectors_of
from chebgrav.orbits.mean_elements import MeanElements
from chebgrav.orbits.time import Epoch, EpochLike, Floats, as_epoch
from chebgrav.units import in_unit

COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")  # of `State.vector`
LIGHT_SPEED = 299792458.0
_FARTHEST = 1e18  # m; squares and cubes of distances must stay finite


def checked_vector(name: str, value: Any, limit: float, unit: str) -> Floats:
    """Three numbers of `unit` whose size is under `limit`, as an array that cannot be changed."""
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
    frame: the frame in which those two are given, if it is another: such as "EME2000", "TEME" or "ITRF";
        "EQUATOR" for the equator of `body`; or "FIXED" for the frame that rotates with it.
    body: the central body or its name.
    """

    epoch: Epoch
    position: Floats
    velocity: Floats

    def __init__(
        self,
        epoch: EpochLike,
        position: ArrayLike,
        velocity: ArrayLike,
        *,
        frame: str | None = None,
        body: Body | str | None = None,
    ) -> None:
        vars(self).update(
            epoch=as_epoch(epoch),
            position=checked_vector("position", position, _FARTHEST, "m"),
            velocity=checked_vector("velocity", velocity, LIGHT_SPEED, "m/s"),
        )
        if frame is not None:
            State.__init__(
                self, self.epoch, *inertial_state(frame, self.epoch, body, self.position, self.velocity)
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
        anomaly: float | None = None,
        *,
        mean_anomaly: float | None = None,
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
        anomaly: the true anomaly, which is 0 by default.
        mean_anomaly: the mean anomaly, in its place.
        frame: that of the elements, such as "TEME", or "EQUATOR" for the equator of `body` at the epoch. By
            default the inertial one, whose plane is the Earth's equator whichever body is orbited.
        body: the central body or its name.
        """
        gm, a = checks.positive("gm", gm, "m³/s²"), checks.number("a", a, unit="m")
        e = checks.number("e", e, 0, 1e6)
        i = checks.number("the inclination", i, 0, math.pi, "rad")
        raan, argp = checks.number("raan", raan, unit="rad"), checks.number("argp", argp, unit="rad")
        if a * (1 - e * e) <= 0:
            raise ChebgravError(
                f"an ellipse has a > 0 and e < 1, and a hyperbola a < 0 and e > 1; got a = {a:g} m, e = {e:g}"
            )
        if mean_anomaly is not None:
            if anomaly is not None:
                raise ChebgravError("give either the true anomaly or the mean anomaly, not both")
            anomaly = true_anomaly(checks.number("the mean anomaly", mean_anomaly, -1e15, 1e15, "rad"), e)
        anomaly = checks.number("the anomaly", 0.0 if anomaly is None else anomaly, unit="rad")
        if 1 + e * math.cos(anomaly) <= 0:
            raise ChebgravError(
                f"a hyperbola with e = {e:g} has true anomalies within "
                f"±{math.degrees(math.acos(-1 / e)):.3f}°; got {math.degrees(anomaly):g}°"
            )
        vectors = np.array(vectors_of(Elements(a, e, i, raan, argp, anomaly), gm))
        return cls(epoch, *(vectors if frame is None else vectors @ frame_axes(frame, as_epoch(epoch), body)))

    @classmethod
    def from_tle(cls, line1: str, line2: str, epoch: EpochLike | None = None) -> "State":
        """The state that SGP4 gives for a two-line element set, transformed from TEME to the inertial frame.

        line1, line2: the two lines.
        epoch: the time of the state. By default, that of the elements.
        """
        return cls(*MeanElements.from_tle(line1, line2).at(epoch), frame="TEME")

    @classmethod
    def from_omm(cls, fields: Mapping[str, Any], epoch: EpochLike | None = None) -> "State":
        """The same for an Orbit Mean-Elements Message. `read_state` reads one from a file.

        fields: its values by keyword, such as one object of CelesTrak's or Space-Track's JSON.
        epoch: the time of the state. By default, that of the elements.
        """
        return cls(*MeanElements.from_omm(fields).at(epoch), frame="TEME")

    def elements(self, gm: float, *, frame: str | None = None, body: Body | str | None = None) -> Elements:
        """The osculating elements. Without a node, raan is 0; without a periapsis, argp is 0.

        gm: the central body's, in m³/s².
        frame, body: as for `from_elements`. By default the inclination is to the Earth's equator.
        """
        gm = checks.positive("gm", gm, "m³/s²")
        r, v = self.position, self.velocity
        if frame is not None:
            r, v = np.array([r, v]) @ frame_axes(frame, self.epoch, body).T
        return Elements(*map(float, elements_of(r, v, gm)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self.epoch == other.epoch and all(self.vector == other.vector)

    def __hash__(self) -> int:
        return hash((self.epoch, *self.vector))

    def __repr__(self) -> str:
        return f"State({str(self.epoch)!r}, {self.position.tolist()}, {self.velocity.tolist()})"

"""Keplerian elements and motion, for one orbit or for arrays of them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.orbits.time import Epoch, Floats

_DEGENERATE = 1e-11  # an eccentricity or sin(inclination) below this defines no direction
_NEWTON_STEPS = 100


class Elements(NamedTuple):
    """Osculating Keplerian elements, in metres and radians: numbers or arrays. A hyperbola has a < 0."""

    a: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    anomaly: Any  # the true one

    @property
    def mean_anomaly(self) -> Any:
        """From 0 to 2π in an ellipse. In a hyperbola it is negative before the periapsis."""
        e, cos = self.e, np.cos(self.anomaly)
        y = np.sqrt(abs(1 - e * e)) * np.sin(self.anomaly)
        eccentric, sinh = np.arctan2(y, e + cos), y / np.maximum(1 + e * cos, 1e-300)
        mean = np.where(e < 1, (eccentric - e * np.sin(eccentric)) % math.tau, e * sinh - np.arcsinh(sinh))
        return mean[()]


def true_anomaly(mean: Any, e: float) -> Any:
    """The solution of Kepler's equation, by Newton's method from Danby's starting values."""
    sign, sin, cos = (1, np.sin, np.cos) if e < 1 else (-1, np.sinh, np.cosh)
    if e < 1:
        mean = mean - math.tau * np.round(mean / math.tau)
    x = mean + 0.85 * e * np.sign(mean) if e < 1 else np.sign(mean) * np.log(2 * abs(mean) / e + 1.8)
    for _ in range(_NEWTON_STEPS):
        x = x - (step := (x - e * sin(x) - sign * mean) / (1 - e * cos(x)))
        if np.all(abs(step) <= 1e-13 * abs(x)):
            break
    return 2 * np.arctan2(math.sqrt(1 + e) * sin(x / 2), math.sqrt(abs(1 - e)) * cos(x / 2))


def vectors_of(elements: Elements, gm: float) -> tuple[Floats, Floats]:
    """The position and velocity. Only the anomaly may be an array."""
    a, e, i, raan, argp, anomaly = elements
    node = np.array([math.cos(raan), math.sin(raan), 0.0])
    apex = np.array([-node[1] * math.cos(i), node[0] * math.cos(i), math.sin(i)])
    anomaly, p = np.asarray(anomaly)[..., None], a * (1 - e * e)
    cos, sin = np.cos(argp + anomaly), np.sin(argp + anomaly)
    direction = (cos + e * math.cos(argp)) * apex - (sin + e * math.sin(argp)) * node
    return p / (1 + e * np.cos(anomaly)) * (cos * node + sin * apex), math.sqrt(gm / p) * direction


def elements_of(r: Floats, v: Floats, gm: float) -> Elements:
    """The elements of states (..., 3). Without a node, raan is 0; without a periapsis, argp is 0."""
    normal, distance = np.cross(r, v), np.linalg.norm(r, axis=-1)
    if not normal.any(axis=-1).all():
        raise ChebgravError("a state that moves along its radius has no orbital plane, so no elements")
    towards_periapsis = np.cross(v, normal) / gm - r / distance[..., None]
    e = np.linalg.norm(towards_periapsis, axis=-1)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    tilt = np.hypot(normal[..., 0], normal[..., 1])
    raan = np.where(tilt > _DEGENERATE, np.arctan2(normal[..., 0], -normal[..., 1]), 0.0)
    node = np.stack([np.cos(raan), np.sin(raan), 0 * raan], -1)
    apex = np.cross(normal, node)

    def from_node(vector: Floats) -> Floats:
        return np.arctan2(np.vecdot(vector, apex), np.vecdot(vector, node))

    argp = np.where(e > _DEGENERATE, from_node(towards_periapsis), 0.0)
    with np.errstate(divide="ignore"):
        a = 1 / (2 / distance - np.vecdot(v, v) / gm)
    # The first remainder can round up to 2π.
    angles = (angle % math.tau % math.tau for angle in (raan, argp, from_node(r) - argp))
    return Elements(a, e, np.arctan2(tilt, normal[..., 2]), *angles)


@dataclass(frozen=True)
class KeplerOrbit:
    """Motion around a point mass."""

    epoch: Epoch
    elements: Elements
    gm: float

    def position(self, epoch: Epoch, seconds: Floats) -> Floats:
        """The positions at `seconds` after `epoch`."""
        rate = math.sqrt(self.gm / abs(self.elements.a) ** 3)
        mean = self.elements.mean_anomaly + rate * (epoch - self.epoch + seconds)
        return vectors_of(self.elements._replace(anomaly=true_anomaly(mean, self.elements.e)), self.gm)[0]

"""What a force needs that depends on time alone.

Such a quantity is sampled before a run and fitted by polynomials, so that the compiled loop calls no library.
Forces that ask for equal series share them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.rotation.attitude import Attitude
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.vectors import Matrix, inline, load_matrix, plus, scaled

_SPIN, _POLAR_MOTION = 9, 10  # channels of an orientation, after the nine of its equator


class Times(NamedTuple):
    """The times at which series are sampled, with what most of them need."""

    epoch: Epoch
    seconds: Floats  # [segment, node]
    attitude: Attitude  # of the central body
    ephemeris: Ephemeris  # from the central body


class Series(ABC):
    """Some numbers that change little enough in a day for a polynomial. Subclasses are frozen dataclasses."""

    @abstractmethod
    def sample(self, times: Times) -> Floats:
        """The values, as [segment, node, channel]."""


@dataclass(frozen=True)
class Position(Series):
    """A body's position from the central body."""

    body: Body

    def sample(self, times: Times) -> Floats:
        return times.ephemeris.position(self.body)


@dataclass(frozen=True)
class Orientation(Series):
    """A body's orientation, which `rotation_matrix` reads."""

    body: Body

    def sample(self, times: Times) -> Floats:
        return self.channels(self.body.orientation.attitude(times.epoch, times.seconds), times.seconds)

    def channels(self, attitude: Attitude, seconds: Floats) -> Floats:
        """The body's attitude as channels, with the spin made continuous and small within each segment."""
        expected = attitude.spin[:, :1] % math.tau + self.body.orientation.rate * (seconds - seconds[:, :1])
        spin = expected + ((attitude.spin - expected + math.pi) % math.tau - math.pi)
        equator = attitude.equator.reshape(*seconds.shape, 9)
        return np.concatenate([equator, spin[..., None], attitude.polar_motion], -1)

    @staticmethod
    def attitude_of(channels: Floats) -> Attitude:
        """The attitude that `channels` begin with, for rows of them."""
        equator = channels[:, :_SPIN].reshape(-1, 3, 3)
        return Attitude(equator, channels[:, _SPIN], channels[:, _POLAR_MOTION : _POLAR_MOTION + 2])


@inline
def rotation_matrix(orientation: Any) -> Matrix:
    """From the inertial to the body-fixed frame. Polar motion squared is 1e-11, and is left out."""
    x, y, z = load_matrix(orientation, 0)
    cos, sin = math.cos(orientation[_SPIN]), math.sin(orientation[_SPIN])
    x, y = plus(scaled(cos, x), sin, y), plus(scaled(cos, y), -sin, x)
    pole_x, pole_y = orientation[_POLAR_MOTION], orientation[_POLAR_MOTION + 1]
    return plus(x, pole_x, z), plus(y, -pole_y, z), plus(plus(z, -pole_x, x), pole_y, y)

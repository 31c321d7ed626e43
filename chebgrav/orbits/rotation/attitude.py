"""What every rotation model gives, and the simplest of them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from erfa import ufunc

from chebgrav.orbits.time import Epoch, Floats


class Attitude(NamedTuple):
    """Inertial to body-fixed frame as Rx(−y) Ry(−x) Rz(spin) equator. All but the spin change slowly."""

    equator: Floats  # (..., 3, 3)
    spin: Floats  # (...), rad
    polar_motion: Floats  # (..., 2): the polar motion x and y, rad

    def matrix(self) -> Floats:
        """The whole rotation, (..., 3, 3)."""
        x, y = self.polar_motion[..., 0], self.polar_motion[..., 1]
        return ufunc.rx(-y, ufunc.ry(-x, ufunc.rz(self.spin, self.equator)))


class Rotation(Protocol):
    """A body's orientation over time. Its repr identifies it."""

    @property
    def rate(self) -> float:
        """The mean rate of spin, rad/s."""

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        """The orientation at `seconds` after `epoch`."""


def from_euler_angles(node: Floats, tilt: Floats, spin: Floats) -> Attitude:
    """The attitude Rz(spin) Rx(tilt) Rz(node)."""
    return Attitude(ufunc.rx(tilt, ufunc.rz(node, np.eye(3))), spin, np.zeros((*np.shape(spin), 2)))


@dataclass(frozen=True)
class SteadySpin:
    """A rotation about the inertial z axis that starts at whichever epoch times are counted from."""

    rate: float

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        zero = np.zeros(seconds.shape)
        return from_euler_angles(zero, zero, self.rate * seconds)

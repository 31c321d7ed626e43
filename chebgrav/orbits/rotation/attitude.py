"""What every rotation model gives, and the simplest of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from erfa import ufunc

from chebgrav.errors import warn
from chebgrav.orbits.time import Epoch, Floats

_SAME_TIME = 1e-6  # s; an epoch that was written as text may be off by this much


class Attitude(NamedTuple):
    """Inertial to body-fixed frame as Rx(−y) Ry(−x) Rz(spin) equator. All but the spin change slowly."""

    equator: Floats  # (..., 3, 3)
    spin: Floats  # (...), rad
    polar_motion: Floats  # (..., 2): the polar motion x and y, rad

    def matrix(self) -> Floats:
        """The whole rotation, (..., 3, 3)."""
        x, y = self.polar_motion[..., 0], self.polar_motion[..., 1]
        return ufunc.rx(-y, ufunc.ry(-x, ufunc.rz(self.spin, self.equator)))


@runtime_checkable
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


@dataclass(frozen=True, repr=False)
class SteadySpin:
    """A rotation about a fixed pole, from the angle `meridian` at `epoch` or else whenever times count from.

    The pole is the inertial z axis, or has a right ascension and a declination as in the IAU's models.
    """

    rate: float
    epoch: Epoch | None = None
    pole: tuple[float, float] | None = None
    meridian: float = 0.0
    # The first epoch that stood in for a missing one. `setdefault` needs no lock, so this can be pickled.
    _used: dict[str, Epoch] = field(default_factory=dict, init=False, compare=False)

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        zero = np.zeros(seconds.shape)
        phase = 0.0 if self.epoch is None else math.remainder(self.rate * (epoch - self.epoch), math.tau)
        node, tilt = (math.pi / 2 + self.pole[0], math.pi / 2 - self.pole[1]) if self.pole else (0.0, 0.0)
        return from_euler_angles(zero + node, zero + tilt, self.meridian + phase + self.rate * seconds)

    def note_epochs(self, epochs: Sequence[Epoch], presumed: Epoch | None) -> None:
        """Warn if a spin without an epoch starts anew at any of `epochs`.

        presumed: where it started before, unless an earlier use is known.
        """
        if self.epoch is None and self.rate and epochs:
            first = self._used.setdefault("first", presumed or epochs[0])
            if any(abs(epoch - first) > _SAME_TIME for epoch in epochs):
                warn(
                    f"the spinning body has no epoch, so its rotation starts from zero at {first} and again "
                    "at another time, and the two do not agree. Fix its phase with "
                    "Body.spinning(rate, epoch=...) or --spin-epoch"
                )

    def __repr__(self) -> str:
        # Stored force files hold this text, so it must not change, nor depend on the epoch's time scale.
        epoch = "" if self.epoch is None else f", day={self.epoch.day}, second={self.epoch.second!r}"
        return f"SteadySpin(rate={self.rate!r}{epoch}{self.axes_text})"

    @property
    def axes_text(self) -> str:
        """The pole and the meridian as more arguments of a call, unless they are the defaults."""
        return f", pole={self.pole!r}" * bool(self.pole) + f", meridian={self.meridian!r}" * bool(
            self.meridian
        )

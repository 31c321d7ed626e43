"""A body's rotation for callers who need one time after another, such as a user's own integrator."""

import math
from typing import Any

import numpy as np

from chebgrav.compiled import stack_floats
from chebgrav.jit import kernel
from chebgrav.orbits.bodies import Body, as_body, note_epochs
from chebgrav.orbits.dynamics.time_series import NODES, fitted
from chebgrav.orbits.dynamics.workspace import sum_polynomials
from chebgrav.orbits.forces.series import Orientation, rotation_matrix
from chebgrav.orbits.time import DAY, EpochLike, Floats, Times, as_epoch, as_seconds, tai_minus_utc
from chebgrav.vectors import Matrix, inline

_CHANNELS = 12  # of an Orientation
_DAYS_KEPT = 4096


@inline
def rotation_in_day(polynomials: Any, seconds: float) -> Matrix:
    """The rotation at a time of day, from `FastRotation.polynomials`."""
    channels = stack_floats(_CHANNELS)
    sum_polynomials(polynomials, _CHANNELS, seconds * (2 / DAY) - 1, channels)
    return rotation_matrix(channels)


@kernel(_nrt=False)
def _fill(polynomials: Floats, seconds: float, out: Floats) -> None:
    matrix = rotation_in_day(polynomials, seconds)
    for i in range(3):
        out[i, 0], out[i, 1], out[i, 2] = matrix[i]


class FastRotation:
    """`rotation(seconds)` is `body.rotation(epoch, seconds)`, from polynomials that are fitted once a day.

    body: the body or its name.
    epoch: the time from which seconds count.
    """

    def __init__(self, body: Body | str, epoch: EpochLike) -> None:
        self.body, self.epoch = as_body(body), as_epoch(epoch)
        note_epochs(self.body, [self.epoch])
        # The days are those of UTC, because the Earth's measured orientation has a corner at each midnight.
        self._midnight = float(tai_minus_utc(self.epoch.day)) - self.epoch.second
        self._days: dict[int, tuple[float, Floats]] = {}

    def __call__(self, seconds: Times) -> Floats:
        """The matrix from the inertial to the body-fixed frame, with shape (..., 3, 3).

        seconds: one time after the epoch, or an array of them.
        """
        if not (isinstance(seconds, float) and math.isfinite(seconds)):
            times = as_seconds(seconds, self.epoch)
            return self.body.rotation(self.epoch, times) if times.ndim else self(float(times))
        (begin, polynomials), out = self.polynomials(seconds), np.empty((3, 3))
        _fill(polynomials, seconds - begin, out)
        return out

    def polynomials(self, seconds: float) -> tuple[float, Floats]:
        """The time at which a day begins, and its coefficients, for compiled code.

        seconds: any time in that day.
        """
        day = math.floor((seconds - self._midnight) / DAY)
        if (found := self._days.get(day)) is None:
            if len(self._days) >= _DAYS_KEPT:
                self._days.clear()
            begin = self._midnight + day * DAY
            nodes = begin + DAY * (NODES[None] + 1) / 2
            values = Orientation(self.body).channels(self.body.orientation.attitude(self.epoch, nodes), nodes)
            found = self._days[day] = begin, fitted(values).ravel()
        return found

    def __repr__(self) -> str:
        return f"FastRotation({self.body!r}, {str(self.epoch)!r})"

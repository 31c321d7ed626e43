"""Points of an orbit while it is being integrated, with what impacts and events ask about them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chebgrav.orbits.bodies import Body
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.forces.series import Orientation, Position
from chebgrav.orbits.time import Floats


@dataclass(frozen=True)
class Points:
    """Inertial states (n, 3) at `seconds` (n,)."""

    seconds: Floats
    position: Floats
    velocity: Floats
    series: TimeSeries
    shift: Floats | float = 0.0  # the seconds of the series at each orbit's own start

    @cached_property
    def _channels(self) -> Floats:
        return self.series.at(self.seconds + self.shift)

    @cached_property
    def pole(self) -> Floats:
        """The z axis of the central body's fixed frame."""
        return Orientation.attitude_of(self._channels).matrix()[:, 2]

    @cached_property
    def fixed(self) -> Floats:
        """The positions in that frame."""
        return np.vecdot(Orientation.attitude_of(self._channels).matrix(), self.position[:, None])

    @cached_property
    def distance(self) -> Floats:
        return np.sqrt(np.vecdot(self.position, self.position))

    def from_body(self, body: Body) -> Floats:
        """The positions from a body that the series hold, or else from the central one."""
        first = self.series.channels.get(Position(body))
        return self.position if first is None else self.position - self._channels[:, first : first + 3]


Path = Callable[[Floats], Points]  # the points at any times within some steps

"""The dense output of a block of members, over one call of the stepper."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.ensembles.members import Indices
from chebgrav.orbits.integrators.gauss_jackson import REACH, Checkpoint, GaussJackson
from chebgrav.orbits.path import Points
from chebgrav.orbits.time import Floats


@dataclass(frozen=True)
class BlockOutput:
    """It serves from the time `first` until `last` at most. `members` are its columns, in rising order."""

    stepper: GaussJackson
    start: Checkpoint
    records: Floats
    first: float
    last: float
    members: Indices
    series: TimeSeries
    shifts: Floats  # by the members' numbers

    @cached_property
    def _nodes(self) -> Floats:
        return self.stepper.step_ends(self.start, self.records)

    def end(self, is_inside: bool = False) -> float:
        """The time to which it holds. A member that is inside the body has no further nodes to wait for."""
        if self.stepper.is_complete(self.start, self.records):
            return self.last
        node = float(self._nodes[-1 if is_inside else -1 - REACH]) * math.copysign(1, self.last)
        return math.copysign(min(max(node, abs(self.first)), abs(self.last)), self.last)

    def steps_until(self, end: float) -> Floats:
        """The times at which the steps begin and end."""
        within = (min(self.first, end) < self._nodes) & (self._nodes < max(self.first, end))
        return np.concatenate([[self.first], self._nodes[within], [end]])

    def vectors(self, seconds: Floats, members: Indices) -> Floats:
        """The states (n, 6) at some times, each of its own member."""
        out = np.empty((len(seconds), 2, 3))
        entries = 3 * np.searchsorted(self.members, members).astype(np.int64)
        self.stepper.sample(self.start, self.records, seconds, out, entries)
        return out.reshape(-1, 6)

    def points(self, seconds: Floats, members: Indices) -> Points:
        vectors = self.vectors(seconds, members)
        return Points(seconds, vectors[:, :3], vectors[:, 3:], self.series, self.shifts[members])

    def of_all(self, seconds: Floats) -> Floats:
        """Every member's state at each of some times, as [member, time, 6]."""
        out = np.empty((len(seconds), 2, len(self.members), 3))
        self.stepper.sample(self.start, self.records, seconds, out.reshape(len(seconds), 2, -1))
        return out.transpose(2, 0, 1, 3).reshape(len(self.members), -1, 6)

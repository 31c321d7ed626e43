"""A run as a chain of intervals, each short enough to hear Ctrl-C and to be computed again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.time import Floats


class Stepper(Protocol):
    """An integrator's compiled loop. It holds no state: that is in the checkpoints, which only it reads."""

    step: float  # signed, or 0 if it varies

    def begin(self, run: Run, y0: Floats) -> Any:
        """The checkpoint at the start."""

    def advance(self, run: Run, start: Any, evaluations: int) -> tuple[Floats, Any, float]:
        """Go on for about so many evaluations, or until a point lies inside a body.

        Returns the records for `sample`, the next checkpoint, and the time reached.
        """

    def step_ends(self, start: Any, records: Floats) -> Floats:
        """The times at which the steps of these records end."""

    def sample(self, start: Any, records: Floats, seconds: Floats, out: Floats) -> None:
        """Fill out[time, position or velocity, entry], for as many entries as it has room for."""


@dataclass(frozen=True)
class Interval:
    """One call of `Stepper.advance`."""

    start: Any
    evaluations: int
    end: float
    records: Floats | None  # None if they were not kept


@dataclass(frozen=True)
class DenseOutput:
    """The dense output of a run."""

    problem: Problem
    series: TimeSeries
    stepper: Stepper
    intervals: Sequence[Interval]
    ends: tuple[Floats, Floats]  # the first and last integrated vectors, which need no interval's records

    def records(self, index: int) -> Floats:
        """An interval's records, computed again, to the same bits, if they were not kept."""
        interval = self.intervals[index]
        if interval.records is not None:
            return interval.records
        run = Run(self.problem, self.series, self.stepper.step)
        return self.stepper.advance(run, interval.start, interval.evaluations)[0]

    def sample(self, seconds: Floats, columns: int) -> Floats:
        """The first `columns` columns at times (n,), as [time, position or velocity, entry]."""
        out = np.empty((len(seconds), 2, 3 * columns))
        first, last = seconds == 0, seconds == (self.intervals[-1].end if self.intervals else 0)
        out[first], out[last] = (y.reshape(2, -1)[:, : 3 * columns] for y in self.ends)
        inner = np.flatnonzero(~(first | last))
        if not len(inner):
            return out
        owners = np.searchsorted([abs(interval.end) for interval in self.intervals[:-1]], abs(seconds[inner]))
        order = np.argsort(owners, kind="stable")
        edges = np.searchsorted(owners[order], np.arange(len(self.intervals) + 1))
        for index in np.flatnonzero(np.diff(edges)).tolist():
            rows = inner[order[edges[index] : edges[index + 1]]]
            part = np.empty((len(rows), *out.shape[1:]))
            self.stepper.sample(self.intervals[index].start, self.records(index), seconds[rows], part)
            out[rows] = part
        return out

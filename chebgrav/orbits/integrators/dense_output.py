"""A run as a chain of segments, between which the integrator restarts.

Each segment is a chain of intervals, short enough to hear Ctrl-C and to be computed again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.integrators.stepper import Stepper
from chebgrav.orbits.time import Floats


def _grouped(owners: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each number among `owners`, and the places that hold it."""
    order = np.argsort(owners, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else ():
        yield int(owners[rows[0]]), rows


@dataclass(frozen=True)
class Interval:
    """One call of `Stepper.advance`."""

    start: Any
    evaluations: int
    end: float
    records: Floats | None  # None if they were not kept


@dataclass(frozen=True)
class Segment:
    """The dense output from one start of an integrator."""

    problem: Problem
    series: TimeSeries
    stepper: Stepper
    intervals: Sequence[Interval]
    ends: tuple[Floats, Floats]  # the first and last integrated vectors, which need no interval's records

    @property
    def last(self) -> float:
        """The seconds that it reached."""
        return self.intervals[-1].end if self.intervals else self.problem.span.first

    def records(self, index: int) -> Floats:
        """An interval's records, computed again, to the same bits, if they were not kept."""
        interval = self.intervals[index]
        if interval.records is not None:
            return interval.records
        run = Run(self.problem, self.series, self.stepper.step)
        progress = self.stepper.advance(run, interval.start, interval.evaluations)
        if progress.error and abs(progress.end) < abs(interval.end):
            raise progress.error
        return progress.records

    def sample(self, seconds: Floats, columns: int) -> Floats:
        """The first `columns` columns at times (n,), as [time, position or velocity, entry]."""
        out = np.empty((len(seconds), 2, 3 * columns))
        first, last = seconds == self.problem.span.first, seconds == self.last
        out[first], out[last] = (y.reshape(2, -1)[:, : 3 * columns] for y in self.ends)
        inner = np.flatnonzero(~(first | last))
        if not len(inner):
            return out
        owners = np.searchsorted([abs(interval.end) for interval in self.intervals[:-1]], abs(seconds[inner]))
        for index, rows in _grouped(owners):
            part = np.empty((len(rows), *out.shape[1:]))
            self.stepper.sample(self.intervals[index].start, self.records(index), seconds[inner[rows]], part)
            out[inner[rows]] = part
        return out


@dataclass(frozen=True)
class DenseOutput:
    """The dense output of a run. A time at which two segments meet belongs to the earlier one."""

    problem: Problem
    segments: Sequence[Segment]

    def by_segment(self, seconds: Floats) -> Iterator[tuple[Segment, NDArray[np.intp]]]:
        """Each segment that holds some of the times (n,), and their places."""
        ends = [abs(segment.last) for segment in self.segments[:-1]]
        owners = np.searchsorted(ends, abs(seconds), "right" if self.problem.span.last < 0 else "left")
        return ((self.segments[index], rows) for index, rows in _grouped(owners))

    def sample(self, seconds: Floats, columns: int) -> Floats:
        """As `Segment.sample`."""
        if len(self.segments) == 1:
            return self.segments[0].sample(seconds, columns)
        out = np.empty((len(seconds), 2, 3 * columns))
        for segment, rows in self.by_segment(seconds):
            out[rows] = segment.sample(seconds[rows], columns)
        return out

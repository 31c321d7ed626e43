"""What all members of an ensemble share, and what some of them give."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.orbits.dynamics.time_series import TimeSeries, tabulate
from chebgrav.orbits.ensembles.members import Members
from chebgrav.orbits.events import Detector
from chebgrav.orbits.force_model import Forces, problem_for
from chebgrav.orbits.integrators.gauss_jackson import REACH
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats

UNFINISHED, COMPLETED, FAILED = -1, 0, 1
_KEPT_SERIES = 8


def impact_name(body: str) -> str:
    """The outcome of a member that hits the body of this name."""
    return f"impact with {body}"


class Window(NamedTuple):
    """The times that the runs of some members cover, and so one set of time series."""

    epoch: Epoch  # the start of one of them
    earliest: float  # seconds from it
    latest: float


@dataclass
class Scenario:
    """It goes to each worker once.

    times: the seconds from each member's start at which its state is kept.
    fingerprint: tells this ensemble from others.
    report: is told the seconds that members have advanced, and may raise to end the work.
    """

    forces: Forces
    integrator: Integrator
    events: tuple[Detector, ...]
    times: Floats
    fingerprint: str = ""
    report: Callable[[float], None] = abs  # type: ignore[assignment]
    _series: dict[tuple[Window, float], TimeSeries] = field(default_factory=dict)
    _lock: Any = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.forces, self.integrator, self.events, self.times, self.fingerprint)

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        """The ways in which a member can end. Its code is its place here."""
        environment = self.forces.environment
        bodies = (impact_name(body.name) for body in (environment.body, *environment.third_bodies))
        functions = (each for event in self.events for each in event._functions(environment))
        names = (name for each in functions for name in (each.falling, each.rising))
        return tuple(dict.fromkeys(["completed", "failed", *bodies, *names]))

    def series(self, window: Window, step: float, start: Epoch) -> TimeSeries:
        """The series of a window for steps up to this one, with its seconds counted from `start`."""
        margin = (REACH + 2) * 8.0 ** np.ceil(np.log2(max(step, 64.0)) / 3)  # rounded, so that steps share it
        series = self.tabulated(window, margin)
        return replace(series, begin=series.begin - (start - window.epoch))

    def tabulated(self, window: Window, margin: float) -> TimeSeries:
        """The series of a window and so many seconds beyond it. The latest few are kept."""
        with self._lock:
            if (series := self._series.pop((window, margin), None)) is None:
                anywhere = State(window.epoch, [1.0, 0, 0], [0, 1.0, 0])
                problem = problem_for(self.forces, anywhere).between(window.earliest, window.latest)
                series = tabulate(problem, margin, [each for event in self.events for each in event.series])
            self._series[window, margin] = series
            if len(self._series) > _KEPT_SERIES:
                del self._series[next(iter(self._series))]
        return series


@dataclass
class Results:
    """What became of some members. What is not known is nan."""

    final: Floats
    seconds: Floats
    mass: Floats
    codes: NDArray[np.int16]
    states: Floats  # [member, time, 6]
    errors: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def unfinished(cls, count: int, times: int) -> "Results":
        final, seconds, mass, states = (
            np.full((count, *each), np.nan) for each in ((6,), (), (), (times, 6))
        )
        return cls(final, seconds, mass, np.full(count, UNFINISHED, np.int16), states)

    def fill(self, rows: NDArray[np.intp], part: "Results") -> None:
        """Take up the results of the members at these places."""
        for name in "final", "seconds", "mass", "codes", "states":
            vars(self)[name][rows] = vars(part)[name]
        self.errors |= {int(rows[member]): text for member, text in part.errors.items()}


class Job(NamedTuple):
    """Members that one thread propagates: in lock step if there is a `step`, and otherwise one by one."""

    members: Members
    window: Window
    step: float

"""The search of a run for its events, one interval of the dense output after another."""

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.crossings import crossings, subdivided
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.events import Detector, Event, EventFunction, Occurrence
from chebgrav.orbits.path import Path, Points
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Floats

_STEPS_AT_ONCE = 1 << 15
_MOST_CHECKS = 10**8


def _values_at(function: EventFunction, path: Path, seconds: Floats, orbits: object) -> Floats:
    return function.values(path(seconds))


def checking_step(events: Sequence[Detector], duration: float) -> float:
    """The most seconds that these events allow between two looks at their functions."""
    steps = [cast(float, event.step) for event in events if isinstance(event, Event) and event.step]
    if abs(duration) / (step := min(steps, default=math.inf)) > _MOST_CHECKS:
        raise ChebgravError(f"an event's step of {step:g} s is over the limit of {_MOST_CHECKS:,} calls")
    return step


def with_checks(ends: Floats, step: float) -> Floats:
    """The ends of some steps of a run, and the multiples of `step` among them."""
    if step == math.inf:
        return ends
    low, high = abs(ends[[0, -1]]) / step
    return np.copysign(np.union1d(abs(ends), step * np.arange(math.floor(low) + 1, high)), ends[-1])


class EventSearch:
    """Gathers the occurrences of one run in `found`, up to the one that it is `stopped_by`."""

    def __init__(self, events: Sequence[Detector], problem: Problem) -> None:
        self._epoch, duration = problem.span.start.epoch, problem.span.last
        self._is_backward, self._warned = duration < 0, False
        self._functions = [
            (event, each) for event in events for each in event._functions(problem.environment)
        ]
        self._latest: dict[int, float] = {}  # each function's last value, which a burn may have changed since
        self._step = checking_step(events, duration)
        self.can_stop = any(event.stop for event in events)
        self.found: list[Occurrence] = []
        self.stopped_by: Occurrence | None = None

    def search(self, path: Path, ends: Floats, parts: int) -> None:
        """Look at the steps between the times `ends`, each at first in so many parts."""
        ends = with_checks(ends, self._step)
        for first in range(0, len(ends) - 1, _STEPS_AT_ONCE):
            points = path(subdivided(ends[first : first + _STEPS_AT_ONCE + 1], parts))
            found = [
                each for index in range(len(self._functions)) for each in self._of(index, path, points, parts)
            ]
            seen = set()  # the same event may be asked for twice, once to list it and once to stop at it
            for occurrence, stop in sorted(found, key=lambda pair: (abs(pair[0].seconds), not pair[1])):
                if occurrence not in seen:
                    seen.add(occurrence)
                    self.found.append(occurrence)
                if stop:
                    self.stopped_by = occurrence
                    return

    def _of(self, index: int, path: Path, points: Points, parts: int) -> list[tuple[Occurrence, bool]]:
        """One function's occurrences, each with whether it stops the run."""
        event, function = self._functions[index]
        values = function.values(points)
        if abs(values).max() <= function.noise:
            return []
        if index in self._latest:
            values[0] = self._latest[index]
        elif abs(values[0]) <= function.noise:  # a run that starts on an event does not report it
            clear = int(np.argmax(abs(values) > function.noise))
            values[:clear] = values[clear]
        self._latest[index] = values[-1]
        found = crossings(
            partial(_values_at, function, path),
            points.seconds,
            values,
            parts,
            function.noise,
            function.resolution,
        )
        if found.is_noisy and not self._warned:
            self._warned = True
            warn(f"the function of {function.rising!r} is too rough near zero to find all of its crossings")
        # The far side of the crossing is given, so that a run from there does not meet the event again.
        at, occurrences = path(found.far), []
        rising = (found.to_positive != self._is_backward).tolist()
        for seconds, r, v, up in zip(at.seconds.tolist(), at.position, at.velocity, rising, strict=True):
            if event._keeps(name := function.rising if up else function.falling, up):
                occurrences.append(
                    (Occurrence(name, seconds, State(self._epoch + seconds, r, v), up), event.stop)
                )
        return occurrences

"""The first impact or event of each member of a block, searched for in all of them at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from chebgrav.errors import warn
from chebgrav.orbits.crossings import crossings, subdivided
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.ensembles.members import Indices
from chebgrav.orbits.ensembles.scenario import COMPLETED, Scenario, impact_name
from chebgrav.orbits.event_search import checking_step, with_checks
from chebgrav.orbits.events import EventFunction
from chebgrav.orbits.impact import Surfaces
from chebgrav.orbits.integration import PARTS_OF_FIXED_STEP
from chebgrav.orbits.path import Points
from chebgrav.orbits.time import Floats

_MOST_POINTS = 1 << 17  # at one time

MemberPath = Callable[[Floats, Indices], Points]  # the points at some seconds, each of its own member


class _Stop(NamedTuple):
    function: EventFunction
    codes: tuple[int, int]  # of its falling and its rising crossing; COMPLETED for one that stops nothing
    is_impact: bool = False


def _values_at(
    function: EventFunction, path: MemberPath, members: Indices, seconds: Floats, rows: Indices
) -> Floats:
    return function.values(path(seconds, members[rows]))


class Stops:
    """The search for `count` members, whose `problem` is that of any one."""

    def __init__(self, scenario: Scenario, problem: Problem, count: int) -> None:
        code, self._is_backward = scenario.outcomes.index, problem.span.last < 0
        self._stops = [
            _Stop(each, (code(impact_name(each.falling)),) * 2, True)
            for each in Surfaces(problem).of_central_body()
        ]
        for event in scenario.events:
            for each in event._functions(problem.environment):
                pairs = (each.falling, False), (each.rising, True)
                falling, rising = (code(name) if event._keeps(name, up) else COMPLETED for name, up in pairs)
                self._stops.append(_Stop(each, (falling, rising)))
        self._step = checking_step(scenario.events, problem.span.last)
        self._bands = np.array([stop.function.distances for stop in self._stops]).reshape(-1, 2, 1)
        # Each function's last value, which a burn may have changed since.
        self._latest = np.full((len(self._stops), count), np.nan)

    def first(
        self,
        path: MemberPath,
        members: Indices,
        ends: Callable[[], Floats],
        nearest: Floats,
        farthest: Floats,
    ) -> tuple[Floats, Indices]:
        """For each of `members`, the seconds and the code of its first stop; or infinity and COMPLETED.

        ends: gives the times at which the steps to be searched begin and end.
        nearest, farthest: bounds on each member's distance from the centre within those steps.
        """
        seconds, codes = np.full(len(members), np.inf), np.full(len(members), COMPLETED)
        possible = (nearest <= self._bands[:, 1]) & (farthest >= self._bands[:, 0])
        self._latest[:, members] = np.where(possible, self._latest[:, members], np.nan)
        for index in np.flatnonzero(possible.any(axis=1)).tolist():
            steps = ends() if self._stops[index].is_impact else with_checks(ends(), self._step)
            rows, first = np.flatnonzero(possible[index]), 0
            while first < len(steps) - 1 and len(rows := rows[abs(seconds[rows]) > abs(steps[first])]):
                last = first + max(_MOST_POINTS // (PARTS_OF_FIXED_STEP * len(rows)), 1)
                row, when, code = self._search(index, path, members[rows], steps[first : last + 1])
                sooner = abs(when) < abs(seconds[rows[row]])
                seconds[rows[row[sooner]]], codes[rows[row[sooner]]], first = when[sooner], code[sooner], last
        return seconds, codes

    def _search(
        self, index: int, path: MemberPath, members: Indices, ends: Floats
    ) -> tuple[Indices, Floats, Indices]:
        """The places among `members` of those that one function stops, with their seconds and codes."""
        (function, codes, is_impact), times = self._stops[index], subdivided(ends, PARTS_OF_FIXED_STEP)
        values = function.values(path(np.tile(times, len(members)), members.repeat(len(times))))
        values, latest = values.reshape(len(members), -1), self._latest[index, members]
        clear = abs(values) > function.noise
        if is_impact:  # a start on the surface may be rounded to under it
            values[:, 0] = values[:, 0].clip(min=0)
        else:  # a member that starts on an event does not stop there
            unclear = np.isnan(latest)[:, None] & (clear.cumsum(axis=1) == 0)
            values = np.where(unclear, values[np.arange(len(members)), clear.argmax(axis=1), None], values)
            values[:, 0] = np.where(np.isnan(latest), values[:, 0], latest)
        self._latest[index, members] = np.where(clear.any(axis=1), values[:, -1], latest)
        at = partial(_values_at, function, path, members)
        found = crossings(at, times, values, PARTS_OF_FIXED_STEP, function.noise, function.resolution)
        if found.is_noisy:
            warn(f"the function of {function.rising!r} is too rough near zero to find all of its crossings")
        code = np.take(codes, found.to_positive != self._is_backward)
        stopping = np.flatnonzero((code != COMPLETED) & clear[found.orbit].any(axis=1))
        rows, firsts = np.unique(found.orbit[stopping], return_index=True)
        return rows, (found.near if is_impact else found.far)[stopping[firsts]], code[stopping[firsts]]

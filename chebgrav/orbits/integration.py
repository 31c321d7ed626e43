"""One orbit from its start to its end: from break to break, in intervals of the compiled loop."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.field import traits
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.event_search import EventSearch
from chebgrav.orbits.events import Detector
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.impact import Surfaces
from chebgrav.orbits.integrators.dense_output import DenseOutput, Interval, Segment
from chebgrav.orbits.integrators.dop853 import Dop853
from chebgrav.orbits.integrators.gauss_jackson import GaussJackson
from chebgrav.orbits.integrators.radau import Radau
from chebgrav.orbits.integrators.selection import Conic, Integrator, choose_integrator, natural_step
from chebgrav.orbits.integrators.stepper import Progress, Stepper
from chebgrav.orbits.path import Points
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Floats
from chebgrav.orbits.trajectory import Trajectory

_INTERVAL_SECONDS = 0.1  # of computing, after which Ctrl-C is heard and the progress bar moves
_INTERVAL_EVALUATIONS, _FIRST_EVALUATIONS = (32, 16384), 128
_STOPPABLE_EVALUATIONS = 2048  # those past a stop are wasted, and may lie outside a table
_STOPPABLE_TERMS = 10**8  # evaluations times the degree squared: a tenth of a second of harmonics
_INTERVAL_COLUMNS = 2**17  # evaluations times columns, which bounds an interval's memory
HARDEST_BRAKING = 1e-5  # drag over gravity at which a fixed step no longer follows the decay
STEP_SLACK = 1.2  # how far the natural step may fall below the one in use
PARTS_OF_FIXED_STEP, _PARTS_OF_ADAPTIVE_STEP = 2, 4  # in the search for events


class StepTooLong(Exception):
    """The orbit has changed so much that the step chosen for it no longer serves. `better` would."""

    def __init__(self, better: Integrator) -> None:
        self.better = better


def _needs_shorter_step(run: Run, conic: Conic, forces: Forces, step: float) -> bool:
    """Whether the orbit has sunk, or drag has grown, beyond what a fixed step was chosen for."""
    nearest, gm = float(run.workspace["nearest"]), forces.field.gm
    if math.sqrt(run.workspace["braking_squared"]) > HARDEST_BRAKING * gm / nearest**2:
        return True
    if nearest > 0.99 * conic.periapsis:
        return False
    lower = Conic(nearest, conic.eccentricity)
    allowed = natural_step(forces, conic) / natural_step(forces, lower)
    return allowed > STEP_SLACK and abs(step) > STEP_SLACK * natural_step(forces, lower)


@dataclass
class Integration:
    """The integration of one orbit.

    wanted, chosen: the integrator that the user gave, and the one that is filled in. If the latter's step
        becomes too long, that raises StepTooLong where the former allows another, and otherwise warns.
    memory: the bytes of dense output that may be kept.
    report: is told the length of each interval, and may raise to end the run.
    """

    problem: Problem
    forces: Forces
    series: TimeSeries
    events: Sequence[Detector]
    wanted: Integrator
    chosen: Integrator
    memory: float
    report: Callable[[float], None]

    def __post_init__(self) -> None:
        self._search = EventSearch(self.events, self.problem) if self.events else None
        self._can_stop = self._search is not None and self._search.can_stop
        self._segments: list[Segment] = []
        self._conic = Conic.through(self.problem.span.start, self.forces.field.gm)
        self._impact: Body | None = None
        self._reached, self._key = self.problem.span.first, 0
        self._evaluations, self._distances = 0, (math.inf, 0.0)
        self._length, self._warned, self._ended = _FIRST_EVALUATIONS, False, False

    def trajectory(self, y: Floats | None = None) -> Trajectory:
        """Integrate it. A problem whose span begins after the start needs the integrated vector `y` there."""
        problem, burns, duration = self.problem, self.problem.burns, self.problem.span.last
        if (steps := self.chosen.steps) is not None and duration and not 0 < duration / steps[-1] <= 1:
            raise ChebgravError(f"the steps to replay run from 0 to {steps[-1]:g} s, not to {duration:g} s")
        y = problem.initial() if y is None else y
        for part in problem.parts():
            if self._segments and burns and part.span.first in burns.times:
                y = burns.across(part.span.first, y)
                self._check_step(y)
            y, is_stiff = self._segment(part, self._stepper(part, y), y)
            if is_stiff:
                rest = self._reached, part.span.last
                y, _ = self._segment(part.between(*rest), Radau(*rest, self._key, 0.0), y)
            if self._ended:
                break
        stop = self._search and self._search.stopped_by
        return Trajectory(
            start=problem.span.start,
            forces=self.forces,
            duration=self._reached,
            impact=self._impact.name if self._impact else None,
            integrator=self.chosen,
            parameters=problem.parameters,
            evaluations=self._evaluations,
            distances=self._distances,
            _output=DenseOutput(problem, self._segments),
            events=tuple(self._search.found) if self._search else (),
            stopped_by=stop.name if stop else None,
        )

    def _stepper(self, part: Problem, y: Floats) -> Stepper:
        (_, first, last), step = part.span, self.chosen.step
        if not step:
            return Dop853(first, last, self._key, self.chosen.tolerance or 0.0, self.chosen.steps)
        if part.burns:
            step = min(step, part.burns.longest_step(first, last, math.hypot(*y[len(y) // 2 :][:3])))
        return GaussJackson(first, last, self._key, math.copysign(step, self.problem.span.last))

    def _give_up(self, better: Integrator) -> StepTooLong:
        self.report(-abs(self._reached))
        return StepTooLong(better)

    def _check_step(self, y: Floats) -> None:
        """After a burn, see that a fixed step suits the new orbit."""
        if self.chosen.step:
            state = State(self.problem.span.start.epoch + self._reached, *y.reshape(2, -1)[:, :3])
            suited = choose_integrator(state, self.forces, self.wanted)
            if STEP_SLACK * (suited.step or 0.0) < self.chosen.step:
                raise self._give_up(suited)
            self._conic = Conic.through(state, self.forces.field.gm).raised(self.forces.environment.radius)

    def _points(self, stepper: Stepper, start: Any, records: Floats, seconds: Floats) -> Points:
        stepper.sample(start, records, seconds, out := np.empty((len(seconds), 2, 3)))
        return Points(seconds, out[:, 0], out[:, 1], self.series)

    def _segment(self, part: Problem, stepper: Stepper, y0: Floats) -> tuple[Floats, bool]:
        """Integrate towards the end of `part`. Returns the last vector, and whether the rest is stiff."""
        run, last, intervals = Run(part, self.series, stepper.step), part.span.last, list[Interval]()
        shared, y = run.workspace, y0.copy()
        checkpoint = stepper.begin(run, y0)
        if shared["approach"] >= 0:
            shared["inside"] = False  # a fixed step's starter also looks behind the start
            start = Points(np.zeros(1), y0[None, :3], np.zeros((1, 3)), self.series)
            if not self._segments and (body := Surfaces(part).around(start)):
                raise ChebgravError(f"the start lies inside {body}")
        fewest, most = _INTERVAL_EVALUATIONS
        most = min(most, _INTERVAL_COLUMNS // part.columns)
        # What lies past a stop can change the method, so no clock may decide how much of it is computed.
        if self._can_stop:
            degree = model.degree if (model := traits(self.forces.field).model) else 0
            fewest = most = max(
                fewest, min(most, _STOPPABLE_EVALUATIONS, _STOPPABLE_TERMS // (degree + 1) ** 2)
            )
        while abs(self._reached) < abs(last) and not (self._ended or shared["stiff"]):
            if self._can_stop:  # so that what lies past the stop can be left out
                self._count(run)
            began = time.perf_counter()
            progress = stepper.advance(run, checkpoint, self._length)
            pace = (time.perf_counter() - began) / self._length
            end = self._examined(run, stepper, checkpoint, progress, last)
            # The first is small, and is kept so that a short run is never computed again.
            self.memory -= progress.records.nbytes
            kept = self.memory >= 0 or not (intervals or self._segments)
            intervals.append(Interval(checkpoint, self._length, end, progress.records if kept else None))
            self.report(abs(end - self._reached))
            checkpoint, self._reached = progress.checkpoint, end
            self._length = int(max(fewest, min(most, _INTERVAL_SECONDS / (pace + 1e-12))))
        if not (self._search and self._search.stopped_by):
            self._count(run)
        if self._reached != part.span.first:
            stepper.sample(
                intervals[-1].start, progress.records, np.array([self._reached]), y.reshape(1, 2, -1)
            )
        self._segments.append(Segment(part, self.series, stepper, intervals, (y0, y)))
        self._evaluations += int(shared["evaluations"])
        self._key = stepper.next_key(checkpoint)
        return y, abs(self._reached) < abs(last) and not self._ended

    def _widen(self, nearest: float, farthest: float) -> None:
        self._distances = min(self._distances[0], float(nearest)), max(self._distances[1], float(farthest))

    def _count(self, run: Run) -> None:
        run.settle()
        self._widen(run.workspace["nearest"], run.workspace["farthest"])

    def _examined(self, run: Run, stepper: Stepper, start: Any, progress: Progress, last: float) -> float:
        """Look at an interval for an impact, events and failures, and return the time to which it holds."""
        records, _, end, error = progress
        end, shared = math.copysign(min(abs(end), abs(last)), last), run.workspace
        if error and not (self._can_stop and isinstance(error, Exception) and abs(end) > abs(self._reached)):
            raise error
        if not np.isfinite(records[-1]).all():
            raise ChebgravError(f"the forces are not finite somewhere within {end:g} s of the start")
        path = partial(self._points, stepper, start, records)

        def steps_until(end: float) -> Floats:
            ends = stepper.step_ends(start, records)
            between = ends[(min(self._reached, end) < ends) & (ends < max(self._reached, end))]
            return np.concatenate([[self._reached], between, [end]])

        if shared["approach"] >= abs(self._reached):
            shared["inside"] = False
            if impact := Surfaces(self.problem).first_impact(path, steps_until(end)):
                (end, self._impact), self._ended = impact, True
        if self._search and end != self._reached:
            self._search.search(
                path, steps_until(end), PARTS_OF_FIXED_STEP if stepper.step else _PARTS_OF_ADAPTIVE_STEP
            )
            if stop := self._search.stopped_by:
                end, self._impact, self._ended = stop.seconds, None, True
                distances = path(steps_until(end)).distance
                self._widen(distances.min(), distances.max())
        if error and not self._ended:
            raise error
        if (
            stepper.step
            and not self._warned
            and _needs_shorter_step(run, self._conic, self.forces, stepper.step)
        ):
            if self.wanted.method == "auto":
                raise self._give_up(choose_integrator(self.problem.span.start, self.forces, "dop853"))
            self._warned = True
            warn(
                f"the orbit sinks too far for the fixed step of {self.chosen.step:g} s; dop853 would follow "
                "it"
            )
        return end

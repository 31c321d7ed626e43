"""The integration of a block of members with one fixed step.

A member leaves the block when it ends. It also leaves if the block cannot follow it: after a large burn, in
strong drag, or after a failure. Such a member is then integrated alone.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.doubts import warn_of_burns
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.ensembles.block_output import BlockOutput
from chebgrav.orbits.ensembles.block_run import BlockRun, Extremes
from chebgrav.orbits.ensembles.grouping import lock_steps
from chebgrav.orbits.ensembles.members import Indices
from chebgrav.orbits.ensembles.scenario import COMPLETED, Job, Results, Scenario
from chebgrav.orbits.ensembles.stops import Stops
from chebgrav.orbits.force_model import problem_for
from chebgrav.orbits.integration import HARDEST_BRAKING, STEP_SLACK
from chebgrav.orbits.integrators.gauss_jackson import REACH, Checkpoint, GaussJackson, passes_needed
from chebgrav.orbits.integrators.selection import Conic, fixed_step, natural_step
from chebgrav.orbits.time import Floats

_INTERVAL_POINTS, _LONGEST_INTERVAL = 1 << 16, 2048  # members times steps, and steps

Mask = NDArray[np.bool_]


class Leaver(NamedTuple):
    """A member that is to go on alone."""

    member: int
    seconds: float
    vector: Floats  # after any impulse at that time


class LockStep:
    """Fills `results` for the members of a job, but for its `leavers`."""

    def __init__(self, scenario: Scenario, job: Job, results: Results) -> None:
        self._scenario, self._members, self._results, self._step = scenario, job.members, results, job.step
        self._window, self._forces = job.window, scenario.forces
        self.leavers: list[Leaver] = []
        # The members that are still in the block, and their states at the time that they have all reached.
        self._active, self._vectors = np.arange(len(job.members)), job.members.vectors.copy()
        self._reached = 0.0
        self._shifts, self._schedules = job.members.starts - job.members.starts[0], list[Schedule]()

    def run(self) -> None:
        try:
            self._run()
        except Exception:  # alone, each member will meet its own failure or none
            self._leave(np.ones(len(self._active), bool))

    def _run(self) -> None:
        members, times = self._members, self._scenario.times
        if members.burns[0]:  # then they share their break times, and most often their whole schedule
            keys = list(zip(map(id, members.burns), members.starts, np.nan_to_num(members.mass), strict=True))
            shared = {key: members.schedule(keys.index(key)) for key in dict.fromkeys(keys)}
            self._schedules = [shared[key] for key in keys]
            warn_of_burns(next((each for each in shared.values() if each.outside), None))
        duration = float(members.durations[abs(members.durations).argmax()])
        problem = problem_for(
            members.forces(0, self._forces),
            members.state(0),
            duration,
            burns=next(iter(self._schedules), None),
        )
        self._series = self._scenario.series(self._window, self._step, problem.span.start.epoch)
        self._stops = Stops(self._scenario, problem, len(members))
        self._results.states[:, times == 0] = self._vectors[:, None]
        for count, part in enumerate(problem.parts()):
            if count and problem.burns and part.span.first in problem.burns.times:
                self._cross_burns()
            while len(self._active) and self._reached != part.span.last:
                self._segment(part.between(self._reached, part.span.last))
            if not len(self._active):
                return
        self._results.states[np.ix_(self._active, times == duration)] = self._vectors[:, None]
        self._finish(np.ones(len(self._active), bool), duration, self._vectors, COMPLETED)

    def _drop(self, gone: Mask) -> None:
        self._active, self._vectors = self._active[~gone], self._vectors[~gone]

    def _leave(self, gone: Mask) -> None:
        pairs = zip(self._active[gone].tolist(), self._vectors[gone], strict=True)
        self.leavers += [Leaver(member, self._reached, vector) for member, vector in pairs]
        self._drop(gone)

    def _finish(self, gone: Mask, seconds: Any, vectors: Floats, codes: Any) -> None:
        results, members = self._results, self._active[gone]
        results.final[members], results.seconds[members], results.codes[members] = vectors, seconds, codes
        results.mass[members] = self._members.mass[members]
        for member in members.tolist() if self._schedules and self._schedules[0].mass else ():
            intercept, rate = self._schedules[member].mass_line(results.seconds[member])
            results.mass[member] *= intercept + rate * results.seconds[member]
        late = abs(self._scenario.times) > abs(results.seconds[members, None])
        results.states[members] = np.where(late[..., None], np.nan, results.states[members])
        self._drop(gone)

    def _conics(self) -> Conic:
        return Conic.of(*self._vectors.T, gm=self._forces.field.gm)

    def _cross_burns(self) -> None:
        """Make any impulses at the present time, and see that the step suits the new orbits."""
        for row, member in enumerate(self._active.tolist()):
            try:
                self._vectors[row] = self._schedules[member].across(self._reached, self._vectors[row])
            except ChebgravError:
                self._vectors[row] = np.nan  # so it leaves, and starts again
        scenario = self._scenario
        steps = lock_steps(self._members.epoch, self._vectors, self._forces, scenario.integrator)
        if STEP_SLACK * (shortest := steps[steps > 0].min(initial=math.inf)) < self._step:
            self._step = float(shortest)
        self._leave(steps == 0)

    def _segment(self, part: Problem) -> None:
        """Integrate towards the end of `part`, until it is reached or the step must change."""
        (_, first, last), step, active = part.span, self._step, self._active
        schedules = [self._schedules[member] for member in active] if self._schedules else []
        slowest = float(np.linalg.norm(self._vectors[:, 3:], axis=1).min())
        step = min([step, *(each.longest_step(first, last, slowest) for each in dict.fromkeys(schedules))])
        stepper, conics = GaussJackson(first, last, 0, math.copysign(step, last)), self._conics()
        parameters = {name: values[active] for name, values in self._members.parameters.items()}
        run = BlockRun(part, self._series, stepper.step, self._shifts[active], parameters, schedules)
        run.block["starting"] = True
        if self._scenario.integrator.method == "auto":
            # A little over the limit, so that some member leaves after each pause.
            run.block["hardest"] = 1.01 * HARDEST_BRAKING * self._forces.field.gm
        passes = passes_needed(step * conics.rate(self._forces.field.gm).max())
        checkpoint = stepper.begin(run, self._vectors.reshape(-1, 2, 3).swapaxes(0, 1).flatten(), passes)
        run.block["starting"], earlier = False, run.extremes()
        run.forget()
        while True:
            members = self._active
            count = min(_INTERVAL_POINTS // len(members), _LONGEST_INTERVAL)
            records, following, _, error = stepper.advance(run, checkpoint, count)
            run.settle()
            if error or not np.isfinite(records[-1]).all():
                raise error or FloatingPointError
            # The nodes run ahead of the dense output, so the earlier ones count too.
            extremes = (latest := run.extremes()).since(earlier)
            output = BlockOutput(
                stepper, checkpoint, records, self._reached, last, members, self._series, self._shifts
            )
            self._record(output, extremes)
            kept = np.isin(members, self._active, assume_unique=True)
            if (
                not kept.any()
                or self._reached == last
                or self._shortens_step(extremes.nearest[kept].min(), conics)
            ):
                return
            earlier = Extremes(
                *(each[kept] for each in (latest if len(records) > 3 * REACH + 1 else extremes))
            )
            checkpoint = Checkpoint(following.first, following.nodes.compress(kept.repeat(3), axis=2))
            run.keep(kept)
            run.forget()

    def _endings(
        self, output: BlockOutput, extremes: Extremes, inside: Mask, wanted: Mask
    ) -> tuple[Floats, Indices]:
        """The seconds and the code with which each `wanted` member ends in this output, or else infinity."""
        members, (nearest, farthest, *_) = output.members, extremes
        seconds, codes = np.full(len(members), np.inf), np.full(len(members), COMPLETED)
        bend = output.stepper.step**2 * self._forces.field.gm / nearest**2  # bounds the path between nodes
        for is_inside in False, True:
            rows = wanted & (inside == is_inside)
            if rows.any() and (end := output.end(is_inside)) != output.first:
                bounds = (nearest - bend)[rows], (farthest + bend)[rows]
                first, code = self._stops.first(
                    output.points, members[rows], partial(output.steps_until, end), *bounds
                )
                # One that ends with the part is left to the next, which may begin with an impulse.
                own = self._members.durations[members[rows]]
                expires = (abs(own) < abs(first)) & (abs(own) <= abs(end)) & (own != output.last)
                seconds[rows], codes[rows] = np.where(expires, own, first), np.where(expires, COMPLETED, code)
        return seconds, codes

    def _record(self, output: BlockOutput, extremes: Extremes) -> None:
        """Keep the states of one call of the stepper, and let go of the members that end or leave in it."""
        members, times, end = output.members, self._scenario.times, output.end()
        inside = extremes.deepest < self._forces.environment.radius
        braking = extremes.braking > HARDEST_BRAKING * self._forces.field.gm / extremes.nearest**2
        if braking.any() and self._scenario.integrator.method != "auto":
            self._warn_of_step()
            braking[:] = False
        seconds, codes = self._endings(output, extremes, inside, ~braking)
        # At the time of an impulse the state is the one before it, which a backward run comes to second.
        low = np.searchsorted(
            abs(times), math.nextafter(abs(output.first), -1) if output.last < 0 else output.first, "right"
        )
        if low < (high := np.searchsorted(abs(times), abs(output.end(bool(inside.any()))), "right")):
            self._results.states[members, low:high] = output.of_all(times[low:high])
        lost = braking | (inside & ~(ending := np.isfinite(seconds)))
        if ending.any():
            self._finish(
                ending, seconds[ending], output.vectors(seconds[ending], members[ending]), codes[ending]
            )
        self._leave(lost[~ending])
        self._vectors, self._reached = output.of_all(np.array([end]))[~ending & ~lost, 0], end
        self._scenario.report(
            len(self._active) * abs(end - output.first) + abs(seconds[ending] - output.first).sum()
        )

    def _warn_of_step(self) -> None:
        warn(f"some members sink too far for their fixed step of {self._step:g} s; dop853 would follow them")

    def _shortens_step(self, nearest: float, conics: Conic) -> bool:
        """Whether a member has sunk so far below the `conics` that the block needs a shorter step."""
        if nearest > 0.99 * conics.periapsis.min():
            return False
        lower = Conic(nearest, conics.eccentricity.max()).raised(self._forces.environment.radius)
        if self._step <= STEP_SLACK * natural_step(self._forces, lower):
            return False
        if self._scenario.integrator.step:
            self._warn_of_step()
            return False
        self._step = float(fixed_step(self._forces, lower))
        return True

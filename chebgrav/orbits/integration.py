"""One orbit from its start to its end, one interval of the compiled loop at a time."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.impact import Surfaces
from chebgrav.orbits.integrators.dense_output import DenseOutput, Interval, Stepper
from chebgrav.orbits.integrators.dop853 import Dop853
from chebgrav.orbits.integrators.gauss_jackson import GaussJackson
from chebgrav.orbits.integrators.selection import (
    Conic,
    Integrator,
    natural_step,
)
from chebgrav.orbits.time import Floats
from chebgrav.orbits.trajectory import Trajectory

_INTERVAL_SECONDS = 0.1  # of computing, after which Ctrl-C is heard and the progress bar moves
_INTERVAL_EVALUATIONS = 32, 16384
_INTERVAL_COLUMNS = 2**17  # evaluations times columns, which bounds an interval's memory
_HARDEST_BRAKING = 1e-5  # drag over gravity at which a fixed step no longer follows the decay
_STEP_SLACK = 1.2  # how far the natural step may fall below the one in use


class StepTooLong(Exception):
    """The orbit has changed so much that the step chosen for it no longer serves."""


def _stepper(integrator: Integrator, duration: float, break_times: list[float]) -> Stepper:
    if integrator.step:
        return GaussJackson(duration, math.copysign(integrator.step, duration))
    steps = integrator.steps
    if steps is not None and duration and not 0 < duration / steps[-1] <= 1:
        raise ChebgravError(f"the steps to replay run from 0 to {steps[-1]:g} s, not to {duration:g} s")
    return Dop853(duration, integrator.tolerance or 0.0, steps, break_times)


def _needs_shorter_step(run: Run, conic: Conic, forces: Forces, step: float) -> bool:
    """Whether the orbit has sunk, or drag has grown, beyond what a fixed step was chosen for."""
    nearest, gm = float(run.workspace["nearest"]), forces.field.gm
    if math.sqrt(run.workspace["braking_squared"]) > _HARDEST_BRAKING * gm / nearest**2:
        return True
    if nearest > 0.99 * conic.periapsis:
        return False
    lower = Conic(nearest, conic.eccentricity)
    allowed = natural_step(forces, conic) / natural_step(forces, lower)
    return allowed > _STEP_SLACK and abs(step) > _STEP_SLACK * natural_step(forces, lower)


def _find_impact(
    surfaces: Surfaces, stepper: Stepper, start: Any, records: Floats, early: float, late: float
) -> tuple[float, Body] | None:
    """The first impact between two times of one interval."""

    def positions_at(seconds: Floats) -> Floats:
        stepper.sample(start, records, seconds, out := np.empty((len(seconds), 2, 3)))
        return out[:, 0]

    ends = stepper.step_ends(start, records)
    between = ends[(min(early, late) < ends) & (ends < max(early, late))]
    return surfaces.first_impact(positions_at, np.concatenate([[early], between, [late]]))


def integrate(
    problem: Problem,
    forces: Forces,
    series: TimeSeries,
    duration: float,
    integrator: Integrator,
    may_switch: bool,
    memory: float,
    report: Callable[[float], None],
) -> Trajectory:
    """Integrate one orbit, keeping up to `memory` bytes of dense output.

    `report` is told the length of each interval, and may raise to end the run. If a fixed step becomes too
    long, that raises StepTooLong when the caller `may_switch` to another method, and otherwise warns.
    """
    stepper = _stepper(integrator, duration, problem.break_times)
    run, y0 = Run(problem, series, stepper.step), problem.initial()
    intervals: list[Interval] = []
    impact, reached, warned, conic = None, 0.0, False, Conic.through(problem.start, forces.field.gm)
    checkpoint = stepper.begin(run, y0)
    if run.workspace["approach"] >= 0:
        run.workspace["inside"] = False  # a fixed step's starter also looks behind the start
        if body := Surfaces(problem, series).around_start(y0[:3]):
            raise ChebgravError(f"the start lies inside {body}")
    fewest, most = _INTERVAL_EVALUATIONS
    evaluations, most = fewest, max(fewest, min(most, _INTERVAL_COLUMNS // problem.columns))
    while abs(reached) < abs(duration) and not impact:
        began = time.perf_counter()
        records, following, end = stepper.advance(run, checkpoint, evaluations)
        pace = (time.perf_counter() - began) / evaluations
        end = math.copysign(min(abs(end), abs(duration)), duration)
        if not np.isfinite(records[-1]).all():
            raise ChebgravError(f"the forces are not finite somewhere within {end:g} s of the start")
        if run.workspace["approach"] >= abs(reached):
            run.workspace["inside"] = False
            impact = _find_impact(Surfaces(problem, series), stepper, checkpoint, records, reached, end)
            end = impact[0] if impact else end
        if stepper.step and not warned and (warned := _needs_shorter_step(run, conic, forces, stepper.step)):
            if may_switch:
                report(-abs(reached))
                raise StepTooLong
            warn(
                f"the orbit sinks too far for the fixed step of {integrator.step:g} s; dop853 would follow it"
            )
        # The first is small, and is kept so that a short run is never computed again.
        memory -= records.nbytes
        intervals.append(
            Interval(checkpoint, evaluations, end, records if memory >= 0 or not intervals else None)
        )
        report(abs(end - reached))
        checkpoint, reached = following, end
        evaluations = int(max(fewest, min(most, _INTERVAL_SECONDS / (pace + 1e-12))))
    run.settle()
    last = y0.copy()
    if reached:
        stepper.sample(intervals[-1].start, records, np.array([reached]), last.reshape(1, 2, -1))
    return Trajectory(
        problem.start,
        forces,
        reached,
        impact[1].name if impact else None,
        integrator,
        tuple(problem.parameters),
        int(run.workspace["evaluations"]),
        (float(run.workspace["nearest"]), float(run.workspace["farthest"])),
        DenseOutput(problem, series, stepper, intervals, (y0, last)),
    )

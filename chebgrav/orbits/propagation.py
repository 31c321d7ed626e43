"""`propagate`: checks what it is given, and drives the compiled loops interval by interval."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, overload

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import MAX_THREADS
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.problem import Dynamics, FieldPartials, Problem, surface_radius
from chebgrav.orbits.dynamics.time_series import TimeSeries, tabulate
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.dense_output import DenseOutput, Interval, Stepper, find_impact
from chebgrav.orbits.integrators.dop853 import Dop853
from chebgrav.orbits.integrators.gauss_jackson import REACH, GaussJackson
from chebgrav.orbits.integrators.selection import (
    Conic,
    Integrator,
    as_integrator,
    choose_integrator,
    natural_step,
)
from chebgrav.orbits.state import State
from chebgrav.orbits.time import DAY, Epoch
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.progress import progress_bar

LONGEST_RUN = 200 * 365.25 * DAY
MOST_STEPS = 10**9

_INTERVAL_SECONDS = 0.1  # of computing, after which Ctrl-C and the progress bar get their turn
_INTERVAL_EVALUATIONS = 32, 16384
_INTERVAL_COLUMNS = 2**17  # evaluations times columns, which bounds an interval's memory
_HARDEST_BRAKING = 1e-5  # drag over gravity at which a fixed step no longer follows the decay
_STEP_SLACK = 1.2  # how far the natural step may fall below the one in use


class _Unsteady(Exception):
    """The orbit has changed so much that the step chosen for it no longer serves."""


def _check_start(start: State, forces: Forces) -> None:
    distance, radius = math.hypot(*start.position), surface_radius(forces)
    if distance == 0 or distance < radius * (1 - forces.body.flattening):
        hint = ". Is it in km? Python calls take metres" if distance < radius / 100 < 10 * distance else ""
        raise ChebgravError(
            f"the start is {distance:.7g} m from the centre, inside {forces.body} "
            f"(radius {radius:.7g} m){hint}"
        )


def _stepper(integrator: Integrator, duration: float) -> Stepper:
    if integrator.step:
        return GaussJackson(duration, math.copysign(integrator.step, duration))
    steps = integrator.steps
    if steps is not None and duration and not 0 < duration / steps[-1] <= 1:
        raise ChebgravError(f"the steps to replay run from 0 to {steps[-1]:g} s, not to {duration:g} s")
    return Dop853(duration, integrator.tolerance or 0.0, steps)


def _outgrown(dynamics: Dynamics, problem: Problem, step: float) -> bool:
    """Whether the orbit has sunk, or drag has grown, beyond what a fixed step was chosen for."""
    nearest, gm = float(dynamics.setting["nearest"]), problem.forces.field.gm
    if dynamics.setting["braking"] > _HARDEST_BRAKING * gm / nearest**2:
        return True
    conic = Conic.through(problem.start, gm)
    if nearest > 0.99 * conic.periapsis:
        return False
    sunk = Conic(nearest, conic.eccentricity)
    allowed = natural_step(problem.forces, conic) / natural_step(problem.forces, sunk)
    return allowed > _STEP_SLACK and abs(step) > _STEP_SLACK * natural_step(problem.forces, sunk)


def _integrate(
    problem: Problem,
    duration: float,
    integrator: Integrator,
    may_switch: bool,
    memory: float,
    report: Callable[[float], None],
) -> Trajectory:
    """Integrate one orbit. `report` is told the length of each interval, and may raise to end the run."""
    stepper = _stepper(integrator, duration)
    dynamics, y0 = Dynamics(problem, stepper.step), problem.initial()
    intervals: list[Interval] = []
    setting, impact, reached, strained = dynamics.setting, None, 0.0, False
    if body := dynamics.body_around(0.0, y0):
        raise ChebgravError(f"the start lies inside {body}")
    checkpoint = stepper.begin(dynamics, y0)
    fewest, most = _INTERVAL_EVALUATIONS
    evaluations, most = fewest, max(fewest, min(most, _INTERVAL_COLUMNS // problem.columns))
    while abs(reached) < abs(duration) and not impact:
        began = time.perf_counter()
        records, following, early, end = stepper.advance(dynamics, checkpoint, evaluations)
        pace = (time.perf_counter() - began) / evaluations
        end = math.copysign(min(abs(end), abs(duration)), duration)
        if not np.isfinite(records[-1]).all():
            raise ChebgravError(f"the forces are not finite somewhere within {end:g} s of the start")
        if setting["impact"] != workspace.NOWHERE:
            early = early if early * duration > 0 else 0.0
            impact = find_impact(dynamics, stepper, checkpoint, records, early, end)
            end = impact[0] if impact else end
        if stepper.step and not strained and (strained := _outgrown(dynamics, problem, stepper.step)):
            if may_switch:
                report(-abs(reached))
                raise _Unsteady
            warn(
                f"the orbit sinks too far for the fixed step of {integrator.step:g} s; dop853 would follow it"
            )
        # The first is always kept: the starter may have ended it, and that would not happen again.
        memory -= records.nbytes
        intervals.append(
            Interval(checkpoint, evaluations, end, records if memory >= 0 or not intervals else None)
        )
        report(abs(end - reached))
        checkpoint, reached = following, end
        evaluations = int(max(fewest, min(most, _INTERVAL_SECONDS / (pace + 1e-12))))
    dynamics.settle()
    last = y0.copy()
    if reached:
        stepper.sample(intervals[-1].start, records, np.array([reached]), last.reshape(1, 2, -1))
    return Trajectory(
        problem.start,
        problem.forces,
        reached,
        impact[1].name if impact else None,
        integrator,
        tuple(problem.parameters),
        int(setting["evaluations"]),
        (float(setting["nearest"]), float(setting["farthest"])),
        DenseOutput(problem, stepper, intervals, (y0, last)),
    )


def _checked_parameters(parameters: Iterable[str], forces: Forces) -> tuple[str, ...]:
    listed = isinstance(parameters, Iterable) and not isinstance(parameters, str)
    names: tuple[Any, ...] = tuple(parameters) if listed else (parameters,)
    for name in names:
        forces.parameter(name)
        if names.count(name) > 1:
            raise ChebgravError(f"the parameter {name!r} is listed twice")
    return names


def _checked_starts(start: Any, forces: Forces) -> list[State]:
    if not isinstance(forces, Forces):
        raise ChebgravError(f"forces must be Forces(field, body=...); got {type(forces).__name__}")
    starts = list(start) if isinstance(start, Iterable) else [start]
    for state in starts:
        if not isinstance(state, State):
            raise ChebgravError(
                "the start must be State(epoch, position, velocity), or a list of them; "
                f"got {checks.shown(state)}"
            )
        _check_start(state, forces)
    return starts


def _on_threads(
    job: Callable[[int], Trajectory], count: int, threads: int, stop: threading.Event
) -> list[Any]:
    """job(0), job(1) and so on. After an error or Ctrl-C, `stop` tells the jobs under way to give up."""
    if min(threads, count) < 2:
        return [job(index) for index in range(count)]
    pool = ThreadPoolExecutor(min(threads, count))
    try:
        futures = [pool.submit(job, index) for index in range(count)]
        # An endless wait would not hear Ctrl-C on every system.
        while (waited := wait(futures, 0.2, FIRST_EXCEPTION)).not_done:
            for future in waited.done:
                future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@overload
def propagate(start: State, duration: float, forces: Forces, stm: bool = ..., **more: Any) -> Trajectory: ...
@overload
def propagate(
    start: Sequence[State], duration: float, forces: Forces, stm: bool = ..., **more: Any
) -> list[Trajectory]: ...
def propagate(  # type: ignore[misc]
    start: State | Sequence[State],
    duration: float,
    forces: Forces,
    stm: bool = False,
    *,
    parameters: Iterable[str] = (),
    integrator: Integrator | str = "auto",
    field_partials: FieldPartials | None = None,
    impact: str = "warn",
    memory: float = 32e6,
    threads: int = 1,
    progress: bool | None = None,
) -> Trajectory | list[Trajectory]:
    """Propagate `start` for `duration` seconds, backward if negative. A list of states gives a list of orbits.

    stm: also integrate the state transition matrix.
    parameters: names of force parameters, such as "cd", whose sensitivities are wanted; implies `stm`.
    integrator: "auto", "gauss-jackson", "dop853", or an Integrator that sets the step or tolerance.
    field_partials: the derivatives of the field by parameters of its own, for their sensitivities.
    impact: "warn" to end an orbit where it hits a body, with a warning, or "raise" for an error.
    memory: bytes of dense output to keep, over all orbits. The rest is computed again when it is asked for.
    threads: how many orbits of a list to propagate at once.
    progress: show a bar on stderr during a long run; by default, only on a terminal.
    """
    starts = _checked_starts(start, forces)
    duration = checks.number("the duration", duration, -LONGEST_RUN, LONGEST_RUN, "s")
    names, given = _checked_parameters(parameters, forces), as_integrator(integrator)
    threads = checks.integer("threads", threads, 1, MAX_THREADS)
    memory = math.inf if memory == math.inf else checks.number("memory", memory, 0, unit="bytes")
    stm = bool(stm or names or field_partials)
    checks.choice("impact", impact, ("warn", "raise"))
    stop = threading.Event()

    @cache
    def time_series(epoch: Epoch, step: float | None) -> TimeSeries:
        return tabulate(forces, epoch, duration, (REACH + 1) * (step or 0.0))

    def report(seconds: float) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        advance(seconds)

    def run(index: int, wanted: Integrator = given) -> Trajectory:
        state = starts[index]
        chosen = choose_integrator(state, forces, wanted)
        if chosen.step and abs(duration) / chosen.step > MOST_STEPS:
            raise ChebgravError(f"steps of {chosen.step:g} s would be over the limit of {MOST_STEPS:,} steps")
        problem = Problem(state, forces, time_series(state.epoch, chosen.step), stm, names, field_partials)
        try:
            return _integrate(
                problem, duration, chosen, wanted.method == "auto", memory / len(starts), report
            )
        except _Unsteady:
            return run(index, Integrator("dop853"))

    with progress_bar("Propagating", abs(duration) * len(starts), progress) as advance:
        orbits = _on_threads(run, len(starts), threads, stop)
    if hit := [orbit for orbit in orbits if orbit.impact]:
        which = f"{len(hit)} of {len(orbits)} orbits end early; the first" if orbits[1:] else "the orbit"
        message = f"{which} hits {hit[0].impact} after {hit[0].duration:.3f} s, at {hit[0].final.epoch}"
        if impact == "raise":
            raise ChebgravError(message)
        warn(f"{message}, and ends there")
    return orbits[0] if isinstance(start, State) else orbits

"""`propagate`: checks what it is given, and integrates each orbit."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, overload

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import MAX_THREADS
from chebgrav.orbits.arguments import as_tuple, called_by_user, choice_in_any_case
from chebgrav.orbits.burns import Burn, FiniteBurn, Schedule, checked_burns
from chebgrav.orbits.doubts import warn_of_doubts, warn_of_orbits
from chebgrav.orbits.dynamics.problem import FieldPartials
from chebgrav.orbits.dynamics.time_series import TimeSeries, tabulate
from chebgrav.orbits.events import Detector, checked_events
from chebgrav.orbits.force_model import Forces, note_starts, parameter_named, problem_for
from chebgrav.orbits.integration import Integration, StepTooLong
from chebgrav.orbits.integrators.gauss_jackson import REACH
from chebgrav.orbits.integrators.selection import (
    Integrator,
    as_integrator,
    choose_integrator,
)
from chebgrav.orbits.state import State
from chebgrav.orbits.time import DAY, Duration, Epoch, EpochLike, seconds_after
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.orbits.user_function import UserFunction
from chebgrav.progress import progress_bar

LONGEST_RUN = 200 * 365.25 * DAY
MOST_STEPS = 10**9

Burns = Iterable[Burn | FiniteBurn] | Burn | FiniteBurn
Events = Iterable[Detector | UserFunction] | Detector


def check_start(start: State, forces: Forces) -> None:
    """Refuse a start that is surely inside the central body."""
    distance, radius = math.hypot(*start.position.tolist()), forces.environment.radius
    hint = ". Is it in km? Python calls take metres" if distance < radius / 100 < 10 * distance else ""
    if shape := forces.environment.shape:
        if shape.surface.is_under(fixed := forces.body.rotation(start.epoch, 0.0) @ start.position):
            raise ChebgravError(
                f"the start is {-shape.altitude(fixed):.4g} m under the surface of {forces.body}{hint}"
            )
    elif distance == 0 or distance < forces.environment.inner_radius:
        raise ChebgravError(
            f"the start is {distance:.7g} m from the centre, inside {forces.body} "
            f"(radius {radius:.7g} m){hint}"
        )


def check_steps(integrator: Integrator, duration: float) -> None:
    """Refuse a fixed step that would take too long."""
    if integrator.step and abs(duration) / integrator.step > MOST_STEPS:
        raise ChebgravError(f"steps of {integrator.step:g} s would be over the limit of {MOST_STEPS:,} steps")


def _checked_parameters(parameters: Iterable[str], forces: Forces) -> tuple[str, ...]:
    names = tuple(parameter_named(forces, name) for name in as_tuple(parameters))
    for name in names:
        forces.parameter(name)
        if names.count(name) > 1:
            raise ChebgravError(f"the parameter {name!r} is listed twice")
    return names


def checked_starts(start: Any, forces: Forces) -> list[State]:
    """A state or several as a list, once they and the forces have been found fit to propagate."""
    if not isinstance(forces, Forces):
        raise ChebgravError(f"forces must be Forces(field, body=...); got {type(forces).__name__}")
    starts = list(as_tuple(start))
    for state in starts:
        if not isinstance(state, State):
            raise ChebgravError(
                "the start must be State(epoch, position, velocity), or a list of them; "
                f"got {checks.shown(state)}"
            )
        check_start(state, forces)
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
def propagate(
    start: State,
    duration: Duration | EpochLike,
    forces: Forces,
    stm: bool = ...,
    *,
    burns: Burns = ...,
    mass: float | None = ...,
    events: Events = ...,
    parameters: Iterable[str] = ...,
    integrator: Integrator | str = ...,
    field_partials: FieldPartials | None = ...,
    impact: str = ...,
    memory: float = ...,
    threads: int = ...,
    progress: bool | None = ...,
) -> Trajectory: ...
@overload
def propagate(
    start: Sequence[State],
    duration: Duration | EpochLike,
    forces: Forces,
    stm: bool = ...,
    *,
    burns: Burns = ...,
    mass: float | None = ...,
    events: Events = ...,
    parameters: Iterable[str] = ...,
    integrator: Integrator | str = ...,
    field_partials: FieldPartials | None = ...,
    impact: str = ...,
    memory: float = ...,
    threads: int = ...,
    progress: bool | None = ...,
) -> list[Trajectory]: ...
def propagate(
    start: State | Sequence[State],
    duration: Duration | EpochLike,
    forces: Forces,
    stm: bool = False,
    *,
    burns: Burns = (),
    mass: float | None = None,
    events: Events = (),
    parameters: Iterable[str] = (),
    integrator: Integrator | str = "auto",
    field_partials: FieldPartials | None = None,
    impact: str = "warn",
    memory: float = 32e6,
    threads: int = 1,
    progress: bool | None = None,
) -> Trajectory | list[Trajectory]:
    """Propagate a state to a Trajectory, or a list of states to a list of them.

    start: the state at the beginning, or several.
    duration: in seconds, where a negative one runs backward; or the epoch at which to end.
    forces: the central field and whatever else acts.
    stm: also integrate the state transition matrix.
    burns: each a Burn or a FiniteBurn, in any order.
    mass: the spacecraft's at the start, in kg. A finite burn needs it.
    events: what to look for, such as Node(), Apsis(), Eclipse(), Altitude(100e3, stop=True) or
        Event(function).
    parameters: names of force parameters, such as "cd", whose sensitivities are wanted; implies `stm`.
    integrator: "auto", "gauss-jackson", "dop853", or an Integrator that sets the step or tolerance.
    field_partials: the derivatives of the field by parameters of its own, for their sensitivities.
    impact: "warn" to end an orbit where it hits a body, with a warning, or "raise" for an error.
    memory: bytes of dense output to keep, over all orbits. The rest is computed again when it is asked for.
    threads: how many orbits of a list to propagate at once.
    progress: show a bar on stderr during a long run; by default, only on a terminal.
    """
    starts = checked_starts(start, forces)
    durations = [seconds_after(state.epoch, "the duration", duration, LONGEST_RUN) for state in starts]
    names, given = _checked_parameters(parameters, forces), as_integrator(integrator)
    threads = checks.integer("threads", threads, 1, MAX_THREADS)
    memory = (
        math.inf
        if isinstance(memory, float) and memory == math.inf
        else checks.number("memory", memory, 0, unit="bytes")
    )
    if not (field_partials is None or isinstance(field_partials, FieldPartials)):
        raise ChebgravError(f"field_partials needs a count and a handle; got {checks.shown(field_partials)}")
    if isinstance(stm, Iterable):
        raise ChebgravError(f"stm must be True or False; got {checks.shown(stm)}")
    stm = bool(stm or names or field_partials)
    impact = choice_in_any_case("impact", impact, ("warn", "raise"))
    burns, detectors = checked_burns(burns), checked_events(events)
    mass = None if mass is None else checks.positive("the mass", mass, "kg")
    schedules = [
        Schedule(burns, state.epoch, duration, mass) if burns or mass else None
        for state, duration in zip(starts, durations, strict=True)
    ]
    if by_user := called_by_user():
        note_starts(forces, starts)
        warn_of_doubts(forces, starts)
    stop = threading.Event()
    tabulated: dict[tuple[Epoch, float | None], TimeSeries] = {}  # orbits of one epoch and step share it

    def report(seconds: float) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        advance(seconds)

    def run(index: int, better: Integrator | None = None) -> Trajectory:
        state, duration = starts[index], durations[index]
        chosen = better or choose_integrator(state, forces, given)
        check_steps(chosen, duration)
        problem = problem_for(forces, state, duration, names, stm, field_partials, schedules[index])
        if (key := (state.epoch, chosen.step)) not in tabulated:
            more = [series for event in detectors for series in event.series]
            tabulated[key] = tabulate(problem, (REACH + 1) * (chosen.step or 0.0), more)
        share = memory / len(starts)
        try:
            return Integration(
                problem, forces, tabulated[key], detectors, given, chosen, share, report
            ).trajectory()
        except StepTooLong as failure:
            return run(index, failure.better)

    with progress_bar("Propagating", sum(map(abs, durations)), progress) as advance:
        orbits = _on_threads(run, len(starts), threads, stop)
    if by_user:
        warn_of_orbits(orbits)
    if hit := [orbit for orbit in orbits if orbit.impact]:
        which = f"{len(hit)} of {len(orbits)} orbits end early; the first" if orbits[1:] else "the orbit"
        message = f"{which} hits {hit[0].impact} after {hit[0].duration:.3f} s, at {hit[0].final.epoch}"
        if impact == "raise":
            raise ChebgravError(message)
        warn(f"{message}, and ends there")
    return orbits[0] if isinstance(start, State) else orbits

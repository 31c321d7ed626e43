"""Whether a job is quicker with a table, once its build is counted, or with the harmonics.

The times come from a model and not from a clock, so one job on one machine always gets the same choice. They
are seconds on the machine of docs/performance.md, and only their ratios matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError, gathered_warnings
from chebgrav.field import Field
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.auto_table import (
    ROUGH_DEGREE,
    Survey,
    checked_job,
    covering,
    durations,
    from_cache,
    rounded_range,
    survey,
)
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Conic, Integrator, choose_integrator, natural_step
from chebgrav.orbits.propagation import Burns, Events, checked_starts
from chebgrav.orbits.shape_choice import shape_field
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Times
from chebgrav.tables.cache import find_covering
from chebgrav.tables.request import Request, Resources

_PER_TERM = 1.8e-9  # of the harmonics at one point; the rest of their time is about that of a table
_PER_POINT = 0.45e-6  # of an integration with a table
_ADAPTIVE_POINTS = 6.0  # of DOP853, for each of Gauss-Jackson on the same circle
_ROUGH_STEP = 1.5  # the survey's step over that of the job
_LEAST_BUILD = 0.5  # to load the kernels of tables, and to write and check a store
_PARALLEL_SHARE = 0.6  # of a build


class FieldChoice(NamedTuple):
    """What `choose_field` returns."""

    field: Field
    reason: str  # such as "a table would take about 4 s to build and save 0.2 s"


def _sum_seconds(model: Model, degree: int) -> float:
    """The time of the harmonics at one point, beyond that of a table."""
    rows, columns = min(model.degree, degree) + 4, min(model.order, degree) + 4
    return _PER_TERM * columns * (rows - columns / 2)


def _points(state: State, duration: float, forces: Forces, integrator: Integrator | str) -> float:
    """About how often a run on the conic through `state` evaluates the field."""
    with gathered_warnings():  # the real run will say the same
        chosen, gm = choose_integrator(state, forces, integrator), forces.field.gm
    if points := chosen.points(duration):
        return points
    conic = Conic.through(state, gm).raised(forces.environment.radius)
    e, period = conic.eccentricity, math.inf
    if e < 1:
        distances = conic.periapsis / (1 - e) * (1 - e * np.cos(np.linspace(0.1, 3.04, 16)))
        period = math.tau * math.sqrt((conic.periapsis / (1 - e)) ** 3 / gm)
    passage = min(abs(duration), 3 / conic.rate(gm)) / natural_step(forces, conic)
    if abs(duration) < period / 2:
        return _ADAPTIVE_POINTS * passage
    # The time at each distance is in proportion to that distance.
    rates = [1 / natural_step(forces, Conic(distance, 0.0)) for distance in distances]
    return _ADAPTIVE_POINTS * abs(duration) * float(np.average(rates, weights=distances))


def _build_seconds(model: Model, low: float, high: float, tolerance: float) -> float:
    from chebgrav.tables.planning.coarse import make_coarse_plan  # slow to import
    from chebgrav.tables.planning.cost import Estimate, check_fits

    try:
        request = Request(model, rounded_range(model, low, high, tolerance)[0], tolerance)
        estimate = Estimate.of(request, make_coarse_plan(request))
        threads = Resources().cores
        check_fits(request, estimate, threads, None)
    except ChebgravError:
        return math.inf
    return _LEAST_BUILD + estimate.core_seconds * (1 - _PARALLEL_SHARE + _PARALLEL_SHARE / threads)


def _compared(build: float, saving: float) -> str:
    if math.isinf(build):
        return "a table for this orbit would not fit in memory"
    times = (f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.1f}" for seconds in (build, saving))
    return "a table takes about {} s to build, and saves about {} s".format(*times)


def choose_field(
    start: State | Sequence[State],
    duration: Times,
    forces: Forces,
    tolerance: float | None = None,
    *,
    runs: float = 1,
    integrator: Integrator | str = "auto",
    burns: Burns = (),
    mass: float | None = None,
    events: Events = (),
) -> FieldChoice:
    """The quicker field for a job, as `--field auto` chooses it, and the reason.

    That is any cached table that covers the orbit; or a new one, if the job repays its build; or the
    harmonics. For a Polyhedron it is its table or its exact sum.

    start, duration, forces: as for `table_covering`.
    tolerance: the table's; None is 1e-12, or 1e-6 for a Polyhedron.
    runs: how often the orbit will be propagated. A run with the transition matrix counts as 1.5.
    integrator, burns, mass, events: as `propagate` takes them.
    """
    if isinstance(forces, Forces) and forces.environment.shape and (starts := checked_starts(start, forces)):
        jobs = [(state, span) for state in starts for span in durations(state, duration)]
        return FieldChoice(*shape_field(jobs, checks.positive("runs", runs), forces, tolerance, "auto"))
    starts, model, tolerance = checked_job(start, forces, tolerance)
    surveyed = partial(survey, starts, duration, forces, model, burns=burns, mass=mass, events=events)
    jobs = [(state, span) for state in starts for span in durations(state, duration)]
    return weighed(jobs, checks.positive("runs", runs), forces, model, tolerance, integrator, surveyed)


def weighed(
    jobs: Sequence[tuple[State, float]],
    runs: float,
    forces: Forces,
    model: Model,
    tolerance: float,
    integrator: Integrator | str,
    surveyed: Callable[[], Survey],
) -> FieldChoice:
    """The choice for some starts with their durations, each of which stands for so many `runs`."""
    harmonics = forces.field if isinstance(forces.field, Harmonics) else Harmonics(model)
    forces, each = replace(forces, field=harmonics), runs * _sum_seconds(model, model.degree)
    starts, points = [state for state, _ in jobs], sum(_points(*job, forces, integrator) for job in jobs)
    # The survey is itself a run, so it is made only if a table may come of it.
    conics = [Conic.through(state, harmonics.gm).raised(forces.environment.radius) for state in starts]
    here = [math.hypot(*state.position) - model.radius for state in starts]
    if not find_covering(model, (min(here), max(here)), tolerance):
        if each * points < _LEAST_BUILD:
            return FieldChoice(harmonics, "the job is too short to repay a table")
        low = min(conic.periapsis for conic in conics) - model.radius
        high = max(
            conic.periapsis * (1 + conic.eccentricity) / max(1 - conic.eccentricity, 0.01) for conic in conics
        )
        rough = points * (_PER_POINT + _sum_seconds(model, ROUGH_DEGREE)) / _ROUGH_STEP
        build = _build_seconds(model, low, max(high - model.radius, low + 1), tolerance) + rough
        if each * points < build:
            return FieldChoice(harmonics, _compared(build, each * points))
    found = surveyed()
    if table := from_cache(model, (found.low, found.high), tolerance):
        return FieldChoice(table, "the cache had one that covers the orbit")
    points = sum(
        max(_points(orbit.start, orbit.duration, forces, integrator), orbit.evaluations)
        for orbit in found.orbits
    )
    build = _build_seconds(model, found.low, found.high, tolerance)
    field = covering(model, found, tolerance) if each * points > build else harmonics
    return FieldChoice(field, _compared(build, each * points))

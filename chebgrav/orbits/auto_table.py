"""Finding, or building, a cached table that covers an orbit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from chebgrav import checks
from chebgrav.errors import ChebgravError, gathered_warnings, warn
from chebgrav.field import traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.burns import checked_burns
from chebgrav.orbits.dynamics.workspace import DEEPEST
from chebgrav.orbits.events import checked_events
from chebgrav.orbits.force_model import Forces, with_static_gravity
from chebgrav.orbits.propagation import Burns, Events, checked_starts, propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Times, as_seconds
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.sizes import size_text
from chebgrav.store.filesystems import WriteError
from chebgrav.tables.cache import drop_damaged, entry_lock, find_covering
from chebgrav.tables.request import DEFAULT_TOLERANCE, LOOSEST, TIGHTEST, Request

if TYPE_CHECKING:  # tables are slow to import, and a short job needs none
    from chebgrav.tables.table import Table

ROUGH_DEGREE = 20
_MARGIN = 1e-3  # of the distance, for what the higher degrees add to it
_LOWEST = -0.1  # reference radii, below which there are no tables
_MOST_BYTES = 1e9  # of a table that is taken down to the surface unasked


class Survey(NamedTuple):
    """What quick runs at a low degree show of some orbits."""

    low: float  # the altitudes (m) above the model's radius, with a margin
    high: float
    orbits: list[Trajectory]


def durations(start: State, times: Times) -> set[float]:
    """The runs from `start`, one each way at most, that reach all of `times`."""
    seconds = as_seconds(times, start.epoch)
    return {float(seconds.min(initial=0)), float(seconds.max(initial=0))} - {0} or {0.0}


def survey(starts: list[State], times: Times, forces: Forces, model: Model, **mission: Any) -> Survey:
    """`mission` is the burns, mass and events of `propagate`."""
    rough = with_static_gravity(forces, Harmonics(model.truncated(min(model.degree, ROUGH_DEGREE))))
    mission["events"] = [event for event in checked_events(mission["events"]) if event.stop]
    mission["burns"] = checked_burns(mission["burns"])
    with gathered_warnings():  # the real run will say the same
        orbits = [
            propagate(start, duration, rough, memory=0, **mission)
            for start in starts
            for duration in durations(start, times)
        ]
    distances = [distance for orbit in orbits for distance in orbit.distances]
    if any(orbit.impact == forces.body.name for orbit in orbits):  # the real one may land lower
        distances.append(DEEPEST * forces.environment.radius * (1 - forces.body.flattening))
    low, high = min(distances) * (1 - _MARGIN), max(distances) * (1 + _MARGIN)
    return Survey(low - model.radius, high - model.radius, orbits)


def from_cache(model: Model, altitude: tuple[float, float], tolerance: float) -> "Table | None":
    if path := find_covering(model, altitude, tolerance):
        from chebgrav.tables.table import Table

        try:
            return Table.open(path)
        except ChebgravError as error:
            with suppress(WriteError), entry_lock(path):
                drop_damaged(path, error)
    return None


def rounded_range(model: Model, low: float, high: float, tolerance: float) -> tuple[tuple[float, float], str]:
    """The altitudes of the table to build, and a warning if its size makes it stop short."""
    from chebgrav.tables.planning.coarse import make_coarse_plan

    # Round ranges, such as multiples of 50 km for the Earth, let other orbits use the same table.
    grid = float(f"{model.radius / 128:.0e}")

    def up_from(bottom: float) -> tuple[float, float]:
        return bottom, grid * max(math.ceil(high / grid), math.floor(bottom / grid) + 1)

    if low >= grid:
        return up_from(grid * math.floor(low / grid)), ""
    fine, reason = grid / 5, "tables go no lower than a tenth of the radius underground"
    bottom = fine * max(math.floor(low / fine), math.ceil(_LOWEST * model.radius / fine))
    while bottom < 2 * grid:
        nbytes = make_coarse_plan(Request(model, up_from(bottom), tolerance)).nbytes
        if nbytes <= _MOST_BYTES:
            break
        reason = f"one from {bottom / 1e3:g} km would take {size_text(nbytes)}"
        bottom += fine * math.ceil((2 * grid - bottom) / fine / 4)
    return up_from(bottom), (
        f"the orbit may come down to {low / 1e3:.3g} km and its table only to {bottom / 1e3:g} km, since "
        f"{reason}. Below it the harmonics answer: right, but slow"
    ) * (bottom > low)


def covering(model: Model, found: Survey, tolerance: float) -> "Table":
    """A table for the altitudes that a survey found, from the cache or newly added to it."""
    from chebgrav.tables.table import Table

    low, high, _ = found
    if table := from_cache(model, (low, high), tolerance):
        return table
    (bottom, top), shortfall = rounded_range(model, low, high, tolerance)
    if shortfall:
        warn(shortfall)
    shorter = from_cache(model, (bottom, max(high, bottom)), tolerance) if shortfall else None
    return shorter or Table.cached(model, (bottom, top), tolerance)


def can_tabulate(forces: Forces) -> bool:
    """Whether the central field is one that a table may be chosen for."""
    return isinstance(forces.field, Harmonics) or forces.field is forces.environment.shape


def table_tolerance(forces: Forces, tolerance: float | None) -> float:
    """`tolerance`, checked; or the default for a table of the central field."""
    if forces.environment.shape:
        from chebgrav.polyhedra.table import checked_tolerance

        return checked_tolerance(tolerance)
    return checks.number(
        "tolerance", DEFAULT_TOLERANCE if tolerance is None else tolerance, TIGHTEST, LOOSEST
    )


def checked_job(
    start: State | Sequence[State], forces: Forces, tolerance: float | None
) -> tuple[list[State], Model, float]:
    """The starts, the model and the tolerance of a table for some orbits."""
    if not (starts := checked_starts(start, forces)):
        raise ChebgravError("a table needs an orbit to cover, and the list of states is empty")
    if (model := traits(forces.field).model) is None:
        raise ChebgravError(
            "a table needs a field that has a model, such as Harmonics(model); a Polyhedron and Mascons have "
            "their own `tabulate`, which `chebgrav build` calls"
        )
    return starts, model, table_tolerance(forces, tolerance)


def table_covering(
    start: State | Sequence[State],
    duration: Times,
    forces: Forces,
    tolerance: float = DEFAULT_TOLERANCE,
    *,
    burns: Burns = (),
    mass: float | None = None,
    events: Events = (),
) -> "Table":
    """A table of the model in `forces.field` for this orbit, from the cache or newly added to it.

    It follows an orbit down to the surface, unless it would then take over 1 GB. In that case it stops short
    with a warning, and below it the harmonics answer.

    start: the orbit's state, or a list of states for one table that covers them all.
    duration: as `propagate` takes it; or several times to reach, such as the ends of an arc on both sides.
    forces: as `propagate` takes them.
    tolerance: the table's largest error, as a share of GM/r².
    burns, mass, events: as `propagate` takes them.
    """
    starts, model, tolerance = checked_job(start, forces, tolerance)
    return covering(
        model, survey(starts, duration, forces, model, burns=burns, mass=mass, events=events), tolerance
    )

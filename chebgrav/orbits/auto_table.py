"""Finding, or building, a cached table that covers an orbit."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from chebgrav import checks
from chebgrav.errors import ChebgravError, ChebgravWarning, warn
from chebgrav.field import traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.dynamics.workspace import DEEPEST
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.propagation import checked_starts, propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Times, as_seconds
from chebgrav.sizes import size_text
from chebgrav.store.filesystems import WriteError
from chebgrav.tables.cache import drop_damaged, entry_lock, find_covering
from chebgrav.tables.planning.coarse import make_coarse_plan
from chebgrav.tables.request import DEFAULT_TOLERANCE, LOOSEST, TIGHTEST, Request
from chebgrav.tables.table import Table

_ROUGH_DEGREE = 20
_MARGIN = 1e-3  # of the distance, for what the higher degrees add to it
_LOWEST = -0.1  # reference radii, below which there are no tables
_MOST_BYTES = 1e9  # of a table that is taken down to the surface unasked


def _altitude_range(starts: list[State], times: Times, forces: Forces, model: Model) -> tuple[float, float]:
    """The altitudes (m) above the model's radius, from quick runs at a low degree, with a margin."""
    rough = replace(forces, field=Harmonics(model.truncated(min(model.degree, _ROUGH_DEGREE))))
    distances: list[float] = []
    with warnings.catch_warnings():  # the real run will say the same
        warnings.simplefilter("ignore", ChebgravWarning)
        for start in starts:
            seconds = as_seconds(times, start.epoch)
            for duration in {seconds.min(initial=0), seconds.max(initial=0)} - {0} or {0}:
                orbit = propagate(start, duration, rough, memory=0)
                distances += orbit.distances
                if orbit.impact == forces.body.name:  # the real orbit may land elsewhere, and lower
                    distances.append(DEEPEST * forces.environment.radius * (1 - forces.body.flattening))
    return min(distances) * (1 - _MARGIN) - model.radius, max(distances) * (1 + _MARGIN) - model.radius


def _from_cache(model: Model, altitude: tuple[float, float], tolerance: float) -> Table | None:
    if path := find_covering(model, altitude, tolerance):
        try:
            return Table.open(path)
        except ChebgravError as error:
            with suppress(WriteError), entry_lock(path):
                drop_damaged(path, error)
    return None


def _rounded_range(model: Model, low: float, high: float, tolerance: float) -> tuple[float, float]:
    """The altitudes of the table to build. It stops short, with a warning, where it would grow too large."""
    # Round ranges, such as multiples of 50 km for the Earth, let other orbits use the same table.
    grid = float(f"{model.radius / 128:.0e}")

    def up_from(bottom: float) -> tuple[float, float]:
        return bottom, grid * max(math.ceil(high / grid), math.floor(bottom / grid) + 1)

    if low >= grid:
        return up_from(grid * math.floor(low / grid))
    fine, reason = grid / 5, "tables go no lower than a tenth of the radius underground"
    bottom = fine * max(math.floor(low / fine), math.ceil(_LOWEST * model.radius / fine))
    while bottom < 2 * grid:
        nbytes = make_coarse_plan(Request(model, up_from(bottom), tolerance)).nbytes
        if nbytes <= _MOST_BYTES:
            break
        reason = f"one from {bottom / 1e3:g} km would take {size_text(nbytes)}"
        bottom += fine * math.ceil((2 * grid - bottom) / fine / 4)
    if bottom > low:
        warn(
            f"the orbit may come down to {low / 1e3:.3g} km and its table only to {bottom / 1e3:g} km, since "
            f"{reason}. Below it the harmonics answer: right, but slow"
        )
    return up_from(bottom)


def table_covering(
    start: State | Sequence[State], duration: Times, forces: Forces, tolerance: float = DEFAULT_TOLERANCE
) -> Table:
    """A table of the model in `forces.field` for this orbit, from the cache or newly added to it.

    It follows an orbit down to the surface, unless it would then take over 1 GB. In that case it stops short
    with a warning, and below it the harmonics answer.

    start: the orbit's state, or a list of states for one table that covers them all.
    duration: as `propagate` takes it; or several times to reach, such as the ends of an arc on both sides.
    forces: as `propagate` takes them.
    tolerance: the table's largest error, as a share of GM/r².
    """
    if not (starts := checked_starts(start, forces)):
        raise ChebgravError("a table needs an orbit to cover, and the list of states is empty")
    if (model := traits(forces.field).model) is None:
        raise ChebgravError("a table needs a field that has a model, such as Harmonics(model)")
    tolerance = checks.number("tolerance", tolerance, TIGHTEST, LOOSEST)
    low, high = _altitude_range(starts, duration, forces, model)
    if table := _from_cache(model, (low, high), tolerance):
        return table
    bottom, top = _rounded_range(model, low, high, tolerance)
    shorter = _from_cache(model, (bottom, max(high, bottom)), tolerance) if bottom > low else None
    return shorter or Table.cached(model, (bottom, top), tolerance)

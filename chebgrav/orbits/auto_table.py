"""Finding, or building, a cached table that covers an orbit."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

from chebgrav.errors import ChebgravError, ChebgravWarning
from chebgrav.field import traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Duration, EpochLike
from chebgrav.store.filesystems import WriteError
from chebgrav.tables.cache import drop_damaged, entry_lock, find_covering
from chebgrav.tables.request import DEFAULT_TOLERANCE
from chebgrav.tables.table import Table

_ROUGH_DEGREE = 20
_MARGIN = 1e-3  # of the distance, for what the higher degrees add to it


def _altitude_range(
    start: State, duration: Duration | EpochLike, forces: Forces, model: Model
) -> tuple[float, float]:
    """The altitudes (m) above the model's radius, from a quick run at a low degree, with a margin."""
    rough = Harmonics(model.truncated(min(model.degree, _ROUGH_DEGREE)))
    with warnings.catch_warnings():  # the real run will say the same
        warnings.simplefilter("ignore", ChebgravWarning)
        nearest, farthest = propagate(start, duration, replace(forces, field=rough), memory=0).distances
    return nearest * (1 - _MARGIN) - model.radius, farthest * (1 + _MARGIN) - model.radius


def table_covering(
    start: State, duration: Duration | EpochLike, forces: Forces, tolerance: float = DEFAULT_TOLERANCE
) -> Table:
    """A table of the model in `forces.field` for this orbit, from the cache or newly added to it.

    It stops short of the surface, where tables grow very large. Below it the harmonics answer.

    start, duration, forces: the orbit, as `propagate` takes it.
    tolerance: the table's largest error, as a share of GM/r².
    """
    model = traits(forces.field).model
    if model is None:
        raise ChebgravError("a table needs a field that has a model, such as Harmonics(model)")
    low, high = _altitude_range(start, duration, forces, model)
    # Round ranges, such as multiples of 50 km for the Earth, let other orbits use the same table.
    grid = float(f"{model.radius / 128:.0e}")
    low = low if low >= grid else 2 * grid
    high = max(high, low + 1.0)
    if path := find_covering(model, (low, high), tolerance):
        try:
            return Table.open(path)
        except ChebgravError as error:
            with suppress(WriteError), entry_lock(path):
                drop_damaged(path, error)
    return Table.cached(model, (grid * math.floor(low / grid), grid * math.ceil(high / grid)), tolerance)

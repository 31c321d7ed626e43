"""The types of measurement that a fit accepts."""

from collections.abc import Sequence

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.measurements.laser import LaserRanges
from chebgrav.fitting.measurements.model import Quantity
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.radii import Radii
from chebgrav.fitting.measurements.tracking import Tracking

# Statistics are listed in this order, and a fit's RMS is that of the first quantity that it has.
TYPES: list[type[Observations]] = [
    Positions,
    Tracking,
    LaserRanges,
    Radii,
]


def quantities() -> tuple[Quantity, ...]:
    """What the registered types measure. Several types may share a quantity."""
    found: list[Quantity] = []
    for quantity in (quantity for each in TYPES for quantity in each.QUANTITIES):
        if quantity in found:
            continue
        if any(quantity.name == other.name or quantity.kinds.keys() & other.kinds for other in found):
            raise ChebgravError(f"the quantity {quantity.name!r} has the name or a kind of another")
        found.append(quantity)
    return tuple(found)


def as_sets(observations: Observations | Sequence[Observations]) -> list[Observations]:
    """One set of observations, or several, as a checked list."""
    sets: list[Observations] = []
    for data in observations if isinstance(observations, list | tuple) and observations else [observations]:
        if not (isinstance(data, Observations) and isinstance(data, tuple(TYPES))):
            raise ChebgravError(
                "observations must come from read_observations, or be one of the registered types "
                f"({', '.join(each.__name__ for each in TYPES)}); got {checks.shown(data)}"
            )
        sets.append(data)
    return sets

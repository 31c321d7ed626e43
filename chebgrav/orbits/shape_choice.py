"""Whether a job near a polyhedron is quicker with its table, by a model as in field_choice.py."""

import math
from collections.abc import Sequence

from chebgrav.field import Field
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import State

_PER_FACE = 13e-9  # s, of the exact sum at one point
_BUILD_PER_FACE = 9e-3  # s on one core, at the default tolerance
_FEWEST_FACES = 200  # below which a cell sums about as many
_POINTS, _POINTS_PER_RADIAN = 1200, 150  # of DOP853: for a landing, and as the orbit or the body turns


def shape_field(
    jobs: Sequence[tuple[State, float]], runs: float, forces: Forces, tolerance: float | None, wanted: str
) -> tuple[Field, str]:
    """The field for some starts with their durations, each of which stands for so many `runs`; and why.

    wanted: "table" or "auto". `forces` have a polyhedron, or a table of one.
    """
    from chebgrav.polyhedra.field import DEFAULT_TOLERANCE
    from chebgrav.polyhedra.table import MAX_FACES, cached_tolerance, checked_tolerance
    from chebgrav.tables.request import Resources

    shape, tolerance = forces.environment.shape, checked_tolerance(tolerance)
    assert shape is not None
    if wanted == "table":
        return shape.tabulate(tolerance, cache=True), ""
    if found := cached_tolerance(shape, tolerance):
        return shape.tabulate(found, cache=True), f"the cache had one, within {found:g}"
    if not _FEWEST_FACES <= (faces := len(shape.faces)) <= MAX_FACES:
        return shape, f"a table is for {_FEWEST_FACES} to {MAX_FACES:,} faces"
    points = 0.0
    for state, duration in jobs:
        distance = max(math.hypot(*state.position), shape.radius)
        rate = math.sqrt(shape.gm / distance**3) + abs(forces.body.orientation.rate)
        points += runs * (_POINTS + _POINTS_PER_RADIAN * rate * abs(duration))
    build = _BUILD_PER_FACE * faces * math.log(tolerance, DEFAULT_TOLERANCE) ** 3 / Resources().cores
    saving = points * _PER_FACE * faces
    reason = (
        f"a table within {tolerance:g} takes about {build:,.0f} s to build, and saves about {saving:,.1f} s"
    )
    return shape.tabulate(tolerance, cache=True) if saving > build else shape, reason

"""The positions that `chebgrav eval` is given: one on the command line, or a table of them."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, pairwise
from typing import TYPE_CHECKING, NamedTuple

from chebgrav.errors import ChebgravError, warn
from chebgrav.settings import KM, File, Number, Values, Vector, numbers

if TYPE_CHECKING:
    from chebgrav.csv_files import Block, Row
    from chebgrav.field import Floats
    from chebgrav.harmonics.geodetic import Surface

POSITION = Vector("position", "A position in the body-fixed frame.", parts=numbers("km", "x", "y", "z"))
LAT_LON_ALT = Vector(
    "lat_lon_alt",
    "A position by its latitude, east longitude and altitude.",
    parts=(*numbers("degrees", "lat", "lon"), Number("alt", unit="km")),
)
CSV = File("csv", "A file of positions in the columns x, y, z or lat, lon, alt (km, degrees). Prints CSV.")
POSITION_SETTINGS = (POSITION, LAT_LON_ALT, CSV)

_SIZE_LIMIT = 20_000_000_000  # bytes; memory sets no limit, since only a block is held at a time
_HIGHEST = 1e5 * KM  # an altitude above this, and above 20 radii, is more likely a low one in metres
_LENGTHS = {"": KM, "km": KM, "m": 1.0}
_ANGLES = {"": math.pi / 180, "deg": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0}
# For each coordinate, the names of its column and the units that may follow.
_CARTESIAN = [(("x",), _LENGTHS), (("y",), _LENGTHS), (("z",), _LENGTHS)]
_ANGULAR = [
    (("latitude", "lat"), _ANGLES),
    (("longitude", "lon", "long"), _ANGLES),
    (("altitude", "alt", "height"), _LENGTHS),
]


class PositionColumns(NamedTuple):
    """The columns of a table's three coordinates, each with the size of its unit."""

    units: dict[str, float]
    angular: bool

    def coordinates(self, block: "Block") -> tuple["Floats", "Floats | None"]:
        """Those of some rows, (n, 3), in SI units; and x, y and z in km, not rounded through metres."""
        import numpy as np

        given, units = np.column_stack(list(map(block.numbers, self.units))), np.array([*self.units.values()])
        with np.errstate(over="ignore"):  # Locator refuses what is not finite
            return given * units, None if self.angular else given / (KM / units)


def _column(row: "Row", names: tuple[str, ...], units: dict[str, float]) -> tuple[str, float] | None:
    """The heading of a coordinate's column, and the size of its unit."""
    matches = [
        match for heading in row.cells if (match := re.fullmatch(f"(?:{'|'.join(names)})(?:_(.*))?", heading))
    ]
    usable = [match for match in matches if (match[1] or "") in units]
    if len(usable) > 1:
        raise ChebgravError(f"{row.path} gives {names[0]} twice, as {usable[0][0]} and {usable[1][0]}")
    if matches and not usable:
        known = " or ".join(filter(None, units))
        raise ChebgravError(f"{row.path}: the unit of the column {matches[0][0]} must be {known}")
    return (usable[0][0], units[usable[0][1] or ""]) if usable else None


def _position_columns(first: "Row") -> PositionColumns:
    for coordinates in _CARTESIAN, _ANGULAR:
        columns = [column for names, units in coordinates if (column := _column(first, names, units))]
        if len(columns) == 3:
            return PositionColumns(dict(columns), coordinates is _ANGULAR)
    raise ChebgravError(
        f"{first.path} needs the columns x, y and z, or latitude, longitude and altitude; "
        f"it has {', '.join(first.cells)}"
    )


def _without_total(blocks: Iterator["Block"]) -> Iterator["Block"]:
    for block, following in pairwise(chain(blocks, [None])):
        assert block
        last = block.row(-1)
        cells = () if following else last.cells.values()
        if any(re.fullmatch(r"(grand )?(totals?|sum):?", cell.lower()) for cell in cells):
            raise last.error("a spreadsheet's total is not a position; remove the row")
        yield block


@contextmanager
def open_positions(path: str) -> Iterator[tuple["Row", PositionColumns, Iterator["Block"]]]:
    """A table's first row, the columns of its positions, and all of its rows."""
    from chebgrav.csv_files import first_row, open_csv

    known = [name for names, _ in _CARTESIAN + _ANGULAR for name in names]
    with open_csv(path, known, headerless=("x", "y", "z"), limit=_SIZE_LIMIT) as blocks:
        first, blocks = first_row(_without_total(blocks), ChebgravError(f"{path} holds no positions"))
        yield first, _position_columns(first), blocks


def check_one_given(values: Values) -> None:
    if sum(setting in values for setting in POSITION_SETTINGS) != 1:
        raise ChebgravError("give exactly one of --position X Y Z, --lat-lon-alt LAT LON ALT and --csv FILE")


class Locator:
    """Checks coordinates in the command line's units, and warns once of each kind of unlikely one.

    surface: what latitudes and altitudes refer to.
    radius: the body's reference radius.
    angular: whether the coordinates are latitude, longitude and altitude.
    metres_hint: what to do about lengths that are in metres.
    holds_inside: whether the field is right within that radius too.
    """

    def __init__(
        self, surface: "Surface", radius: float, angular: bool, metres_hint: str, holds_inside: bool
    ) -> None:
        self._surface, self._radius, self._angular, self._hint = surface, radius, angular, metres_hint
        self._holds_inside, self._warned_near, self._warned_far = holds_inside, holds_inside, False

    def positions(self, coordinates: "Floats", place: Callable[[int], str]) -> "Floats":
        """The Cartesian positions of coordinates (n, 3) in SI units. `place` names a row in messages."""
        import numpy as np

        from chebgrav.harmonics.convention import INNERMOST
        from chebgrav.harmonics.geodetic import to_cartesian

        radius, angular, (first, second, third) = self._radius, self._angular, coordinates.T
        for row in np.flatnonzero(~(np.abs(coordinates).max(axis=1) < 1e30))[:1]:
            raise ChebgravError(f"{place(row)}: the coordinates must be finite and below 1e27 km")
        for row in np.flatnonzero(angular & (np.abs(first) > math.pi / 2))[:1]:
            got = math.degrees(first[row])
            raise ChebgravError(f"{place(row)}: latitude must be from -90° to 90°; got {got:g}°")
        distance = self._surface[0] + third if angular else np.linalg.norm(coordinates, axis=1)
        for row in np.flatnonzero(distance < (0.0 if self._holds_inside else INNERMOST * radius))[:1]:
            hint = "" if angular else ". For a latitude, longitude and altitude use --lat-lon-alt"
            raise ChebgravError(
                f"{place(row)}: {distance[row] / KM:g} km from the centre is deep inside the body, whose "
                f"radius is {radius / KM:.8g} km{hint}"
            )
        near, far = int(distance.argmin()), int(distance.argmax())
        if distance[near] < 0.9 * radius and not self._warned_near:
            self._warned_near, depth = True, (radius - distance[near]) / KM
            warn(
                f"{place(near)}: a position is {depth:g} km inside the reference sphere: the sum may diverge"
            )
        too_high = angular and third[far] > max(_HIGHEST, 20 * radius)
        if (too_high or distance[far] > 0.9 * KM * radius) and not self._warned_far:
            self._warned_far, radii = True, distance[far] / radius
            warn(f"{place(far)}: a position is {radii:.0f} radii away. Is it in metres? {self._hint}")
        return to_cartesian(self._surface, first, second, third) if angular else coordinates

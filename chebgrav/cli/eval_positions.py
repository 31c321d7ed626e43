"""The positions that `chebgrav eval` is given: one on the command line, or a table of them."""

import math
import re
from typing import TYPE_CHECKING, NamedTuple

from chebgrav.errors import ChebgravError, warn
from chebgrav.settings import KM, File, Number, Values, Vector, numbers

if TYPE_CHECKING:
    from chebgrav.csv_files import Row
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

_LENGTHS = {"": KM, "km": KM, "m": 1.0}
_ANGLES = {"": math.pi / 180, "deg": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0}
# For each coordinate, the names of its column and the units that may follow.
_CARTESIAN = [(("x",), _LENGTHS), (("y",), _LENGTHS), (("z",), _LENGTHS)]
_ANGULAR = [
    (("latitude", "lat"), _ANGLES),
    (("longitude", "lon", "long"), _ANGLES),
    (("altitude", "alt", "height"), _LENGTHS),
]


class Given(NamedTuple):
    """Coordinates in SI units, with the place that an error should name for each."""

    coordinates: list[list[float]]
    angular: bool
    places: list[str]


class Points(NamedTuple):
    """Body-fixed positions, (n, 3), and the angles of their local frames."""

    positions: "Floats"
    latitude: "Floats"
    longitude: "Floats"


def given_positions(values: Values) -> Given:
    """What the one of POSITION_SETTINGS that was given holds."""
    if sum(setting in values for setting in POSITION_SETTINGS) != 1:
        raise ChebgravError("give exactly one of --position X Y Z, --lat-lon-alt LAT LON ALT and --csv FILE")
    if CSV in values:
        return _read(values[CSV])
    setting = POSITION if POSITION in values else LAT_LON_ALT
    return Given([list(values[setting])], setting is LAT_LON_ALT, [setting.flag])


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


def _read(path: str) -> Given:
    from chebgrav.csv_files import read_csv

    known = [name for names, _ in _CARTESIAN + _ANGULAR for name in names]
    rows = list(read_csv(path, known, headerless=("x", "y", "z")))
    if not rows:
        raise ChebgravError(f"{path} holds no positions")
    if any(re.fullmatch(r"(grand )?(totals?|sum):?", cell.lower()) for cell in rows[-1].cells.values()):
        raise rows[-1].error("a spreadsheet's total is not a position; remove the row")
    for coordinates in _CARTESIAN, _ANGULAR:
        columns = [column for names, units in coordinates if (column := _column(rows[0], names, units))]
        if len(columns) == 3:
            values = [[row.number(heading) * unit for heading, unit in columns] for row in rows]
            return Given(values, coordinates is _ANGULAR, [f"{path}, line {row.line}" for row in rows])
    raise ChebgravError(
        f"{path} needs the columns x, y and z, or latitude, longitude and altitude; "
        f"it has {', '.join(rows[0].cells)}"
    )


def located(given: Given, surface: "Surface", radius: float) -> Points:
    """The positions, checked in the command line's units against a body of this reference radius."""
    import numpy as np

    from chebgrav.harmonics import geodetic
    from chebgrav.harmonics.convention import INNERMOST

    distances = []
    for (first, second, third), place in zip(given.coordinates, given.places, strict=True):
        distance = surface[0] + third if given.angular else math.hypot(first, second, third)
        if not math.hypot(first, second, third) < 1e30:
            raise ChebgravError(f"{place}: the coordinates must be finite and below 1e27 km")
        if given.angular and abs(first) > math.pi / 2:
            raise ChebgravError(f"{place}: latitude must be from -90° to 90°; got {math.degrees(first):g}°")
        if distance < INNERMOST * radius:
            hint = "" if given.angular else ". For a latitude, longitude and altitude use --lat-lon-alt"
            raise ChebgravError(
                f"{place}: {distance / KM:g} km from the centre is deep inside the body, whose radius is "
                f"{radius / KM:.8g} km{hint}"
            )
        distances.append(distance)
    nearest, farthest = min(distances), max(distances)
    if nearest < 0.9 * radius:
        warn(f"a position is {(radius - nearest) / KM:g} km inside the reference sphere: the sum may diverge")
    if farthest > 0.9 * KM * radius:
        warn(f"a position is {farthest / radius:.0f} radii away. Is it in metres? Commands take km")
    values = np.array(given.coordinates)
    if given.angular:
        return Points(geodetic.to_cartesian(surface, *values.T), values[:, 0], values[:, 1])
    return Points(values, *geodetic.angles_of(surface, values))

"""CSV files of positions, of ranges and range rates, and of stations."""

import math
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from chebgrav.checks import shown
from chebgrav.csv_files import MissingHeaderError, Row, read_csv
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import (
    Settings,
    choose_satellite,
    find_station,
    unknown_station,
)
from chebgrav.fitting.measurements.csv_columns import (
    LENGTH,
    SPEED,
    Column,
    find_column,
    missing_columns,
    row_sigmas,
    row_times,
)
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.stations import geodetic
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.text import PathLike

_ANGLE = {"deg": math.pi / 180, "rad": 1.0, "degrees": math.pi / 180}
_KNOWN = ("time", "epoch", "jd", "mjd", "x", "y", "z", "station", "range")
_SAME_PLACE = 1e-3  # m


def _triple(row: Row, units: Mapping[str, float], prefix: str = "") -> list[Column]:
    """The columns of x, y and z, or none unless all three are there."""
    found = [column for axis in "xyz" if (column := find_column(row, units, prefix + axis))]
    return found if len(found) == 3 else []


def _positions(rows: Sequence[Row], settings: Settings, name: str) -> Positions:
    axes, rates = _triple(rows[0], LENGTH), _triple(rows[0], SPEED, "v")
    if not axes:
        raise missing_columns(rows[0], "the columns x_km, y_km and z_km, or station and range_km")
    frames = {row.cells.get("frame", "").upper() for row in rows} - {""}
    if len(frames) > 1 and not settings.frame:
        raise ChebgravError(f"{rows[0].path} mixes the frames {', '.join(map(shown, sorted(frames)))}")
    sigmas: list[Column | None] = [*_triple(rows[0], LENGTH, "sigma_")] or [
        find_column(rows[0], LENGTH, "sigma")
    ]
    return Positions(
        *row_times(rows, settings.scale),
        [[axis.of(row) for axis in axes] for row in rows],
        frame=settings.frame or next(iter(frames), "GCRF"),
        velocities=[[rate.or_nan(row) for rate in rates] for row in rows] if rates else None,
        sigma=np.column_stack([row_sigmas(rows, column) for column in sigmas]),
        name=name,
    )


def _places(rows: Sequence[Row], label: str) -> dict[str, Floats] | None:
    """The stations of rows that have columns for their coordinates."""
    axes = _triple(rows[0], LENGTH)
    latitude = find_column(rows[0], _ANGLE, "latitude", "lat")
    longitude = find_column(rows[0], _ANGLE, "longitude", "lon")
    height = find_column(rows[0], LENGTH, "height", "altitude", "alt")
    if not (columns := axes or ([latitude, longitude, height] if latitude and longitude and height else [])):
        return None
    stations: dict[str, Floats] = {}
    for row in rows:
        if not (name := unicodedata.normalize("NFC", row.cells[label])):
            raise row.error("the station has no name")
        if name in stations and not any(row.cells[column.name] for column in columns):
            continue
        place = np.array([column.of(row) for column in columns])
        if not axes:
            if abs(place[0]) > math.pi / 2:
                raise row.error(f"the latitude must be within ±90°; got {shown(row.cells[columns[0].name])}")
            place = geodetic(*place)
        if np.abs(stations.setdefault(name, place) - place).max() > _SAME_PLACE:
            raise row.error(f"the station {name} has other coordinates on an earlier line")
    return stations


def _tracking(rows: Sequence[Row], settings: Settings, name: str) -> Tracking:
    stations = {**(_places(rows, "station") or {}), **settings.stations}
    names = []
    for row in rows:
        if not (station := find_station(row.cells["station"], stations)):
            raise row.error(unknown_station(shown(row.cells["station"]), stations))
        names.append(station)
    epoch, seconds = row_times(rows, settings.scale)
    share = 0.5 if settings.round_trip else 1.0
    parts = []
    for kind, units, stems in (
        ("range", LENGTH, ["range"]),
        ("range_rate", SPEED, ["range_rate", "doppler"]),
    ):
        if column := find_column(rows[0], units, *stems):
            values = share * np.array([column.or_nan(row) for row in rows])
            spellings = [f"sigma_{stem}" for stem in stems] + [f"{stem}_sigma" for stem in stems]
            sigma = share * row_sigmas(rows, find_column(rows[0], units, *spellings))
            columns = seconds, np.array(names), np.full(len(rows), kind), values, sigma
            parts.append([column[~np.isnan(values)] for column in columns])
    if not parts:
        raise missing_columns(rows[0], "a column range_km or range_rate_km_s beside station")
    seconds, where, kinds, values, sigma = map(np.concatenate, zip(*parts, strict=True))
    return Tracking(epoch, seconds, where, kinds, values, stations, sigma=sigma, name=name)


def read(path: PathLike, settings: Settings) -> Positions | Tracking:
    """Tracking if there is a column of stations, and positions otherwise."""
    try:
        rows = list(read_csv(path, _KNOWN))
    except MissingHeaderError:
        raise ChebgravError(
            f"{path} is not an SP3, OEM or TDM file, nor CSV under a header such as time,x_km,y_km,z_km "
            "or time,station,range_km"
        ) from None
    if not rows:
        raise ChebgravError(f"{path} holds no observations")
    name = settings.satellite or "SATELLITE"
    if "satellite" in rows[0].cells:
        name = choose_satellite(
            path, dict.fromkeys(row.cells["satellite"] for row in rows), settings.satellite
        )
        rows = [row for row in rows if row.cells["satellite"] == name]
    return (_tracking if "station" in rows[0].cells else _positions)(rows, settings, name)


def read_stations(path: PathLike) -> dict[str, Floats]:
    """Stations by name, with body-fixed positions in metres."""
    rows = list(read_csv(path, ("station", "name", "latitude", "lat", "longitude", "lon", "x", "y", "z")))
    if not rows:
        raise ChebgravError(f"{path} holds no stations")
    label = next((name for name in ("station", "name") if name in rows[0].cells), None)
    if not (stations := label and _places(rows, label)):
        raise missing_columns(
            rows[0], "station, and latitude_deg, longitude_deg and height_m or x_m, y_m and z_m"
        )
    return stations

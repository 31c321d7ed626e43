"""CSV files of positions, of ranges and range rates, and of stations."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.csv_files import Row, read_csv
from chebgrav.dates import SCALES, spreadsheet_to_iso
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import (
    KM,
    Settings,
    Times,
    choose_satellite,
    find_station,
    unknown_station,
)
from chebgrav.fitting.measurements.observations import Positions, Tracking, geodetic
from chebgrav.text import PathLike

LENGTH = {"km": KM, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
SPEED = {f"{unit}{per}": size for unit, size in LENGTH.items() for per in ("_s", "_per_s", "ps")}
_ANGLE = {"deg": math.pi / 180, "rad": 1.0, "degrees": math.pi / 180}
_TIMES = ("time", "epoch", "datetime", "date_time", "timestamp", "date", *(name.lower() for name in SCALES))
_KNOWN = ("time", "epoch", "x", "y", "z", "station", "range")
_SAME_PLACE = 1e-3  # m

_ENDING = re.compile(r"(.*\d:\d\d(?:[.,]\d*)?)\s*(?:([A-Za-z]+)|\+00(?::?00)?)")


class Column(NamedTuple):
    name: str
    unit: float

    def of(self, row: Row) -> float:
        return row.number(self.name) * self.unit

    def or_nan(self, row: Row) -> float:
        return self.of(row) if row.cells[self.name] else math.nan


def find_column(row: Row, units: Mapping[str, float], *stems: str) -> Column | None:
    """The column with one of these names, which must state its unit."""
    for stem in stems:
        for unit, size in units.items():
            if f"{stem}_{unit}" in row.cells:
                return Column(f"{stem}_{unit}", size)
        if stem in row.cells:
            names = " or ".join(
                f"{stem}_{unit}" for unit in units if not unit.endswith(("per_s", "ps", "rees"))
            )
            raise ChebgravError(f"{row.path}: the column {stem!r} must name its unit, as {names}")
    return None


def _triple(row: Row, units: Mapping[str, float], prefix: str = "") -> list[Column]:
    """The columns of x, y and z, or none unless all three are there."""
    found = [column for axis in "xyz" if (column := find_column(row, units, prefix + axis))]
    return found if len(found) == 3 else []


def _lacks(row: Row, needed: str) -> ChebgravError:
    return ChebgravError(f"{row.path} needs {needed}; its columns are {', '.join(row.cells)}")


def row_times(rows: Sequence[Row], settings: Settings) -> tuple[Any, Floats]:
    """The scale is the option's, or else the cell's, the scale column's, the heading's, or UTC."""
    headings = [name for name in rows[0].cells if name.startswith(_TIMES)]
    dated = [
        name for name in headings if re.match(r"\d{4}-\d", spreadsheet_to_iso(rows[0].cells[name]))
    ] or headings
    if not dated:
        raise _lacks(rows[0], "a column 'time' with times such as 2024-01-31T12:00:00")
    name = dated[0]
    clock = next((other for other in headings if re.match(r"\d\d?:\d\d", rows[0].cells[other])), None)
    words = f"{name}_{clock}".upper().split("_")
    default = next((word for word in words if word in (*SCALES, "UT1", "TCB", "TCG", "LOCAL")), "UTC")
    times = Times(rows[0].path)
    for row in rows:
        text = row.cells[name].lstrip("'") + (f" {row.cells[clock]}" if clock and clock != name else "")
        scale = row.cells.get("scale") or row.cells.get("time_scale") or default
        if found := _ENDING.fullmatch(text[:100]):
            text, scale = found[1], "UTC" if found[2] in (None, "Z", "z") else found[2]
        times.add(row.line, spreadsheet_to_iso(text), settings.scale or scale)
    return times.resolve()


def row_sigmas(rows: Sequence[Row], column: Column | None) -> Floats:
    sigmas = np.array([column.or_nan(row) if column else math.nan for row in rows])
    for index in np.flatnonzero(sigmas <= 0)[:1]:
        raise rows[index].error(f"a sigma must be above 0; got {sigmas[index]:g}")
    return sigmas


def _positions(rows: Sequence[Row], settings: Settings, name: str) -> Positions:
    axes, rates = _triple(rows[0], LENGTH), _triple(rows[0], SPEED, "v")
    if not axes:
        raise _lacks(rows[0], "the columns x_km, y_km and z_km, or station and range_km")
    frames = {row.cells.get("frame", "").upper() for row in rows} - {""}
    if len(frames) > 1 and not settings.frame:
        raise ChebgravError(f"{rows[0].path} mixes the frames {', '.join(map(shown, sorted(frames)))}")
    sigmas: list[Column | None] = [*_triple(rows[0], LENGTH, "sigma_")] or [
        find_column(rows[0], LENGTH, "sigma")
    ]
    return Positions(
        *row_times(rows, settings),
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
    epoch, seconds = row_times(rows, settings)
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
        raise _lacks(rows[0], "a column range_km or range_rate_km_s beside station")
    seconds, where, kinds, values, sigma = map(np.concatenate, zip(*parts, strict=True))
    return Tracking(epoch, seconds, where, kinds, values, stations, sigma=sigma, name=name)


def read(path: PathLike, settings: Settings) -> Positions | Tracking:
    """Tracking if there is a column of stations, and positions otherwise."""
    try:
        rows = list(read_csv(path, _KNOWN))
    except ChebgravError as error:
        if "has no header" not in str(error):
            raise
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
        raise _lacks(rows[0], "station, and latitude_deg, longitude_deg and height_m or x_m, y_m and z_m")
    return stations

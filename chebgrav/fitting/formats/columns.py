"""CSV files of positions, of tracking, and of stations."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.checks import shown
from chebgrav.csv_files import Block, Row, first_row, open_csv
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import (
    Settings,
    choose_satellite,
    find_station,
    is_wanted,
    one_frame,
    unknown_station,
)
from chebgrav.fitting.formats.plausibility import warn_if_body_fixed, warn_if_in_metres
from chebgrav.fitting.measurements.angles import largest_value
from chebgrav.fitting.measurements.csv_columns import (
    LENGTH,
    SPEED,
    Column,
    find_column,
    missing_columns,
    optional_values,
    sigma_values,
)
from chebgrav.fitting.measurements.csv_times import read_timed
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.stations import geodetic
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.text import PathLike

_ANGLE = {"deg": math.pi / 180, "rad": 1.0, "degrees": math.pi / 180}
_KNOWN = ("time", "epoch", "jd", "mjd", "x", "y", "z", "station", "range")
_KNOWN_OF_STATIONS = ("station", "name", "latitude", "lat", "longitude", "lon", "x", "y", "z")
_TRACKED = (("range", LENGTH, ["range"]), ("range_rate", SPEED, ["range_rate", "doppler"]))
_FINE_ANGLE = _ANGLE | {"arcsec": math.pi / 648_000}
_ANGLE_PAIRS = (
    {"azimuth": ["azimuth", "az"], "elevation": ["elevation", "el"]},
    {"right_ascension": ["right_ascension", "ra"], "declination": ["declination", "dec"]},
)
_SAME_PLACE = 1e-3  # m


def _triple(row: Row, units: Mapping[str, float], prefix: str = "") -> list[Column]:
    """The columns of x, y and z, or none unless all three are there."""
    found = [column for axis in "xyz" if (column := find_column(row, units, prefix + axis))]
    return found if len(found) == 3 else []


def _positions(first: Row, blocks: Iterable[Block], settings: Settings, name: str) -> Positions:
    axes, rates = _triple(first, LENGTH), _triple(first, SPEED, "v")
    if not axes:
        raise missing_columns(first, "the columns x_km, y_km and z_km, or station and range_km")
    sigmas: list[Column | None] = [*_triple(first, LENGTH, "sigma_")] or [find_column(first, LENGTH, "sigma")]
    frames: set[str] = set()

    def values(block: Block) -> list[Floats]:
        if "frame" in first.cells:
            frames.update(frame.upper() for frame in set(block.texts("frame")) if frame)
        return [
            np.column_stack([axis.values(block) for axis in axes]),
            np.column_stack([optional_values(block, rate) for rate in rates]) if rates else np.empty(0),
            np.column_stack([sigma_values(block, column) for column in sigmas]),
        ]

    epoch, seconds, (positions, velocities, sigma) = read_timed(first, blocks, values, settings.scale)
    data = Positions(
        epoch,
        seconds,
        positions,
        frame=one_frame(first.path, frames, settings),
        velocities=velocities if rates else None,
        sigma=sigma,
        name=name,
    )
    if axes[0].unit == LENGTH["km"]:
        warn_if_in_metres(first.path, data)
    if not (settings.frame or frames):
        warn_if_body_fixed(first.path, data)
    return data


def _place_columns(row: Row) -> list[Column]:
    """The columns of a station's x, y and z, or of its latitude, longitude and height, or none."""
    latitude = find_column(row, _ANGLE, "latitude", "lat")
    longitude = find_column(row, _ANGLE, "longitude", "lon")
    height = find_column(row, LENGTH, "height", "altitude", "alt")
    return _triple(row, LENGTH) or (
        [latitude, longitude, height] if latitude and longitude and height else []
    )


def _add_places(block: Block, label: str, columns: list[Column], stations: dict[str, Floats]) -> None:
    """Add to `stations` those whose coordinates stand in these rows."""
    cells = list(zip(block.texts(label), *(block.texts(column.name) for column in columns), strict=True))
    first_rows = dict(zip(reversed(cells), reversed(range(len(cells))), strict=True))
    for row in map(block.row, sorted(first_rows.values())):
        if not (name := unicodedata.normalize("NFC", row.cells[label])):
            raise row.error("the station has no name")
        if name in stations and not any(row.cells[column.name] for column in columns):
            continue
        place = np.array([column.of(row) for column in columns])
        if columns[0].name.startswith("lat"):
            if abs(place[0]) > math.pi / 2:
                raise row.error(f"the latitude must be within ±90°; got {shown(row.cells[columns[0].name])}")
            place = geodetic(*place)
        if np.abs(stations.setdefault(name, place) - place).max() > _SAME_PLACE:
            raise row.error(f"the station {name} has other coordinates on an earlier line")


def _measured(first: Row) -> dict[str, tuple[Column, Column | None]]:
    """The columns of the values and the sigmas of each kind. Angles count only in pairs."""
    tracked, kinds = list(_TRACKED), {}
    endings = [f"_{unit}" for unit in _FINE_ANGLE]
    if not any(heading.startswith(("range", "doppler")) for heading in first.cells):
        endings.append("")  # which `find_column` refuses with its reason
    for pair in _ANGLE_PAIRS:
        if all(
            any(stem + end in first.cells for stem in stems for end in endings) for stems in pair.values()
        ):
            tracked += [(kind, _FINE_ANGLE, stems) for kind, stems in pair.items()]
    for kind, units, stems in tracked:
        if column := find_column(first, units, *stems):
            spellings = [f"sigma_{stem}" for stem in stems] + [f"{stem}_sigma" for stem in stems]
            kinds[kind] = column, find_column(first, units, *spellings)
    if not kinds:
        raise missing_columns(
            first,
            "a column range_km or range_rate_km_s beside station, or azimuth_deg and elevation_deg, or "
            "ra_deg and dec_deg",
        )
    return kinds


def _tracking(first: Row, blocks: Iterable[Block], settings: Settings, name: str) -> Tracking:
    place_columns, kinds = _place_columns(first), _measured(first)
    places, frames = dict[str, Floats](), set[str]()

    def values(block: Block) -> list[NDArray[Any]]:
        if place_columns:
            _add_places(block, "station", place_columns, places)
        stations, cells = {**places, **settings.stations}, block.texts("station")
        found = {cell: find_station(cell, stations) for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, station in found.items() if not station):
            raise block.row(cells.index(cell)).error(unknown_station(shown(cell), stations))
        if "frame" in first.cells and "declination" in kinds:
            frames.update(frame.upper() for frame in set(block.texts("frame")) if frame)
        measured = np.column_stack([optional_values(block, column) for column, _ in kinds.values()])
        for row, which in np.argwhere(abs(measured) > list(map(largest_value, kinds)))[:1].tolist():
            kind, (column, _) = list(kinds.items())[which]
            limit, cell = largest_value(kind) / column.unit, block.row(row).cells[column.name]
            raise block.row(row).error(f"{column.name} must be within ±{limit:.6g}; got {shown(cell)}")
        return [
            np.array([found[cell] for cell in cells]),
            measured,
            np.column_stack([sigma_values(block, column) for _, column in kinds.values()]),
        ]

    epoch, seconds, (names, measured, sigma) = read_timed(first, blocks, values, settings.scale)
    which, row = np.nonzero(~np.isnan(measured.T))
    return Tracking(
        epoch,
        seconds[row],
        names[row],
        np.array(list(kinds))[which],
        measured[row, which],
        settings.stations.before(places),
        sigma=sigma[row, which],
        frame=one_frame(first.path, frames, settings) if "declination" in kinds else "GCRF",
        name=name,
    )


def _of_one_satellite(path: PathLike, blocks: Iterable[Block], wanted: str | None) -> Iterator[Block]:
    """The rows of the satellite that the user means. It is an error if there is none, or several."""
    held: dict[str, None] = {}
    chosen: set[str] = set()
    for block in blocks:
        names = block.texts("satellite")
        chosen.update(name for name in dict.fromkeys(names) if is_wanted(name, held, wanted))
        if any(kept := [name in chosen for name in names]):
            yield block.where(kept)
    choose_satellite(path, held, wanted)


def read(path: PathLike, settings: Settings) -> Positions | Tracking:
    """Tracking if there is a column of stations, and positions otherwise."""
    empty = NoObservationsError(f"{path} holds no observations")
    with open_csv(path, _KNOWN) as blocks:
        first, blocks = first_row(blocks, empty)
        if "satellite" in first.cells:
            first, blocks = first_row(_of_one_satellite(path, blocks, settings.satellite), empty)
        name = first.cells.get("satellite", settings.satellite or "SATELLITE")
        return (_tracking if "station" in first.cells else _positions)(first, blocks, settings, name)


def read_stations(path: PathLike) -> dict[str, Floats]:
    """Stations by name, with body-fixed positions in metres."""
    stations: dict[str, Floats] = {}
    with open_csv(path, _KNOWN_OF_STATIONS) as blocks:
        first, blocks = first_row(blocks, ChebgravError(f"{path} holds no stations"))
        label = next((name for name in ("station", "name") if name in first.cells), None)
        if not (label and (columns := _place_columns(first))):
            raise missing_columns(
                first, "station, and latitude_deg, longitude_deg and height_m or x_m, y_m and z_m"
            )
        for block in blocks:
            _add_places(block, label, columns, stations)
    return stations

"""Opening an observation file, whose format is told by its content."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.csv_files import MissingHeaderError
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats import columns
from chebgrav.fitting.formats.ccsds import message_type
from chebgrav.fitting.formats.common import Settings, read_head
from chebgrav.fitting.formats.element_sets import element_sets
from chebgrav.fitting.formats.registry import FORMATS
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.stations import station_positions
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.orbits.frames import frame_name
from chebgrav.text import PathLike

PATHS = ("half", "whole")


def _read(path: PathLike, settings: Settings) -> Positions | Tracking:
    if not (head := read_head(path)):
        raise NoObservationsError(f"{path} is empty")
    for each in FORMATS:
        if each.recognises(head):
            return each.read(path, settings)
    if element_sets(path, head) is not None:
        raise ChebgravError(
            f"{path} holds mean elements, not observations; they can give a start (--start, --guess)"
        )
    if message := message_type(head):
        raise ChebgravError(f"{path} is a CCSDS {message}; observations come from an OEM or a TDM")
    try:
        return columns.read(path, settings)
    except MissingHeaderError:
        raise ChebgravError(
            f"{path} is not in a known format ({', '.join(each.NAME for each in FORMATS)}), nor CSV under a "
            "header such as time,x_km,y_km,z_km or time,station,range_km"
        ) from None


def _path(name: str, given: str | None, round_trip: bool) -> str | None:
    if given is None:
        return "whole" if round_trip else None
    return checks.choice(name, given.lower() if isinstance(given, str) else given, PATHS)


def read_observations(
    path: PathLike,
    *,
    satellite: str | None = None,
    stations: PathLike | Mapping[str, ArrayLike] | None = None,
    frame: str | None = None,
    scale: str | None = None,
    round_trip: bool = False,
    range_path: str | None = None,
    doppler_path: str | None = None,
) -> Positions | Tracking:
    """Read positions (SP3, OEM, STK, CPF, Horizons, GMAT, CSV), or ranges and range rates (TDM, CSV).

    path: the file, which may be compressed. Its content tells its format.
    satellite: which one to read, if the file has several.
    stations: a CSV file of stations, or their body-fixed positions in metres by name. A TDM needs them.
    frame, scale: the frame of positions and the time scale, in place of the file's own.
    round_trip: whether two-way ranges and range rates are both for the whole path.
    range_path: "half" or "whole", for two-way ranges alone. By default a distance is half of the path, and a
        light time is the whole of it.
    doppler_path: the same for two-way range rates, which by default are for half of the path.
    """
    paths = {
        "range": _path("range_path", range_path, round_trip),
        "range_rate": _path("doppler_path", doppler_path, round_trip),
    }
    if stations is None or isinstance(stations, Mapping):
        places = station_positions(stations or {})
    else:
        places = columns.read_stations(stations)
    settings = Settings(
        None if satellite is None else str(satellite).strip(),
        places,
        None if frame is None else str(frame).strip().upper(),
        None if scale is None else str(scale).strip().upper(),
        range_path=paths["range"],
    )
    data = _read(path, settings)
    if isinstance(data, Positions):
        frame_name(data.frame)  # which warns of an ambiguous one
    elif whole := [kind for kind, share in paths.items() if share == "whole"]:
        links = np.where(np.isin(data.kind, whole) & (data.link == "two-way"), 2, 1)
        return replace(data, values=data.values / links, sigma=data.sigma / links)
    return data

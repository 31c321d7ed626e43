"""Opening an observation file, whose format is told by its content."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chebgrav import checks
from chebgrav.csv_files import MissingHeaderError
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats import columns
from chebgrav.fitting.formats.ccsds import message_type
from chebgrav.fitting.formats.common import Settings, read_head
from chebgrav.fitting.formats.element_sets import element_sets
from chebgrav.fitting.formats.registry import FORMATS, FileObservations
from chebgrav.fitting.formats.station_files import Source, read_stations
from chebgrav.fitting.measurements.laser import LIMITS, LaserRanges
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.orbits.frames import frame_name
from chebgrav.text import PathLike

PATHS = ("half", "whole")


def _read(path: PathLike, settings: Settings) -> FileObservations:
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
    stations: Source | Sequence[Source] | None = None,
    frame: str | None = None,
    scale: str | None = None,
    round_trip: bool = False,
    range_path: str | None = None,
    doppler_path: str | None = None,
    troposphere: bool | None = None,
    centre_of_mass: float | None = None,
) -> FileObservations:
    """Read positions (SP3, OEM, STK, CPF, Horizons, GMAT, CSV), tracking (TDM, CSV) or laser ranges (CRD).

    path: the file, which may be compressed. Its content tells its format.
    satellite: which one to read, if the file has several.
    stations: a CSV, SINEX or BLQ file of stations, or their body-fixed positions in metres by name; or a list
        of such. TDM and CRD files need them.
    frame, scale: the frame of positions or right ascensions, and the time scale, in place of the file's own.
    round_trip: whether two-way ranges and range rates are both for the whole path.
    range_path: "half" or "whole", for two-way ranges alone. By default a distance is half of the path, and a
        light time is the whole of it.
    doppler_path: the same for two-way range rates, which by default are for half of the path.
    troposphere: whether radio ranges, rates and elevations still have the effect of the Earth's air. By
        default only elevations do.
    centre_of_mass: for laser ranges, by how many metres it is further away than the reflectors.
    """
    paths = {
        "range": _path("range_path", range_path, round_trip),
        "range_rate": _path("doppler_path", doppler_path, round_trip),
    }
    if centre_of_mass is not None:
        centre_of_mass = checks.number("centre_of_mass", centre_of_mass, *LIMITS["centre_of_mass"])
    settings = Settings(
        None if satellite is None else str(satellite).strip(),
        read_stations(stations),
        None if frame is None else str(frame).strip().upper(),
        None if scale is None else str(scale).strip().upper(),
        range_path=paths["range"],
        centre_of_mass=centre_of_mass,
    )
    data = _read(path, settings)
    if not isinstance(data, LaserRanges):
        frame_name(data.frame)  # which warns of an ambiguous one
    if not isinstance(data, Tracking):
        return data
    if troposphere is not None:
        data = replace(data, troposphere=troposphere)
    if whole := [kind for kind, share in paths.items() if share == "whole"]:
        links = np.where(np.isin(data.kind, whole) & (data.link == "two-way"), 2, 1)
        return replace(data, values=data.values / links, sigma=data.sigma / links)
    return data

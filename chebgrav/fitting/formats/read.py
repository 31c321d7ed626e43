"""Opening an observation file, whose format is told by its content."""

import re
from collections.abc import Mapping
from itertools import islice

from numpy.typing import ArrayLike

from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats import columns, oem, sp3, tdm
from chebgrav.fitting.formats.common import Settings
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.stations import station_positions
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.text import PathLike, read_lines

_HEAD_LINES = 200
_CCSDS = re.compile(r"^\s*CCSDS_(\w+)_VERS|(<)(?:\w+:)?(oem|tdm|opm|omm|ocm|aem|apm|cdm)\b", re.I | re.M)


def read_observations(
    path: PathLike,
    *,
    satellite: str | None = None,
    stations: PathLike | Mapping[str, ArrayLike] | None = None,
    frame: str | None = None,
    scale: str | None = None,
    round_trip: bool = False,
) -> Positions | Tracking:
    """Read positions (SP3, CCSDS OEM, CSV), or ranges and range rates (CCSDS TDM, CSV).

    path: the file, which may be gzipped. Its content tells its format.
    satellite: which one to read, if the file has several.
    stations: a CSV file of stations, or their body-fixed positions in metres by name. A TDM needs them.
    frame, scale: the frame of positions and the time scale, in place of the file's own.
    round_trip: whether two-way values are for the whole path. By default they are half of it.
    """
    if stations is None or isinstance(stations, Mapping):
        places = station_positions(stations or {})
    else:
        places = columns.read_stations(stations)
    settings = Settings(
        None if satellite is None else str(satellite).strip(),
        places,
        None if frame is None else str(frame).upper(),
        None if scale is None else str(scale),
        round_trip,
    )
    head = [line[:1000].strip() for _, line in islice(read_lines(path), _HEAD_LINES)]
    if any(sp3.HEADER.match(line) for line in head):
        return sp3.read(path, settings)
    if found := _CCSDS.search("\n".join(head)):
        message, xml = (found[1] or found[3]).upper(), bool(found[2])
        if message not in ("OEM", "TDM"):
            raise ChebgravError(f"{path} is a CCSDS {message}; observations come from an OEM or a TDM")
        return (oem if message == "OEM" else tdm).read(path, settings, xml)
    return columns.read(path, settings)

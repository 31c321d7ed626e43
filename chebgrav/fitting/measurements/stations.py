"""Where ground stations are."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.observations import as_numbers
from chebgrav.units import in_unit


def station_positions(stations: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """A checked copy of a mapping from names to body-fixed positions."""
    if not isinstance(stations, Mapping):
        raise ChebgravError(f"stations must map names to positions; got {checks.shown(stations)}")
    for name, position in stations.items():
        if np.ndim(in_unit(f"station {name}", position, "m")) != 1:
            raise ChebgravError(f"the position of station {name} must be three numbers, in metres")
    return {
        str(name): as_numbers(f"station {name}", position, (3,), "m") for name, position in stations.items()
    }


def geodetic(latitude: float, longitude: float, height: float = 0.0) -> Floats:
    """The Earth-fixed position of a place given on the WGS 84 ellipsoid, in radians and metres."""
    import erfa

    latitude = checks.number("latitude", latitude, -math.pi / 2, math.pi / 2, "rad")
    return erfa.gd2gc(1, checks.number("longitude", longitude), latitude, checks.number("height", height))

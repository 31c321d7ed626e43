"""Latitude, longitude and altitude on a body's spheroid."""

from typing import NamedTuple

import numpy as np
from erfa import ufunc

from chebgrav.orbits.time import Floats


class GroundTrack(NamedTuple):
    """Geodetic coordinates, in radians and metres. The longitude is east, from −π to π."""

    latitude: Floats
    longitude: Floats
    altitude: Floats


def geodetic(fixed: Floats, radius: float, flattening: float) -> GroundTrack:
    """The coordinates of body-fixed positions (..., 3)."""
    if radius and flattening:
        longitude, latitude, altitude, _ = ufunc.gc2gde(radius, flattening, fixed)
    else:
        longitude, latitude, distance = ufunc.p2s(fixed)
        altitude = distance - radius
    return GroundTrack(np.asarray(latitude), np.asarray(longitude), np.asarray(altitude))

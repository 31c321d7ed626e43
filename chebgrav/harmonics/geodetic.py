"""Latitude, longitude and height, on WGS84 or on a sphere."""

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.harmonics.arrays import common_shape, finite_array

WGS84 = 6378137.0, 1 / 298.257223563  # equatorial radius and flattening

Surface = tuple[float, float]


def surface_of(radius: float) -> Surface:
    """WGS84 if a model's reference radius is the Earth's, and otherwise its reference sphere."""
    return WGS84 if abs(radius / WGS84[0] - 1) < 0.01 else (radius, 0.0)


def to_cartesian(surface: Surface, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike) -> Floats:
    """Body-fixed positions, (..., 3), from radians and metres."""
    import erfa

    north, east = finite_array("latitude", latitude, "rad"), finite_array("longitude", longitude, "rad")
    up = finite_array("height", height, "m")
    common_shape(latitude=north.shape, longitude=east.shape, height=up.shape)
    if (beyond := north[np.abs(north) > np.pi / 2 + 1e-6]).size:  # float32 rounds π/2 up
        raise ChebgravError(
            f"latitude must be from -π/2 to π/2; got {beyond[0]:g}. Python calls take radians"
        )
    if (below := up[up < -0.9 * surface[0]]).size:
        raise ChebgravError(f"a height of {below[0]:g} m is near or past the centre of the body")
    return erfa.gd2gce(*surface, east, north, up)


def angles_of(surface: Surface, positions: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of body-fixed positions."""
    import erfa

    longitude, latitude, _ = erfa.gc2gde(*surface, positions)
    return latitude, longitude


def north_east_down(vectors: Floats, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Body-fixed `vectors` in the local north-east-down frame at a latitude and longitude."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    north, east = finite_array("latitude", latitude, "rad"), finite_array("longitude", longitude, "rad")
    sine, cosine = np.sin(north), np.cos(north)
    outward, eastward = x * np.cos(east) + y * np.sin(east), y * np.cos(east) - x * np.sin(east)
    return np.stack([z * cosine - outward * sine, eastward, -z * sine - outward * cosine], axis=-1)

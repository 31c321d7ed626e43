"""Where ground stations are."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.observations import as_numbers
from chebgrav.orbits import ground
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.time import DAY, Epoch
from chebgrav.units import in_unit


class Solution(NamedTuple):
    """A station's marker from the modified Julian date `first` on."""

    first: float
    reference: float  # the date of `position`
    position: Floats
    velocity: Floats  # m/day


class Eccentricity(NamedTuple):
    """From the marker to the instrument, between two modified Julian dates."""

    first: float
    last: float
    offset: Floats  # Earth-fixed, m


class Site(NamedTuple):
    """What SINEX and BLQ files say of a station. Both lists are in order of time."""

    solutions: Sequence[Solution]
    eccentricities: Sequence[Eccentricity] = ()
    loading: NDArray[np.complex128] | None = None  # [up, north or east, wave]; see station_tides.py
    is_marker: bool = False  # whether the solutions are of a point on the ground, and not of the instrument

    def has_eccentricity(self, day: float) -> bool:
        return any(each.first <= day <= each.last for each in self.eccentricities)

    def at(self, days: Floats) -> Floats:
        """The instrument at modified Julian dates, (n, 3). A solution holds until the next begins."""
        firsts, references, positions, velocities = map(np.array, zip(*self.solutions, strict=True))
        which = (firsts.searchsorted(days, "right") - 1).clip(0)
        offsets = np.zeros((len(days), 3))
        for first, last, offset in self.eccentricities:
            offsets[(first <= days) & (days <= last)] = offset
        return positions[which] + velocities[which] * (days - references[which])[:, None] + offsets


class Stations(dict[str, Floats]):
    """Body-fixed positions by name. Of a station that moves, it is the marker at the last reference date."""

    def __init__(
        self, positions: Mapping[str, Floats], sites: Mapping[str, Site] | None = None, loaded: bool = False
    ) -> None:
        super().__init__(positions)
        self.sites, self.loaded = dict(sites or {}), loaded  # whether any ocean loading was given

    def before(self, others: Mapping[str, Floats]) -> "Stations":
        """These, and any of `others` that they lack."""
        return Stations({**others, **self}, self.sites, self.loaded)

    def at(self, names: NDArray[np.str_], days: Floats) -> Floats:
        """The position (n, 3) of each of `names` at its modified Julian date."""
        distinct, which = np.unique(names, return_inverse=True)
        places = np.array([self[name] for name in distinct])[which]
        for name in self.sites.keys() & distinct.tolist():
            places[names == name] = self.sites[name].at(days[names == name])
        return places


def station_positions(stations: Mapping[str, ArrayLike]) -> Stations:
    """A checked copy of a mapping from names to body-fixed positions."""
    if isinstance(stations, Stations):
        return Stations(station_positions(dict(stations)), stations.sites, stations.loaded)
    if not isinstance(stations, Mapping):
        raise ChebgravError(f"stations must map names to positions; got {checks.shown(stations)}")
    for name, position in stations.items():
        if np.ndim(in_unit(f"station {name}", position, "m")) != 1:
            raise ChebgravError(f"the position of station {name} must be three numbers, in metres")
    return Stations(
        {str(name): as_numbers(f"station {name}", position, (3,), "m") for name, position in stations.items()}
    )


def days_of(epoch: Epoch, seconds: Floats) -> Floats:
    """Modified Julian dates, good to a minute, which is enough for a station's drift."""
    return epoch.day + (epoch.second + seconds) / DAY


class Horizon(NamedTuple):
    """Where some stations are, each (n,) or (n, 3), in the body-fixed frame."""

    position: Floats
    latitude: Floats  # geodetic
    height: Floats
    axes: Floats  # (n, 3, 3), whose rows are up, north and east

    @classmethod
    def at(cls, position: Floats, body: Body) -> "Horizon":
        radius = body.radius or float(np.linalg.norm(position, axis=1).max())
        latitude, longitude, height = ground.geodetic(position, radius, body.flattening)
        return cls(position, latitude, height, local_axes(latitude, longitude))

    @classmethod
    def of(cls, stations: Stations, names: NDArray[np.str_], days: Floats, body: Body) -> "Horizon":
        """That of each of `names` at its modified Julian date. They must be on the body."""
        position = stations.at(names, days)
        shares = np.linalg.norm(position, axis=1) / (body.radius or math.nan)
        for row in np.flatnonzero((shares <= 0.5) | (shares >= 2))[:1]:
            raise ChebgravError(
                f"the station {names[row]} is {math.hypot(*position[row]):.7g} m from the centre, which is "
                f"not on {body}; check the unit of its coordinates"
            )
        return cls.at(position, body)


def local_axes(latitude: Floats, longitude: Floats) -> Floats:
    """Up, north and east, as the rows of (n, 3, 3)."""
    up = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * longitude])
    return np.stack([up, np.cross(up, east), east], axis=1)


def geodetic(latitude: float, longitude: float, height: float = 0.0) -> Floats:
    """The Earth-fixed position of a place given on the WGS 84 ellipsoid, in radians and metres."""
    latitude = checks.number("latitude", latitude, -math.pi / 2, math.pi / 2, "rad")
    return erfa.gd2gc(1, checks.number("longitude", longitude), latitude, checks.number("height", height))

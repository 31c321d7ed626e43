"""Ranges and range rates as stations would measure them on a known orbit."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.measurements.model import WithoutPartials
from chebgrav.fitting.measurements.row_times import MAX_ROWS
from chebgrav.fitting.measurements.stations import geodetic, station_positions
from chebgrav.fitting.measurements.tracking import KINDS, LONGEST_LIGHT_TIME, Tracking
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.units import in_unit

# Latitude and longitude in degrees of made-up stations that are spread over the Earth.
_NETWORK = {
    "ALASKA": (65, -148),
    "HAWAII": (22, -160),
    "MARYLAND": (39, -77),
    "CHILE": (-33, -71),
    "SPAIN": (40, -4),
    "CAPE": (-34, 19),
    "GUAM": (13, 145),
    "CANBERRA": (-35, 149),
}


def simulate_tracking(
    orbit: Trajectory,
    stations: Mapping[str, ArrayLike] | None = None,
    *,
    step: float = 60.0,
    elevation: float = math.radians(5),
    noise: tuple[float, float] | None = None,
    seed: int = 0,
) -> Tracking:
    """A two-way range and range rate every `step` seconds from each station that sees `orbit`.

    orbit: the true orbit.
    stations: body-fixed positions in metres, by name. The default is eight stations around the Earth.
    step: the seconds between observations.
    elevation: the lowest at which a station sees, in radians above the plane normal to its radius.
    noise: the standard deviations (m, m/s) of the errors added to ranges and rates; None for exact values.
    seed: of those random errors.
    """
    if stations is None:
        stations = {name: geodetic(*np.radians(place)) for name, place in _NETWORK.items()}
    places, body, epoch = station_positions(stations), orbit.forces.body, orbit.start.epoch
    first, last = orbit.span
    step = checks.number("step", step, (last - first) / MAX_ROWS + 1e-6, unit="s")
    seconds = (
        np.arange(math.ceil((first + LONGEST_LIGHT_TIME) / step), (last - LONGEST_LIGHT_TIME) / step) * step
    )
    fixed = np.einsum("nij,nj->ni", body.rotation(epoch, seconds), orbit.vectors(seconds)[:, :3])
    lowest = math.sin(checks.number("elevation", elevation, -math.pi / 2, math.pi / 2, "rad"))
    times, names = [], []
    for name, place in places.items():
        line = fixed - place
        seen = seconds[line @ place > lowest * np.linalg.norm(line, axis=1) * np.linalg.norm(place)]
        times += np.repeat(seen, 2).tolist()
        names += [name] * (2 * len(seen))
    if not times:
        raise ChebgravError("no station sees the orbit")
    sigma = None if noise is None else np.resize(in_unit("noise", noise, ("m", "m/s")), len(times))
    tracking = Tracking(epoch, times, names, np.resize(KINDS, len(times)), 0.0, places, sigma=sigma)
    errors = np.nan_to_num(tracking.sigma) * np.random.default_rng(seed).standard_normal(len(times))
    return replace(
        tracking, values=errors - tracking.measurement_model(body, epoch).linearize(WithoutPartials(orbit))[0]
    )

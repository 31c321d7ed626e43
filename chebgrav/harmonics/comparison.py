"""How closely the engines agree.

The grid of points is that of Eckman, Brown and Adamo, "Normalization and Implementation of Three
Gravitational Acceleration Models", NASA TP-2016-218604.
"""

from typing import NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.field import Floats
from chebgrav.harmonics.engine import ENGINES, Harmonics
from chebgrav.models.model import Model


class Agreement(NamedTuple):
    """One engine against the default. The differences are None if the model is past its `max_degree`."""

    algorithm: str
    normalized: bool
    max_degree: int
    acceleration: float | None  # the largest |Δa| / |a|
    potential: float | None  # the largest |ΔV| / |V|


def grid(distance: float) -> Floats:
    """A point at every 30° of latitude and longitude, with each pole once and exactly on the axis."""
    latitude, longitude = np.radians(np.mgrid[-60:61:30, -150:181:30]).reshape(2, -1)
    rings = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    return distance * np.vstack([np.transpose(rings), [[0, 0, 1], [0, 0, -1]]])


def compare_engines(model: Model, altitude: float) -> list[Agreement]:
    """Every other engine against normalized Gottlieb, at `altitude` in m above the reference radius."""
    points = grid(model.radius + checks.number("the altitude", altitude, 0, 1e15, "m"))
    expected = Harmonics(model).evaluate(points)
    found = []
    for (algorithm, normalized), (_, limit) in list(ENGINES.items())[1:]:
        acceleration = potential = None
        if model.degree <= limit:
            field = Harmonics(model, algorithm, normalized)
            differences = np.linalg.norm(field.acceleration(points) - expected.acceleration, axis=1)
            acceleration = float(np.max(differences / np.linalg.norm(expected.acceleration, axis=1)))
            potential = float(
                np.max(np.abs((field.potential(points) - expected.potential) / expected.potential))
            )
        found.append(Agreement(algorithm, normalized, limit, acceleration, potential))
    return found

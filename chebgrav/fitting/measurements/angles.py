"""The direction in which a station sees the satellite, with the light time.

Azimuth counts from north through east, and elevation from the plane of the ellipsoid. Right ascension and
declination are astrometric, as they are when measured against the stars: they have no aberration and no
refraction. The residual of a right ascension is an arc on the sky, so it has the factor cos(declination).
"""

import math

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.stations import Horizon
from chebgrav.fitting.measurements.troposphere import radio_bending
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import Epoch

ANGLE = Quantity(
    name="angle",
    plural="angles",
    kinds={
        "azimuth": "Azimuth",
        "elevation": "Elevation",
        "right_ascension": "Right ascension",
        "declination": "Declination",
    },
    unit="rad",
    default_sigma=math.radians(0.01),
    scale=1.0,
    sensitivity=10.0,  # the orbit's radius may be this many times the range
    biases={"azimuth": "azimuth bias", "elevation": "elevation bias"},
    is_vector=False,
)
_LATITUDES = ("elevation", "declination")
STELLAR = ("right_ascension", "declination")


def largest_value(kind: str) -> float:
    """How large a measurement of this kind can be, if it is an angle; with room for rounding."""
    return 1e-9 + (math.pi / 2 if kind in _LATITUDES else math.tau if kind in ANGLE.kinds else math.inf)


class AngleModel(MeasurementModel):
    """One row for each angle.

    received: whether each time is that of the signal's arrival, and not of its leaving the satellite.
    frame: that of the right ascensions and declinations.
    bent: whether the air raises the elevations.
    """

    def __init__(
        self,
        rows: Rows,
        observed: Floats,
        station: Horizon,
        body: Body,
        epoch: Epoch,
        *,
        received: Floats,
        frame: str,
        bent: bool,
    ) -> None:
        self.rows, self._observed, self._times = rows, observed, rows.seconds
        self._slowness, self._height = received / LIGHT_SPEED, station.height
        self._is_latitude, self._is_bent = rows.kind.among(_LATITUDES), (rows.kind == "elevation") & bent
        self._is_scaled = rows.kind == "right_ascension"
        rotation = body.rotation(epoch, rows.seconds)
        self._place = np.einsum("ni,nij->nj", station.position, rotation)
        # The rows x, y and z of the axes in which the angles are a longitude and a latitude.
        self._axes = station.axes[:, [1, 2, 0]] @ rotation
        if (stellar := rows.kind.among(STELLAR)).any():
            units = (np.tile(axis, (stellar.sum(), 1)) for axis in np.eye(3))
            self._axes[stellar] = np.stack(
                [to_gcrf(frame, epoch, rows.seconds[stellar], u)[0] for u in units], 1
            )

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        # Over a light time the path is so nearly straight that the direction is right to 1e-10.
        state = orbit.vectors(self._times)
        line = now = state[:, :3] - self._place
        for _ in range(2):
            line = now - state[:, 3:] * (self._slowness * np.linalg.norm(line, axis=1))[:, None]
        x, y, z = np.einsum("nij,nj->in", self._axes, line)
        level = np.hypot(x, y).clip(min=1e-3)
        square, latitude = level**2 + z**2, np.arctan2(z, level)
        latitude += np.where(self._is_bent, radio_bending(self._height, latitude), 0.0)
        computed = np.where(self._is_latitude, latitude, np.arctan2(y, x))
        by_latitude = np.array([-x * z / level, -y * z / level, level]) / square
        gradient = np.where(self._is_latitude, by_latitude, np.array([-y, x, 0 * z]) / level**2)
        scale = np.where(self._is_scaled, level / np.sqrt(square), 1.0)
        residuals = (self._observed - computed + math.pi) % math.tau - math.pi
        partials = np.einsum(
            "in,nij,njk->nk", scale * gradient, self._axes, orbit.partials(self._times)[:, :3]
        )
        return scale * residuals, partials

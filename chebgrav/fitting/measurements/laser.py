"""Satellite laser ranges, with the corrections that a centimetre needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.model import MeasurementModel
from chebgrav.fitting.measurements.observations import Observations, as_labels, as_numbers, row_seconds
from chebgrav.fitting.measurements.station_tides import ocean_loading, pole_tide, solid_tide
from chebgrav.fitting.measurements.stations import Stations, station_positions
from chebgrav.fitting.measurements.tracking import RANGE, Tracking, TrackingModel
from chebgrav.fitting.measurements.troposphere import Weather, optical
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.forces.force import require_earth
from chebgrav.orbits.rotation.earth import interpolated
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import Epoch, EpochLike, Times

# The least and the greatest value of some columns, and their units.
LIMITS = {
    "wavelength": (2e-7, 2.5e-6, "m"),
    "pressure": (0.0, 120e3, "Pa"),
    "temperature": (180.0, 340.0, "K"),
    "humidity": (0.0, 1.1, ""),  # real sensors overshoot
    "centre_of_mass": (-10.0, 10.0, "m"),
}
LOWEST_PRESSURE = 2e3  # Pa, unless it is 0


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LaserRanges(Observations):
    """Two-way laser ranges from stations on the Earth. They are kept in order of time.

    A fit allows for the troposphere, the Shapiro delay, and the solid and pole tides of the stations. Every
    argument from `station` on, but `stations` and `name`, is one value or one for each time.

    epoch: the time from which `seconds` count.
    seconds: when each pulse left the station, (n,).
    station: the name of that station.
    values: half the time of flight times the speed of light, in metres.
    stations: the tide-free, Earth-fixed position of each station by name, in metres.
    pressure, temperature, humidity: at the station, in Pa, K, and from 0 to 1. A pressure of 0 means that the
        delay in the air has been taken out already.
    wavelength: of the laser, in metres.
    centre_of_mass: by how many metres the centre of mass is further away than the reflectors.
    sigma: the standard deviation in metres. None or nan means that it is not known.
    name: the satellite's.
    """

    station: NDArray[np.str_]
    values: Floats
    stations: Stations
    pressure: Floats
    temperature: Floats
    humidity: Floats
    wavelength: Floats
    centre_of_mass: Floats

    QUANTITIES = (RANGE,)

    def __init__(
        self,
        epoch: EpochLike,
        seconds: Times,
        station: ArrayLike,
        values: ArrayLike,
        stations: Mapping[str, ArrayLike],
        *,
        pressure: ArrayLike,
        temperature: ArrayLike,
        humidity: ArrayLike,
        wavelength: ArrayLike = 532e-9,
        centre_of_mass: ArrayLike = 0.0,
        sigma: ArrayLike | None = None,
        name: str = "SATELLITE",
    ) -> None:
        seconds = row_seconds(epoch, seconds)
        vars(self)["stations"] = station_positions(stations)
        columns: dict[str, NDArray] = {
            "station": as_labels("station", station, len(seconds), self.stations),
            "values": as_numbers("values", values, seconds.shape, "m"),
        }
        given = wavelength, pressure, temperature, humidity, centre_of_mass
        for (key, (low, high, unit)), each in zip(LIMITS.items(), given, strict=True):
            column = columns[key] = as_numbers(key, each, seconds.shape, unit)
            for value in column[(column < low) | (column > high)][:1]:
                raise ChebgravError(
                    f"{key} must be from {low:g} to {f'{high:g} {unit}'.strip()}; got {value:g}"
                )
        pressures = columns["pressure"]
        for value in pressures[(pressures > 0) & (pressures < LOWEST_PRESSURE)][:1]:
            raise ChebgravError(f"pressure must be in Pa, not in hPa; got {value:g}")
        super().__init__(epoch, seconds, sigma, name, columns, sigma_unit="m")

    def _tides(self, places: Floats) -> Floats:
        """How far they move the station of each range from its place."""
        moved = np.zeros_like(places)
        for name in np.unique(self.station).tolist():
            rows, site = self.station == name, self.stations.sites.get(name)
            tides = [solid_tide, pole_tide]
            if site and site.loading is not None:
                tides.append(partial(ocean_loading, site.loading))
            for tide in tides:
                moved[rows] += interpolated(
                    partial(tide, places[rows][0], self.epoch), self.seconds[rows], 60.0
                )
        return moved

    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        require_earth(body, "laser ranges")
        rows = self.epoch, self.seconds, self.station, "range", self.values + self.centre_of_mass
        ranges = Tracking(*rows, self.stations, sigma=self.sigma, tag="transmit")
        station = ranges._horizon(body)
        weather = Weather(self.pressure, self.temperature, self.humidity * (self.pressure > 0))
        air = optical(station, weather, self.wavelength)
        moved = station.position + self._tides(station.position)
        return _LaserModel(ranges, body, epoch, station._replace(position=moved), air)

    def __repr__(self) -> str:
        return (
            f"<{len(self)} laser ranges of {self.name} from {', '.join(np.unique(self.station))}, "
            f"{self._span()}>"
        )


def shapiro_delay(station: Floats, satellite: Floats) -> Floats:
    """By how many metres the Earth's gravity lengthens the path between geocentric positions (n, 3)."""
    assert EARTH.gm
    first, second, apart = np.linalg.norm([station, satellite, satellite - station], axis=2)
    return (
        2 * EARTH.gm / LIGHT_SPEED**2 * np.log((first + second + apart) / (first + second - apart).clip(1.0))
    )


class _LaserModel(TrackingModel):
    def _delay(self, line: Floats, later: int) -> Floats:
        return super()._delay(line, later) + shapiro_delay(self._place, self._place + line)

    def advice(self, residuals: Floats) -> str:
        return ""

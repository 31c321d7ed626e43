"""The delay and the bending of a signal in the Earth's air, after chapter 9 of the IERS Conventions (2010).

Light has the zenith delay of Mendes and Pavlis (2004), from the weather at the station. Radio has
Saastamoinen's (1972) in a standard atmosphere, which is good to a tenth or so. Both use the mapping function
FCULa of Mendes, Prates, Pavlis, Pavlis and Langley (2002).
"""

import math
from typing import NamedTuple

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.measurements.stations import Horizon

_LOWEST = math.radians(1.0)  # a trial orbit may be below the horizon, where the formulas have no meaning
# The rows multiply 1, the temperature in °C, the cosine of the latitude, and the height.
_FCULA = np.array(
    [
        [12100.8e-7, 30496.5e-7, 6877.7e-5],
        [1729.5e-9, 234.6e-8, 197.2e-7],
        [319.1e-7, -103.5e-6, -345.8e-5],
        [-1847.8e-11, -185.6e-10, 106.0e-9],
    ]
)


class Weather(NamedTuple):
    """At the station."""

    pressure: Floats  # Pa
    temperature: Floats  # K
    humidity: Floats  # relative, from 0 to 1

    @classmethod
    def standard(cls, height: Floats) -> "Weather":
        """The standard atmosphere, half saturated."""
        temperature = 288.15 - 0.0065 * height.clip(-1e3, 11e3)
        return cls(101325 * (temperature / 288.15) ** 5.2559, temperature, np.full(len(height), 0.5))

    @property
    def vapour(self) -> Floats:
        """The pressure of the water vapour in Pa, by Giacomo's (1982) formula."""
        t = self.temperature
        saturated = np.exp(1.2378847e-5 * t * t - 1.9121316e-2 * t + 33.93711047 - 6.3431645e3 / t)
        return self.humidity * saturated * (1.00062 + 3.14e-8 * self.pressure + 5.6e-7 * (t - 273.15) ** 2)


class Troposphere(NamedTuple):
    """The air over the station of each of some observations."""

    zenith: Floats  # the delay straight up, m
    mapping: Floats  # (n, 3): the terms of the continued fraction

    def delay(self, sine: Floats) -> Floats:
        """In metres, one way, at elevations that have these sines."""
        (a, b, c), sine = self.mapping.T, np.maximum(sine, math.sin(_LOWEST))
        return self.zenith * (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def _over(station: Horizon, weather: Weather, zenith: Floats) -> Troposphere:
    """From the zenith delay under the gravity of 45° latitude at sea level."""
    gravity = 1 - 0.00266 * np.cos(2 * station.latitude) - 2.8e-7 * station.height
    terms = [np.ones(len(zenith)), weather.temperature - 273.15, np.cos(station.latitude), station.height]
    return Troposphere(zenith / gravity, np.column_stack(terms) @ _FCULA)


def optical(station: Horizon, weather: Weather, wavelength: Floats) -> Troposphere:
    """For light of this wavelength, in metres."""
    square = (1e-6 / wavelength) ** 2
    poles = ((19990.975, 238.0185), (579.55174, 57.362))
    dry = 0.99995995e-2 * sum(size * (pole + square) / (pole - square) ** 2 for size, pole in poles)
    wet = 0.003101 * np.polyval([7 * 0.004028, 5 * -0.032380, 3 * 2.6422, 295.235], square)
    zenith = 2.416579e-5 * dry * weather.pressure + 1e-6 * (5.316 * wet - 3.759 * dry) * weather.vapour
    return _over(station, weather, zenith)


def radio(station: Horizon) -> Troposphere:
    """For frequencies below about 15 GHz."""
    weather = Weather.standard(station.height)
    zenith = 2.277e-5 * (weather.pressure + (1255 / weather.temperature + 0.05) * weather.vapour)
    return _over(station, weather, zenith)


def radio_bending(height: Floats, elevation: Floats) -> Floats:
    """By how many radians the air raises a satellite at this true elevation, over a station at this height.

    It is the refractivity of Smith and Weintraub (1953), times the cotangent as Sæmundsson (1986) bounds it.
    """
    weather, degrees = Weather.standard(height), np.degrees(np.maximum(elevation, 0.0))
    refractivity = (
        0.776e-6 * (weather.pressure + 4810 * weather.vapour / weather.temperature) / weather.temperature
    )
    return refractivity / np.tan(np.radians(np.minimum(degrees + 10.3 / (degrees + 5.11), 90.0)))

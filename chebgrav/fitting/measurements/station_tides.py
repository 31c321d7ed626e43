"""How the tides move a station, after section 7.1 of the IERS Conventions (2010).

Each function gives Earth-fixed displacements (n, 3) in metres, from a conventional tide-free position.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.measurements.stations import local_axes
from chebgrav.orbits.bodies import EARTH, MOON, SUN
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.rotation.earth import pole_from_secular, tidal_arguments
from chebgrav.orbits.tidal_waves import bundled_table, heights, phasors, phasors_with_minor_waves
from chebgrav.orbits.time import Epoch

# The columns of a BLQ file: M2, S2, N2, K2, K1, O1, P1, Q1, Mf, Mm and Ssa.
LOADING_WAVES = (255555, 273555, 245655, 275555, 165555, 145555, 163555, 135655, 75555, 65455, 57555)

_RADIUS = 6378136.6


def _geocentric(place: Floats) -> tuple[float, float, Floats]:
    """The latitude, the longitude, and the rows up, north and east."""
    latitude, longitude = math.atan2(place[2], math.hypot(*place[:2])), math.atan2(place[1], place[0])
    return latitude, longitude, local_axes(np.array([latitude]), np.array([longitude]))[0]


def _of_one_body(latitude: float, longitude: float, axes: Floats, position: Floats, mass: float) -> Floats:
    """Up, north and east, with the nominal Love numbers. `mass` is over the Earth's."""
    sin, cos, distance = math.sin(latitude), math.cos(latitude), np.linalg.norm(position, axis=1)
    direction, zonal = position / distance[:, None], 1.5 * sin * sin - 0.5
    love, shida, (up, *level) = 0.6078 - 0.0006 * zonal, 0.0847 + 0.0002 * zonal, axes @ direction.T
    third = _RADIUS / distance  # degree 3 over degree 2
    rise = love * (1.5 * up * up - 0.5) + third * 0.292 * (2.5 * up * up - 1.5) * up
    north, east = (3 * shida * up + third * 0.015 * (7.5 * up * up - 1.5)) * np.array(level)

    # The lag of the mantle and the Earth's flattening, by the body's declination δ and its hour angle H.
    phasor = (direction[:, 0] - 1j * direction[:, 1]) * np.exp(1j * longitude)  # cos δ exp(iH)
    diurnal, semidiurnal = 2 * direction[:, 2] * phasor, phasor**2
    sin2, cos2 = 2 * sin * cos, cos * cos - sin * sin
    rise += 0.75 * (0.0025 * sin2 * diurnal.imag + 0.0022 * cos * cos * semidiurnal.imag)
    north += 0.0007 * (1.5 * cos2 * diurnal.imag - 0.75 * sin2 * semidiurnal.imag)
    east += 0.0007 * 1.5 * (sin * diurnal.real + cos * semidiurnal.real)
    north -= 1.5 * sin * (0.0012 * sin * diurnal.real + 0.0024 * cos * semidiurnal.real)
    east += 1.5 * sin * (0.0012 * cos2 * diurnal.imag - 0.0024 * sin * cos * semidiurnal.imag)
    return (mass * _RADIUS * third**3 * np.array([rise, north, east])).T


def _by_frequency(latitude: float, longitude: float, arguments: Floats) -> Floats:
    """Up, north and east, from the change of the Love numbers with frequency."""
    sums = []
    for name in "station_diurnal", "station_zonal":
        rows = bundled_table(name)  # in mm: radial in and out of phase, then transverse
        sign = 1 if name == "station_diurnal" else -1
        sums.append((phasors(rows[:, 0], arguments) @ (rows[:, 1::2] + sign * 1j * rows[:, 2::2])).T)
    diurnal, zonal, sin = sums[0] * np.exp(1j * longitude), sums[1].real, math.sin(latitude)
    rise = diurnal[0].imag * math.sin(2 * latitude) + zonal[0] * (1.5 * sin * sin - 0.5)
    north = diurnal[1].imag * math.cos(2 * latitude) + zonal[1] * math.sin(2 * latitude)
    return 1e-3 * np.column_stack([rise, north, diurnal[1].real * sin])


def solid_tide(place: Floats, epoch: Epoch, seconds: Floats) -> Floats:
    """The Sun's and the Moon's tide at one Earth-fixed `place`: up to 40 cm."""
    latitude, longitude, axes = _geocentric(place)
    ephemeris, rotation = Ephemeris(EARTH, epoch, seconds), EARTH.rotation(epoch, seconds)
    local = _by_frequency(latitude, longitude, tidal_arguments(epoch, seconds))
    for body in SUN, MOON:
        assert body.gm
        position = np.einsum("nij,nj->ni", rotation, ephemeris.position(body))
        local += _of_one_body(latitude, longitude, axes, position, body.gm / 3.986004418e14)
    return local @ axes


def pole_tide(place: Floats, epoch: Epoch, seconds: Floats) -> Floats:
    """The answer to the wandering of the pole: up to 2.5 cm."""
    latitude, longitude, axes = _geocentric(place)
    m1, m2 = pole_from_secular(epoch, seconds)
    phasor = (m1 - 1j * m2) * np.exp(1j * longitude)
    local = [-33 * math.sin(2 * latitude) * phasor.real, -9 * math.cos(2 * latitude) * phasor.real]
    return 1e-3 * np.column_stack([*local, 9 * math.sin(latitude) * phasor.imag]) @ axes


def ocean_loading(loading: NDArray[np.complex128], place: Floats, epoch: Epoch, seconds: Floats) -> Floats:
    """The weight of the ocean tides: a few cm on a coast. `loading` is as formats/blq.py reads it."""
    species = np.array(LOADING_WAVES) // 100_000
    # The lags count from the peak of the potential at Greenwich, which is not where the phase is zero.
    phases = np.sign(heights(LOADING_WAVES)) * np.array([-1, 1j, 1])[species]
    waves = phasors_with_minor_waves(LOADING_WAVES, tidal_arguments(epoch, seconds))
    return (waves @ (loading * phases).T).real @ _geocentric(place)[2]

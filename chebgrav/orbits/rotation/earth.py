"""The Earth's orientation: IAU 2006/2000A, with the IERS's daily UT1 and polar motion."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from erfa import DAS2R, ufunc

from chebgrav.dates import date_of
from chebgrav.errors import gathered_warnings, warn
from chebgrav.orbits.rotation.attitude import Attitude
from chebgrav.orbits.tidal_waves import bundled_table, doodson_arguments
from chebgrav.orbits.time import DAY, J2000, MJD_ZERO, Epoch, Floats, tai_minus_utc

# The nutation series is slow to sum, so it is taken at whole days and interpolated through these neighbours.
_NEIGHBOURS = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_NEIGHBOURS - 0.5, increasing=True))
_SAMPLING = 600.0  # s; a straight line follows the nutation to 1e-11 rad over this time


def interpolated(function: Callable[[Floats], Floats], seconds: Floats, every: float = _SAMPLING) -> Floats:
    """A slow function of time, from samples `every` so many seconds if `seconds` are denser than that."""
    if seconds.size < 100 or np.ptp(seconds) > every * seconds.size / 2:
        return function(seconds)
    nodes = np.arange(seconds.min(), seconds.max() + every, every)
    samples = function(nodes)
    columns = [np.interp(seconds, nodes, column) for column in samples.reshape(len(nodes), -1).T]
    return np.stack(columns, -1).reshape(seconds.shape + samples.shape[1:])


def iers_columns(path: str, spans: tuple[tuple[int, int], ...], after: float = 0.0) -> Floats:
    """Fixed columns of an IERS file, of which the first is the day, for the complete rows after a day."""
    last = slice(*spans[-1])
    with open(path, "rb", buffering=1 << 18) as file:
        lines = [line for line in file if line[last].strip() and line[:1] != b"#"]
    first = max(0, int(after - float(lines[0][slice(*spans[0])])) + 1)
    width = max(stop for _, stop in spans)
    text = np.array(lines[first:], f"S{width}").view("S1").reshape(-1, width)
    return np.array(
        [text[:, start:stop].copy().view(f"S{stop - start}")[:, 0].astype(float) for start, stop in spans]
    )


@cache
def daily_values() -> Floats:
    """Rows of the day (TAI), x and y (rad) and UT1 − TAI (s): the final C04 series, then Bulletin A."""
    from astropy_iers_data import IERS_A_FILE, IERS_B_FILE

    final = iers_columns(IERS_B_FILE, ((16, 26), (26, 38), (38, 50), (50, 62)))
    rapid = iers_columns(IERS_A_FILE, ((7, 15), (18, 27), (37, 46), (58, 68)), after=final[0, -1])
    day, x, y, ut1_minus_utc = np.hstack([final, rapid])
    leap = tai_minus_utc(day)
    return np.array([day + leap / DAY, x * DAS2R, y * DAS2R, ut1_minus_utc - leap])


def orientation_parameters(
    epoch: Epoch, seconds: Floats, between_days: Callable[[Floats, Floats, Floats], Floats] = np.interp
) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
    """Polar motion x and y, and the two-part UT1 date. By default they are linear between days."""
    days, *series = daily_values()
    whole, fraction = epoch.julian("TAI", seconds)
    day = whole - MJD_ZERO + fraction
    if day.size and not days[0] <= day.min() <= day.max() <= days[-1]:
        first, last = (date_of(int(end)) for end in days[[0, -1]])
        warn(
            f"Earth orientation is known from {first} to {last}; outside that span the nearest values "
            "are held, which can shift its surface by hundreds of metres. Upgrade astropy-iers-data for "
            "later dates"
        )
    x, y, ut1_minus_tai = (between_days(day, days, values) for values in series)
    return x, y, (whole, fraction + ut1_minus_tai / DAY)


def tidal_arguments(epoch: Epoch, seconds: Floats) -> Floats:
    """Doodson's arguments, (..., 6)."""
    with gathered_warnings():  # the rotation says the same of these dates
        return doodson_arguments(epoch.julian("TT", seconds), orientation_parameters(epoch, seconds)[2])


def pole_from_secular(epoch: Epoch, seconds: Floats) -> tuple[Floats, Floats]:
    """The pole from the IERS's secular pole of 2018, in arcseconds towards 0° and 90° east: m₁ and m₂."""
    (days, x, y, _), (whole, fraction) = daily_values(), epoch.julian("TAI", seconds)
    day = np.clip(whole - MJD_ZERO + fraction, days[0], days[-1])
    years, x, y = (day + MJD_ZERO - J2000) / 365.25, np.interp(day, days, x), np.interp(day, days, y)
    return x / DAS2R - (0.0550 + 0.001677 * years), (0.3205 + 0.003460 * years) - y / DAS2R


def _distinct(values: Floats) -> Floats:
    """As np.unique, whose first call imports the masked arrays and so delays every command."""
    ordered = np.sort(values, axis=None)
    return ordered[np.diff(ordered, prepend=-np.inf) != 0]


def _daily_pole(days: Floats) -> Floats:
    """X and Y at whole TT days: bundled for the usual years, since the series takes 50 µs for each."""
    known, first = (bundled_table(name, "celestial_pole.npz") for name in ("xy", "first_day"))
    columns = (days - first).astype(np.intp)
    values = known.take(columns, axis=1, mode="clip")
    if (beyond := (columns < 0) | (columns >= known.shape[1])).any():
        values[:, beyond] = ufunc.xy06(MJD_ZERO, days[beyond])
    return values


def celestial_pole(whole: Floats, fraction: Floats) -> Floats:
    """X, Y and s at two-part TT dates, along the first axis."""
    day = np.floor(whole - MJD_ZERO + fraction)
    days = _distinct(day)
    nodes = _distinct(days[:, None] + _NEIGHBOURS)
    x, y = _daily_pole(nodes)
    values = np.array([x, y, ufunc.s06(MJD_ZERO, nodes, x, y)])
    polynomials = values[:, nodes.searchsorted(days[:, None] + _NEIGHBOURS)] @ _LAGRANGE.T
    which, offset = days.searchsorted(day), whole - MJD_ZERO - day + fraction - 0.5
    pole = polynomials[:, :, -1].take(which, axis=1)
    for coefficients in polynomials.transpose(2, 0, 1)[-2::-1]:
        pole = pole * offset + coefficients.take(which, axis=1)
    return pole


@dataclass(frozen=True)
class EarthRotation:
    """GCRF to ITRF, as ERFA's c2t06a forms it."""

    rate: float = math.tau * 1.00273781191135448 / DAY

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        tt = epoch.julian("TT", seconds)
        x, y, ut1 = orientation_parameters(epoch, seconds)
        spin = ufunc.era00(*ut1) + ufunc.sp00(*tt)
        return Attitude(ufunc.c2ixys(*celestial_pole(*tt)), spin, np.stack([x, y], -1))

"""The Earth's orientation to the millimetre, after chapters 5 and 8 of the IERS Conventions (2010).

The IERS publishes one value a day. This adds what lies between those: the ocean tides' effect on the pole and
on UT1, the libration of the pole, and a cubic in place of a straight line. It also applies the measured
offsets of the celestial pole. Together these move a point on the surface by a few centimetres.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from erfa import DAS2R, ufunc

from chebgrav.orbits.rotation.attitude import Attitude
from chebgrav.orbits.rotation.earth import (
    EarthRotation,
    celestial_pole,
    iers_columns,
    interpolated,
    orientation_parameters,
    tidal_arguments,
)
from chebgrav.orbits.tidal_waves import bundled_table, phasors
from chebgrav.orbits.time import MJD_ZERO, Epoch, Floats

_MICROARCSECOND = 1e-6 * DAS2R


def cubic_weights(x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Lagrange's weights at `x` of the values at −1, 0, 1 and 2."""
    inner, outer = x * (x - 1), (x + 1) * (x - 2)
    return -inner * (x - 2) / 6, outer * (x - 1) / 2, -outer * x / 2, inner * (x + 1) / 6


def _cubic(day: Floats, days: Floats, values: Floats) -> Floats:
    """As `np.interp`, through the four nearest days."""
    day = np.clip(day, days[0], days[-1])
    row = (days.searchsorted(day) - 1).clip(1, len(days) - 3)
    weights = cubic_weights((day - days[row]) / (days[row + 1] - days[row]))
    return np.sum([weight * values[row + step] for step, weight in enumerate(weights, -1)], axis=0)


@cache
def _pole_offsets() -> Floats:
    """Rows of the day, and dX and dY in radians."""
    from astropy_iers_data import IERS_A_FILE, IERS_B_FILE

    final = iers_columns(IERS_B_FILE, ((16, 26), (62, 74), (74, 86)))
    rapid = iers_columns(IERS_A_FILE, ((7, 15), (97, 106), (116, 125)), after=final[0, -1])
    return np.hstack([final, rapid * [[1], [1e-3], [1e-3]]]) * [[1], [DAS2R], [DAS2R]]


def tidal_terms(table: str, arguments: Floats) -> Floats:
    """The sums (..., k) of a bundled table whose rows have a wave and k pairs of a sine and a cosine term."""
    rows = bundled_table(table)
    return (phasors(rows[:, 0], arguments) @ (rows[:, 2::2] - 1j * rows[:, 1::2])).real


def _changes(epoch: Epoch, seconds: Floats) -> Floats:
    """What the tides add to x and y, in radians, and to UT1, in seconds: (..., 3)."""
    arguments = tidal_arguments(epoch, seconds)
    pole = _MICROARCSECOND * (tidal_terms("polar_motion", arguments) + tidal_terms("libration", arguments))
    return np.concatenate([pole, 1e-6 * tidal_terms("ut1", arguments)], -1)


@dataclass(frozen=True)
class SubdailyRotation(EarthRotation):
    """GCRF to ITRF, with the terms above."""

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        tt, (days, *offsets) = epoch.julian("TT", seconds), _pole_offsets()
        x, y, ut1 = orientation_parameters(epoch, seconds, _cubic)
        changes = interpolated(partial(_changes, epoch), seconds, 300.0)
        pole = celestial_pole(*tt)
        pole[:2] += [_cubic(tt[0] - MJD_ZERO + tt[1], days, values) for values in offsets]
        spin = ufunc.era00(*ut1) + ufunc.sp00(*tt) + self.rate * changes[..., 2]
        return Attitude(ufunc.c2ixys(*pole), spin, np.stack([x, y], -1) + changes[..., :2])

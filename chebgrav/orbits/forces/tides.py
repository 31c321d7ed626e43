"""The solid Earth tide of degree 2, after chapter 6 of the IERS Conventions (2010).

In axes that share the Earth's equator but not its spin, the tidal bulge changes only as fast as the Moon
moves. So it is worked out ahead, as the symmetric matrix T of the potential rᵀ T r / |r|⁵.
"""

import math

import numpy as np
from erfa import DAS2R, ufunc

from chebgrav.models.tides import K20, permanent_tide
from chebgrav.orbits.bodies import MOON, SUN
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.time import J2000, Epoch, Floats

# Love numbers of the anelastic Earth for orders 1 and 2; the imaginary parts are the bulge's lag.
_K21, _K22 = 0.29830 - 0.00144j, 0.30102 - 0.00130j

# The core's resonance changes k21 near one cycle a day. These are the corrections above 5e-12: multiples of
# the Delaunay arguments l', F, D and Ω, then the in-phase and out-of-phase amplitudes in units of 1e-12.
_DIURNAL = np.array(
    [
        (0, 2, 0, 2, -6.8, 0.6),  # O1
        (0, 2, -2, 2, -43.4, 2.9),  # P1
        (0, 0, 0, -1, -8.8, 0.5),
        (0, 0, 0, 0, 470.9, -30.2),  # K1
        (0, 0, 0, 1, 68.1, -4.6),
        (-1, 0, 0, 0, -20.6, -0.3),  # ψ1
        (0, -2, 2, -2, -5.0, 0.3),  # φ1
    ]
)
_EQUINOX_DRIFT = 4612.156534 * DAS2R  # sidereal time minus the rotation angle, per century


def tidal_matrix(
    epoch: Epoch,
    seconds: Floats,
    equator: Floats,
    ephemeris: Ephemeris,
    gm: float,
    radius: float,
    tide_system: str,
) -> Floats:
    """T in inertial axes, (..., 3, 3). `equator` turns those into the equatorial ones."""
    # The normalized coefficients C20, C21 + i S21 and C22 + i S22.
    c20, c21, c22 = -permanent_tide(tide_system), 0j, 0j
    for body in (SUN, MOON):
        assert body.gm
        x, y, z = np.moveaxis((equator @ ephemeris.position(body)[..., None])[..., 0], -1, 0)
        square, across = x * x + y * y + z * z, x + 1j * y
        size = body.gm / gm * radius**3 / (5 * square**2.5)
        c20 += K20 * math.sqrt(5) / 2 * size * (3 * z * z - square)
        c21 += _K21.conjugate() * math.sqrt(15) * size * z * across
        c22 += _K22.conjugate() * math.sqrt(15) / 2 * size * across**2

    whole, fraction = epoch.julian("TT", seconds)
    t = (whole - J2000 + fraction) / 36525
    delaunay = np.stack([ufunc.falp03(t), ufunc.faf03(t), ufunc.fad03(t), ufunc.faom03(t)], -1)
    phases = delaunay @ _DIURNAL[:, :4].T - _EQUINOX_DRIFT * t[..., None]
    c21 -= 1e-12 * (np.exp(1j * phases) * (_DIURNAL[:, 5] + 1j * _DIURNAL[:, 4])).sum(-1)

    zz, z_row, x_row = math.sqrt(5) * c20, math.sqrt(15) / 2 * c21, math.sqrt(15) / 2 * c22
    rows = [
        [x_row.real - zz / 2, x_row.imag, z_row.real],
        [x_row.imag, -x_row.real - zz / 2, z_row.imag],
        [z_row.real, z_row.imag, zz],
    ]
    return gm * radius**2 * equator.mT @ np.moveaxis(np.array(rows), (0, 1), (-2, -1)) @ equator

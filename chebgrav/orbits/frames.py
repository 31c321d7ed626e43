"""The reference frames that orbit files name, transformed to the GCRF."""

import re

import numpy as np
from erfa import ufunc
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import as_positions
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.time import J2000, EpochLike, Floats, as_epoch, as_seconds

_TERRESTRIAL = re.compile(r"ITRF[-_ ]?\d*")


def _teme(*tt: Floats) -> Floats:
    """SGP4's frame, which the 1982 sidereal time rotates into the Earth's. UT1 cancels to 0.1 mas."""
    return ufunc.rz(ufunc.era00(*tt) - ufunc.gmst82(*tt), ufunc.c2i06a(*tt))


# From the GCRF to each frame, at a two-part TT date.
_CELESTIAL = {
    "GCRF": lambda *tt: np.eye(3),
    "ICRF": lambda *tt: np.eye(3),
    "EME2000": lambda *tt: ufunc.bp06(J2000, 0.0)[0],
    "J2000": lambda *tt: ufunc.bp06(J2000, 0.0)[0],
    "MOD": ufunc.pmat06,
    "TOD": ufunc.pnm06a,
    "TEME": _teme,
}


def to_gcrf(
    frame: str, epoch: EpochLike, seconds: ArrayLike, position: ArrayLike, velocity: ArrayLike | None = None
) -> tuple[Floats, Floats | None]:
    """Positions, and velocities if given, at `seconds` after `epoch`, from `frame` into the GCRF."""
    name = str(frame).strip().upper()
    if _TERRESTRIAL.fullmatch(name):
        r, v = EARTH.to_inertial(epoch, seconds, position, velocity)
        return r, None if velocity is None else v
    if name not in _CELESTIAL:
        raise ChebgravError(
            f"the frame must be one of {', '.join(_CELESTIAL)}, ITRF; got {checks.shown(frame)}"
        )
    back = _CELESTIAL[name](*as_epoch(epoch).julian("TT", as_seconds(seconds))).mT

    def rotated(vector: Floats) -> Floats:
        return (back @ vector[..., None])[..., 0]

    rate = None if velocity is None else rotated(as_positions(velocity, "velocities", "m/s"))
    return rotated(as_positions(position)), rate

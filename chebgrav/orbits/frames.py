"""The reference frames that orbit files name, transformed to the GCRF."""

import re
from dataclasses import dataclass

import numpy as np
from erfa import DAS2R, ufunc
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import as_positions
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.rotation.attitude import Attitude
from chebgrav.orbits.rotation.earth import EarthRotation, interpolated
from chebgrav.orbits.time import J2000, Epoch, EpochLike, Floats, as_epoch, as_seconds

_BIAS = ufunc.bp06(J2000, 0.0)[0]
_TO_ECLIPTIC = ufunc.rx(84381.448 * DAS2R, np.eye(3))  # the obliquity of IAU 1976


def _teme(*tt: Floats) -> Floats:
    """SGP4's frame, which the 1982 sidereal time rotates into the Earth's. UT1 cancels to 0.1 mas."""
    return ufunc.rz(ufunc.era00(*tt) - ufunc.gmst82(*tt), ufunc.c2i06a(*tt))


@dataclass(frozen=True)
class _WithoutPolarMotion(EarthRotation):
    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        whole = super().attitude(epoch, seconds)
        return whole._replace(polar_motion=0 * whole.polar_motion)


# From the GCRF to each frame. These serve around any body.
INERTIAL = {
    "GCRF": np.eye(3),
    "ICRF": np.eye(3),
    "EME2000": _BIAS,
    "J2000": _BIAS,
    "ECLIPJ2000": _TO_ECLIPTIC,
    "J2000_ECLIPTIC": _TO_ECLIPTIC @ _BIAS,
}
# The same for the Earth's equator and equinox of a two-part TT date. FK5's theory starts from EME2000.
OF_DATE = {
    "MOD_IAU2006": ufunc.pmat06,
    "TOD_IAU2006": ufunc.pnm06a,
    "MOD_FK5": lambda *tt: ufunc.pmat76(*tt) @ _BIAS,
    "TOD_FK5": lambda *tt: ufunc.pnm80(*tt) @ _BIAS,
    "TEME": _teme,
}
EARTH_FIXED = {"ITRF": EARTH, "PEF": Body(EARTH.name, _WithoutPolarMotion())}

_REALISATION = re.compile(r"([IG]CRF|ITRF)_?\d*")
_SYNONYMS = {
    **dict.fromkeys(("GCRS", "ICRS"), "GCRF"),
    **dict.fromkeys(("ITRS", "ECEF", "FIXED_EARTH"), "ITRF"),
    **dict.fromkeys(("GTOD", "EFG", "TIRS"), "PEF"),
    "EMEME2000": "J2000_ECLIPTIC",
    "TEMEOFDATE": "TEME",
    "MOD_EARTH": "MOD",
    "TOD_EARTH": "TOD",
}
_THEORY = "for IAU 1976/1980, as in GMAT and STK, which differs by metres"
_POLE = "if it leaves out polar motion, which is some 10 m"
# Labels that have two meanings: the one that is taken, the other, and when the other is meant.
_AMBIGUOUS = {
    "MOD": ("MOD_IAU2006", "MOD_FK5", _THEORY),
    "TOD": ("TOD_IAU2006", "TOD_FK5", _THEORY),
    "TDR": ("ITRF", "PEF", _POLE),
    "GRC": ("ITRF", "PEF", _POLE),
}


def frame_name(label: str, *, quiet: bool = False) -> str | None:
    """The key of INERTIAL, OF_DATE or EARTH_FIXED that a label means, if any. An ambiguous one warns."""
    name = re.sub("[- ]", "_", str(label).strip().upper())
    name = found[1] if (found := _REALISATION.fullmatch(name)) else _SYNONYMS.get(name, name)
    if name not in _AMBIGUOUS:
        return name if name in INERTIAL or name in OF_DATE or name in EARTH_FIXED else None
    taken, other, when = _AMBIGUOUS[name]
    if not quiet:
        warn(
            f"the frame {name} has two meanings, and is taken as {taken}. Give --frame {taken} to confirm "
            f"that, or --frame {other} {when}"
        )
    return taken


def unknown_frame(label: str) -> str:
    """What to say of a frame that cannot be transformed."""
    names = ", ".join([*INERTIAL, *OF_DATE, *EARTH_FIXED])
    return f"the frame must be one of {names}; got {checks.shown(label)}. Name its equal with --frame"


def to_gcrf(
    frame: str, epoch: EpochLike, seconds: ArrayLike, position: ArrayLike, velocity: ArrayLike | None = None
) -> tuple[Floats, Floats | None]:
    """Positions, and velocities if given, at `seconds` after `epoch`, from `frame` into the GCRF."""
    if (name := frame_name(frame)) is None:
        raise ChebgravError(unknown_frame(frame))
    if name in EARTH_FIXED:
        r, v = EARTH_FIXED[name].to_inertial(epoch, seconds, position, velocity)
        return r, None if velocity is None else v
    start, times = as_epoch(epoch), as_seconds(seconds)
    if name in OF_DATE:
        back = interpolated(lambda t: OF_DATE[name](*start.julian("TT", t)), times).mT
    else:
        back = INERTIAL[name].T

    def rotated(vector: Floats) -> Floats:
        return (back @ vector[..., None])[..., 0]

    rate = None if velocity is None else rotated(as_positions(velocity, "velocities", "m/s"))
    return rotated(as_positions(position)), rate

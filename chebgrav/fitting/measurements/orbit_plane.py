"""Telling body-fixed positions from inertial ones, by whether they lie in a plane."""

import numpy as np
from erfa import ufunc

from chebgrav.field import Floats
from chebgrav.orbits.bodies import EARTH

_SPAN = 3 * 3600.0  # s, in which the plane of an orbit hardly moves
_FEWEST, _MOST = 5, 500  # positions in which to look for that plane
_FLATTER = 10.0
_FLAT = 1e-6  # rad; positions this close to one plane are in it, whatever a rotation makes of them


def _thickness(directions: Floats) -> float:
    """The RMS distance of unit vectors from the plane through the origin that fits them best."""
    return np.linalg.svd(directions, compute_uv=False)[-1] / np.sqrt(len(directions))


def move_as_body_fixed(seconds: Floats, positions: Floats, surely: bool = False) -> bool:
    """Whether positions lie in a plane only once the Earth's spin is undone.

    Mars spins at nearly the same rate. An orbit in the equator lies in a plane either way, and passes.
    `surely` asks for rows so close in time that no precession of the plane could do the same.
    """
    count = int(np.searchsorted(seconds, seconds[0] + _SPAN))
    count = count if surely else max(_FEWEST, count)
    rows = slice(0, count, 1 + count // _MOST)
    seconds, positions = seconds[rows], positions[rows]
    if len(np.unique(seconds)) < _FEWEST:
        return False
    given = positions / np.linalg.norm(positions, axis=1, keepdims=True).clip(min=1.0)
    inertial = ufunc.rxp(ufunc.rz(-EARTH.orientation.rate * seconds, np.eye(3)), given)
    return bool(_thickness(given) > max(_FLAT, _FLATTER * _thickness(inertial)))

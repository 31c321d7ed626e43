"""Signs that the positions in a file have another unit or frame than they are taken to have."""

import numpy as np
from erfa import ufunc

from chebgrav.errors import warn
from chebgrav.field import Floats
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.orbits.bodies import EARTH
from chebgrav.text import PathLike

_FASTEST = 620e3  # m/s, the speed of escape from the Sun's surface
_SPAN = 3 * 3600.0  # s, in which the plane of an orbit hardly moves
_FEWEST, _MOST = 5, 500  # positions in which to look for that plane
_FLATTER = 10.0
_FLAT = 1e-6  # rad; positions this close to one plane are in it, whatever a rotation makes of them


def warn_if_in_metres(path: PathLike, data: Positions) -> None:
    """Warn if positions that were read as km move faster than anything in orbit."""
    steps = np.diff(data.seconds[:_MOST])
    distances = np.linalg.norm(np.diff(data.positions[:_MOST], axis=0), axis=1)
    if steps.any() and (speed := np.median(distances[steps > 0] / steps[steps > 0])) > _FASTEST:
        warn(
            f"the positions in {path} move at {speed / 1e3:,.0f} km/s. Are they in metres? "
            "If so, head the columns x_m, y_m and z_m"
        )


def _thickness(directions: Floats) -> float:
    """The RMS distance of unit vectors from the plane through the origin that fits them best."""
    return np.linalg.svd(directions, compute_uv=False)[-1] / np.sqrt(len(directions))


def warn_if_body_fixed(path: PathLike, data: Positions) -> None:
    """Warn if positions that were taken as inertial lie in a plane only once the Earth's spin is undone.

    Mars spins at nearly the same rate. An orbit in the equator lies in a plane either way, and passes.
    """
    count = max(_FEWEST, int(np.searchsorted(data.seconds, data.seconds[0] + _SPAN)))
    rows = slice(0, count, 1 + count // _MOST)
    seconds, positions = data.seconds[rows], data.positions[rows]
    if len(np.unique(seconds)) < _FEWEST:
        return
    given = positions / np.linalg.norm(positions, axis=1, keepdims=True).clip(min=1.0)
    inertial = ufunc.rxp(ufunc.rz(-EARTH.orientation.rate * seconds, np.eye(3)), given)
    if _thickness(given) > max(_FLAT, _FLATTER * _thickness(inertial)):
        warn(
            f"{path} names no frame, so its positions are taken as inertial (GCRF), but they move as "
            "body-fixed ones do. If they are, give the frame ITRF, or FIXED for another body than the "
            "Earth (--frame, or a column 'frame')"
        )

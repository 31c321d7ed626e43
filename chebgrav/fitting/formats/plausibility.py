"""Signs that the positions in a file have another unit or frame than they are taken to have."""

import numpy as np

from chebgrav.errors import warn
from chebgrav.fitting.measurements.orbit_plane import move_as_body_fixed
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.text import PathLike

_FASTEST = 620e3  # m/s, the speed of escape from the Sun's surface
_MOST = 500  # positions that are looked at


def warn_if_in_metres(path: PathLike, data: Positions) -> None:
    """Warn if positions that were read as km move faster than anything in orbit."""
    steps = np.diff(data.seconds[:_MOST])
    distances = np.linalg.norm(np.diff(data.positions[:_MOST], axis=0), axis=1)
    if steps.any() and (speed := np.median(distances[steps > 0] / steps[steps > 0])) > _FASTEST:
        warn(
            f"the positions in {path} move at {speed / 1e3:,.0f} km/s. Are they in metres? "
            "If so, head the columns x_m, y_m and z_m"
        )


def warn_if_body_fixed(path: PathLike, data: Positions) -> None:
    """Warn if positions that were taken as inertial, for want of a frame, seem not to be."""
    if move_as_body_fixed(data.seconds, data.positions):
        warn(
            f"{path} names no frame, so its positions are taken as inertial (GCRF), but they move as "
            "body-fixed ones do. If they are, give the frame ITRF, or FIXED for another body than the "
            "Earth (--frame, or a column 'frame')"
        )

"""Whether a fit can be trusted, beyond what the least squares can tell."""

import math
from collections.abc import Sequence

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.orbits.state import State

MISFIT = 0.01  # of a quantity's scale: residuals this large mean that the orbit is not the observed one
_UNDETERMINED = 0.1  # of the radius, as a standard deviation of the position
_UNDETERMINED_COEFFICIENT = 1000.0  # as a standard deviation of cd or cr


def divergence(residuals: Residuals, start: State, advice: str) -> str:
    """The message for a fit that ended far from the observations, or "" for one that did not."""
    rms, quantity = residuals.rms, residuals.main_quantity
    if rms <= MISFIT * quantity.size(math.hypot(*start.position), math.hypot(*start.velocity)):
        return ""
    return f"the fit diverged: the best orbit found misses by {rms:.3g} {quantity.unit} RMS. {advice}"


def require_determined(covariance: Floats, names: Sequence[str], start: State) -> None:
    """Raise if an orbit fit leaves its position, cd or cr so uncertain that the value means nothing."""
    if (spread := math.sqrt(np.trace(covariance[:3, :3]))) > _UNDETERMINED * math.hypot(*start.position):
        raise ChebgravError(
            f"unobservable: the observations leave the position uncertain by {spread:.2g} m. "
            "Add observations, from other passes or stations, or give a priori values"
        )
    for name, spread in zip(names, np.sqrt(np.diag(covariance)), strict=True):
        if name in ("cd", "cr") and spread > _UNDETERMINED_COEFFICIENT:
            raise ChebgravError(
                f"unobservable: the observations leave {name} uncertain by {spread:.2g}. "
                "Do not estimate it, or give an a priori value"
            )

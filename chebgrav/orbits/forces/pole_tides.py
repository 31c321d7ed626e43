"""The solid and ocean pole tides, after sections 6.4 and 6.5 of the IERS Conventions (2010).

As the pole wanders, the centrifugal force changes, and the Earth and its oceans yield to that. Of the oceans'
part, only the terms of degree 2 are kept, which are nine tenths of its variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chebgrav.orbits.forces.varying_gravity import Static, VaryingGravity
from chebgrav.orbits.rotation.earth import pole_from_secular
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.settings import Switch, Values

# C21 and S21 for an arcsecond of m₁ and of m₂.
SOLID = -1.333e-9 * np.array([[1, 0.0115], [-0.0115, 1]])
OCEAN = np.array([[-2.1778e-10], [-1.7232e-10]]) * np.array([[1, -0.01724], [-0.03365, 1]])

POLE_TIDES = Switch("pole_tides", "Add the Earth's solid and ocean pole tides.", off="--no-pole-tides")


@dataclass(frozen=True)
class PoleTides(VaryingGravity):
    """What `Forces(pole_tides=True)` stands for."""

    name = "pole_tides"
    degree = 2
    settings = (POLE_TIDES,)

    def coefficients(self, static: Static, epoch: Epoch, seconds: Floats) -> Floats:
        values = np.zeros((len(seconds), 2, 3, 3))
        values[..., 2, 1] = np.column_stack(pole_from_secular(epoch, seconds)) @ (SOLID + OCEAN).T
        return values

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls()] if values[POLE_TIDES] else []

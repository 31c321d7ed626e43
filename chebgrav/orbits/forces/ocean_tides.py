"""The ocean tides of FES2004, after section 6.3 of the IERS Conventions (2010).

A wave of phase θ has a prograde and a retrograde part, and ΔC − iΔS = Σ± (C± ∓ iS±) exp(±iθ).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from chebgrav import checks
from chebgrav.orbits.forces.varying_gravity import Static, VaryingGravity
from chebgrav.orbits.rotation.earth import tidal_arguments
from chebgrav.orbits.tidal_waves import bundled_table, phasors, phasors_with_minor_waves
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.settings import Switch, Values

HIGHEST_DEGREE = 50  # that is bundled

OCEAN_TIDES = Switch("ocean_tides", "Add the Earth's ocean tides.", off="--no-ocean-tides")


@lru_cache(4)
def _patterns(degree: int) -> Floats:
    """The coefficients, flattened, that multiply the cosine and then the sine of each wave."""
    table = 1e-16 * bundled_table("ocean")[..., : degree + 1, : degree + 1]
    c_plus, s_plus, c_minus, s_minus = table.swapaxes(0, 1)
    patterns = np.array([[c_plus + c_minus, s_plus - s_minus], [s_plus + s_minus, c_minus - c_plus]])
    return np.moveaxis(patterns, 2, 0).reshape(2 * len(table), -1)


@dataclass(frozen=True)
class OceanTides(VaryingGravity):
    """The pull of the Earth's ocean tides, from the model FES2004.

    degree: the highest degree and order, up to 50.
    minor_waves: whether to infer the smaller waves from the 18 that the model has.
    """

    degree: int = 20
    minor_waves: bool = True

    name = "ocean_tides"
    settings = (OCEAN_TIDES,)

    def __post_init__(self) -> None:
        vars(self).update(
            degree=checks.integer("the degree of the ocean tides", self.degree, 2, HIGHEST_DEGREE),
            minor_waves=checks.boolean("minor_waves", self.minor_waves),
        )

    def coefficients(self, static: Static, epoch: Epoch, seconds: Floats) -> Floats:
        waves, arguments = tuple(bundled_table("ocean_waves").tolist()), tidal_arguments(epoch, seconds)
        phases = (phasors_with_minor_waves if self.minor_waves else phasors)(waves, arguments)
        return (phases.view(float) @ _patterns(self.degree)).reshape(len(seconds), 2, self.degree + 1, -1)

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        return [cls()] if values[OCEAN_TIDES] else []

"""The kinds of force that the commands and `Forces.standard` know."""

from chebgrav.orbits.forces import (
    drag,
    empirical,
    low_degrees,
    ocean_tides,
    pole_tides,
    radiation,
    relativity,
    third_body,
    tides,
)
from chebgrav.orbits.forces.force import Force

FORCES: tuple[type[Force], ...] = (
    third_body.ThirdBody,
    drag.Drag,
    radiation.Radiation,
    tides.Tides,
    ocean_tides.OceanTides,
    pole_tides.PoleTides,
    low_degrees.LowDegrees,
    relativity.Relativity,
    empirical.Empirical,
)

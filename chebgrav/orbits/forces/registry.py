"""The kinds of force that the commands and `Forces.standard` know."""

from chebgrav.orbits.forces import drag, empirical, radiation, relativity, third_body, tides
from chebgrav.orbits.forces.force import Force

FORCES: tuple[type[Force], ...] = (
    third_body.ThirdBody,
    drag.Drag,
    radiation.Radiation,
    tides.Tides,
    relativity.Relativity,
    empirical.Empirical,
)

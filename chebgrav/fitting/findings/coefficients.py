"""Fitted coefficients and biases that no satellite or station could have."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chebgrav.fitting.findings.finding import Finding, figures
from chebgrav.fitting.findings.unmodelled import unmodelled
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.force import DEFAULT_AREA_TO_MASS
from chebgrav.orbits.forces.piecewise import base_name

_SIGMAS = 3.0  # by which a value must be out of its range
_LARGEST_CD = 12.0  # 3 for the satellite, in air four times as dense as the model's
_LARGEST_CR = 2.0  # a mirror
_ASSUMED_AREA, _GIVEN_AREA = 3.0, 1.5  # by how much the true area over mass may exceed that of the forces
_LARGEST_EMPIRICAL = 1e-5  # m/s², beside what the model is known to lack; the Moon's pull is less up to GEO
_LARGEST_BIAS = 50e3  # m: a transponder's delay can be some 20 km


class Estimate(NamedTuple):
    """A fitted parameter. Its sigma allows for the residuals' true size and their correlation."""

    value: float
    sigma: float
    unit: str


def _outside(name: str, estimate: Estimate, low: float, high: float, advice: str) -> Iterator[Finding]:
    value, sigma, unit = estimate
    if max(low - value, value - high) > _SIGMAS * sigma:
        shown = f"{figures(value)} ± {figures(sigma, 2)} {unit}".strip()
        span = f"{figures(low, 2)} to {figures(high, 2)} {unit}".strip()
        yield Finding(
            "coefficient",
            f"{name} = {shown} cannot be physical: the plausible range is {span}. {advice}",
            numbers={"parameter": name, "value": value, "sigma": sigma, "low": low, "high": high},
        )


def impossible_coefficients(
    estimates: Mapping[str, Estimate], forces: Forces, periapsis: float, cause: str
) -> Iterator[Finding]:
    """A finding for each estimate that is well outside its range. `cause` is what else was found, or ""."""
    absorbed = f"It has probably absorbed {cause or 'a thrust, or a force that the model lacks'}"
    surfaces = {"cd": (forces.drag, _LARGEST_CD), "cr": (forces.radiation, _LARGEST_CR)}
    for name, estimate in estimates.items():
        force, largest = surfaces.get(base_name(name), (None, math.nan))
        if force:
            area, advice = force.area_to_mass, absorbed
            high = largest * (_ASSUMED_AREA if area == DEFAULT_AREA_TO_MASS else _GIVEN_AREA)
            if estimate.value > 0 and not cause:
                advice += (
                    f", unless the area over mass is far above the {area:g} m²/kg that was assumed "
                    "(--area-to-mass; area_to_mass=)"
                )
            yield from _outside(name, estimate, 0.0, high, advice)
        elif base_name(name) in Empirical.parameters:
            high = _LARGEST_EMPIRICAL + unmodelled(forces, periapsis)
            yield from _outside(name, estimate, -high, high, absorbed)
        elif name not in forces.parameter_units and estimate.unit == "m":
            advice = absorbed if cause else "Check the station's coordinates, and the unit of its ranges"
            yield from _outside(name, estimate, -_LARGEST_BIAS, _LARGEST_BIAS, advice)

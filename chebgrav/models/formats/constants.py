"""Telling GM from the radius, and m from km, in a header that labels neither."""

import math
from decimal import Decimal
from itertools import product

_G = 6.674e-11
_DENSITIES = (30.0, 30_000.0)  # kg/m³ within the reference sphere, which a small body is far from filling
# Radii, in m, between which a body needs no name. Below are boulders, which have no models; above are only
# the planets and large moons, all of which are listed.
_SMALLEST, _LARGEST = 50.0, 8e6

# Rough GM (m³/s²) and reference radius (m): they choose between readings and never enter a model.
_BODIES = {
    "Mercury": (2.20e13, 2440e3),
    "Venus": (3.25e14, 6051e3),
    "Earth": (3.99e14, 6378e3),
    "Moon": (4.90e12, 1738e3),
    "Mars": (4.28e13, 3396e3),
    "Jupiter": (1.27e17, 71492e3),
    "Saturn": (3.79e16, 60330e3),
    "Uranus": (5.79e15, 25559e3),
    "Neptune": (6.84e15, 25225e3),
    "Pluto": (8.70e11, 1188e3),
    "Io": (5.96e12, 1822e3),
    "Europa": (3.20e12, 1561e3),
    "Ganymede": (9.89e12, 2631e3),
    "Callisto": (7.18e12, 2410e3),
    "Titan": (8.98e12, 2575e3),
    "Triton": (1.43e12, 1353e3),
    "Rhea": (1.54e11, 764e3),
    "Dione": (7.31e10, 561e3),
    "Enceladus": (7.21e9, 252e3),
    "Ceres": (6.26e10, 470e3),
    "Vesta": (1.73e10, 265e3),
    "Psyche": (1.6e9, 130e3),
    "67P": (666.0, 2200.0),
    "Ryugu": (30.0, 480.0),
    "Bennu": (4.89, 265.0),
    "Itokawa": (2.34, 220.0),
}


def known_body(gm: float, radius: float) -> str | None:
    """The body that has about these constants."""
    for name, (usual_gm, usual_radius) in _BODIES.items():
        if 0.9 < gm / usual_gm < 1.1 and 0.7 < radius / usual_radius < 1.4:
            return name
    return None


def _scaled(value: float, power: int) -> float:
    """value · 10^power, rounded as if the file had been written in SI."""
    return float(Decimal(repr(value)).scaleb(power))


def readings(first: float, second: float) -> list[tuple[float, float]]:
    """The plausible (GM, radius), in SI, that two numbers can mean.

    The density tells which is which. It is the same in m and in km, so the size must tell the unit.
    """
    if not 1e-30 < min(first, second) <= max(first, second) < 1e30:
        return []
    known, possible = set(), set()
    for (gm, radius), gm_unit, unit in product([(first, second), (second, first)], (0, 3), (0, 3)):
        gm, radius = _scaled(gm, 3 * gm_unit), _scaled(radius, unit)
        density = gm / (_G * 4 / 3 * math.pi * radius**3)
        if known_body(gm, radius):
            known.add((gm, radius))
        elif gm_unit == unit and _DENSITIES[0] < density < _DENSITIES[1] and _SMALLEST <= radius <= _LARGEST:
            possible.add((gm, radius))
    return sorted(known or possible)

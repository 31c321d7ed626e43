"""A rough bound on the forces that a model leaves out. Whatever they could explain is not reported."""

import math

import numpy as np

from chebgrav.field import traits
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.force_model import Forces

SURFACE_FORCES = 2e-7  # m/s²: sunlight and heat on an ordinary satellite, which change at a shadow's edge

_KAULA = 1e-5  # the Earth's coefficients of degree n are about this over n²
_EARTH_GRAVITY = 9.8  # m/s²; Kaula's constant goes as the inverse square of a body's surface gravity
_ROUGHEST = 0.3  # Kaula's constant for a body that is far from round
_FLATTENING = 4.0  # the acceleration of the equatorial bulge, over the flattening times gravity
_UNEVEN = 1e-3  # the share of the pull at the surface by which a real body may differ from a uniform one
# Drag (m/s²) on 0.02 m²/kg in a dense thermosphere, against altitude (m).
_ALTITUDES = (100e3, 130e3, 200e3, 300e3, 500e3, 800e3, 1500e3)
_LOG_DRAG = np.log([1.0, 2e-2, 7e-4, 8e-5, 5e-6, 2e-7, 1e-9])


def omitted_gravity(forces: Forces, distance: float) -> float:
    """The acceleration (m/s²) of the degrees above the field's own, by Kaula's rule."""
    model, gm = traits(forces.field).model, forces.field.gm
    if forces.environment.shape:
        return gm / distance**2 * _UNEVEN * min(forces.environment.radius / distance, 1.0) ** 2
    degree = max(1, min(model.degree, model.order)) if model else 1
    radius = min(forces.environment.radius or distance, distance)
    constant = min(_KAULA * (_EARTH_GRAVITY * radius**2 / gm) ** 2, _ROUGHEST)
    n = np.arange(degree + 1.0, degree + 200)
    by_degree = constant / n**2 * (n + 1) * np.sqrt(2 * n + 1) * (radius / distance) ** n
    bulge = _FLATTENING * forces.body.flattening * (radius / distance) ** 2 if degree < 2 else 0.0
    return gm / distance**2 * math.hypot(*by_degree, bulge)


def unmodelled(forces: Forces, distance: float) -> float:
    """The acceleration (m/s²) by which `forces` may be wrong at this distance from the centre."""
    drag = 0.0
    if forces.body.naif == EARTH.naif:
        drag = math.exp(np.interp(distance - forces.environment.radius, _ALTITUDES, _LOG_DRAG))
    return omitted_gravity(forces, distance) + drag + SURFACE_FORCES

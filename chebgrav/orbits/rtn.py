"""A vector in an orbit's radial, along-track and normal axes, and how it varies with the state."""

import math

import numpy as np

from chebgrav.jit import kernel
from chebgrav.orbits.time import Floats
from chebgrav.vectors import Matrix, Vector, cross, dot, inline, length, load, plus, scaled, transposed_times


@inline
def rtn_axes(r: Vector, v: Vector) -> Matrix:
    """The three axes as rows. Straight up or down there is no orbital plane, and the last two are zero."""
    normal = cross(r, v)
    radial, normal = scaled(1 / length(r), r), scaled(1 / max(length(normal), 1e-300), normal)
    return radial, cross(normal, radial), normal


@inline
def rtn_variation(parts: Vector, r: Vector, v: Vector, dr: Vector, dv: Vector) -> Vector:
    """The change of the inertial vector that has these `parts`, for a small change of the state."""
    radial, _, normal = rtn_axes(r, v)
    dh = plus(cross(dr, v), 1.0, cross(r, dv))
    d_radial = scaled(1 / length(r), plus(dr, -dot(radial, dr), radial))
    d_normal = scaled(1 / max(length(cross(r, v)), 1e-100), plus(dh, -dot(normal, dh), normal))
    d_along = plus(cross(d_normal, radial), 1.0, cross(normal, d_radial))
    return transposed_times((d_radial, d_along, d_normal), parts)


@kernel
def _change(r: Floats, v: Floats, parts: Floats, units: Floats, out: Floats) -> None:
    """Fill `out` with the inertial vector, and then its derivatives by the six numbers of the state."""
    state = load(r, 0), load(v, 0)
    out[0] = transposed_times(rtn_axes(state[0], state[1]), load(parts, 0))
    for k in range(6):
        out[1 + k] = rtn_variation(load(parts, 0), state[0], state[1], load(units[k], 0), load(units[k], 3))


def orbit_axes(vectors: Floats) -> Floats:
    """`rtn_axes` of states (..., 6), as the rows of (..., 3, 3)."""
    r, normal = vectors[..., :3], np.cross(vectors[..., :3], vectors[..., 3:])
    rows = np.stack([r, np.cross(normal, r), normal], axis=-2)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True).clip(min=1e-300)


def apply_impulse(y: Floats, before: Floats, parts: Floats, undo: bool) -> None:
    """Change y[position or velocity, column, axis] by an impulse in the axes of the velocity `before`."""
    _change(y[0, 0], before, parts, np.eye(6), out := np.empty((7, 3)))
    change, by_position, by_velocity = out[0], out[1:4], np.eye(3) + out[4:]
    if undo:
        y[1, 0], y[1, 1:] = before, (y[1, 1:] - y[0, 1:] @ by_position) @ np.linalg.pinv(by_velocity)
    else:
        y[1, 0], y[1, 1:] = before + change, y[0, 1:] @ by_position + y[1, 1:] @ by_velocity


def velocity_before(r: Floats, v: Floats, parts: Floats) -> Floats:
    """The velocity that an impulse of these `parts` changes to `v` without reversing it, or else zero.

    Across the radius, `v` is (s + T) along the old track and N along the old normal, for the old speed s.
    """
    radial = r / math.hypot(*r)
    across = v - (v @ radial) * radial
    if not parts[1:].any():
        return v - parts[0] * radial
    ahead = math.sqrt(max(across @ across - parts[2] ** 2, 0.0))
    if ahead <= max(parts[1], 0.0):
        return np.zeros(3)
    along = (ahead * across - parts[2] * np.cross(radial, across)) / (across @ across)
    return (v @ radial - parts[0]) * radial + (ahead - parts[1]) * along

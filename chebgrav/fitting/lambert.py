"""Lambert's problem: the orbits that lead from one position to another in a given time.

It is solved in the universal variable z, the square of the change in eccentric anomaly, which is negative on
a hyperbola. Within the first revolution the time of flight rises with z. After N whole revolutions it falls
to a minimum and rises again, so there are two orbits or none. Each may go either way round the centre.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from chebgrav.field import Floats

_MOST_REVOLUTIONS = 100
_MOST_HYPERBOLIC = -400.0  # as a value of z
_BISECTIONS = 50
_DRIFT_PASSES = 4
_AZIMUTHS = np.linspace(0, math.tau, 181) + 0.01  # of the planes that are compared
_IN_LINE = 0.1  # as the sine of an angle
_DEEPEST = 0.98  # of the centre's radius, for a periapsis that is passed


class Centre(NamedTuple):
    """The body that an orbit goes round."""

    gm: float
    radius: float
    oblateness: float = 0.0  # J2 times the square of its reference radius
    pole: Floats = np.array([0.0, 0.0, 1.0])


def _stumpff(z: float) -> tuple[float, float]:
    if abs(z) < 1e-3:
        return 1 / 2 - z / 24 + z * z / 720, 1 / 6 - z / 120 + z * z / 5040
    root, sine = math.sqrt(abs(z)), math.sin if z > 0 else math.sinh
    return 2 * sine(root / 2) ** 2 / abs(z), (root - sine(root)) / (root * z)


def _conic(
    first: Floats, second: Floats, seconds: float, gm: float, way: float, revolutions: int, slope: int
) -> Floats | None:
    """The velocity at `first`, if there is such a conic.

    `way` is positive for less than half a revolution beyond the whole ones, and negative for more. `slope` is
    the sign of the time of flight's derivative by z.
    """
    a, b = math.hypot(*first), math.hypot(*second)
    reach = math.copysign(math.sqrt(max(a * b + float(first @ second), 1e-12 * a * b)), way)

    def flight(z: float) -> tuple[float, float]:
        c, s = _stumpff(z)
        y = max(a + b + reach * (z * s - 1) / math.sqrt(c), 1e-16 * a)
        return ((y / c) ** 1.5 * s + reach * math.sqrt(y)) / math.sqrt(gm), y

    low = (math.tau * revolutions) ** 2 if revolutions else _MOST_HYPERBOLIC
    high = (math.tau * (revolutions + 1)) ** 2
    for _ in range(_BISECTIONS):
        z = (low + high) / 2
        time, y = flight(z)
        is_beyond = time > seconds and not (revolutions and flight(z + slope * 1e-6)[0] < time)
        low, high = (low, z) if is_beyond == (slope > 0) else (z, high)
    if not math.isclose(time, seconds, rel_tol=1e-8 if revolutions else 0.1):
        return None
    return (second - (1 - y / a) * first) / (reach * math.sqrt(y / gm))


def _from_apsis(
    first: Floats, second: Floats, seconds: float, gm: float, normal: Floats, revolutions: int
) -> Floats | None:
    """The horizontal velocity whose mean motion leads to `second`, if that is nearly in line with `first`.

    Such a pair leaves the radial velocity of a conic at the mercy of small perturbations.
    """
    r, across = math.hypot(*first), _cross(normal, first)
    angle = math.atan2(second @ across, second @ first)
    angle += math.tau * (revolutions + (angle < -math.pi / 2))
    energy = 2 / r - (angle / seconds) ** (2 / 3) / gm ** (1 / 3)
    return math.sqrt(gm * energy) / r * across if energy > 0 and abs(math.sin(angle)) < _IN_LINE else None


def _cross(first: Floats, second: Floats) -> Floats:
    """NumPy's takes twenty times as long."""
    (x, y, z), (u, v, w) = first.tolist(), second.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u])


def _shape(position: Floats, velocity: Floats, gm: float) -> tuple[float, float]:
    """The semi-latus rectum and the eccentricity."""
    p = math.hypot(*_cross(position, velocity)) ** 2 / gm
    return p, math.sqrt(max(0.0, 1 + p * (float(velocity @ velocity) / gm - 2 / math.hypot(*position))))


def _rotated(vector: Floats, axis: Floats, angle: float) -> Floats:
    along = (axis @ vector) * axis
    return along + math.cos(angle) * (vector - along) + math.sin(angle) * _cross(axis, vector)


def _planes(first: Floats, second: Floats, pole: Floats, drift: float) -> Floats:
    """The normals of the orbits through `first` whose planes hold `second` once their nodes have drifted.

    A node drifts by −2 `drift` cos i. Without drift there are two normals, one for each way round.
    """
    up = first / math.hypot(*first)
    east = _cross(np.eye(3)[np.abs(up).argmin()], up)
    axes = np.array([east, _cross(up, east)]) / math.hypot(*east)
    normals = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)]) @ axes
    angles, along = 2 * drift * normals @ pole, (pole @ second) * pole
    height = normals @ along + np.cos(angles) * (normals @ (second - along))
    height += np.sin(angles) * (normals @ _cross(pole, second))
    at = np.flatnonzero((height[:-1] > 0) != (height[1:] > 0))
    roots = _AZIMUTHS[at] + np.diff(_AZIMUTHS)[at] * height[at] / (height[at] - height[at + 1])
    return np.column_stack([np.cos(roots), np.sin(roots)]) @ axes


def _drifting(
    first: Floats, second: Floats, seconds: float, centre: Centre, revolutions: int
) -> Iterator[Floats]:
    """The velocities at `first`, with the secular drift that J2 gives the node, periapsis and mean anomaly.

    The drift of one conic is taken out of `second` and `seconds` for the next. That gives the mean orbit,
    whose energy then sets the true speed.
    """
    gm, pole, r = centre.gm, centre.pole, math.hypot(*first)

    def rates(a: float, p: float) -> tuple[float, float]:
        """¾ J2 (R/p)², and that times the change of mean anomaly."""
        share = 0.75 * centre.oblateness / p**2
        return share, share * math.sqrt(gm / a**3) * seconds

    size = (gm * (seconds / math.tau / (revolutions + 0.5)) ** 2) ** (1 / 3)
    nominal = size, min(size, max(r * (2 - r / size), centre.radius))
    for normal, slope in product(_planes(first, second, pole, rates(*nominal)[1]), (1, -1, 0)):
        a, p = nominal
        for _ in range(_DRIFT_PASSES):
            share, drift = rates(a, p)
            normal = max(_planes(first, second, pole, drift), key=normal.dot, default=normal)
            cosine = normal @ pole
            target = _rotated(_rotated(second, pole, 2 * cosine * drift), normal, (1 - 5 * cosine**2) * drift)
            time = seconds * (1 + share * math.sqrt(p / a) * (3 * cosine**2 - 1))
            if slope:
                velocity = _conic(first, target, time, gm, _cross(first, target) @ normal, revolutions, slope)
            else:
                velocity = _from_apsis(first, target, time, gm, normal, revolutions)
            if velocity is None:
                break
            p, e = _shape(first, velocity, gm)
            if e >= 1 or p < centre.radius / 2:
                break
            a = p / (1 - e * e)
        else:
            # The potential of J2 here, less its mean over the orbit, in units of GM J2 R².
            here = (1 - 3 * (first @ pole / r) ** 2) / (2 * r**3)
            excess = here - (3 * cosine**2 - 1) / (4 * (a * p) ** 1.5)
            assert velocity is not None
            yield velocity * math.sqrt(
                max(0.0, 1 + 2 * gm * centre.oblateness * excess / (velocity @ velocity))
            )


def velocities_between(first: Floats, second: Floats, seconds: float, centre: Centre) -> Iterator[Floats]:
    """The velocity at `first` of each orbit that reaches `second` in `seconds`, the most direct one first.

    All but that one must clear the centre's surface.
    """
    gm, lowest = centre.gm, _DEEPEST * centre.radius
    if (direct := _conic(first, second, seconds, gm, 1, 0, 1)) is not None:
        yield direct
    found = [_conic(first, second, seconds, gm, -1, 0, 1)]
    smallest = (max(math.hypot(*first), math.hypot(*second)) + lowest) / 2
    most = min(int(seconds * math.sqrt(gm / smallest**3) / math.tau), _MOST_REVOLUTIONS)
    for revolutions in range(1, most + 1):
        found += _drifting(first, second, seconds, centre, revolutions)
    for velocity in found:
        if velocity is not None:
            p, e = _shape(first, velocity, gm)
            if p / (1 + e) > lowest:
                yield velocity

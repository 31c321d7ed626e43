"""How much of the Sun's disc a spherical body leaves uncovered."""

import math
from typing import Any

import numpy as np

from chebgrav.compiled import stack_floats
from chebgrav.elementary import atan2
from chebgrav.jit import inner
from chebgrav.vectors import Vector, dot, inline, length, plus

SUN_RADIUS = 695700e3
_SAMPLES = 32  # in each step, which resolves a penumbra that lasts a third of one
_COUNT = 4 * _SAMPLES
_STEPS = (np.arange(_COUNT) + 0.5) / _SAMPLES - 2  # from the node to each sample


def _weight(s: Any) -> Any:
    """The share that cubic interpolation gives to a node `s` ≥ 0 steps away, for one sample."""
    return (1 - s) * (2 - s) * np.where(s < 1, (1 + s) / 2, (3 - s) / 6) * (s < 2) / _SAMPLES


_MEAN = _weight(abs(_STEPS))
_SKEW = np.sign(_STEPS) * (_MEAN + 2 * _weight(abs(_STEPS) + 1))


@inner(fastmath={"contract", "reassoc"})  # the order of the sums is free, so that they vectorise
def _shared(lit: Any) -> tuple[float, float]:
    mean = skew = 0.0
    for k in range(_COUNT):
        mean, skew = mean + lit[k] * _MEAN[k], skew + lit[k] * _SKEW[k]
    return mean, skew


@inline
def _uncovered(apart: float, sun: float, body: float) -> float:
    """The lit fraction for discs of angular radii `sun` and `body` whose centres are `apart`."""
    # The two circles meet on a chord that lies x from the Sun's centre and is 2 y long.
    x = ((apart - body) * (apart + body) + sun * sun) / (2 * apart)
    y = math.sqrt(max(0.0, sun * sun - x * x))
    covered = sun * sun * atan2(y, x) + body * body * atan2(y, apart - x) - apart * y
    within, partial = max(0.0, 1 - (body / sun) ** 2), 1 - covered * (1 / (math.pi * sun * sun))
    return 1.0 if apart >= sun + body else within if apart <= abs(body - sun) else partial


@inline
def _angles(r: Vector, sun: Vector, radius: float) -> tuple[float, float]:
    """The angle from the body's limb to the Sun's centre as seen from `r`, and the body's angular radius."""
    to_sun, distance = plus(sun, -1.0, r), length(r)
    body = math.asin(min(1.0, radius / distance))
    return math.acos(max(-1.0, min(1.0, -dot(r, to_sun) / (distance * length(to_sun))))) - body, body


@inline
def plain_sunlight(r: Vector, v: Vector, sun: Vector, radius: float, step: float) -> float:
    """1 or 0 if the point is two steps or more from the shadow's edge, and otherwise nan."""
    inverse = 1 / length(sun)
    sunward, seconds = dot(r, sun) * inverse, 2.2 * abs(step)
    fringe, travel = 1.1 * length(r) * (SUN_RADIUS + radius) * inverse, seconds * length(v)
    off_axis_squared = dot(r, r) - sunward * sunward
    # A bound on the change of that square, from its rate and from the speed and the pull of an orbit.
    swing = 2 * seconds * abs(dot(r, v) - sunward * dot(v, sun) * inverse) + 4 * travel * travel
    is_lit = (sunward > fringe + travel) | (off_axis_squared - swing > (radius + fringe) ** 2)
    is_dark = (off_axis_squared + swing < (radius - fringe) ** 2) & (fringe < radius) & (sunward < 0)
    return 1.0 if is_lit else 0.0 if is_dark else math.nan


@inline
def sunlight(r: Vector, v: Vector, a: Vector, sun: Vector, radius: float, step: float) -> tuple[float, float]:
    """The lit fraction at `r`, and its skew in time. Positions are from the centre of the occulting body.

    A fixed step can be longer than the penumbra, and would then feel the shadow's edge up to half a step
    early or late. So with a `step` the light of each moment is shared among the four nearest nodes, which
    keeps its impulse and the impulse's first three moments in time. The skew is twice what that sharing
    moves from after this node to before it, which a run that starts here must take back.
    """
    plain = plain_sunlight(r, v, sun, radius, step)
    if not math.isnan(plain):
        return plain, 0.0
    disc = math.asin(min(1.0, SUN_RADIUS / length(plus(sun, -1.0, r))))
    gap, body = _angles(r, sun, radius)
    if step == 0:
        return _uncovered(gap + body, disc, body), 0.0
    bent = plus(r, step * step / 2, a)
    before = _angles(plus(bent, -step, v), sun, radius)[0]
    after = _angles(plus(bent, step, v), sun, radius)[0]
    slope, curve = (after - before) / 2, (after + before) / 2 - gap
    if abs(gap) > disc + 2 * abs(slope) + 4 * abs(curve):
        return _uncovered(gap + body, disc, body), 0.0
    lit, first, last = stack_floats(_COUNT), _COUNT, -1
    for k in range(_COUNT):
        apart = gap + _STEPS[k] * (slope + _STEPS[k] * curve) + body
        lit[k] = 1.0 if apart >= disc + body else 0.0
        is_partial = (body - disc < apart) & (apart < disc + body)
        first, last = min(first, k if is_partial else _COUNT), max(last, k if is_partial else -1)
    for k in range(np.uint64(first), np.uint64(last + 1)):
        lit[k] = _uncovered(gap + _STEPS[k] * (slope + _STEPS[k] * curve) + body, disc, body)
    return _shared(lit)

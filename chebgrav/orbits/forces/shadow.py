"""How much of the Sun's disc a spherical body leaves uncovered."""

import math

from chebgrav.orbits.vectors import Vector, dot, inline, length, plus

SUN_RADIUS = 695700e3
_SAMPLES = 32  # in each step, which resolves a penumbra that lasts a third of one


@inline
def _uncovered(apart: float, sun: float, body: float) -> float:
    """The lit fraction for discs of angular radii `sun` and `body` whose centres are `apart`."""
    if apart >= sun + body:
        return 1.0
    if apart <= abs(body - sun):
        return max(0.0, 1 - (body / sun) ** 2)
    # The two circles meet on a chord that lies x from the Sun's centre and is 2 y long.
    x = ((apart - body) * (apart + body) + sun * sun) / (2 * apart)
    y = math.sqrt(max(0.0, sun * sun - x * x))
    covered = sun * sun * math.atan2(y, x) + body * body * math.atan2(y, apart - x) - apart * y
    return 1 - covered / (math.pi * sun * sun)


@inline
def _angles(r: Vector, sun: Vector, radius: float) -> tuple[float, float]:
    """The angle from the body's limb to the Sun's centre as seen from `r`, and the body's angular radius."""
    to_sun, distance = plus(sun, -1.0, r), length(r)
    body = math.asin(min(1.0, radius / distance))
    return math.acos(max(-1.0, min(1.0, -dot(r, to_sun) / (distance * length(to_sun))))) - body, body


@inline
def _weight(s: float) -> float:
    """The share that cubic interpolation gives to a node `s` ≥ 0 steps away."""
    return (1 - s) * (2 - s) * ((1 + s) / 2 if s < 1 else (3 - s) / 6) if s < 2 else 0.0


@inline
def sunlight(r: Vector, v: Vector, a: Vector, sun: Vector, radius: float, step: float) -> tuple[float, float]:
    """The lit fraction at `r`, and its skew in time. Positions are from the centre of the occulting body.

    A fixed step can be longer than the penumbra, and would then feel the shadow's edge up to half a step
    early or late. So with a `step` the light of each moment is shared among the four nearest nodes, which
    keeps its impulse and the impulse's first three moments in time. The skew is twice what that sharing
    moves from after this node to before it, which a run that starts here must take back.
    """
    far = length(sun)
    sunward, travel = dot(r, sun) / far, 2.2 * abs(step) * length(v)
    fringe = 1.1 * length(r) * (SUN_RADIUS + radius) / far + travel
    off_axis_squared = dot(r, r) - sunward * sunward
    if sunward > fringe or off_axis_squared > (radius + fringe) ** 2:
        return 1.0, 0.0
    if off_axis_squared < (radius - fringe) ** 2 and fringe < radius and sunward < 0:
        return 0.0, 0.0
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
    mean = skew = 0.0
    for sample in range(-2 * _SAMPLES, 2 * _SAMPLES):
        s = (sample + 0.5) / _SAMPLES
        lit = _uncovered(gap + s * (slope + s * curve) + body, disc, body) / _SAMPLES
        mean += lit * _weight(abs(s))
        skew += lit * math.copysign(1.0, s) * (_weight(abs(s)) + 2 * _weight(abs(s) + 1))
    return mean, skew

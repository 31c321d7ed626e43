"""Which integrator to use, and with what step or tolerance."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import traits
from chebgrav.orbits.arguments import choice_in_any_case
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.dop853 import STAGES
from chebgrav.orbits.integrators.gauss_jackson import REACH, STABLE_ANGLE
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats, as_seconds

METHODS = ("auto", "gauss-jackson", "dop853")
DEFAULT_TOLERANCE = 1e-15
_OF_JUMP = 1e-4  # a tolerance below this share of a table's would only find the faces of its cells

_MOST_ECCENTRIC = 0.25  # beyond this a step that suits the periapsis is wasted on the rest of the orbit
_STRONGEST_TIDE = 1e-3  # of a third body against the central pull, beyond which the orbit is no ellipse
_NEAREST_REACH = 0.5  # apoapsis over a third body's distance, beyond which they may meet
_STEP_ANGLE = 0.03  # radians of a circular orbit in one step, for a smooth field
# Measured on Earth, Moon and Mars orbits: under 0.5 mm a day at this value, several mm at 20 times it.
_ROUGHNESS = 5e-7


@dataclass(frozen=True, eq=False)
class Integrator:
    """A method and its settings. What is left out follows the orbit and the field.

    method: "auto", "gauss-jackson" or "dop853". Giving a setting below chooses its method.
    step: the fixed step of gauss-jackson, in seconds.
    tolerance: the relative error that dop853 allows in each step.
    steps: the seconds at which the steps of dop853 are to end, in place of error control.
    """

    method: str = "auto"
    step: float | None = None
    tolerance: float | None = None
    steps: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        methods = {choice_in_any_case("the integrator", self.method, METHODS)} - {"auto"}
        if self.step is not None:
            vars(self)["step"] = checks.number("the step", self.step, 1e-6, 1e8, "s")
            methods.add("gauss-jackson")
        if self.tolerance is not None:
            vars(self)["tolerance"] = checks.number("the integrator's tolerance", self.tolerance, 1e-16, 1e-3)
            methods.add("dop853")
        if self.steps is not None:
            vars(self)["steps"] = _checked_steps(self.steps)
            methods.add("dop853")
        if len(methods) > 1:
            raise ChebgravError("a step goes with gauss-jackson and a tolerance with dop853; they do not mix")
        vars(self)["method"] = methods.pop() if methods else "auto"

    def points(self, duration: float) -> int | None:
        """A bound on the number of integration points, if they are known ahead.

        duration: that of the run, in seconds.
        """
        if self.step:
            return math.ceil(abs(checks.number("duration", duration, unit="s")) / self.step) + 2 * REACH + 1
        return None if self.steps is None else STAGES * len(self.steps)


def _checked_steps(given: Any) -> Floats:
    steps = np.array(as_seconds(given))
    if steps.ndim != 1 or not len(steps) or not (np.diff(steps, prepend=0) * steps[-1] > 0).all():
        raise ChebgravError(
            "steps must be the times at which the steps end, each further from 0 than the last"
        )
    steps.flags.writeable = False
    return steps


class Conic(NamedTuple):
    """The shape of an osculating orbit, or arrays of those of many."""

    periapsis: Any  # m
    eccentricity: Any

    @classmethod
    def through(cls, state: State, gm: float) -> "Conic":
        return cls.of(*state.position.tolist(), *state.velocity.tolist(), gm=gm)

    @classmethod
    def of(cls, *state: Any, gm: float) -> "Conic":
        """From the six numbers of a state, or six arrays. The sizes only undo a sign from rounding."""
        x, y, z, u, v, w = state
        square, speed2, radial = x * x + y * y + z * z, u * u + v * v + w * w, x * u + y * v + z * w
        p = abs(square * speed2 - radial * radial) / gm
        e = abs(1 + p * (speed2 / gm - 2 / square**0.5)) ** 0.5
        return cls(p / (1 + e), e)

    def raised(self, floor: float) -> "Conic":
        """The fastest part that is reached: no orbit goes on below the surface."""
        return Conic(max(self.periapsis, floor, 1e-3), self.eccentricity)

    def rate(self, gm: float) -> Any:
        """The angular rate at periapsis, rad/s."""
        return (gm * (1 + self.eccentricity) / self.periapsis**3) ** 0.5


@lru_cache(8)
def _degree_weights(degree: int) -> tuple[Floats, Floats]:
    """Each degree n, and what its amplitude counts for in the error of the start."""
    n = np.arange(degree + 1.0)
    return n, (n + 1) * n**13


def natural_step(forces: Forces, conic: Conic) -> Any:
    """The fixed step that keeps the error near 1e-10 of the radius over fifteen revolutions.

    The orbit meets degree n of the field as a ripple of θ = n ω h radians a step. The sums integrate any
    ripple below θ = 2π without drift. What remains is the error in the starting velocity, near θ¹³ times the
    ripple.
    """
    rate, e = conic.rate(forces.field.gm), conic.eccentricity
    angle = _STEP_ANGLE / (2 + e - abs(e - 1))  # 1 + 2 e, up to e = 1
    over_ground = rate + abs(forces.body.orientation.rate)
    model = traits(forces.field).model
    if model is None:
        return angle / over_ground / 4
    n, weights = _degree_weights(model.degree)
    fading = np.exp(np.multiply.outer(np.minimum(0.0, np.log(model.radius / conic.periapsis)), n))
    roughness = np.vecdot(fading, model.degree_amplitudes * weights) + 1e-200
    return np.minimum(angle / rate, (_ROUGHNESS / roughness) ** (1 / 14) / over_ground)


def fixed_step(forces: Forces, conic: Conic) -> Any:
    """That step cut to four binary digits, which makes every node's time exact and lets orbits share it."""
    fraction, exponent = np.frexp(natural_step(forces, conic))
    return np.ldexp(16 * fraction // 1, exponent - 4)


def has_natural_step(forces: Forces) -> bool:
    """Whether `natural_step` allows for all that these forces do."""
    return traits(forces.field).model is not None and all(force.is_smooth for force in forces.acting)


def is_steady(epoch: Epoch, forces: Forces, conic: Conic) -> Any:
    """Whether the orbit keeps a pace that one fixed step can follow."""
    (periapsis, e), radius = conic, forces.environment.radius
    steady = (e <= _MOST_ECCENTRIC) & (periapsis >= radius)
    apoapsis = periapsis * (1 + e) / (1 - e * steady)
    is_low = apoapsis < 3 * radius
    if not forces.third_bodies or is_low is True or np.all(is_low):
        return steady
    ephemeris = Ephemeris(forces.body, epoch, np.zeros(()), forces.ephemeris)
    for body in forces.environment.third_bodies:
        reach = apoapsis / math.hypot(*ephemeris.position(body))
        tide = (body.gm or 0.0) / forces.field.gm * reach**3
        steady &= is_low | ((reach <= _NEAREST_REACH) & (tide <= _STRONGEST_TIDE))
    return steady


@lru_cache(64)
def _with_step(step: float) -> Integrator:
    """Kept, because the orbits of a list share a few steps."""
    return Integrator(step=step)


def as_integrator(integrator: Integrator | str) -> Integrator:
    """`integrator`, or the method of that name."""
    return integrator if isinstance(integrator, Integrator) else Integrator(integrator)


def choose_integrator(start: State, forces: Forces, integrator: Integrator | str = "auto") -> Integrator:
    """`integrator` with its method, and its step or tolerance, filled in for this orbit."""
    given, gm = as_integrator(integrator), forces.field.gm
    if given.steps is not None or given.tolerance:
        return given
    conic = Conic.through(start, gm)
    if given.method == "dop853" or (
        given.method == "auto" and not (has_natural_step(forces) and is_steady(start.epoch, forces, conic))
    ):
        return Integrator(tolerance=max(DEFAULT_TOLERANCE, _OF_JUMP * traits(forces.field).cell_jump))
    conic = conic.raised(forces.environment.radius)
    if given.step is None:
        return _with_step(float(fixed_step(forces, conic)))
    longest = STABLE_ANGLE / conic.rate(gm)
    if given.step > longest:
        message = (
            f"a step of {given.step:g} s is too long for this orbit, which allows {longest:.3g} s at most"
        )
        if conic.eccentricity <= _MOST_ECCENTRIC:
            raise ChebgravError(message)
        warn(f"{message} at periapsis; dop853 suits it better")
    return given

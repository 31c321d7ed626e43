"""Warnings about a start, forces or burns that can be propagated, but are probably not what was meant."""

import math
from collections.abc import Collection, Sequence

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.bodies import SUN, Body, body_with_gm
from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.force import doubt_of_orientation
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.settings import KM

# What makes a speed too small by each factor.
_SLOW_SLIPS = {KM: "Is the velocity in km/s?", KM**1.5: "Was it made with a GM in km³/s²?"}
_FAST_FLYBY = 2.0  # times the speed of escape
_LOWEST_ORBIT = 1.005  # radii; below this a lander may well be slow
# Speeds left after escape, m/s. Comets meet the Earth at up to 72 km/s, and the Sun's surface at 618 km/s.
_UNLIKELY_SPEED, _IMPOSSIBLE_SPEED = 100e3, 1000e3
_DENSEST = 4 / 3 * math.pi * 6.674e-11 * 1e4  # GM over radius³ at 10,000 kg/m³, which no planet reaches
_FARTHEST_PERIHELION = 2e13  # m, beyond that of any known body
_NEARLY_CIRCULAR = 0.1


def _slow_start(start: State, gm: float, radius: float) -> str:
    """What to say of a start that falls almost straight down, and would be an orbit in other units."""
    speed, distance = math.hypot(*start.velocity.tolist()), math.hypot(*start.position.tolist())
    fastest = _FAST_FLYBY * math.sqrt(2 * gm / distance)
    for factor, question in _SLOW_SLIPS.items():
        if not speed * factor < fastest:
            break
        # A faster start follows the same conic as this one would around a lighter body.
        if Conic.through(start, gm / factor**2).periapsis > max(_LOWEST_ORBIT * radius, distance / 100):
            return (
                f"the start moves at {speed:.4g} m/s, where a circular orbit takes "
                f"{math.sqrt(gm / distance):.4g} m/s. {question} Python calls take metres"
            )
    return ""


def _off_centre(forces: Forces) -> str:
    shape = forces.environment.shape
    if not shape or (offset := math.hypot(*shape.center_of_mass)) < 0.05 * shape.enclosing_radius:
        return ""
    return (
        f"the shape's centre of mass is {offset:.4g} m from its origin, around which the body turns and from "
        "which states count; move it there, as Polyhedron.centered() does"
    )


def warn_of_doubts(forces: Forces, starts: Sequence[State], estimated: Collection[str] = ()) -> None:
    """Warn once of each doubt about the input of a run or a fit. An `estimated` parameter is only a guess."""
    gm, radius = forces.field.gm, forces.environment.radius
    doubts = [
        next(filter(None, (_slow_start(start, gm, radius) for start in starts)), ""),
        _off_centre(forces),
        doubt_of_orientation(forces.field, forces.body),
        *(force.doubt() for force in forces.acting if force.parameters.keys().isdisjoint(estimated)),
    ]
    for doubt in filter(None, doubts):
        warn(doubt)


def warn_of_times(forces: Forces, first: Epoch, last: Epoch) -> None:
    """Warn of each force that lacks data for some of the times from `first` to `last`."""
    for doubt in filter(None, (force.doubt_between(first, last) for force in forces.acting)):
        warn(doubt)


def warn_of_orbits(orbits: Sequence[Trajectory]) -> None:
    """Warn once of each doubt that only the finished runs of one call show."""
    if orbits and orbits[0].forces.acting:
        ends = [orbit.start.epoch + seconds for orbit in orbits for seconds in orbit.span]
        warn_of_times(orbits[0].forces, min(ends), max(ends))
    schedules = (orbit._output.problem.burns for orbit in orbits)
    warn_of_burns(next((each for each in schedules if each and each.outside), None))


def warn_of_burns(burns: Schedule | None) -> None:
    """Warn of the burns that a run does not reach."""
    if burns and burns.outside:
        first, more, (low, high) = burns.outside[0], len(burns.outside) - 1, burns.span
        warn(
            f"burn {first.number}, at {first.first:.9g} s from the start, is not "
            f"made{f', nor are {more} more' * bool(more)}: the run takes those from {low:.9g} s up to, "
            f"but not at, {high:.9g} s"
        )


def check_kilometres(start: State, body: Body, gm: float, label: str) -> None:
    """Warn of a start that a command took in km and that seems to be in metres, or refuse an impossible one.

    A fast pass of a small body can look just like an orbit in the wrong unit, so that is left alone.
    """
    speed, distance = math.hypot(*start.velocity), math.hypot(*start.position)
    if not distance:
        return
    escape, question = math.sqrt(2 * gm / distance), "Is it in metres? Commands take km and km/s"
    if speed > math.hypot(escape, _UNLIKELY_SPEED):
        message = (
            f"{label} gives a speed of {speed / KM:.7g} km/s, where {escape / KM:.3g} km/s escapes "
            f"from {body}. {question}"
        )
        if speed > math.hypot(escape, _IMPOSSIBLE_SPEED):
            raise ChebgravError(message)
        warn(message)
        return
    # A thousand radii from a planet or an asteroid, the Sun's tide leaves no lasting orbit.
    radius = max(body.polar_radius, (gm / _DENSEST) ** (1 / 3))
    farthest = _FARTHEST_PERIHELION if body_with_gm(gm) is SUN else KM * radius
    periapsis = Conic.through(start, gm).periapsis
    circular_in_metres = Conic.through(start, KM * gm).eccentricity < _NEARLY_CIRCULAR
    if periapsis > farthest and (speed < _FAST_FLYBY * escape or circular_in_metres):
        warn(f"{label} gives an orbit that stays over {periapsis / KM:,.0f} km from {body}. {question}")

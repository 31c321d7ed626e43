"""The events that a run can look for. Each is a function of the orbit that changes its sign."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.arguments import as_tuple
from chebgrav.orbits.bodies import SUN, Body
from chebgrav.orbits.element_frames import EQUATOR, frame_around
from chebgrav.orbits.forces.force import Environment
from chebgrav.orbits.forces.series import Position, Series
from chebgrav.orbits.forces.shadow import SUN_RADIUS
from chebgrav.orbits.frames import INERTIAL
from chebgrav.orbits.ground import geodetic
from chebgrav.orbits.path import Points
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Duration, Floats
from chebgrav.orbits.user_function import UserFunction, checked_name, value_of

_ROUNDING = 1e-11  # of a function whose natural size is 1


class Occurrence(NamedTuple):
    """An event that happened."""

    name: str  # such as "ascending node"
    seconds: float  # from the start of the run
    state: State
    rising: bool  # whether the event's function passes upward through zero, as time goes forward


class EventFunction(NamedTuple):
    """A function of an orbit's points, and the names of its two kinds of crossing."""

    values: Callable[[Points], Floats]
    falling: str
    rising: str
    noise: float = _ROUNDING  # a function that stays this near to zero has no events
    resolution: float = 1e-6  # s
    distances: tuple[float, float] = (0.0, math.inf)  # from the centre, outside of which it is never zero


@dataclass(frozen=True, kw_only=True)
class Detector(ABC):
    """What every kind of event has.

    stop: end the run at the first one.
    only: keep just those that these words describe, such as "ascending" or "umbra entry".
    """

    stop: bool = False
    only: str | None = None

    words: ClassVar[tuple[str, ...]] = ()  # what `only` can be
    series: ClassVar[tuple[Series, ...]] = ()

    def __post_init__(self) -> None:
        checks.boolean("stop", self.stop)
        if self.only is not None:
            only = " ".join(self.only.lower().split()) if isinstance(self.only, str) else self.only
            vars(self)["only"] = checks.choice(f"`only` of {type(self).__name__}", only, self.words)

    @abstractmethod
    def _functions(self, environment: Environment) -> list[EventFunction]:
        """Its functions among these bodies, or an error if it has no meaning there."""

    def _keeps(self, name: str, rising: bool) -> bool:
        return self.only is None or set(self.only.split()) <= set(re.findall(r"\w+", name))


@dataclass(frozen=True, kw_only=True)
class Node(Detector):
    """A crossing of the body's equator: "ascending node" or "descending node".

    frame: an inertial frame such as "GCRF", for its xy plane in place of the equator.
    stop: end the run at the first one.
    only: "ascending" or "descending".
    """

    frame: str = EQUATOR

    words = ("ascending", "descending")

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["frame"] = frame_around(SUN, self.frame, "of a node")

    def _values(self, points: Points) -> Floats:
        pole = points.pole if self.frame == EQUATOR else INERTIAL[self.frame][2]
        return np.vecdot(points.position, pole) / points.distance

    def _functions(self, environment: Environment) -> list[EventFunction]:
        return [EventFunction(self._values, "descending node", "ascending node")]


def _climb(points: Points) -> Floats:
    """The sine of the angle of the velocity above the horizon."""
    speed = np.linalg.norm(points.velocity, axis=1).clip(min=1e-30)
    return np.vecdot(points.position, points.velocity) / (points.distance * speed)


@dataclass(frozen=True, kw_only=True)
class Apsis(Detector):
    """A least or greatest distance from the centre: "periapsis" or "apoapsis".

    stop: end the run at the first one.
    only: "periapsis" or "apoapsis".
    """

    words = ("periapsis", "apoapsis")

    def _functions(self, environment: Environment) -> list[EventFunction]:
        return [EventFunction(_climb, "apoapsis", "periapsis")]


def _gap(body: Body, radius: float, side: int, points: Points) -> Floats:
    """The angle by which the Sun's near (1) or far (−1) edge is clear of a body's disc."""
    from_body, from_sun = points.from_body(body), points.from_body(SUN)
    apart = np.arctan2(np.linalg.norm(np.cross(from_body, from_sun), axis=1), np.vecdot(from_body, from_sun))
    disc = np.arcsin(np.minimum(radius / np.linalg.norm(from_body, axis=1), 1))
    return apart - disc - side * np.arcsin(np.minimum(SUN_RADIUS / np.linalg.norm(from_sun, axis=1), 1))


@dataclass(frozen=True, kw_only=True)
class Eclipse(Detector):
    """The edges of a shadow: "penumbra entry", "umbra entry", "umbra exit" and "penumbra exit".

    The shadows are those that radiation pressure feels. That of a third body is named like "umbra entry
    (moon)".

    stop: end the run at the first one.
    only: "umbra", "penumbra", "entry", "exit", or one of the four names.
    """

    words = (
        "umbra",
        "penumbra",
        "entry",
        "exit",
        "umbra entry",
        "umbra exit",
        "penumbra entry",
        "penumbra exit",
    )
    series = (Position(SUN),)

    def _functions(self, environment: Environment) -> list[EventFunction]:
        environment.require_ephemeris("an eclipse")
        functions = []
        for body, radius in environment.shadows.items():
            whose = "" if body is environment.body else f" ({body.name})"
            for shadow, side in ("penumbra", 1), ("umbra", -1):
                names = f"{shadow} entry{whose}", f"{shadow} exit{whose}"
                functions.append(EventFunction(partial(_gap, body, radius, side), *names))
        return functions


@dataclass(frozen=True)
class Altitude(Detector):
    """A crossing of a height, named like "altitude 100 km, descending".

    altitude: in metres above the body's spheroid, or from the surface of its polyhedron.
    stop: end the run at the first one.
    only: "ascending" or "descending".
    """

    altitude: float

    words = ("ascending", "descending")

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["altitude"] = checks.number("the altitude of an event", self.altitude, 0, 1e18, "m")

    def _values(self, environment: Environment, points: Points) -> Floats:
        if environment.shape:
            return (environment.shape.altitude(points.fixed) - self.altitude) / environment.radius
        z = np.vecdot(points.position, points.pole)
        off_axis = np.linalg.norm(points.position - z[:, None] * points.pole, axis=1)
        meridian = np.column_stack([off_axis, 0 * z, z])
        height = geodetic(meridian, environment.radius, environment.body.flattening).altitude
        return (height - self.altitude) / points.distance

    def _functions(self, environment: Environment) -> list[EventFunction]:
        name = f"altitude {self.altitude / 1e3:.9g} km"
        highest = environment.radius + self.altitude
        distances = environment.inner_radius + self.altitude, highest
        names = f"{name}, descending", f"{name}, ascending"
        return [EventFunction(partial(self._values, environment), *names, distances=distances)]


@dataclass(frozen=True)
class Event(Detector):
    """An event of your own.

    function: takes the seconds from the start and the inertial position and velocity, and returns a number
        that passes through zero at the event.
    name: that of each occurrence. By default, the function's name.
    step: the most seconds between two calls, for a function that varies faster than the orbit does.
    stop: end the run at the first one.
    only: "rising" or "falling", for the way in which the function passes as time goes forward.
    """

    function: UserFunction
    name: str | None = None
    _: KW_ONLY
    step: Duration | None = None

    words = ("rising", "falling")

    def __post_init__(self) -> None:
        super().__post_init__()
        step = None if self.step is None else checks.number("the step of an event", self.step, 1e-3, unit="s")
        vars(self).update(name=checked_name("an event", self.function, self.name), step=step)

    def _values(self, points: Points) -> Floats:
        value = partial(value_of, self.function, f"the event {self.name!r}", "", ())
        return np.fromiter(map(value, points.seconds.tolist(), points.position, points.velocity), float)

    def _functions(self, environment: Environment) -> list[EventFunction]:
        return [EventFunction(self._values, str(self.name), str(self.name), 0.0)]

    def _keeps(self, name: str, rising: bool) -> bool:
        return self.only in (None, "rising" if rising else "falling")


def checked_events(given: Any) -> tuple[Detector, ...]:
    """One event or several, as a tuple. A bare function is an Event."""
    events = as_tuple(given)
    for event in events:
        if isinstance(event, type) or not (isinstance(event, Detector) or callable(event)):
            raise ChebgravError(
                "events must be such as Node(), Apsis(), Eclipse(), Altitude(100e3) or Event(function); "
                f"got {checks.shown(event)}"
            )
    return tuple(event if isinstance(event, Detector) else Event(event) for event in events)

"""The groups of columns that an orbit's CSV file can have beside its state."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from chebgrav.orbits.arguments import as_tuple, choice_in_any_case
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.element_frames import EQUATOR
from chebgrav.orbits.time import Floats
from chebgrav.orbits.trajectory import Trajectory


class Group(NamedTuple):
    """Some columns: the format of each by its heading, and what gives their values."""

    formats: dict[str, str]
    values: Callable[[Trajectory, Floats], Iterable[Any]]


def elements_frame(body: Body) -> str:
    """The frame in which the elements of a whole orbit are shown: the GCRF, or another body's own equator."""
    return "GCRF" if body.naif == EARTH.naif else EQUATOR


def _elements(orbit: Trajectory, seconds: Floats) -> Iterable[Any]:
    found = orbit.elements(seconds, frame=(frame := elements_frame(orbit.forces.body)))
    return found.a / 1e3, found.e, *np.degrees([*found[2:], found.mean_anomaly]), np.full(len(seconds), frame)


def _fixed(orbit: Trajectory, seconds: Floats) -> Iterable[Any]:
    return np.hstack(orbit.fixed(seconds)[1:]).T / 1e3


_KM, _KM_S, _DEGREES = "{:.9f}", "{:.12f}", "{:.10f}"
_ANGLES = dict.fromkeys(("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg", "mean_anomaly_deg"), _DEGREES)
GROUPS = {
    "elements": Group({"a_km": _KM, "e": "{:.12f}", **_ANGLES, "elements_frame": "{}"}, _elements),
    "altitude": Group(
        {"altitude_km": _KM}, lambda orbit, seconds: [orbit.ground_track(seconds).altitude / 1e3]
    ),
    "ground_track": Group(
        {"latitude_deg": _DEGREES, "longitude_deg": _DEGREES},
        lambda orbit, seconds: np.degrees(orbit.ground_track(seconds)[:2]),
    ),
    "fixed": Group(
        {f"fixed_{i}_km": _KM for i in "xyz"} | {f"fixed_v{i}_km_s": _KM_S for i in "xyz"}, _fixed
    ),
    "mass": Group({"mass_kg": "{:.9f}"}, lambda orbit, seconds: [orbit.mass(seconds)]),
}


def groups_named(names: Iterable[str]) -> list[Group]:
    """The groups that one name or several stand for, each once."""
    chosen = (choice_in_any_case("a group of columns", name, GROUPS) for name in as_tuple(names))
    return [GROUPS[name] for name in dict.fromkeys(chosen)]

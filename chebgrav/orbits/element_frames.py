"""The frames in which a start or its elements are given. Inclinations count from a frame's xy plane."""

from typing import cast

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import EARTH, Body, as_body
from chebgrav.orbits.frames import EARTH_FIXED, INERTIAL, OF_DATE, frame_name, to_gcrf
from chebgrav.orbits.time import Epoch, Floats

EQUATOR, FIXED = "EQUATOR", "FIXED"  # the central body's equator, and the frame that rotates with it


def frame_around(body: Body | None, label: str, where: str = "") -> str:
    """The frame that a label means, without a warning. Those of the Earth are refused around another body."""
    name = EQUATOR if str(label).strip().upper() == EQUATOR else frame_name(label, quiet=True)
    terrestrial = (*OF_DATE, *EARTH_FIXED) if body is None or body.naif == EARTH.naif else ()
    where = where or ("" if terrestrial else f"around {body}")
    return checks.choice(f"the frame {where}".strip(), name or label, (*INERTIAL, *terrestrial, EQUATOR))


def frame_axes(label: str, epoch: Epoch, body: Body | str | None) -> Floats:
    """The x, y and z axes of a frame that does not rotate, as rows in the inertial frame."""
    body = None if body is None else as_body(body)
    if (frame := frame_around(body, label)) in EARTH_FIXED:
        raise ChebgravError(f"elements need an inertial frame, which {frame} is not")
    if frame != EQUATOR:
        return to_gcrf(label, epoch, 0.0, np.eye(3))[0]
    if body is None:
        raise ChebgravError("the frame EQUATOR needs the body whose equator it is; give body=")
    return body.orientation.attitude(epoch, np.zeros(())).equator


def inertial_state(
    label: str, epoch: Epoch, body: Body | str | None, position: Floats, velocity: Floats
) -> tuple[Floats, Floats]:
    """A position and velocity, from the frame that a label means into the inertial one."""
    body = None if body is None else as_body(body)
    if str(label).strip().upper() == FIXED:
        if body is None:
            raise ChebgravError("the frame FIXED needs the body with which it rotates; give body=")
        return body.to_inertial(epoch, 0.0, position, velocity)
    if frame_around(body, label) == EQUATOR:
        axes = frame_axes(label, epoch, body)
        return position @ axes, velocity @ axes
    return cast("tuple[Floats, Floats]", to_gcrf(label, epoch, 0.0, position, velocity))


def plane_of(frame: str, body: Body) -> str:
    """In words, the plane of a frame that `frame_around` gave."""
    if frame in ("ECLIPJ2000", "J2000_ECLIPTIC"):
        return "the ecliptic"
    if frame in (EQUATOR, FIXED) or frame.startswith("IAU_") or not body.is_tilted:
        return f"the equator of {body}"
    return "the Earth's equator" + (" of 2000" if frame in INERTIAL else " of date")

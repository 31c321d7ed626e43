"""The frames in which Keplerian elements are given. Inclinations count from a frame's xy plane."""

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.orbits.arguments import choice_in_any_case
from chebgrav.orbits.bodies import EARTH, Body, as_body
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.time import Epoch, Floats

EQUATOR = "EQUATOR"
_ANY_BODY = ("GCRF", "ICRF", "EME2000", "J2000", EQUATOR)


def frame_around(body: Body | None, frame: str) -> str:
    """The frame's name in capitals. Those that follow the Earth's axis are refused around another body."""
    if body is None or body.naif == EARTH.naif:
        return str(frame).strip().upper()
    return choice_in_any_case(f"the frame around {body}", frame, _ANY_BODY)


def frame_axes(frame: str, epoch: Epoch, body: Body | str | None) -> Floats:
    """The x, y and z axes of a frame that does not rotate, as rows in the inertial frame."""
    body = None if body is None else as_body(body)
    if (frame := frame_around(body, frame)) == EQUATOR:
        if body is None:
            raise ChebgravError("the frame EQUATOR needs the body whose equator it is; give body=")
        return body.orientation.attitude(epoch, np.zeros(())).equator
    axes, rates = to_gcrf(frame, epoch, 0.0, np.eye(3), np.zeros((3, 3)))
    if np.any(np.asarray(rates)):
        raise ChebgravError(f"elements need an inertial frame, which {frame} is not")
    return axes

"""The settings of a body and its gravity field, for the central body of an orbit or a third one."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from chebgrav.errors import ChebgravError
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import TIDE_SYSTEMS
from chebgrav.orbits.bodies import BODIES, SUN, UNNAMED, Body
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.model import DEGREE, GM, MODEL, MODEL_EPOCH, ORDER, RADIUS, load_up_to, model_keywords
from chebgrav.settings import Choice, File, Number, Setting, Text, Values, Vector, numbers, within

_DEFAULT_DEGREE = 120


class Time(Setting[Epoch]):
    """An epoch."""

    def placeholder(self) -> str:
        return "TIME"

    def read(self, label: str, value: Any, folder: Path | None) -> Epoch:
        with within(label):
            return Epoch(value)


TIDE_SYSTEM = Choice("tide_system", "The tide system, in place of the model's.", choices=TIDE_SYSTEMS)
ORBIT_MODEL_EPOCH = replace(MODEL_EPOCH, name="model_epoch", default_text="the day on which the orbit starts")
GRAVITY_OPTIONS = (
    replace(DEGREE, default_text=f"{_DEFAULT_DEGREE}, or the model's if lower"),
    ORDER,
    ORBIT_MODEL_EPOCH,
    GM,
    RADIUS,
    TIDE_SYSTEM,
)

BODY = Choice("body", "The central body.", choices=BODIES, default_text="the one with the model's GM")
PCK = File("pck", "A binary PCK file that gives the Moon's principal axes.")
SPIN_PERIOD = Number(
    "spin_period",
    "For any other body, the period of its rotation about its z axis; 0 if it does not rotate.",
    unit="hours",
    excludes=(BODY, PCK),
)
SPIN_EPOCH = Time(
    "spin_epoch",
    "When that spinning body has turned by the angle of its meridian. Give the same to runs that must agree.",
    default_text="the start of the orbit",
    needs=SPIN_PERIOD,
    excludes=(BODY, PCK),
)
BODY_NAME = Text(
    "body_name", "The name of that body.", needs=SPIN_PERIOD, excludes=(BODY, PCK), metavar="NAME"
)
POLE = Vector(
    "pole",
    "The right ascension and declination of its axis.",
    parts=(Number("ra", unit="degrees", low=-360, high=360), Number("dec", unit="degrees", low=-90, high=90)),
    default_text="the inertial z axis",
    needs=SPIN_PERIOD,
    excludes=(BODY, PCK),
)
MERIDIAN = Number(
    "meridian",
    "The angle of its prime meridian at the spin's epoch: the IAU's W, if it has a pole.",
    unit="degrees",
    low=-360,
    high=360,
    default=0,
    needs=SPIN_PERIOD,
    excludes=(BODY, PCK),
)
BODY_ORBIT = Vector(
    "body_orbit",
    "Its elements around the Sun, to the ecliptic of J2000. M is the mean anomaly.",
    parts=(
        Number("a", unit="au", low=-1e6, high=1e6),
        Number("e", low=0, high=1e6),
        Number("the inclination", unit="degrees", low=0, high=180, metavar="I"),
        *numbers("degrees", "raan", "argp", "m", most=1e15),
    ),
    needs=SPIN_PERIOD,
    excludes=(BODY, PCK),
)
BODY_ORBIT_EPOCH = Time(
    "body_orbit_epoch", "The time of those elements.", needs=BODY_ORBIT, excludes=(BODY, PCK)
)
SPIN_SETTINGS = (SPIN_PERIOD, SPIN_EPOCH, BODY_NAME, POLE, MERIDIAN, BODY_ORBIT, BODY_ORBIT_EPOCH)


def harmonics_from(values: Values, start: Epoch | float) -> Harmonics:
    """The field that MODEL and GRAVITY_OPTIONS describe, for an orbit from `start`, or in that year."""
    keywords = model_keywords(values)
    if MODEL_EPOCH not in values:
        keywords["epoch"] = start.iso(digits=0)[:10] if isinstance(start, Epoch) else start
    degree = max(_DEFAULT_DEGREE, values.get(ORDER) or 0)
    return Harmonics(load_up_to(degree, values[MODEL], keywords, values.get(TIDE_SYSTEM)))


def spinning_body(values: Values, radius: float | None = None) -> Body:
    """The body that SPIN_SETTINGS describe."""
    period, orbit = values[SPIN_PERIOD], None
    if BODY_ORBIT in values:
        if BODY_ORBIT_EPOCH not in values:
            raise ChebgravError(
                f"{values.label(BODY_ORBIT)} needs its time, {values.label(BODY_ORBIT_EPOCH)}"
            )
        *elements, mean = values[BODY_ORBIT]
        with within(values.label(BODY_ORBIT)):
            orbit = State.from_elements(
                values[BODY_ORBIT_EPOCH], SUN.gm or 0.0, *elements, mean_anomaly=mean, frame="ECLIPJ2000"
            )
    return Body.spinning(
        math.tau / period if period else 0.0,
        radius,
        values.get(SPIN_EPOCH),
        name=values.get(BODY_NAME) or UNNAMED,
        pole=values.get(POLE),
        meridian=values[MERIDIAN],
        orbit=orbit,
    )


def oriented(body: Body, values: Values) -> Body:
    """`body`, in the frame of any PCK that was given."""
    return body.with_pck(values[PCK]) if PCK in values else body

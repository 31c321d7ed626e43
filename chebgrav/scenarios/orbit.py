"""The settings that the commands with an orbit share: its start, central field, integrator and output."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import BODIES, EARTH, Body, body_with_gm
from chebgrav.orbits.doubts import check_kilometres
from chebgrav.orbits.element_frames import EQUATOR, frame_around, frame_axes
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.integrators.selection import METHODS
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.bodies import (
    BODY,
    GRAVITY_OPTIONS,
    PCK,
    SPIN_EPOCH,
    SPIN_PERIOD,
    Time,
    harmonics_from,
    oriented,
    spinning_body,
)
from chebgrav.scenarios.model import MODEL, TOLERANCE
from chebgrav.settings import KM, Choice, File, Number, Text, Values, Vector, numbers

if TYPE_CHECKING:
    from chebgrav.tables.table import Table

EPOCH = Time(
    "epoch",
    "The time of the start, such as 2024-01-01T12:00:00 or MJD60310.5. "
    "It is in UTC unless TAI, TT, TDB, GPS or an offset such as +01:00 follows.",
)
STATE = Vector(
    "state",
    "The position and velocity at the start.",
    parts=(*numbers("km", "x", "y", "z", most=1e15), *numbers("km/s", "vx", "vy", "vz", most=1e15)),
)
ELEMENTS = Vector(
    "elements",
    "The Keplerian elements at the start. NU is the true anomaly.",
    parts=(
        *numbers("km", "a", most=1e15),
        *numbers("", "e", most=1e15),
        Number("the inclination", unit="degrees", low=0, high=180, metavar="I"),
        *numbers("degrees", "raan", "argp", most=1e15),
        Number("true anomaly", unit="degrees", low=-1e15, high=1e15, metavar="NU"),
    ),
    excludes=(STATE,),
)
FRAME = Text(
    "frame",
    "The frame of the start: EQUATOR for the body's own equator; GCRF, ICRF or EME2000, whose plane is the "
    "Earth's equator around any body; or ECLIPJ2000. Around the Earth also TEME, ITRF, PEF, MOD_IAU2006 and "
    "TOD_IAU2006, or MOD_FK5 and TOD_FK5 for the IAU 1976/1980 theory of GMAT and STK.",
    default="GCRF",
    metavar="NAME",
)
START_SETTINGS = (EPOCH, STATE, ELEMENTS, FRAME)

FIELD = Choice(
    "field",
    "How to evaluate the model. A table is built once and then cached.",
    choices=("table", "harmonics"),
    default="table",
)
_MODEL_SETTINGS = (replace(MODEL, default="EGM2008"), *GRAVITY_OPTIONS, FIELD, TOLERANCE)
TABLE = File("table", "A stored table to use in place of a model and its options.", excludes=_MODEL_SETTINGS)
EPHEMERIS = File(
    "ephemeris", "An SPK file of the Sun, the Moon and the planets.", default_text="ERFA's series"
)
CENTRAL_SETTINGS = (*_MODEL_SETTINGS, TABLE, BODY, SPIN_PERIOD, SPIN_EPOCH, PCK, EPHEMERIS)

STEP = Number(
    "step", "The step of gauss-jackson.", unit="s", positive=True, default_text="chosen for the orbit"
)
INTEGRATOR = Choice("integrator", "The method of integration.", choices=METHODS, default="auto")

EVERY = Number("every", "The time between the rows of the output.", unit="s", low=1e-3, default=60)


def start_epoch(values: Values) -> Epoch:
    """The epoch of START_SETTINGS, which must be complete."""
    if not (EPOCH in values and (STATE in values or ELEMENTS in values)):
        missing = " or ".join(map(values.label, (STATE, ELEMENTS) if EPOCH in values else (EPOCH,)))
        raise ChebgravError(f"the start needs an epoch, and a state or elements; give {missing}")
    return values[EPOCH]


def start_from(values: Values, body: Body, gm: float) -> State:
    """The inertial state that START_SETTINGS describe."""
    epoch, frame = start_epoch(values), values[FRAME]
    if ELEMENTS in values:
        a, e, i, raan, argp, anomaly = values[ELEMENTS]
        start = State.from_elements(epoch, gm, a, e, i, raan, argp, anomaly, frame=frame, body=body)
        if FRAME not in values and body.naif not in (None, EARTH.naif):
            tilt = math.degrees(math.acos(frame_axes(EQUATOR, epoch, body)[2, 2]))
            warn(
                f"the elements are taken in the ICRF, whose plane is the Earth's equator, {tilt:.1f}° from "
                f"that of {body}. Set {values.label(FRAME)} to EQUATOR for its own, or to ICRF to confirm"
            )
    elif frame_around(body, frame) == EQUATOR:
        start = State(epoch, *(np.reshape(values[STATE], (2, 3)) @ frame_axes(frame, epoch, body)))
    else:
        position, velocity = to_gcrf(frame, epoch, 0.0, values[STATE][:3], values[STATE][3:])
        assert velocity is not None
        start = State(epoch, position, velocity)
    check_kilometres(start, body, gm, values.label(ELEMENTS if ELEMENTS in values else STATE))
    return start


def central_field(values: Values, start: Epoch) -> "Harmonics | Table":
    """The stored table of CENTRAL_SETTINGS, or else the harmonics of their model."""
    if TABLE not in values:
        return harmonics_from(values, start)
    from chebgrav.tables.table import Table

    return Table.open(values[TABLE])


def central_body(values: Values, gm: float) -> Body:
    """The body that CENTRAL_SETTINGS describe, or else the one with this GM."""
    if SPIN_PERIOD in values:
        return spinning_body(values)
    body = BODIES[values[BODY]] if BODY in values else body_with_gm(gm)
    if body is None:
        raise ChebgravError(
            f"no planet has the model's GM, {gm / KM**3:.6g} km³/s²; give {values.label(SPIN_PERIOD)}"
        )
    return oriented(body, values)


def wants_table(values: Values) -> bool:
    """Whether the harmonics of `central_field` are to give way to a table that covers the orbit."""
    return values[FIELD] == "table" and TABLE not in values

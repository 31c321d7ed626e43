"""The settings of an orbit's start: a state, elements, a TLE or a file."""

import math
from typing import TYPE_CHECKING

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.doubts import check_kilometres
from chebgrav.orbits.element_frames import EQUATOR, frame_axes
from chebgrav.orbits.mean_elements import MeanElements
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.bodies import Time
from chebgrav.settings import Choice, File, Number, Several, Text, Values, Vector, numbers, within

if TYPE_CHECKING:
    from chebgrav.fitting.start_files import StartFile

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
    "The Keplerian elements at the start. NU is the true anomaly, unless --anomaly is mean.",
    parts=(
        *numbers("km", "a", most=1e15),
        *numbers("", "e", most=1e15),
        Number("the inclination", unit="degrees", low=0, high=180, metavar="I"),
        *numbers("degrees", "raan", "argp", most=1e15),
        Number("true anomaly", unit="degrees", low=-1e15, high=1e15, metavar="NU"),
    ),
    excludes=(STATE,),
)
ANOMALY = Choice(
    "anomaly",
    "Which anomaly the elements end with.",
    choices=("true", "mean"),
    default="true",
    needs=ELEMENTS,
    excludes=(STATE,),
)
FRAME = Text(
    "frame",
    "The frame of the start: EQUATOR for the body's own equator; FIXED for its rotating frame; "
    "GCRF, ICRF or EME2000, whose plane is the "
    "Earth's equator around any body; or ECLIPJ2000. Around the Earth also TEME, ITRF, PEF, MOD_IAU2006 and "
    "TOD_IAU2006, or MOD_FK5 and TOD_FK5 for the IAU 1976/1980 theory of GMAT and STK.",
    default="GCRF",
    metavar="NAME",
)
START_SETTINGS = (EPOCH, STATE, ELEMENTS, ANOMALY, FRAME)

START = File(
    "start",
    "A file to start from: TLEs, OMMs, or an ephemeris such as an OEM or SP3. The start is at the epoch of "
    "the elements or at the first row, unless --epoch is given.",
    excludes=(STATE, ELEMENTS, ANOMALY),
)
TLE = Several(
    "tle",
    "The two lines of a TLE to start from.",
    each=Text(),
    metavar="LINE",
    excludes=(START, STATE, ELEMENTS, ANOMALY),
)
SATELLITE = Text("satellite", "The satellite to take, if a file has several.", metavar="NAME")
SCALE = Text("scale", "The time scale, such as UTC or GPS, in place of the file's.", metavar="NAME")
START_FILE_SETTINGS = (START, TLE, SATELLITE, SCALE)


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
        true, mean = (None, anomaly) if values[ANOMALY] == "mean" else (anomaly, None)
        start = State.from_elements(
            epoch, gm, a, e, i, raan, argp, true, mean_anomaly=mean, frame=frame, body=body
        )
        if FRAME not in values and body.is_tilted and body.naif != EARTH.naif:
            tilt = math.degrees(math.acos(frame_axes(EQUATOR, epoch, body)[2, 2]))
            warn(
                f"the elements are taken in the ICRF, whose plane is the Earth's equator, {tilt:.1f}° from "
                f"that of {body}. Set {values.label(FRAME)} to EQUATOR for its own, or to ICRF to confirm"
            )
    else:
        start = State(epoch, values[STATE][:3], values[STATE][3:], frame=frame, body=body)
    check_kilometres(start, body, gm, values.label(ELEMENTS if ELEMENTS in values else STATE))
    return start


def start_file(values: Values) -> "StartFile | None":
    """What START or TLE gives, if either does."""
    if START not in values and TLE not in values:
        values.refuse(f"without {values.label(START)}", SATELLITE, SCALE)
        return None
    from chebgrav.fitting.start_files import StartFile

    if START in values:
        frame = values.get(FRAME) if FRAME in values else None
        return StartFile.read(
            values[START], values.get(SATELLITE), values.get(EPOCH), frame, values.get(SCALE)
        )
    values.refuse("for a TLE", FRAME, SATELLITE, SCALE)
    lines = [line.strip() for text in values[TLE] for line in text.splitlines() if line.strip()]
    if len(lines) not in (2, 3):
        raise ChebgravError(
            f"{values.label(TLE)} takes the two lines of a TLE, after any name; got {len(lines)}. For a "
            f"file, use {values.label(START)}"
        )
    with within(values.label(TLE)):
        elements = MeanElements.from_tle(*lines[-2:])
    name = lines[0].removeprefix("0 ") if len(lines) == 3 else lines[0][2:7].strip()
    return StartFile("the TLE", name, values.get(EPOCH) or elements.epoch, elements)

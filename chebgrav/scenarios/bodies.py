"""The settings of a body and its gravity field, for the central body of an orbit or a third one."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import TIDE_SYSTEMS
from chebgrav.orbits.bodies import BODIES, Body
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.model import DEGREE, GM, MODEL, MODEL_EPOCH, ORDER, RADIUS, load_up_to, model_keywords
from chebgrav.settings import Choice, File, Number, Setting, Values, within

_DEFAULT_DEGREE = 120


class Time(Setting[Epoch]):
    """An epoch."""

    def placeholder(self) -> str:
        return "TIME"

    def read(self, label: str, value: Any, folder: Path | None) -> Epoch:
        with within(label):
            return Epoch(value)


TIDE_SYSTEM = Choice("tide_system", "The tide system, in place of the model's.", choices=TIDE_SYSTEMS)
GRAVITY_OPTIONS = (
    replace(DEGREE, default_text=f"{_DEFAULT_DEGREE}, or the model's if lower"),
    ORDER,
    replace(MODEL_EPOCH, name="model_epoch", default_text="the day on which the orbit starts"),
    GM,
    RADIUS,
    TIDE_SYSTEM,
)

BODY = Choice("body", "The central body.", choices=BODIES, default_text="the one with the model's GM")
PCK = File("pck", "A binary PCK file that gives the Moon's principal axes.")
SPIN_PERIOD = Number(
    "spin_period",
    "For any other body, the period of its rotation about z; 0 if it does not rotate.",
    unit="hours",
    excludes=(BODY, PCK),
)
SPIN_EPOCH = Time(
    "spin_epoch",
    "When the frame of that spinning body equals the inertial one. Give the same to runs that must agree.",
    default_text="the start of the orbit",
    needs=SPIN_PERIOD,
    excludes=(BODY, PCK),
)


def harmonics_from(values: Values, start: Epoch) -> Harmonics:
    """The field that MODEL and GRAVITY_OPTIONS describe, for an orbit that begins at `start`."""
    keywords = model_keywords(values)
    if MODEL_EPOCH not in values:
        keywords["epoch"] = start.iso(digits=0)[:10]
    degree = max(_DEFAULT_DEGREE, values.get(ORDER) or 0)
    return Harmonics(load_up_to(degree, values[MODEL], keywords, values.get(TIDE_SYSTEM)))


def spinning_body(values: Values, radius: float | None = None) -> Body:
    """The body that SPIN_PERIOD and SPIN_EPOCH describe."""
    period = values[SPIN_PERIOD]
    return Body.spinning(math.tau / period if period else 0.0, radius, values.get(SPIN_EPOCH))


def oriented(body: Body, values: Values) -> Body:
    """`body`, in the frame of any PCK that was given."""
    return body.with_pck(values[PCK]) if PCK in values else body

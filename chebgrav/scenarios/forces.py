"""The settings that choose a command's forces.

Each force declares its own. Those of third bodies are here, because they load gravity models.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from chebgrav.errors import gathered_warnings
from chebgrav.field import Field, traits
from chebgrav.orbits.bodies import BODIES, EARTH, Body
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.drag import MSIS_SETTINGS, NRLMSISE, msis_from
from chebgrav.orbits.forces.force import DEFAULT_AREA_TO_MASS, Force
from chebgrav.orbits.forces.low_degrees import LOW_DEGREES_FROM, LowDegrees
from chebgrav.orbits.forces.registry import FORCES
from chebgrav.orbits.forces.third_body import ThirdBody
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.bodies import BODY, GRAVITY_OPTIONS, PCK, TIDE_SYSTEM, harmonics_from, oriented
from chebgrav.scenarios.model import MODEL, MODEL_EPOCH
from chebgrav.scenarios.user_code import Function
from chebgrav.settings import Choice, Number, Section, Setting, Several, Switch, Values

_WITH_FIELD = Section(
    keys=(replace(BODY, required=True), PCK, replace(MODEL, required=True), *GRAVITY_OPTIONS)
)


class _NameOrSection(Setting[str | Values]):
    """A point mass by its name, or a TOML table that also gives the body's field."""

    def notes(self) -> list[str]:
        return BODY.notes()

    def read(self, label: str, value: Any, folder: Path | None) -> str | Values:
        return (_WITH_FIELD if isinstance(value, dict) else BODY).read(label, value, folder)


THIRD_BODIES = Several(
    "third_bodies", "Add the pull of these bodies.", each=_NameOrSection("third body"), commas=True
)
USER_FORCES = Several(
    "user_force",
    "Add your own force: a Python function of seconds, position and velocity that returns m/s², or a "
    "UserForce.",
    each=Function(),
)
SUBDAILY = Switch("subdaily", "Add the sub-daily terms of the Earth's orientation.", off="--no-subdaily")
FORCE_SETTINGS = (
    THIRD_BODIES,
    *(setting for kind in FORCES for setting in kind.settings),
    SUBDAILY,
    USER_FORCES,
)


def _with_own_low_degrees(forces: Forces, values: Values, asked: bool) -> Forces:
    """Where the model has a date, take the low degrees from its own file and not from the bundled fit.

    The static field is then the model at the file's first date, so that all dates share one table.
    """
    model = traits(forces.field).model
    if not (forces.low_degrees and forces.low_degrees.source is None and model and model.is_dated):
        return forces
    if MODEL_EPOCH in values and not asked:
        return replace(forces, low_degrees=None)
    with gathered_warnings():  # the file has been read once already
        low_degrees = LowDegrees(values[MODEL], tide_system=_stated(values.get(TIDE_SYSTEM)))
        year = None if MODEL_EPOCH in values else low_degrees._first_year
        field = harmonics_from(values, year) if year else forces.field
    return replace(forces, field=field, low_degrees=low_degrees)


def _stated(tide_system: str | None) -> str | None:
    return None if tide_system == "unknown" else tide_system


def forces_from(
    values: Values, field: Field, body: Body, epoch: Epoch, ephemeris: str | None = None
) -> Forces:
    """The forces that FORCE_SETTINGS describe, for an orbit that starts at `epoch`."""
    third_bodies = [
        ThirdBody(each)
        if isinstance(each, str)
        else ThirdBody(oriented(BODIES[each[BODY]], each), harmonics_from(each, epoch))
        for each in values[THIRD_BODIES]
    ]
    forces = Forces(field, body, third_bodies=third_bodies, ephemeris=ephemeris, others=values[USER_FORCES])
    forces = forces.including(force for kind in FORCES for force in kind.from_settings(values))
    return _with_own_low_degrees(replace(forces, subdaily=values[SUBDAILY]), values, asked=True)


def _standard(bodies: list[Body], area_to_mass: float = DEFAULT_AREA_TO_MASS) -> dict[str, Force]:
    """The forces that are standard around any of these bodies, by name."""
    return {
        each.name: each for body in bodies for kind in FORCES for each in kind.standard(body, area_to_mass)
    }


def _named(area_to_mass: float = DEFAULT_AREA_TO_MASS) -> dict[str, Force]:
    """The forces that a fit can be given by name. It estimates their coefficients, so they need no flags."""
    return _standard(list(BODIES.values()), area_to_mass) | {name: ThirdBody(name) for name in BODIES}


FORCE_NAMES = Several(
    "forces",
    "The forces beside the central field.",
    each=Choice(choices=(*sorted(_named(), key=BODIES.__contains__), SUBDAILY.name, "none")),
    commas=True,
    repeatable=False,
    default=None,
    default_text="all that are modelled around the body, for the Earth "
    + ", ".join([*_standard([EARTH]), SUBDAILY.name]),
)
AREA_TO_MASS = Number(
    "area_to_mass",
    "The area over mass, which cd and cr scale.",
    unit="m²/kg",
    positive=True,
    default=DEFAULT_AREA_TO_MASS,
)
FIT_FORCE_SETTINGS = (
    FORCE_NAMES,
    AREA_TO_MASS,
    replace(NRLMSISE, needs=None, excludes=()),
    *MSIS_SETTINGS[1:],
    replace(
        LOW_DEGREES_FROM, help="Take the low degrees at the date from this time-variable or monthly model."
    ),
    USER_FORCES,
)


def fit_forces_from(values: Values, field: Field, body: Body, ephemeris: str | None) -> Forces:
    """The forces that FIT_FORCE_SETTINGS describe."""
    if (names := values.get(FORCE_NAMES)) is None:
        area = values[AREA_TO_MASS]
        forces = Forces.standard(field, body, area_to_mass=area, ephemeris=ephemeris, precise=True)
    else:
        named = _named(values[AREA_TO_MASS])
        forces = Forces(field, body, ephemeris=ephemeris, subdaily=SUBDAILY.name in names)
        forces = forces.including(named[name] for name in names if name in named)
    if LOW_DEGREES_FROM in values:
        forces = replace(forces, low_degrees=LowDegrees(values[LOW_DEGREES_FROM]))
    forces = _with_own_low_degrees(forces, values, asked=names is not None)
    if not forces.drag:
        values.refuse("without drag", NRLMSISE)
    elif atmosphere := msis_from(values):
        forces = replace(forces, drag=replace(forces.drag, atmosphere=atmosphere))
    return replace(forces, others=(*forces.others, *values[USER_FORCES])) if values[USER_FORCES] else forces

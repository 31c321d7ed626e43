"""The settings of each force beside the central field, and the function that builds it from their values.

Each function also takes the orbit's epoch, and returns that force's argument of `Forces`.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from chebgrav.orbits.bodies import BODIES, EARTH, MOON, SUN, Body
from chebgrav.orbits.forces.atmosphere import Exponential
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.forces.third_body import ThirdBody
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.bodies import BODY, GRAVITY_OPTIONS, PCK, harmonics_from, oriented
from chebgrav.scenarios.model import MODEL
from chebgrav.settings import (
    Choice,
    NamedNumbers,
    Number,
    Section,
    Setting,
    Settings,
    Several,
    Switch,
    Values,
    Vector,
)

# ---- Third bodies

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
THIRD_BODY_SETTINGS = (THIRD_BODIES,)


def third_bodies_from(values: Values, epoch: Epoch) -> list[ThirdBody]:
    return [
        ThirdBody(each)
        if isinstance(each, str)
        else ThirdBody(oriented(BODIES[each[BODY]], each), harmonics_from(each, epoch))
        for each in values[THIRD_BODIES]
    ]


# ---- Drag

DRAG = Number("drag", "Add drag, for this area over mass.", unit="m²/kg", low=0)
CD = Number("cd", "The drag coefficient.", default=Drag.cd, needs=DRAG)
ATMOSPHERE = Vector(
    "atmosphere",
    "An exponential atmosphere: its density at an altitude, and its scale height.",
    parts=(
        Number("density", unit="kg/m³", low=0),
        Number("altitude", unit="km"),
        Number("scale height", unit="km", positive=True, metavar="SCALE"),
    ),
    default_text="Harris-Priester",
    needs=DRAG,
)
DRAG_SETTINGS = (DRAG, CD, ATMOSPHERE)


def drag_from(values: Values, epoch: Epoch) -> Drag | None:
    if DRAG not in values:
        return None
    atmosphere = Exponential(*values[ATMOSPHERE]) if ATMOSPHERE in values else Drag.atmosphere
    return Drag(values[DRAG], values[CD], atmosphere)


# ---- Radiation pressure

RADIATION = Number(
    "radiation", "Add the Sun's radiation pressure, for this area over mass.", unit="m²/kg", low=0
)
CR = Number("cr", "The radiation pressure coefficient.", default=Radiation.cr, needs=RADIATION)
RADIATION_SETTINGS = (RADIATION, CR)


def radiation_from(values: Values, epoch: Epoch) -> Radiation | None:
    return Radiation(values[RADIATION], values[CR]) if RADIATION in values else None


# ---- Tides

TIDES = Switch("tides", "Add the solid Earth tides.", off="--no-tides")
TIDE_SETTINGS = (TIDES,)


def tides_from(values: Values, epoch: Epoch) -> bool:
    return values[TIDES]


# ---- Relativity

RELATIVITY = Switch("relativity", "Add the Schwarzschild term of general relativity.", off="--no-relativity")
RELATIVITY_SETTINGS = (RELATIVITY,)


def relativity_from(values: Values, epoch: Epoch) -> bool:
    return values[RELATIVITY]


# ---- Empirical accelerations

EMPIRICAL = NamedNumbers(
    "empirical",
    "Add an acceleration in m/s² by its name: radial, along or cross, with _cos or _sin for a term that "
    "varies once per revolution.",
    names=Empirical.parameters,
    example="along=1e-9",
)
EMPIRICAL_SETTINGS = (EMPIRICAL,)


def empirical_from(values: Values, epoch: Epoch) -> Empirical | None:
    return Empirical(**values[EMPIRICAL]) if EMPIRICAL in values else None


# ---- All of them, by their keywords in Forces

_FORCES: dict[str, tuple[Settings, Callable[[Values, Epoch], object]]] = {
    "third_bodies": (THIRD_BODY_SETTINGS, third_bodies_from),
    "drag": (DRAG_SETTINGS, drag_from),
    "radiation": (RADIATION_SETTINGS, radiation_from),
    "tides": (TIDE_SETTINGS, tides_from),
    "relativity": (RELATIVITY_SETTINGS, relativity_from),
    "empirical": (EMPIRICAL_SETTINGS, empirical_from),
}
FORCE_SETTINGS = tuple(setting for settings, _ in _FORCES.values() for setting in settings)


def force_keywords(values: Values, epoch: Epoch) -> dict[str, Any]:
    """The keywords of `Forces` that FORCE_SETTINGS describe."""
    return {name: build(values, epoch) for name, (_, build) in _FORCES.items()}


# ---- A fit, which chooses its forces by name and estimates their coefficients

_NAMED = ("tides", "relativity", "radiation", "drag")
FORCE_NAMES = Several(
    "forces",
    "The forces beside the central field.",
    each=Choice(choices=(*_NAMED, *BODIES, "none")),
    commas=True,
    repeatable=False,
    default=None,
    default_text=f"all that are modelled around the body, for the Earth sun,moon,{','.join(_NAMED)}",
)
AREA_TO_MASS = Number(
    "area_to_mass", "The area over mass, which cd and cr scale.", unit="m²/kg", positive=True, default=0.01
)
FIT_FORCE_SETTINGS = (FORCE_NAMES, AREA_TO_MASS)


def fit_force_keywords(values: Values, body: Body) -> dict[str, Any]:
    """The keywords of `Forces` that FIT_FORCE_SETTINGS describe around `body`."""
    modelled = {
        None: (),
        SUN.naif: ("relativity", "radiation"),
        EARTH.naif: ("sun", "moon", *_NAMED),
        MOON.naif: ("sun", "earth", "relativity", "radiation"),
    }.get(body.naif, ("sun", "relativity", "radiation"))
    names = modelled if (given := values.get(FORCE_NAMES)) is None else given
    return {
        "third_bodies": [ThirdBody(name) for name in names if name in BODIES],
        "tides": "tides" in names,
        "relativity": "relativity" in names,
        "radiation": Radiation(values[AREA_TO_MASS]) if "radiation" in names else None,
        "drag": Drag(values[AREA_TO_MASS]) if "drag" in names else None,
    }

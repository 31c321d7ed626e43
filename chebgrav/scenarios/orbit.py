"""The settings that the commands with an orbit share: its central field, integrator and output."""

from dataclasses import replace
from typing import Any

from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Field, shape_text, traits
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import BODIES, Body, body_with_gm
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import METHODS, Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Times
from chebgrav.scenarios.bodies import (
    BODY,
    GRAVITY_OPTIONS,
    ORBIT_MODEL_EPOCH,
    PCK,
    SPIN_PERIOD,
    SPIN_SETTINGS,
    TIDE_SYSTEM,
    harmonics_from,
    oriented,
    spinning_body,
)
from chebgrav.scenarios.masses import MASS_OPTIONS, TOLERANCE_DEFAULTS, given_tolerance, masses_or
from chebgrav.scenarios.model import MODEL, TOLERANCE
from chebgrav.settings import KM, Choice, File, Number, Values
from chebgrav.text import one_line

FIELD = Choice(
    "field",
    "How to evaluate the model. A table is built once and then cached. auto takes a cached table, or "
    "builds one if this job repays it, or else sums the harmonics; for a shape or masses, that sum is called "
    "exact.",
    choices=("auto", "table", "harmonics", "exact"),
    default="auto",
)
_MODEL_SETTINGS = (
    replace(
        MODEL,
        help="EGM2008, EGM96, the Moon's GRGM900C, or a file of gravity, a shape or masses.",
        default="EGM2008",
    ),
    *(*GRAVITY_OPTIONS, *MASS_OPTIONS, FIELD, replace(TOLERANCE, default_text=TOLERANCE_DEFAULTS)),
)
TABLE = File("table", "A stored table to use in place of a model and its options.", excludes=_MODEL_SETTINGS)
EPHEMERIS = File(
    "ephemeris", "An SPK file of the Sun, the Moon and the planets.", default_text="ERFA's series"
)
CENTRAL_SETTINGS = (*_MODEL_SETTINGS, TABLE, BODY, *SPIN_SETTINGS, PCK, EPHEMERIS)

STEP = Number(
    "step", "The step of gauss-jackson.", unit="s", positive=True, default_text="chosen for the orbit"
)
INTEGRATOR = Choice("integrator", "The method of integration.", choices=METHODS, default="auto")

EVERY = Number("every", "The time between the rows of the output.", unit="s", low=1e-3, default=60)


def central_field(values: Values, start: Epoch) -> CompiledField:
    """The stored table of CENTRAL_SETTINGS, or else the exact field of their model, shape or masses."""
    if TABLE not in values:
        field = masses_or(
            lambda: harmonics_from(values, start), values[MODEL], values, ORBIT_MODEL_EPOCH, TIDE_SYSTEM
        )
        if values[FIELD] == "table" and not (traits(field).model or traits(field).polyhedron):
            raise ChebgravError(
                "a table of masses needs its altitudes: make it with `chebgrav build`, and give --table"
            )
        return field
    from chebgrav.tables.table import Table

    return Table.open(values[TABLE])


def field_summary(field: Field) -> tuple[dict[str, Any], str]:
    """The `model`, its `degree` and the kind of `field`, for JSON; and the same in words."""
    if model := traits(field).model:
        kind = "harmonics" if isinstance(field, Harmonics) else "table"
        data: dict[str, Any] = {"model": model.name, "degree": model.degree, "field": kind}
        return data, f"{model.name} to degree {model.degree}, {kind}"
    source: Any = field  # a shape, its table or masses
    data = {"model": source.name, "degree": None, "field": "table" if traits(field).cell_jump else "exact"}
    return data, shape_text(field) or f"{one_line(source.name)}, {len(source):,} masses, exact"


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


def chooses_field(values: Values) -> bool:
    """Whether the harmonics of `central_field` may give way to a table that covers the orbit."""
    return TABLE not in values and values[FIELD] not in ("harmonics", "exact")


def with_chosen_field(
    values: Values,
    start: State,
    duration: Times,
    forces: Forces,
    runs: float,
    integrator: Integrator,
    **mission: Any,
) -> tuple[Forces, str]:
    """`forces` with the field that FIELD asks for, and any reason for an automatic one.

    The other arguments are those of `choose_field`.
    """
    if not chooses_field(values):
        return forces, ""
    from chebgrav.orbits.auto_table import can_tabulate, table_covering, table_tolerance
    from chebgrav.orbits.field_choice import choose_field

    tolerance = table_tolerance(forces, given_tolerance(values))
    job = start, duration, forces, tolerance
    if values[FIELD] == "table":
        shape = forces.environment.shape
        table = shape.tabulate(tolerance, cache=True) if shape else table_covering(*job, **mission)
        return replace(forces, field=table), ""
    if not can_tabulate(forces):
        return forces, ""
    field, reason = choose_field(*job, runs=runs, integrator=integrator, **mission)
    return replace(forces, field=field), reason

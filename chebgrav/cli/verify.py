"""`chebgrav verify`: measure a stored table's error again, or compare the spherical-harmonic engines."""

import math
from dataclasses import replace
from typing import Any

from chebgrav.cli import verify_engines
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.masses import DENSITY, UNIT, given_tolerance, is_shape_or_masses, load_masses
from chebgrav.scenarios.model import MODEL_EPOCH, MODEL_OPTIONS, TOLERANCE, model_keywords
from chebgrav.settings import KM, File, Integer, Number, Switch, Values
from chebgrav.text import without_secrets

_MEMORY_BYTES = 64_000_000

SOURCE = File(
    "source",
    "A table (folder, .zip or URL), or the shape or masses that it is of; with --engines, a gravity model.",
    positional=True,
    required=True,
)
ENGINES = Switch("engines", "Compare the algorithms of Gottlieb, Pines and Lear on a model, with no table.")
POINTS = Integer("points", "How many points to check.", low=1, default=100_000, excludes=(ENGINES,))
# A build checks with the seed 0, so the default points are new.
SEED = Integer("seed", "The seed that chooses the points.", low=0, default=1, excludes=(ENGINES,))
THREADS = Integer("threads", "How many cores to use.", low=1, default_text="all", excludes=(ENGINES,))
ALTITUDE = Number(
    "altitude",
    "The height of the comparison above the reference radius.",
    unit="km",
    low=0,
    default=200,
    needs=ENGINES,
)
TABLE = File(
    "table",
    "The table of that shape or those masses.",
    default_text="a shape's cached one",
    excludes=(ENGINES,),
)
_FOR_MASSES = (
    TABLE,
    replace(TOLERANCE, help="That of the cached table.", default_text="1e-06", excludes=(ENGINES, TABLE)),
    *(replace(setting, excludes=(ENGINES,)) for setting in (UNIT, DENSITY)),
)


@takes(SOURCE, POINTS, SEED, THREADS, ENGINES, ALTITUDE, *MODEL_OPTIONS, *_FOR_MASSES, JSON)
def command(values: Values) -> None:
    """The exit status is 1 if either check fails. A model's options, such as --degree, need --engines."""
    if values[ENGINES]:
        from chebgrav.models.load import load_model

        model = load_model(values[SOURCE], **model_keywords(values))
        verify_engines.run(model, values[ALTITUDE], values[JSON])
    else:
        _verify_table(values)


def _opened(source: str) -> Any:
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.reader import is_store
    from chebgrav.tables.table import Table

    if bundled_name(source) and not is_store(source):
        raise ChebgravError(f"{source} is a model, not a table; add --engines to compare the engines on it")
    return Table.open(source, "raise", memory_limit=_MEMORY_BYTES)


def _table_of(values: Values, body: Any) -> Any:
    """The table to check against a shape or masses."""
    from chebgrav.field import traits
    from chebgrav.tables.verification import DirectSum

    shape, table = traits(body).polyhedron, _opened(values[TABLE]) if TABLE in values else None
    if table is None:
        if not shape:
            raise ChebgravError("name the table of these masses, with --table")
        from chebgrav.polyhedra.table import checked_tolerance

        return shape.tabulate(
            checked_tolerance(given_tolerance(values)), cache=True, threads=values.get(THREADS)
        )
    own = traits(table).polyhedron
    if (shape and shape.fingerprint) != (own and own.fingerprint) or not math.isclose(table.gm, body.gm):
        raise ChebgravError(
            f"{without_secrets(values[TABLE])} is not a table of {values[SOURCE]} with these options"
        )
    if not shape:
        DirectSum(body, table.tolerance).attach(table)
    return table


def _verify_table(values: Values) -> None:
    from chebgrav.field import traits
    from chebgrav.store.reader import is_store
    from chebgrav.tables.evaluation.records import read_through
    from chebgrav.tables.request import Resources

    source = values[SOURCE]
    if is_stored := is_store(source) or not is_shape_or_masses(source, values):
        values.refuse("for a table, which is fixed when it is built", *MODEL_OPTIONS, *_FOR_MASSES)
    table = _opened(source) if is_stored else _table_of(values, load_masses(source, values, MODEL_EPOCH))
    check = table.verify(values[POINTS], values[SEED], Resources(values.get(THREADS)).cores)
    allowed = table.tolerance
    if shape := traits(table).polyhedron:
        height, places = float(shape.altitude(check.position)), "the ground and cell faces"
    else:
        read_through(table.records)
        height, places = math.hypot(*check.position) - table.radius, "cell faces, corners and poles"
        if is_stored:
            # A store holds only the series of point masses, whose own error takes the rest of the tolerance.
            allowed = table.request.tolerance
    passed = check.worst_error <= allowed
    data = {
        "passed": passed,
        "worst_error": check.worst_error,
        "tolerance": table.tolerance,
        "points": check.points,
        "position": check.position,
        "table": table.describe(),
    }
    place = f"latitude {math.degrees(check.latitude):.3f}°, longitude {math.degrees(check.longitude):.3f}°"
    rows = [
        ("checksums", "all correct"),
        ("points", f"{check.points:,}, with {places}"),
        ("worst error", f"{check.worst_error:.2g} at {place}, {height / KM:.1f} km"),
        ("result", f"{'within' if passed else 'PAST'} the tolerance {table.tolerance:g}"),
    ]
    if allowed != table.tolerance:
        rows.insert(
            2, ("compared with", f"the series of the masses, from which it may differ by {allowed:g}")
        )
    emit(values[JSON], data, f"{table}\n\n{aligned(rows)}")
    if not passed:
        raise ChebgravError(
            f"the table is off by {check.worst_error:.2g}, past its tolerance; build it again"
        )

"""`chebgrav verify`: measure a stored table's error again, or compare the spherical-harmonic engines."""

import math

from chebgrav.cli import verify_engines
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import MODEL_OPTIONS, model_keywords
from chebgrav.settings import KM, File, Integer, Number, Switch, Values

_MEMORY_BYTES = 64_000_000

SOURCE = File(
    "source",
    "A table (folder, .zip or URL); with --engines, a gravity model.",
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


@takes(SOURCE, POINTS, SEED, THREADS, ENGINES, ALTITUDE, *MODEL_OPTIONS, JSON)
def command(values: Values) -> None:
    """The exit status is 1 if either check fails. A model's options, such as --degree, need --engines."""
    if values[ENGINES]:
        from chebgrav.models.load import load_model

        model = load_model(values[SOURCE], **model_keywords(values))
        verify_engines.run(model, values[ALTITUDE], values[JSON])
    else:
        values.refuse("for a table, which is fixed when it is built", *MODEL_OPTIONS)
        _verify_table(values)


def _verify_table(values: Values) -> None:
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.reader import is_store
    from chebgrav.tables.evaluation.records import read_through
    from chebgrav.tables.request import Resources
    from chebgrav.tables.table import Table

    source = values[SOURCE]
    if bundled_name(source) and not is_store(source):
        raise ChebgravError(f"{source} is a model, not a table; add --engines to compare the engines on it")
    table = Table.open(source, "raise", memory_limit=_MEMORY_BYTES)
    check = table.verify(values[POINTS], values[SEED], Resources(values.get(THREADS)).cores)
    read_through(table.records)
    # A store holds only the series of point masses, whose own error takes the rest of the tolerance.
    allowed = table.request.tolerance
    passed, height = check.worst_error <= allowed, math.hypot(*check.position) - table.radius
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
        ("points", f"{check.points:,}, with cell faces, corners and poles"),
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

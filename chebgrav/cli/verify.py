"""`chebgrav verify`: measure a stored table's error again, or compare the spherical-harmonic engines."""

import math
from typing import Annotated

import typer

from chebgrav import checks
from chebgrav.cli import output as options
from chebgrav.cli.output import aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import KM, model_settings

_POINTS = 100_000
_SEED = 1  # a build checks with 0, so these points are new
_ALTITUDE_KM = 200.0
_MEMORY_BYTES = 64_000_000


def command(
    source: Annotated[
        str, typer.Argument(help="A table (folder, .zip or URL); with --engines, a gravity model.")
    ],
    points: Annotated[int | None, typer.Option(help=f"Points to check. [default: {_POINTS}]")] = None,
    seed: Annotated[int | None, typer.Option(help=f"Chooses the points. [default: {_SEED}]")] = None,
    threads: Annotated[int | None, typer.Option(help="Cores to use. [default: all]")] = None,
    engines: Annotated[
        bool, typer.Option("--engines", help="Compare Gottlieb, Pines and Lear on a model.")
    ] = False,
    altitude: Annotated[
        float | None, typer.Option(help=f"With --engines: km above the radius. [default: {_ALTITUDE_KM:g}]")
    ] = None,
    degree: options.Degree = None,
    order: options.Order = None,
    epoch: options.ModelEpoch = None,
    gm: options.Gm = None,
    radius: options.Radius = None,
    as_json: options.Json = False,
) -> None:
    """Check a table's checksums, and its error against the harmonics. Fails if either is wrong. Takes km."""
    settings = model_settings(degree, order, epoch, gm, radius)
    if not engines:
        options.refuse_given("for a table, which is fixed when it is built", altitude=altitude, **settings)
        _verify_table(
            source, _POINTS if points is None else points, _SEED if seed is None else seed, threads, as_json
        )
        return

    from chebgrav.cli import verify_engines
    from chebgrav.models.load import load_model

    options.refuse_given("with --engines", points=points, seed=seed, threads=threads)
    height = checks.number("--altitude", _ALTITUDE_KM if altitude is None else altitude, 0, unit="km")
    verify_engines.run(load_model(source, **settings), height * KM, as_json)


def _verify_table(source: str, points: int, seed: int, threads: int | None, as_json: bool) -> None:
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.reader import is_store
    from chebgrav.tables.evaluation.records import read_through
    from chebgrav.tables.request import Resources
    from chebgrav.tables.table import Table

    if bundled_name(source) and not is_store(source):
        raise ChebgravError(f"{source} is a model, not a table; add --engines to compare the engines on it")
    table = Table.open(source, "raise", memory_limit=_MEMORY_BYTES)
    check = table.verify(points, seed, Resources(threads).cores)
    read_through(table.records)
    passed, height = check.worst_error <= table.tolerance, math.hypot(*check.position) - table.radius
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
    emit(as_json, data, f"{table}\n\n{aligned(rows)}")
    if not passed:
        raise ChebgravError(
            f"the table is off by {check.worst_error:.2g}, past its tolerance; build it again"
        )

"""`chebgrav build`: a checked table in a store, from flags or a recipe."""

import os
import time
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.build import (
    ALTITUDE,
    CELL_SIZE,
    CHEBYSHEV_DEGREE,
    COMPRESS,
    OUTPUT,
    PREFER,
    SETTINGS,
    model_name,
    table_keywords,
)
from chebgrav.scenarios.masses import any_source, given_tolerance
from chebgrav.settings import Integer, Switch, Text, Values, within

if TYPE_CHECKING:
    from chebgrav.polyhedra.field import Polyhedron
    from chebgrav.polyhedra.table import ShapeTable
    from chebgrav.tables.request import DaskClient, Request
    from chebgrav.tables.table import Table

_DESCRIBING_BYTES = 1_000_000  # of cells in memory once the table is built

FORCE = Switch("force", "Replace a chebgrav store at the output.")
DRY_RUN = Switch("dry_run", "Only estimate the cells, the size and the time.")
THREADS = Integer("threads", "How many cores to use.", low=1, default_text="all")
SCHEDULER = Text("scheduler", "Build on the workers of this dask scheduler.", metavar="ADDRESS")


@takes(*SETTINGS, FORCE, DRY_RUN, THREADS, SCHEDULER, JSON)
def command(values: Values) -> None:
    """Give a model and --altitude, or a recipe that holds them. Run a stopped build again to continue it.

    A shape needs no --altitude, but --unit, and --density or --gm.
    """
    from chebgrav.field import traits
    from chebgrav.store.writer import check_target
    from chebgrav.tables import cache
    from chebgrav.tables.building.cluster import connected
    from chebgrav.tables.request import Request, Resources
    from chebgrav.tables.table import Table

    started = time.monotonic()
    output, force, threads = values.get(OUTPUT), values[FORCE], values.get(THREADS)
    if force and output is None:
        raise ChebgravError("--force is for the store at --output; `chebgrav cache prune` clears the cache")
    if output is not None and not values[DRY_RUN]:
        check_target(output, force)
    with within(values.file):
        model = any_source(model_name(values), values)
    if shape := traits(model).polyhedron:
        return _build_shape(values, shape, started)
    with within(values.file):
        keywords = table_keywords(values)
        request = Request.of(model, **keywords)
    cores, path = Resources(threads).cores, output or os.fspath(cache.entry_for(request))
    with connected(values[SCHEDULER]) if SCHEDULER in values else nullcontext() as client:
        if values[DRY_RUN]:
            emit(values[JSON], *_estimate(request, path, cores, client, values[COMPRESS]))
            return
        build = (
            Table.cached
            if output is None
            else partial(Table.build, path=path, force=force, compress=values[COMPRESS])
        )
        table = build(model, **keywords, threads=threads, client=client, memory_limit=_DESCRIBING_BYTES)
    _print(values, table, path, started)


def _build_shape(values: Values, shape: "Polyhedron", started: float) -> None:
    from chebgrav.polyhedra.table import cache_entry, checked_tolerance

    with within(values.file):
        values.refuse("for a shape, whose table holds at every distance", ALTITUDE)
        values.refuse("for a shape", CELL_SIZE, CHEBYSHEV_DEGREE, PREFER, COMPRESS, DRY_RUN, SCHEDULER)
        tolerance, output = checked_tolerance(given_tolerance(values)), values.get(OUTPUT)
    table = shape.tabulate(
        tolerance, cache=output is None, path=output, force=values[FORCE], threads=values.get(THREADS)
    )
    _print(values, table, output or os.fspath(cache_entry(shape, tolerance)), started)


def _print(values: Values, table: "Table | ShapeTable", path: str, started: float) -> None:
    from chebgrav.store.filesystems import locate

    seconds, name = time.monotonic() - started, locate(path).name
    text = f"{table}\n\nIn {name}, after {_duration(seconds)}."
    emit(values[JSON], table.describe() | {"path": name, "seconds": seconds}, text)


def _duration(seconds: float) -> str:
    for unit, size, most in (("s", 1, 120), ("min", 60, 7200), ("hours", 3600, 172_800)):
        if seconds < most:
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def _estimate(
    request: "Request", path: str, cores: int, client: "DaskClient | None", compress: bool
) -> tuple[dict[str, object], str]:
    from chebgrav.sizes import size_text
    from chebgrav.tables.planning.coarse import make_coarse_plan
    from chebgrav.tables.planning.cost import Estimate, check_fits
    from chebgrav.tables.planning.rounding import COMPRESSED_SHARE

    estimate, refusal = Estimate.of(request, make_coarse_plan(request)), None
    try:
        check_fits(request, estimate, cores if client is None else 0, path, compress=compress)
    except ChebgravError as error:
        refusal = str(error)
    each = [cores] if client is None else list(client.nthreads().values()) or [1]
    seconds, memory = estimate.seconds(sum(each)), estimate.working_bytes(max(each))
    compressed = round(COMPRESSED_SHARE * estimate.nbytes) if compress else None
    data = {
        "cells": estimate.cells,
        "shells": estimate.shells,
        "chebyshev_degree": estimate.chebyshev_degree,
        "nbytes": estimate.nbytes,
        "compressed_bytes": compressed,
        "working_bytes": memory,
        "cores": sum(each),
        "seconds": seconds,
        "refusal": refusal,
    }
    rows = [
        ("cells", f"about {estimate.cells:,}, of Chebyshev degree {estimate.chebyshev_degree}"),
        ("shells", estimate.shells),
        (
            "size",
            f"about {size_text(estimate.nbytes)}"
            + f", or under {size_text(compressed or 0)} compressed" * compress,
        ),
        ("expected time", f"about {_duration(seconds)} on {sum(each)} core{'s' * (sum(each) > 1)}"),
        ("working memory", f"about {size_text(memory)} in each process, beyond Python's own"),
    ]
    ending = f"The build would be refused: {refusal}." if refusal else "Nothing was built."
    return data, f"{aligned(rows)}\n\n{ending}"

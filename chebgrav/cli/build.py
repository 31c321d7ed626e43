"""`chebgrav build`: a checked table in a store, from flags or a recipe."""

import os
import time
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from chebgrav.cli import output as options
from chebgrav.cli.output import aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.build import Recipe, is_recipe, read_recipe

_DESCRIBING_BYTES = 1_000_000  # of cells in memory once the table is built


def command(
    source: Annotated[
        str,
        typer.Argument(help="EGM2008, EGM96, IGRF, a gravity or geomagnetic model file, or a .toml recipe."),
    ],
    altitude: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Range in km above the model's reference radius."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="Largest error of the acceleration over GM/r², 1e-14 to 1e-6. [default: 1e-12]"),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", help="A folder, a .zip file or a URL. [default: the cache]"),
    ] = None,
    degree: options.Degree = None,
    order: options.Order = None,
    epoch: options.ModelEpoch = None,
    gm: options.Gm = None,
    radius: options.Radius = None,
    cell_size: Annotated[
        float | None, typer.Option(help="Cell size in degrees, in place of the planner's.")
    ] = None,
    chebyshev_degree: Annotated[
        int | None, typer.Option(help="Degree of each cell's series, in place of the planner's.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a chebgrav store at the output.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only estimate cells, size and time.")] = False,
    threads: Annotated[int | None, typer.Option(help="Cores to use. [default: all]")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Build on the workers of this dask scheduler.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Build a table and check it. Takes km and degrees. Run a stopped build again to continue it."""
    from chebgrav.store.filesystems import locate
    from chebgrav.store.writer import check_target
    from chebgrav.tables import cache
    from chebgrav.tables.building.cluster import connected
    from chebgrav.tables.request import Request, Resources
    from chebgrav.tables.table import Table

    started = time.monotonic()
    recipe = (read_recipe(source) if is_recipe(source) else Recipe(source)).overridden(
        altitude_km=altitude,
        tolerance=tolerance,
        degree=degree,
        order=order,
        epoch=epoch,
        gm_km3_s2=gm,
        radius_km=radius,
        cell_size_deg=cell_size,
        chebyshev_degree=chebyshev_degree,
        output=output,
    )
    if force and recipe.output is None:
        raise ChebgravError("--force is for the store at --output; `chebgrav cache prune` clears the cache")
    if recipe.output is not None and not dry_run:
        check_target(recipe.output, force)
    try:
        settings, model = recipe.settings(), recipe.source()
        request = Request.of(model, **settings)
    except ChebgravError as error:
        raise ChebgravError(f"{source}: {error}") if is_recipe(source) else error from None
    cores, path = Resources(threads).cores, recipe.output or os.fspath(cache.entry_for(request))
    with nullcontext() if scheduler is None else connected(scheduler) as client:
        if dry_run:
            emit(as_json, *_estimate(request, path, cores, client))
            return
        settings.update(threads=threads, client=client, memory_limit=_DESCRIBING_BYTES)
        if recipe.output is None:
            table = Table.cached(model, **settings)
        else:
            table = Table.build(model, **settings, path=path, force=force)
    seconds, name = time.monotonic() - started, locate(path).name
    text = f"{table}\n\nIn {name}, after {_duration(seconds)}."
    emit(as_json, table.describe() | {"path": name, "seconds": seconds}, text)


def _duration(seconds: float) -> str:
    for unit, size, most in (("s", 1, 120), ("min", 60, 7200), ("hours", 3600, 172_800)):
        if seconds < most:
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def _estimate(request: Any, path: str, cores: int, client: Any) -> tuple[dict[str, Any], str]:
    from chebgrav.sizes import size_text
    from chebgrav.tables.planning.coarse import make_coarse_plan
    from chebgrav.tables.planning.cost import Estimate, check_fits

    estimate, refusal = Estimate.of(request, make_coarse_plan(request)), None
    try:
        check_fits(request, estimate, cores if client is None else 0, path)
    except ChebgravError as error:
        refusal = str(error)
    each = [cores] if client is None else list(client.nthreads().values()) or [1]
    seconds, memory = estimate.seconds(sum(each)), estimate.working_bytes(max(each))
    data = {
        "cells": estimate.cells,
        "shells": estimate.shells,
        "chebyshev_degree": estimate.chebyshev_degree,
        "nbytes": estimate.nbytes,
        "working_bytes": memory,
        "cores": sum(each),
        "seconds": seconds,
        "refusal": refusal,
    }
    rows = [
        ("cells", f"about {estimate.cells:,}, of Chebyshev degree {estimate.chebyshev_degree}"),
        ("shells", estimate.shells),
        ("size", f"about {size_text(estimate.nbytes)}"),
        ("expected time", f"about {_duration(seconds)} on {sum(each)} core{'s' * (sum(each) > 1)}"),
        ("working memory", f"about {size_text(memory)} in each process, beyond Python's own"),
    ]
    ending = f"The build would be refused: {refusal}." if refusal else "Nothing was built."
    return data, f"{aligned(rows)}\n\n{ending}"

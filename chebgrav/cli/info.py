"""`chebgrav info`: what a gravity model or a table is."""

from typing import Annotated, Any

import typer

from chebgrav import checks
from chebgrav.cli.output import (
    Degree,
    Gm,
    Json,
    ModelEpoch,
    Order,
    Radius,
    aligned,
    emit,
)
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import KM, model_settings

_TOLERANCE = 1e-12


def command(
    source: Annotated[
        str, typer.Argument(help="EGM2008, EGM96, a gravity file, or a table (folder, .zip, URL).")
    ],
    altitude: Annotated[
        float | None,
        typer.Option(help="Show the degree that matters this many km above the reference radius."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help=f"Acceleration that may be left out, over GM/r². [default: {_TOLERANCE:g}]"),
    ] = None,
    degree: Degree = None,
    order: Order = None,
    epoch: ModelEpoch = None,
    gm: Gm = None,
    radius: Radius = None,
    as_json: Json = False,
) -> None:
    """Describe a gravity model or a table."""
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.reader import is_store

    settings = model_settings(degree, order, epoch, gm, radius)
    if not bundled_name(source) and is_store(source):
        from chebgrav.tables.table import Table

        options = {**settings, "altitude": altitude, "tolerance": tolerance}
        if given := [f"--{name}" for name, value in options.items() if value is not None]:
            raise ChebgravError(f"{source} is a table; only a model takes {', '.join(given)}")
        table = Table.open(source, memory_limit="64MB")
        emit(as_json, table.describe(), str(table))
        return

    if altitude is None and tolerance is not None:
        raise ChebgravError("--tolerance needs --altitude, the height in km at which it applies")
    if altitude is not None:
        checks.number("--altitude", altitude, 0, unit="km")
    tolerance = checks.positive("--tolerance", _TOLERANCE if tolerance is None else tolerance)
    emit(as_json, *_describe_model(source, settings, altitude, tolerance))


def _describe_model(
    source: str, settings: dict[str, Any], altitude: float | None, tolerance: float
) -> tuple[dict[str, Any], str]:
    from chebgrav.models.load import load_with_format

    model, file_format = load_with_format(source, **settings)
    c20 = float(model.c[2, 0]) if model.degree >= 2 else 0.0
    data = {
        "name": model.name,
        "format": file_format,
        "gm": model.gm,
        "radius": model.radius,
        "degree": model.degree,
        "order": model.order,
        "tide_system": model.tide_system,
        "c20": c20,
        "fingerprint": model.fingerprint,
    }
    rows = [
        ("model", model.name),
        ("format", file_format),
        ("GM", f"{model.gm / KM**3:.15g} km³/s²"),
        ("radius", f"{model.radius / KM:.15g} km"),
        ("degree", model.degree),
        ("order", model.order),
        ("tide system", model.tide_system),
        ("C20, normalized", f"{c20:.14e}"),
    ]
    if altitude is not None:
        worst, typical = (model.degree_needed(altitude * KM, tolerance, rms=rms) for rms in (False, True))
        data.update(
            altitude=altitude * KM, tolerance=tolerance, degree_needed=worst, degree_needed_rms=typical
        )
        answer = f"{worst} at the worst point, {typical} in the root mean square"
        if worst == model.degree:
            answer += " (the model ends there; a larger one may need more)"
        rows.append((f"degree for {tolerance:g} at {altitude:g} km", answer))
    return data, aligned(rows)

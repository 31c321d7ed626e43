"""`chebgrav info`: what a gravity model, a shape, a file of masses or a table is."""

from dataclasses import replace
from typing import Any

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.masses import MASS_OPTIONS, masses_or
from chebgrav.scenarios.model import MODEL_EPOCH, MODEL_OPTIONS, TOLERANCE, model_keywords
from chebgrav.settings import KM, File, Number, Values

SOURCE = File(
    "source",
    "EGM2008, EGM96, GRGM900C, a file of gravity, a shape or masses, a table (folder, .zip or URL) or an "
    "exported one.",
    positional=True,
    required=True,
)
ALTITUDE = Number(
    "altitude", "Show the degree that is needed this far above the reference radius.", unit="km", low=0
)
_FOR_A_MODEL = (
    ALTITUDE,
    replace(TOLERANCE, help="The acceleration that the higher degrees may add, over GM/r².", needs=ALTITUDE),
    *MODEL_OPTIONS,
    *MASS_OPTIONS,
)


@takes(SOURCE, *_FOR_A_MODEL, JSON)
def command(values: Values) -> None:
    """A table takes no option but --json."""
    from chebgrav.hosts.flat_file import is_exported
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.reader import is_store

    source = values[SOURCE]
    if bundled_name(source) or not (is_exported(source) or is_store(source)):
        found = masses_or(lambda: _describe_model(values), source, values, MODEL_EPOCH, ALTITUDE)
        emit(values[JSON], *(found if isinstance(found, tuple) else _describe_body(found)))
        return

    from chebgrav.store.filesystems import locate

    if given := [setting.flag for setting in _FOR_A_MODEL if setting in values]:
        raise ChebgravError(f"{locate(source).name} is a table; only a model takes {', '.join(given)}")
    emit(values[JSON], *(_describe_export if is_exported(source) else _describe_table)(source))


def _describe_table(source: str) -> tuple[dict[str, object], str]:
    from chebgrav.tables.table import Table

    table = Table.open(source, memory_limit="64MB")
    return table.describe(), str(table)


def _describe_body(body: Any) -> tuple[dict[str, object], str]:
    from chebgrav.field import traits

    names = "name", "gm", "radius", "enclosing_radius", "center_of_mass", "fingerprint"
    if traits(body).polyhedron:
        data = body.describe()
        rows = [
            ("shape", f"{body.name}, {data['faces']:,} faces, {data['vertices']:,} vertices"),
            (
                "volume",
                f"{body.volume / KM**3:.10g} km³, that of a sphere of radius {body.mean_radius / KM:.6g} km",
            ),
            ("density", f"{body.density:.10g} kg/m³"),
        ]
    else:
        data = {name: getattr(body, name) for name in names} | {"masses": len(body)}
        rows = [("masses", f"{body.name}, {len(body):,} of them")]
    return data, aligned(
        [
            *rows,
            ("GM", f"{body.gm / KM**3:.15g} km³/s²"),
            ("radius", f"{body.radius / KM:.10g} km, which encloses all of it"),
            ("centre of mass", " ".join(f"{x / KM:.6g}" for x in body.center_of_mass) + " km"),
        ]
    )


def _describe_export(source: str) -> tuple[dict[str, object], str]:
    from chebgrav.hosts.flat_file import describe
    from chebgrav.sizes import size_text
    from chebgrav.tables.request import range_text

    data = describe(source)
    model = data["model"]
    rows = [
        ("exported table", f"{data['quantity']}, format {data['format']}, checksum correct"),
        ("model", f"{model['name']}, degree {model['degree']}, order {model['order']}"),
        ("fingerprint", model["fingerprint"]),
        ("altitude", range_text(data["altitude"], model["radius"])),
        ("tolerance", f"{data['tolerance']:g}"),
        ("size", size_text(data["nbytes"])),
    ]
    return data, aligned(rows)


def _describe_model(values: Values) -> tuple[dict[str, object], str]:
    from chebgrav.models.load import load_with_format

    model, file_format = load_with_format(values[SOURCE], **model_keywords(values))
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
    if ALTITUDE in values:
        altitude, tolerance = values[ALTITUDE], values[TOLERANCE]
        worst, typical = (model.degree_needed(altitude, tolerance, rms=rms) for rms in (False, True))
        data.update(altitude=altitude, tolerance=tolerance, degree_needed=worst, degree_needed_rms=typical)
        answer = f"{worst} at the worst point, {typical} in the root mean square"
        if worst == model.degree:
            answer += " (the model ends there; a larger one may need more)"
        rows.append((f"degree for {tolerance:g} at {altitude / KM:g} km", answer))
    return data, aligned(rows)

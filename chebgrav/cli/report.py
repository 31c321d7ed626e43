"""`chebgrav report`: a page of evidence on a table's accuracy, or a study of cells."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import typer

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, emit
from chebgrav.errors import ChebgravError
from chebgrav.output_files import check_output
from chebgrav.progress import note
from chebgrav.scenarios.model import (
    BUILD_TOLERANCE,
    DEGREE,
    GM,
    MODEL_EPOCH,
    ORDER,
    RADIUS,
    load_up_to,
    model_keywords,
)
from chebgrav.settings import FORCE, Choice, File, Integer, Number, Several, Switch, Values, Vector, numbers

if TYPE_CHECKING:
    from chebgrav.polyhedra.table import ShapeTable
    from chebgrav.reports.report import Report

_STUDY_MODEL, _STUDY_DEGREE = "EGM2008", 36

SOURCE = File(
    "source",
    f"A stored table; with --study, a model, by default {_STUDY_MODEL}.",
    positional=True,
    metavar="TABLE",
)
OUTPUT = File("output", "The HTML page to write.", short="-o", written=True)
FIGURES = File("figures", "A folder to save every figure in.", metavar="FOLDER", written=True)
FORMAT = Choice("format", "The format of the saved figures.", choices=("png", "svg"), default="png")
STUDY = Switch("study", "Study cell size, Chebyshev degree and tolerance for a model, with no table.")
POINTS = Integer(
    "points",
    "How many points to spread over the cells.",
    low=1,
    default_text="enough for every cell",
    excludes=(STUDY,),
)
HOURS = Number(
    "hours",
    "The length of the sample orbit; 0 for none.",
    unit="hours",
    low=0,
    high=720,
    default=72,
    excludes=(STUDY,),
)
THREADS = Integer("threads", "How many threads measure the errors.", low=1, default=1, excludes=(STUDY,))
ALTITUDE = Vector(
    "altitude",
    "The range of the study's tables.",
    parts=numbers("km", "lowest", "highest"),
    default=(255, 967),
)
TOLERANCES = Several(
    "tolerance",
    "A tolerance for the study's tables.",
    each=replace(BUILD_TOLERANCE, name=""),
    default=(1e-8, 1e-10, 1e-12),
)
_FOR_A_STUDY = (
    *(ALTITUDE, TOLERANCES, replace(DEGREE, default_text=f"{_STUDY_DEGREE}, or the model's if lower")),
    *(ORDER, MODEL_EPOCH, GM, RADIUS),
)


@takes(
    *(SOURCE, OUTPUT, FIGURES, FORMAT, POINTS, HOURS, THREADS, STUDY),
    *(replace(setting, needs=STUDY) for setting in _FOR_A_STUDY),
    FORCE,
    JSON,
)
def command(values: Values) -> None:
    """The exit status is 1 if the table does not keep its tolerance."""
    if not (values[STUDY] or SOURCE in values):
        raise ChebgravError("name a stored table (see chebgrav build), or give --study")
    output, figures = (Path(values[path]) if path in values else None for path in (OUTPUT, FIGURES))
    _check_outputs(output, figures, values[FORCE])

    report, as_json = _study(values) if values[STUDY] else _table_report(values), values[JSON]
    text, saved = str(report), []
    if output:
        report.save(output, force=values[FORCE])
        text += f"\n\nThe page is {output}"
    if figures:
        saved = report.save_figures(figures, values[FORMAT], force=values[FORCE])
        text += f"\n{len(saved)} figures are in {figures}"
    emit(as_json, {**report.numbers, "page": output, "figures": saved}, text)
    if not (output or figures or as_json):
        note("Add -o report.html for the page with the figures.")
    if report.passed is False:
        if as_json:
            note(report.verdict)
        raise typer.Exit(1)


def _check_outputs(output: Path | None, figures: Path | None, force: bool) -> None:
    from chebgrav.reports.report import PAGE, make_folder

    if output and output.suffix.lower().lstrip(".") in FORMAT.choices:
        raise ChebgravError(f"cannot write {output}: the page is HTML; --figures FOLDER saves pictures")
    if figures:
        make_folder(figures)
    if output:
        check_output(output, PAGE, force)


def _table_report(values: Values) -> "Report":
    from chebgrav.field import traits
    from chebgrav.models.bundled import bundled_name
    from chebgrav.reports.table_report import TableReport
    from chebgrav.tables.table import Table

    source = values[SOURCE]
    if bundled_name(source) and not os.path.exists(source):
        raise ChebgravError(f"{source} is a model, not a table; build one first, or give --study {source}")
    table = Table.open(source)
    if traits(table).polyhedron:
        from chebgrav.reports.shape_report import ShapeReport

        values.refuse("for the table of a shape", HOURS)
        return ShapeReport(cast("ShapeTable", table), points=values.get(POINTS), threads=values[THREADS])
    note(f"Measuring {table.plan.layout.cells:,} cells against the harmonics ...")
    return TableReport(table, points=values.get(POINTS), duration=values[HOURS], threads=values[THREADS])


def _study(values: Values) -> "Report":
    from chebgrav.reports.study import Study

    model = load_up_to(_STUDY_DEGREE, values.get(SOURCE) or _STUDY_MODEL, model_keywords(values))
    low, high = values[ALTITUDE]
    note("Measuring single cells, then building and timing tables ...")
    return Study(model, (low, high), tolerances=values[TOLERANCES])

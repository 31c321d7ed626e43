"""`chebgrav report`: a page of evidence on a table's accuracy, or a study of cells."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chebgrav import checks
from chebgrav.cli import output as options
from chebgrav.cli.output import emit
from chebgrav.errors import ChebgravError
from chebgrav.progress import note
from chebgrav.scenarios.model import HOUR, KM, model_settings

if TYPE_CHECKING:
    from chebgrav.reports.report import Report

_STUDY_MODEL, _STUDY_DEGREE = "EGM2008", 36


def command(
    source: Annotated[
        str | None,
        typer.Argument(metavar="TABLE", help="A stored table. With --study, a model: EGM2008 by default."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The HTML page to write.")] = None,
    figures: Annotated[Path | None, typer.Option(help="A folder to save every figure in.")] = None,
    figure_format: Annotated[str, typer.Option("--format", help="Of those figures: png or svg.")] = "png",
    points: Annotated[
        int | None, typer.Option(help="Points to spread over the cells. By default every cell is visited.")
    ] = None,
    hours: Annotated[
        float | None, typer.Option(help="Length of the sample orbit: 72 by default, 0 for none.")
    ] = None,
    threads: Annotated[int | None, typer.Option(help="Threads to measure errors on: 1 by default.")] = None,
    study: Annotated[
        bool, typer.Option("--study", help="Study cell size, Chebyshev degree and tolerance, with no table.")
    ] = False,
    altitude: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The study's altitudes in km: 255 967 by default."),
    ] = None,
    tolerance: Annotated[
        list[float] | None,
        typer.Option(
            help="A tolerance for the study's tables; may be repeated. 1e-8, 1e-10, 1e-12 by default."
        ),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(help="Degree of the study's model: at most 36 by default.")
    ] = None,
    order: options.Order = None,
    epoch: options.ModelEpoch = None,
    gm: options.Gm = None,
    radius: options.Radius = None,
    as_json: options.Json = False,
) -> None:
    """Measure a table against the harmonics and write a page. Takes km and hours.

    The exit status is 1 if the table does not keep its tolerance.
    """
    settings = model_settings(degree, order, epoch, gm, radius)
    if study:
        options.refuse_given("with --study", points=points, hours=hours, threads=threads)
    else:
        options.refuse_given("without --study", altitude=altitude, tolerance=tolerance or None, **settings)
        if source is None:
            raise ChebgravError("name a stored table (see chebgrav build), or give --study")
    figure_format = figure_format.lower()
    _check_outputs(source, output, figures, figure_format)

    if source is None or study:
        report = _study(source or _STUDY_MODEL, settings, altitude, tolerance)
    else:
        report = _table_report(source, points, hours, threads)
    text, saved = str(report), []
    if output:
        report.save(output)
        text += f"\n\nThe page is {output}"
    if figures:
        saved = report.save_figures(figures, figure_format)
        text += f"\n{len(saved)} figures are in {figures}"
    emit(as_json, {**report.numbers, "page": output, "figures": saved}, text)
    if not (output or figures or as_json):
        note("Add -o report.html for the page with the figures.")
    if report.passed is False:
        if as_json:
            note(report.verdict)
        raise typer.Exit(1)


def _check_outputs(source: str | None, output: Path | None, figures: Path | None, figure_format: str) -> None:
    from chebgrav.reports.report import FORMATS, make_folder
    from chebgrav.text import as_path, check_writable

    checks.choice("--format", figure_format, FORMATS)
    for path in filter(None, (output, figures)):
        if source and Path(os.path.realpath(as_path(path))).is_relative_to(os.path.realpath(as_path(source))):
            raise ChebgravError(f"cannot write {path}: that would change {source}, which is the input")
    if output and output.suffix.lower().lstrip(".") in FORMATS:
        raise ChebgravError(f"cannot write {output}: the page is HTML; --figures FOLDER saves pictures")
    if figures:
        make_folder(figures)
    if output:
        check_writable(output)


def _table_report(source: str, points: int | None, hours: float | None, threads: int | None) -> "Report":
    from chebgrav.models.bundled import bundled_name
    from chebgrav.reports.table_report import LONGEST_ORBIT, TableReport
    from chebgrav.tables.table import Table

    settings: dict[str, Any] = {"points": points, "threads": 1 if threads is None else threads}
    if hours is not None:
        settings["duration"] = checks.number("--hours", hours, 0, LONGEST_ORBIT / HOUR) * HOUR
    if bundled_name(source) and not os.path.exists(source):
        raise ChebgravError(f"{source} is a model, not a table; build one first, or give --study {source}")
    table = Table.open(source)
    note(f"Measuring {table.plan.layout.cells:,} cells against the harmonics ...")
    return TableReport(table, **settings)


def _study(
    source: str,
    settings: dict[str, Any],
    altitude: tuple[float, float] | None,
    tolerances: list[float] | None,
) -> "Report":
    from chebgrav.models.load import load_model
    from chebgrav.reports.study import Study

    model = load_model(source, **settings)
    if settings["degree"] is None:
        model = model.truncated(min(model.degree, _STUDY_DEGREE))
    given: dict[str, Any] = {"tolerances": tolerances} if tolerances else {}
    if altitude:
        given["altitude"] = altitude[0] * KM, altitude[1] * KM
    note("Measuring single cells, then building and timing tables ...")
    return Study(model, **given)

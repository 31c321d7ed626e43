"""`chebgrav fit`: fit an orbit to positions, ranges and range rates."""

import os
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from chebgrav import checks, progress
from chebgrav.cli.output import Gm, Json, Order, Radius, emit
from chebgrav.errors import ChebgravError, ChebgravWarning
from chebgrav.text import check_writable

Text = str | None


def command(
    files: Annotated[list[Path], typer.Argument(help="Observations: SP3, CCSDS OEM or TDM, or CSV.")],
    hours: Annotated[float | None, Option(help="Fit this many hours. [default: all]")] = None,
    skip: Annotated[float | None, Option(help="Leave out this many hours at the start.")] = None,
    satellite: Annotated[Text, Option(help="Which satellite, if a file has several.")] = None,
    stations: Annotated[Path | None, Option(help="A CSV file of the stations' coordinates.")] = None,
    frame: Annotated[Text, Option(help="The positions' frame, in place of the file's.")] = None,
    scale: Annotated[Text, Option(help="The time scale, in place of the file's.")] = None,
    round_trip: Annotated[
        bool, Option("--round-trip", help="Two-way values are for the whole path, not half of it.")
    ] = False,
    guess: Annotated[Path | None, Option(help="A file of positions to start from, such as an OEM.")] = None,
    state: Annotated[
        tuple[float, float, float, float, float, float] | None,
        Option(metavar="X Y Z VX VY VZ", help="An inertial state to start from, in km and km/s."),
    ] = None,
    epoch: Annotated[Text, Option(help="The time of --state, and of the solution.")] = None,
    model: Annotated[Text, Option(help="EGM2008 (default), EGM96 or a gravity file.")] = None,
    degree: Annotated[int | None, Option(help="Highest degree. [default: 120, or the model's]")] = None,
    order: Order = None,
    gm: Gm = None,
    radius: Radius = None,
    tide_system: Annotated[Text, Option(help="tide_free or zero_tide, in place of the model's.")] = None,
    field: Annotated[Text, Option(help="table (default; built once and cached) or harmonics.")] = None,
    tolerance: Annotated[float | None, Option(help="The table's error over GM/r². [default: 1e-12]")] = None,
    table: Annotated[Text, Option(help="A saved table to use in place of a model.")] = None,
    body: Annotated[Text, Option(help="earth, moon, mars, ... [default: by the model's GM]")] = None,
    spin_period: Annotated[float | None, Option(help="Hours per turn about z, for any other body.")] = None,
    pck: Annotated[Text, Option(help="A binary PCK file of the Moon's principal axes.")] = None,
    ephemeris: Annotated[Text, Option(help="An SPK file, in place of ERFA's Sun, Moon and planets.")] = None,
    forces: Annotated[
        Text,
        Option(help="Besides the field, or none. [default: sun,moon,tides,relativity,radiation,drag]"),
    ] = None,
    area_to_mass: Annotated[float | None, Option(help="For cd and cr, in m²/kg. [default: 0.01]")] = None,
    estimate: Annotated[
        Text,
        Option(
            help="Besides the state: a list from cd, cr, empirical or its terms, biases, default; or none. "
            "The default is cd (in high orbits along), cr and four once-per-revolution terms."
        ),
    ] = None,
    sigma: Annotated[float | None, Option(metavar="METRES", help="Of each coordinate or range.")] = None,
    sigma_rate: Annotated[float | None, Option(metavar="M/S", help="Of each range rate.")] = None,
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=SIGMA", help="A priori sigma in SI units, such as cr=0.1 or position=100."),
    ] = None,
    edit: Annotated[float | None, Option(metavar="SIGMAS", help="Leave out outliers beyond this.")] = None,
    max_iterations: Annotated[int | None, Option(help="Give up after so many. [default: 25]")] = None,
    integrator: Annotated[Text, Option(help="auto (default), gauss-jackson or dop853.")] = None,
    step: Annotated[float | None, Option(help="Seconds in each gauss-jackson step.")] = None,
    reuse: Annotated[
        float | None,
        Option(
            metavar="METRES",
            help="The force file's tolerance; 0 turns it off. [default: 500 with harmonics, 0 with a table]",
        ),
    ] = None,
    force_file: Annotated[
        Text, Option(metavar="PATH", help="Keep the force file here for later runs.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Write the fitted orbit as an OEM.")] = None,
    every: Annotated[float, Option(help="Seconds between the rows of the OEM.")] = 60.0,
    report: Annotated[Path | None, Option(help="Write a page of residuals and convergence (HTML).")] = None,
    as_json: Json = False,
) -> None:
    """Fit an orbit to observations. Lengths are in km and times in hours, unless an option says otherwise."""
    settings: dict[str, Any] = {key: value for key, value in locals().items() if value not in (None, [])}
    from chebgrav.scenarios.fit import run_job

    settings["prior"] = dict(map(_sigma, prior or ()))
    checks.number("--every", every, 1e-3, unit="s")
    taken = {os.path.realpath(path) for path in (*files, stations, guess, model, force_file) if path}
    for path in filter(None, (output, report)):
        if (place := str(check_writable(path))) in taken:
            raise ChebgravError(f"{path} is already an input or output of this fit; choose another name")
        taken.add(place)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit di", ChebgravWarning)  # it becomes the error below
        result = run_job(files, settings)

    used: Any = result.forces.field
    method = "table" if hasattr(used, "altitude") else "harmonics"
    kept = result.force_file
    data = result.summary() | {
        "model": used.model.name,
        "degree": used.model.degree,
        "field": method,
        "reuse": kept.tolerance if kept else 0.0,
    }
    file = f", force file within {kept.tolerance:g} m" if kept else ""
    emit(as_json, data, f"{used.model.name} to degree {used.model.degree}, {method}{file}\n{result}")
    if result.converged and output:
        result.write_oem(output, every)
    if result.converged and kept and force_file:
        if kept.discarded:
            progress.note(f"{force_file} was made for another {kept.discarded}, so it was made anew")
        kept.save(force_file)
    if report:
        from chebgrav.reports.fit_report import FitReport

        FitReport(result).save(report)
    if not result.converged:
        raise ChebgravError(result.message)


def _sigma(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ChebgravError(f"--prior takes NAME=SIGMA, such as cr=0.1; got {checks.shown(text)}") from None

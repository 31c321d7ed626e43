"""`chebgrav fit`: fit an orbit to positions, ranges and range rates."""

import os
import warnings
from typing import TYPE_CHECKING, cast

from chebgrav import progress
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, emit
from chebgrav.errors import ChebgravError
from chebgrav.fitting.result import ConvergenceWarning, FitResult
from chebgrav.harmonics.engine import Harmonics
from chebgrav.scenarios.fit import FILES, FORCE_FILE, GUESS, SETTINGS, STATIONS, fit_scenario
from chebgrav.scenarios.model import MODEL
from chebgrav.scenarios.orbit import EVERY
from chebgrav.settings import File, Values
from chebgrav.text import check_writable

if TYPE_CHECKING:
    from chebgrav.tables.table import Table

OUTPUT = File("output", "A file to write the fitted orbit to, as an OEM.", short="-o")
REPORT = File("report", "An HTML page to write, of the residuals and the convergence.")


@takes(*SETTINGS, OUTPUT, EVERY, REPORT, JSON)
def command(values: Values) -> None:
    """A file of positions needs no option. Ranges and range rates need --stations, and --guess or --state.

    The exit status is 1, and no orbit is written, if the fit does not converge.
    """
    _check_outputs(values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it becomes the error below
        result = fit_scenario(values)
    _print(result, values[JSON])
    if result.converged and OUTPUT in values:
        result.write_oem(values[OUTPUT], values[EVERY])
    if result.converged and (kept := result.force_file) and (path := values.get(FORCE_FILE)):
        if kept.discarded:
            progress.note(f"{path} was made for another {kept.discarded}, so it was made anew")
        kept.save(path)
    if REPORT in values:
        from chebgrav.reports.fit_report import FitReport

        FitReport(result).save(values[REPORT])
    if not result.converged:
        raise ChebgravError(result.message)


def _check_outputs(values: Values) -> None:
    others = [values[file] for file in (STATIONS, GUESS, MODEL, FORCE_FILE) if file in values]
    taken = {os.path.realpath(path) for path in (*values[FILES], *others)}
    for path in filter(None, map(values.get, (OUTPUT, REPORT))):
        if (place := str(check_writable(path))) in taken:
            raise ChebgravError(f"{path} is already an input or output of this fit; choose another name")
        taken.add(place)


def _print(result: FitResult, as_json: bool) -> None:
    field, kept = cast("Harmonics | Table", result.forces.field), result.force_file
    model, method = field.model, "harmonics" if isinstance(field, Harmonics) else "table"
    data = result.summary() | {
        "model": model.name,
        "degree": model.degree,
        "field": method,
        "reuse": kept.tolerance if kept else 0.0,
    }
    file = f", force file within {kept.tolerance:g} m" if kept else ""
    emit(as_json, data, f"{model.name} to degree {model.degree}, {method}{file}\n{result}")

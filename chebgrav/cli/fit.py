"""`chebgrav fit`: fit an orbit to positions, radio tracking, angles or laser ranges."""

import warnings

from chebgrav import progress
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, emit
from chebgrav.errors import ChebgravError
from chebgrav.fitting.result import ConvergenceWarning, FitResult
from chebgrav.orbits.output import OEM, orbit_kind
from chebgrav.output_files import check_output
from chebgrav.reports.report import PAGE
from chebgrav.scenarios.fit import FORCE_FILE, PREDICT, SETTINGS, fit_scenario
from chebgrav.scenarios.orbit import EVERY, field_summary
from chebgrav.scenarios.user_code import reporting_user_errors
from chebgrav.settings import FORCE, File, Values
from chebgrav.text import without_secrets

OUTPUT = File(
    "output",
    "A file for the fitted orbit: CSV if it is named .csv, or else an OEM.",
    short="-o",
    written=True,
)
REPORT = File("report", "An HTML page to write, of the residuals and the convergence.", written=True)


@takes(*SETTINGS, OUTPUT, EVERY, REPORT, FORCE, JSON)
def command(values: Values) -> None:
    """A file of positions needs no option. Ranges, rates and angles need --stations, and --guess or --state.

    The exit status is 1, and no orbit is written, if the fit does not converge.
    """
    _check_outputs(values)
    with warnings.catch_warnings(), reporting_user_errors():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it becomes the error below
        result, reason = fit_scenario(values)
    _print(result, reason, values[JSON])
    if result.converged and OUTPUT in values:
        write = result.write_oem if orbit_kind(values[OUTPUT]) is OEM else result.write_csv
        write(values[OUTPUT], values[EVERY], force=values[FORCE])
    if result.converged and (kept := result.force_file) and (path := values.get(FORCE_FILE)):
        if kept.discarded:
            progress.note(
                f"{without_secrets(path)} was made for another {kept.discarded}, so it was made anew"
            )
        kept.save(path)
    if REPORT in values:
        from chebgrav.reports.fit_report import FitReport

        FitReport(result).save(values[REPORT], force=values[FORCE])
    if not result.converged:
        raise ChebgravError(result.message)


def _check_outputs(values: Values) -> None:
    if OUTPUT in values:
        check_output(values[OUTPUT], orbit_kind(values[OUTPUT]), values[FORCE])
        if PREDICT in values and orbit_kind(values[OUTPUT]) is not OEM:
            progress.note("A CSV file gets the predicted orbit alone; an OEM gets its covariance too")
    if REPORT in values:
        check_output(values[REPORT], PAGE, values[FORCE])


def _print(result: FitResult, reason: str, as_json: bool) -> None:
    (summary, source), kept = field_summary(result.forces.field), result.force_file
    data = result.summary() | {
        **summary,
        "field_reason": reason or None,
        "reuse": kept.tolerance if kept else 0.0,
    }
    file = f", force file within {kept.tolerance:g} m" if kept else ""
    why = f" (auto: {reason})" if reason else ""
    emit(as_json, data, f"{source}{file}{why}\n{result}")

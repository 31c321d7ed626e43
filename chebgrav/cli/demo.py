"""`chebgrav demo`: build, verify, propagate both ways, fit and report, on the bundled EGM2008."""

import time
from pathlib import Path
from typing import Any

import typer

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.output_files import check_output
from chebgrav.progress import note
from chebgrav.settings import FORCE, HOUR, KM, File, Integer, Values

_MODEL, _ALTITUDE, _TOLERANCE = "EGM2008", (300e3, 1000e3), 1e-12

DEGREE = Integer("degree", f"The degree of {_MODEL} to use.", low=2, default=120)
OUTPUT = File(
    "output", "The report's HTML page.", default_text="in the cache folder", short="-o", written=True
)


@takes(DEGREE, OUTPUT, FORCE, JSON)
def command(values: Values) -> None:
    """The table covers 300 to 1000 km at a tolerance of 1e-12. An orbit is propagated and fitted with it.

    The table is kept for later runs, in the user's cache folder or in the one that CHEBGRAV_CACHE names.
    """
    from chebgrav.models.load import load_model
    from chebgrav.reports.report import PAGE

    degree = values[DEGREE]
    model = load_model(_MODEL, degree=degree)
    page = check_output(values[OUTPUT], PAGE, values[FORCE]) if OUTPUT in values else _default_page(degree)

    from chebgrav.reports import demo
    from chebgrav.reports.table_report import TableReport
    from chebgrav.tables.cache import entry_for
    from chebgrav.tables.request import Request
    from chebgrav.tables.table import Table

    entry = entry_for(Request(model, _ALTITUDE, _TOLERANCE))
    built = not entry.exists()
    note(f"1/5 {'Building' if built else 'Opening'} the table of {_MODEL} to degree {degree} ...")
    began = time.perf_counter()
    table = Table.cached(model, _ALTITUDE, _TOLERANCE)
    found: dict[str, Any] = {"built": built, "seconds": time.perf_counter() - began}
    found = {"table": table.describe() | found | {"path": entry if entry.exists() else None}}
    note("2/5 Verifying every cell against the harmonics, and timing both ...")
    report = TableReport(table)
    found["verification"] = {key: report.numbers[key] for key in ("passed", "worst_error", "points")}
    found["speed"] = {key: report.numbers[key] for key in ("table_seconds", "harmonics_seconds", "speedup")}
    note("3/5 Propagating an orbit in the table and in the harmonics ...")
    found["propagation"] = demo.propagate_both_ways(table)
    note("4/5 Fitting simulated tracking with the force file ...")
    found["fit"] = demo.fit_with_force_file(table)
    note("5/5 Drawing the report ...")
    report.save(page, force=values[FORCE])
    found["report"] = page
    emit(values[JSON], found, _summary(found))
    if not (report.passed and found["fit"]["converged"]):
        raise typer.Exit(1)


def _default_page(degree: int) -> Path:
    """Beside the cached table or, if the cache cannot be written, in a new temporary folder."""
    import tempfile

    from chebgrav.reports.report import PAGE, make_folder
    from chebgrav.tables.cache import cache_folder

    name = f"chebgrav-demo-{degree}.html"
    try:
        return check_output(make_folder(cache_folder()) / name, PAGE)
    except ChebgravError:
        return Path(tempfile.mkdtemp(prefix="chebgrav-")) / name


def _summary(found: dict[str, Any]) -> str:
    from chebgrav.reports.formatting import duration, length, rounded, scientific
    from chebgrav.sizes import size_text

    table, check, speed, orbit, fit = (
        found[key] for key in ("table", "verification", "speed", "propagation", "fit")
    )

    def compared(times: dict[str, float]) -> str:
        ours, exact = times["table_seconds"], times["harmonics_seconds"]
        return (
            f"{duration(ours)} against {duration(exact)} in the harmonics: {rounded(exact / ours)}× as fast"
        )

    low, high = (altitude / KM for altitude in table["altitude"])
    how = "built, with any compiling," if table["built"] else "opened from the cache"
    verdict = "within" if check["passed"] else "FAILED: past"
    outcome = "converged" if fit["converged"] else "FAILED to converge"
    share = fit["force_file_hits"] / (fit["force_file_hits"] + fit["field_evaluations"])
    return aligned(
        [
            ("model", f"{_MODEL} to degree {table['model']['degree']}, from {low:g} to {high:g} km"),
            (
                "table",
                f"{table['cells']:,} cells, {size_text(table['nbytes'])}, {how} in "
                f"{duration(table['seconds'])}",
            ),
            (
                "verify",
                f"worst error {scientific(check['worst_error'])} of GM/r² at {check['points']:,} points, "
                f"{verdict} the tolerance {table['tolerance']:g}",
            ),
            ("evaluate", f"one acceleration at a random point takes {compared(speed)}"),
            (
                "propagate",
                f"{orbit['duration'] / HOUR:g} h at {orbit['altitude'] / KM:g} km take {compared(orbit)}",
            ),
            ("", f"the two orbits differ by at most {length(orbit['difference'])}"),
            (
                "fit",
                f"{fit['observations']:,} simulated ranges and range rates over {fit['duration'] / HOUR:g} "
                f"h, from a start {length(fit['start_error'])} off",
            ),
            (
                "",
                f"{outcome} in {fit['iterations']} iterations: RMS {length(fit['rms'])} for noise of "
                f"{length(fit['range_noise'])}, at most {length(fit['orbit_error'])} from the true orbit",
            ),
            ("", f"the force file replayed {share:.0%} of the integration points"),
            ("report", found["report"]),
        ]
    )

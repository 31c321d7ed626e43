"""`chebgrav ensemble`: propagate many members of one scenario."""

from contextlib import nullcontext

import typer

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.reports.ensemble_report import facts
from chebgrav.scenarios.ensemble import SETTINGS, ensemble_scenario
from chebgrav.scenarios.propagate import OUTPUT, REPORT
from chebgrav.scenarios.user_code import reporting_user_errors
from chebgrav.settings import Integer, Text, Values
from chebgrav.tables.building.cluster import connected

THREADS = Integer("threads", "How many cores to use.", low=1, default_text="all")
SCHEDULER = Text("scheduler", "Run on the workers of this dask scheduler.", metavar="ADDRESS")


@takes(*SETTINGS, THREADS, SCHEDULER, JSON)
def command(values: Values) -> None:
    """Give a start and forces as for `propagate`, with --samples or --grid; or give --members.

    A member that fails is counted, and the rest go on. The exit status is 1 only if all of them fail.
    """
    with (
        connected(values[SCHEDULER]) if SCHEDULER in values else nullcontext() as client,
        reporting_user_errors(),
    ):
        ensemble = ensemble_scenario(values, values.get(THREADS), client)
    written, summary = [*values[OUTPUT], values.get(REPORT)], ensemble.summary()
    text = aligned(facts(ensemble, summary) + [("wrote", path) for path in written if path])
    emit(values[JSON], summary | {"output": values[OUTPUT], "report": values.get(REPORT)}, text)
    if len(ensemble.errors) == len(ensemble):
        raise typer.Exit(1)

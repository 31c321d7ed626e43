"""`chebgrav mascons`: estimate point masses from the orbits that a TOML file lists."""

import typer

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, emit
from chebgrav.scenarios.mascons import SETTINGS, Scenario
from chebgrav.scenarios.user_code import reporting_user_errors
from chebgrav.settings import Values


@takes(*SETTINGS, JSON)
def command(values: Values) -> None:
    """The exit status is 1, and no masses are written, if the fit does not converge."""
    plan = Scenario.of(values)
    with reporting_user_errors():
        result = plan.run()
    written = plan.output if result.converged else None
    emit(
        values[JSON],
        {**result.summary(), "output": written},
        f"{result}\n\nwrote {written}" if written else str(result),
    )
    if not result.converged:
        raise typer.Exit(1)

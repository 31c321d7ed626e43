"""`chebgrav mascons`: estimate point masses from the orbits that a TOML file lists."""

from pathlib import Path
from typing import Annotated

import typer

from chebgrav.cli.output import Json, emit


def command(
    scenario: Annotated[
        Path, typer.Argument(help="A TOML file: the first guess, the arcs and what to estimate.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the fitted masses to this CSV file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate point masses from observed orbits. The file takes km, hours and degrees.

    The exit status is 1, and no masses are written, if the fit does not converge.
    """
    from chebgrav.scenarios.mascons import Scenario

    plan = Scenario.read(scenario, output)
    result = plan.run()
    written = plan.output if result.converged else None
    emit(
        as_json,
        {**result.summary(), "output": written},
        f"{result}\n\nwrote {written}" if written else str(result),
    )
    if not result.converged:
        raise typer.Exit(1)

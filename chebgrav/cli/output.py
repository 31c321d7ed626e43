"""Options that several commands share, and the way that results are printed."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer

from chebgrav.errors import ChebgravError

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, in SI units.")]
Degree = Annotated[int | None, typer.Option(help="Highest degree of the model to use.")]
Order = Annotated[int | None, typer.Option(help="Highest order of the model to use.")]
ModelEpoch = Annotated[str | None, typer.Option("--epoch", help="Date for a time-variable model.")]
Gm = Annotated[float | None, typer.Option("--gm", help="GM in km³/s², in place of the file's.")]
Radius = Annotated[float | None, typer.Option(help="Reference radius in km, in place of the file's.")]


def refuse_given(reason: str, **values: Any) -> None:
    """Refuse any of these options that the user gave. `reason` ends the sentence "--x has no meaning"."""
    for name, value in values.items():
        if value is not None and value is not False:
            raise ChebgravError(f"--{name.replace('_', '-')} has no meaning {reason}")


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def aligned(rows: Iterable[tuple[str, object]]) -> str:
    """Labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def emit(as_json: bool, data: Mapping[str, Any], text: str) -> None:
    """Print a command's result. Control characters in users' text never reach the terminal."""
    if as_json:
        print(json.dumps(_plain(data), indent=2))
    else:
        print("".join(c if c.isprintable() or c == "\n" else " " for c in text))

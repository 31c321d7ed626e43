"""How a command prints its result: as text, or as JSON."""

import json
import math
import os
from collections.abc import Iterable, Mapping

from chebgrav.settings import Switch

JSON = Switch("json", "Print the result as JSON, in SI units.")


def _plain(value: object) -> object:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    import numpy as np

    return _plain(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value


def aligned(rows: Iterable[tuple[str, object]]) -> str:
    """Labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def emit(as_json: bool, data: Mapping[str, object], text: str) -> None:
    """Print a command's result. Control characters in users' text never reach the terminal."""
    if as_json:
        print(json.dumps(_plain(data), indent=2))
    else:
        print("".join(c if c.isprintable() or c == "\n" else " " for c in text))

"""An ensemble's final states as CSV, which `chebgrav ensemble --members` reads again."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.ensembles.result import Ensemble
from chebgrav.orbits.output import STATE_HEADINGS
from chebgrav.output_files import Kind, write_lines
from chebgrav.text import PathLike, csv_cells

MEMBERS_CSV = Kind(
    "a CSV file of an ensemble from chebgrav", rf"member,time_\w+,{STATE_HEADINGS},outcome,".encode()
)
_BATCH = 20_000


def _numbers(values: Any, layout: str) -> list[str]:
    return ["" if np.isnan(value) else format(value, layout) for value in values.tolist()]


def _lines(ensemble: Ensemble) -> Iterator[str]:
    labels, epoch = dict(ensemble.labels), ensemble.epoch
    if np.isfinite(ensemble.final_mass).any():
        labels["mass_kg"] = ensemble.final_mass
    yield ",".join([f"member,time_{epoch.scale.lower()},{STATE_HEADINGS},outcome", *labels, "error"])
    for first in range(0, len(ensemble), _BATCH):
        rows = np.arange(first, min(first + _BATCH, len(ensemble)))
        seconds, state = ensemble.seconds[rows], ensemble.final[rows].T / 1e3
        columns = [
            list(map(str, rows)),
            epoch.stamps(ensemble.starts[rows] + np.nan_to_num(seconds), digits=9),
            *(_numbers(values, ".9f" if k < 3 else ".12f") for k, values in enumerate(state)),
            _numbers(seconds, ".15g"),
            csv_cells(ensemble.outcome[rows].tolist()),
            *(
                _numbers(each[rows], ".15g") if each.dtype == float else csv_cells(each[rows].tolist())
                for each in labels.values()
            ),
            csv_cells([ensemble.errors.get(member, "") for member in rows.tolist()]),
        ]
        yield from map(",".join, zip(*columns, strict=True))


def write_members(path: PathLike, ensemble: Ensemble, *, force: bool = False) -> None:
    """Write a row of CSV for each member: its final time and state, its seconds, its outcome and its labels.

    path: the file, which is packed if it is named .gz, .bz2 or .xz.
    ensemble: from `propagate_ensemble`.
    force: replace a file at `path` even if it is of another kind.
    """
    if not isinstance(ensemble, Ensemble):
        raise ChebgravError(f"expected the result of propagate_ensemble; got {checks.shown(ensemble)}")
    write_lines(path, _lines(ensemble), MEMBERS_CSV, force, len(ensemble))

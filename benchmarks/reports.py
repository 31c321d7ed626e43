"""The default report of the degree-120 table, a spoiled cell in that table, and the demo's first run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import duration, row

import chebgrav as cg
from chebgrav.tables.evaluation.records import ResidentRecords


def command_seconds(*arguments: object, **environment: str) -> float:
    """The wall time of one command in a new process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "chebgrav", *map(str, arguments)]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start


def spoiled_cell(table: cg.Table) -> None:
    """Move one coefficient of the highest degree, in a random cell, by enough to pass the tolerance."""
    terms, cells = table.plan.terms, table.plan.layout.cells
    cell = int(np.random.default_rng(1).integers(cells))
    records = ResidentRecords.zeros(*table.records.shape)
    records.array[:] = table.records.read(0, cells)
    coefficients = terms.unpack(records.array[cell : cell + 1])
    coefficients[0, -1] += 3e-16
    records.array[cell] = terms.pack(coefficients)[0]
    found = cg.TableReport(cg.Table(table.request, table.plan, records, table.check), duration=0).numbers
    located = [failed["cell"] for failed in found["failed_cells"]]
    measured = f"found {located}, error {found['worst_error']:.1e}"
    row(f"one term spoiled in cell {cell} of {cells:,}", measured, "located", located == [cell])


def main() -> None:
    table = cg.Table.cached(cg.load_model("EGM2008", degree=120), (300e3, 1000e3), 1e-12)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.save(folder / "leo.zarr")
        for label in ("first run, with compilation", "later runs"):
            arguments = "report", folder / "leo.zarr", "-o", folder / "report.html"
            seconds = command_seconds(*arguments, NUMBA_CACHE_DIR=str(folder / "report"))
            row(f"chebgrav report, degree 120, {label}", duration(seconds), "< 30 s", seconds < 30)
        row("its page", f"{(folder / 'report.html').stat().st_size / 1e6:.1f} MB")
        spoiled_cell(table)
        empty = {name: str(folder / name) for name in ("NUMBA_CACHE_DIR", "CHEBGRAV_CACHE", "MPLCONFIGDIR")}
        seconds = command_seconds("demo", **empty)
        row("chebgrav demo, first run, all caches empty", duration(seconds), "< 60 s", seconds < 60)


if __name__ == "__main__":
    main()

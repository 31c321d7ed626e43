"""A whole build: sketch, survey, fill and check."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from chebgrav.errors import ChebgravError
from chebgrav.progress import progress_bar
from chebgrav.tables import pieces
from chebgrav.tables.evaluator import Evaluator
from chebgrav.tables.plan import Plan
from chebgrav.tables.records import ResidentRecords
from chebgrav.tables.request import Request
from chebgrav.tables.sketch import make_sketch
from chebgrav.tables.survey import Workers, make_plan
from chebgrav.tables.verification import Check, verify

_CAUTIONS = (1.0, 2.0, 4.0)  # a table that fails its check is planned again this far under its tolerance
_CELLS_PER_PIECE = 4096


@contextmanager
def local_workers(threads: int) -> Iterator[Workers]:
    """Threads of this process. BLAS stays on one thread each, so the result does not depend on their number."""
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:

        def run(
            function: Callable[..., Any], request: Request, jobs: Iterable[tuple[Any, ...]]
        ) -> Iterator[Any]:
            return pool.map(lambda job: function(request, *job), jobs)

        try:
            yield run
        finally:
            pool.shutdown(cancel_futures=True)
            pieces.recent_shells.clear()


def _admit(nbytes: int) -> None:
    available = psutil.virtual_memory().available
    if nbytes > available:
        raise ChebgravError(
            f"the table would take {nbytes / 1e9:.3g} GB and {available / 1e9:.3g} GB are free"
        )


def build(
    request: Request, threads: int | None = None, progress: bool | None = None
) -> tuple[Plan, ResidentRecords, Check]:
    """A checked table, in memory."""
    threads = threads or os.cpu_count() or 1
    for caution in _CAUTIONS:
        sketch = make_sketch(request, caution)
        _admit(sketch.nbytes)
        with local_workers(threads) as workers, progress_bar("Building the table", 1.5, progress) as advance:
            plan = make_plan(request, sketch, workers, advance, caution)
            cells = plan.layout.cells
            records = ResidentRecords.zeros(cells, plan.terms.record_bytes)
            starts = range(0, cells, _CELLS_PER_PIECE)
            jobs = [(plan.terms, plan.layout, at, min(at + _CELLS_PER_PIECE, cells)) for at in starts]
            for start, piece in zip(starts, workers(pieces.fill, request, jobs), strict=True):
                records.array[start : start + len(piece)] = piece
                advance(0.5 * len(piece) / cells)
        check = verify(Evaluator(request, plan, records, "raise"), threads=threads)
        if check.worst_error <= request.tolerance:
            return plan, records, check
    raise ChebgravError(
        f"the table is off by {check.worst_error:.2g}, past its tolerance {request.tolerance:g}"
    )

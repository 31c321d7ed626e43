"""What a build will cost, from its coarse plan, and the refusal of one that cannot fit."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass

from chebgrav.errors import ChebgravError
from chebgrav.sizes import free_memory, size_text
from chebgrav.store.filesystems import WriteError
from chebgrav.store.writer import free_space
from chebgrav.store.zarr_array import SHARD_BYTES
from chebgrav.tables.planning import error_budget
from chebgrav.tables.planning.coarse import CoarsePlan, make_coarse_plan
from chebgrav.tables.planning.rounding import COMPRESSED_SHARE
from chebgrav.tables.request import LOOSEST, Request
from chebgrav.tables.verification import DEFAULT_POINTS
from chebgrav.text import PathLike

# Seconds on one core, with N model degrees in a shell and w Chebyshev degrees. benchmarks/large_tables.py
# prints the estimates beside measured times.
_PER_SHELL = 0.2e-9  # times N³ w: the Legendre functions and their sum over n
_PER_BAND = 0.2e-9  # times N² w²: the sum over colatitude waves
_PER_ORDER = 30e-9  # times bands, N and terms: the spectrum along each band
_PER_TERM = 40e-9  # times cells and terms: the FFTs, the error bounds, the packing and the writing
_PER_CHECK = 0.8e-9  # times N²: the harmonics at one point
_START = 1.0
_THREAD_ARRAYS = 12  # of the size of one band's coefficients, alive at once in each thread


@dataclass(frozen=True)
class Estimate:
    """The cost of a table, before it is planned."""

    cells: int
    nbytes: int
    chebyshev_degree: int
    shells: int
    core_seconds: float
    shell_bytes: int  # working memory of each process
    thread_bytes: int  # and of each of its threads

    @classmethod
    def of(cls, request: Request, coarse: CoarsePlan) -> "Estimate":
        """The estimate for a coarse plan."""
        terms, width = len(coarse.terms.indices), coarse.terms.degree + error_budget.EXTRA_DEGREES + 1
        seconds = _PER_CHECK * DEFAULT_POINTS * request.model.degree**2
        shell_bytes = thread_bytes = 0
        for shell in coarse.shells:
            waves = error_budget.model_degree(request, shell.q_inner)[0] + 1
            orders = min(waves, request.model.order + 1)
            seconds += _PER_SHELL * waves**2 * orders * width + _PER_TERM * shell.square_cells * terms
            seconds += shell.bands * orders * (_PER_BAND * waves * width**2 + _PER_ORDER * terms)
            shell_bytes = max(shell_bytes, 2 * 16 * waves * orders * width)  # two shells of complex numbers
            thread_bytes = max(thread_bytes, _THREAD_ARRAYS * 8 * terms * 2 * max(shell.bands, orders))
        counts = coarse.cells, coarse.nbytes, coarse.terms.degree, len(coarse.shells)
        return cls(*counts, seconds, shell_bytes, thread_bytes)

    def seconds(self, threads: int) -> float:
        """The expected time on that many cores."""
        return _START + self.core_seconds / threads

    def working_bytes(self, threads: int) -> int:
        """The memory that a process with that many threads needs, apart from the table and the libraries."""
        return self.shell_bytes + threads * self.thread_bytes + min(self.nbytes, SHARD_BYTES)


def _advice(request: Request) -> str:
    """What to loosen."""
    if request.cell_size is not None:
        return "Choose larger cells, or leave the cell size to the planner"
    advice = "Loosen the tolerance"
    if request.tolerance < LOOSEST:
        looser = dataclasses.replace(request, tolerance=min(100 * request.tolerance, LOOSEST))
        with suppress(ChebgravError):
            advice += f" ({looser.tolerance:g} takes about {size_text(make_coarse_plan(looser).nbytes)})"
    if request.prefer == "speed":
        advice += ", prefer size to speed"
    if request.chebyshev_degree is not None:
        advice += ", leave the Chebyshev degree to the planner"
    return f"{advice}, raise the lowest altitude or lower the model's degree"


def check_fits(
    request: Request,
    estimate: Estimate,
    threads: int,
    path: PathLike | None,
    written: int = 0,
    compress: bool = False,
) -> None:
    """Refuse a table that would not fit in memory or, with a `path` that holds `written` bytes of it, there.

    `threads` is 0 if the jobs run on a cluster.
    """
    size = f"the table would take about {size_text(estimate.nbytes)} ({estimate.cells:,} cells)"
    stored = estimate.nbytes * (COMPRESSED_SHARE if compress else 1)
    if path is not None and stored > (space := free_space(path, written)):
        size += f", or {size_text(stored)} compressed" * compress
        raise WriteError(
            f"{size}, and the disk has room for {size_text(space)} at {path}. {_advice(request)}"
        )
    free, working = free_memory(), estimate.working_bytes(threads) if threads else 0
    if path is None and estimate.nbytes + working > free:
        raise ChebgravError(
            f"{size} and {size_text(working)} more to build, and {size_text(free)} of memory is free. "
            f"{_advice(request)}; or give path= to build it straight to a store"
        )
    if working > free:
        raise ChebgravError(
            f"{size} and need {size_text(working)} of memory to build, and {size_text(free)} is free. "
            f"{_advice(request)}; or use fewer threads, or a cluster"
        )

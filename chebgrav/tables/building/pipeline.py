"""A whole build: plan the cells, compute them and check them, into memory or straight to a store."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from chebgrav import __version__
from chebgrav.progress import progress_bar
from chebgrav.store.writer import StoreWriter, open_writer
from chebgrav.store.zarr_array import Bytes
from chebgrav.tables import schema
from chebgrav.tables.building import bands
from chebgrav.tables.building.cluster import cluster_workers
from chebgrav.tables.building.resume import Checkpoint
from chebgrav.tables.building.threads import Workers, local_workers, serial_blas
from chebgrav.tables.cells import Plan
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.evaluation.records import LazyRecords, Records, ResidentRecords
from chebgrav.tables.planning.coarse import make_coarse_plan
from chebgrav.tables.planning.cost import Estimate, check_fits
from chebgrav.tables.planning.refine import Measure, UnreachableToleranceError, make_plan
from chebgrav.tables.planning.rounding import rounded_plan, rounded_records
from chebgrav.tables.request import Request, Resources
from chebgrav.tables.schema import Check
from chebgrav.tables.verification import CHECK_BYTES, DEFAULT_POINTS, DirectSum, ToleranceError, verify
from chebgrav.text import PathLike

_SAFETY_FACTORS = 1.0, 2.0, 4.0  # a table that fails its check is planned again this far under its tolerance
_JOB_BYTES = 1 << 23  # of the records that one job computes
_FILL_SHARE, _CHECK_SHARE = 0.5, 0.1  # of the progress bar, where planning has 1


def _fill(request: Request, plan: Plan, start: int, stop: int, compress: bool) -> Bytes:
    records = bands.fill(request, plan.terms, plan.layout, start, stop)
    return rounded_records(request, plan, start, records) if compress else records


def _record_blocks(
    request: Request, plan: Plan, ranges: Iterable[range], unit: int, workers: Workers, compress: bool = False
) -> Iterator[Bytes]:
    """The records of these ranges of cells, in blocks that are multiples of `unit` cells."""
    step = unit * max(_JOB_BYTES // (unit * plan.terms.record_bytes), 1)
    jobs = (
        (plan, start, min(start + step, cells.stop), compress) for cells in ranges for start in cells[::step]
    )
    return workers(_fill, request, jobs)


class _ToMemory:
    """Where a build puts its cells."""

    path: PathLike | None = None
    safety_factors: tuple[float, ...] = _SAFETY_FACTORS  # those still to be tried
    written = 0  # bytes of cells that an earlier run left
    compress = False

    def measure(self, workers: Workers, safety_factor: float) -> Measure:
        """How the planner gets the errors of bands."""
        return partial(workers, bands.measure)

    def fill(self, request: Request, plan: Plan, workers: Workers, advance: Callable[[int], None]) -> Records:
        """The plan's records. `advance` is told how many cells are done."""
        records, done = ResidentRecords.zeros(plan.layout.cells, plan.terms.record_bytes), 0
        for block in _record_blocks(request, plan, [range(plan.layout.cells)], 1, workers):
            records.array[done : done + len(block)] = block
            done += len(block)
            advance(len(block))
        return records


class _ToStore(_ToMemory):
    """The same for a store, where a later run can resume."""

    def __init__(self, path: PathLike, writer: StoreWriter, compress: bool) -> None:
        self.compress = compress
        self.path, self._writer, self._checkpoint = path, writer, Checkpoint(writer)
        self.safety_factors = _SAFETY_FACTORS[_SAFETY_FACTORS.index(self._checkpoint.safety_factor) :]
        self.written = writer.bytes_written(schema.CELLS)

    def measure(self, workers: Workers, safety_factor: float) -> Measure:
        return self._checkpoint.remembering(super().measure(workers, safety_factor), safety_factor)

    def fill(self, request: Request, plan: Plan, workers: Workers, advance: Callable[[int], None]) -> Records:
        grid = schema.cell_grid(plan, self.compress)
        finished = self._checkpoint.finished_shards(plan, grid)
        ranges = [
            grid.rows_of(grid.chunks_of(shard)) for shard in range(grid.shards) if shard not in finished
        ]
        advance(plan.layout.cells - sum(map(len, ranges)))

        def counted() -> Iterator[Bytes]:
            for block in _record_blocks(request, plan, ranges, grid.chunk_rows, workers, self.compress):
                advance(len(block))
                yield block

        cells = self._writer.write_rows(schema.CELLS, grid, counted(), finished, own_bar=False)
        return LazyRecords(cells, CHECK_BYTES)


def _attempt(
    request: Request, safety_factor: float, resources: Resources, output: _ToMemory
) -> tuple[Plan, Records, Check]:
    with serial_blas:
        coarse = make_coarse_plan(request, safety_factor)
    estimate = Estimate.of(request, coarse)
    check_fits(request, estimate, resources.local_threads, output.path, output.written, output.compress)
    with progress_bar("Building the table", 1 + _FILL_SHARE + _CHECK_SHARE, resources.progress) as advance:
        client = resources.client
        with local_workers(resources.cores) if client is None else cluster_workers(client) as workers:
            plan = make_plan(request, coarse, output.measure(workers, safety_factor), advance, safety_factor)
            cells = plan.layout.cells
            exact = dataclasses.replace(estimate, cells=cells, nbytes=plan.nbytes)
            check_fits(request, exact, resources.local_threads, output.path, output.written, output.compress)
            records = output.fill(request, plan, workers, lambda count: advance(_FILL_SHARE * count / cells))
        check = verify(
            Evaluator(request, plan, records, "raise"),
            threads=resources.cores,
            advance=lambda count: advance(_CHECK_SHARE * count / DEFAULT_POINTS),
        )
    return plan, records, check


def _build(
    request: Request, exact: DirectSum | None, resources: Resources, output: _ToMemory
) -> tuple[Plan, Records, Check]:
    for safety_factor in output.safety_factors:
        plan, records, check = _attempt(request, safety_factor, resources, output)
        if check.worst_error <= request.tolerance:
            if exact:
                check = exact.check(Evaluator(request, plan, records, "raise"), resources)
            return plan, records, check
        del records  # before the next attempt asks for memory
    raise ToleranceError(
        f"the table is off by {check.worst_error:.2g}, past its tolerance {request.tolerance:g}, even when "
        "refined; choose a looser tolerance or a higher lowest altitude"
    )


def build(
    request: Request, resources: Resources, exact: DirectSum | None = None
) -> tuple[Plan, Records, Check]:
    """A table in memory, checked against its model and against any `exact` field."""
    return _build(request, exact, resources, _ToMemory())


def build_to_store(
    request: Request,
    resources: Resources,
    path: PathLike,
    force: bool,
    exact: DirectSum | None = None,
    compress: bool = False,
) -> None:
    """Stream a table to a store, resuming any earlier run, and commit it once it is checked."""
    job = f"{__version__} {request.fingerprint}{' compressed' * compress}"
    with open_writer(
        path, schema.KIND, schema.format_of(compress), force, job, progress=resources.progress
    ) as writer:
        try:
            plan, _, check = _build(request, exact, resources, _ToStore(path, writer, compress))
        except (UnreachableToleranceError, ToleranceError):  # another run would fail in the same way
            writer.discard()
            raise
        plan = rounded_plan(request, plan) if compress else plan
        schema.finish(writer, request, plan, check, (exact or request).tolerance)

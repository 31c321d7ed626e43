"""Writing a finished table to a store, as it is or compressed."""

from chebgrav.sizes import size_text
from chebgrav.store.filesystems import WriteError
from chebgrav.store.writer import free_space, open_writer, row_blocks
from chebgrav.store.zarr_array import Bytes
from chebgrav.tables import schema
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.evaluation.records import LazyRecords
from chebgrav.tables.planning.rounding import COMPRESSED_SHARE, rounded_plan, rounded_records
from chebgrav.tables.request import Resources
from chebgrav.tables.schema import Check
from chebgrav.tables.verification import CHECK_BYTES, ToleranceError, verify_with_bar
from chebgrav.text import PathLike


def _check_again(table: Evaluator, stored: Evaluator, progress: bool | None) -> Check:
    """Measure what was stored against the table's own source."""
    stored.harmonics = table.harmonics
    check = verify_with_bar(stored, Resources().cores, progress)
    if check.worst_error > table.tolerance:
        raise ToleranceError(
            f"once rounded, the table would be off by {check.worst_error:.2g}, past its tolerance "
            f"{table.tolerance:g}; save it without compressing it"
        )
    return check


def save(
    table: Evaluator, check: Check, path: PathLike, force: bool, compress: bool, progress: bool | None
) -> None:
    """`Table.save`, for a table with that check."""
    request, plan = table.request, table.plan
    grid, nbytes = schema.cell_grid(plan, compress), plan.nbytes * (COMPRESSED_SHARE if compress else 1)

    def read(start: int, stop: int) -> Bytes:
        records = table.records.read(start, stop)
        return rounded_records(request, table.plan, start, records) if compress else records

    with open_writer(path, schema.KIND, schema.format_of(compress), force, progress=progress) as writer:
        if nbytes > (space := free_space(path)):
            raise WriteError(
                f"the table takes {size_text(nbytes)}, and the disk has room for {size_text(space)} at {path}"
            )
        cells = writer.write_rows(schema.CELLS, grid, row_blocks(grid, read))
        if compress:
            plan = rounded_plan(request, plan)
            check = _check_again(
                table, Evaluator(request, plan, LazyRecords(cells, CHECK_BYTES), "raise"), progress
            )
        schema.finish(writer, request, plan, check, table.tolerance)

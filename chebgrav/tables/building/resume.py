"""Resuming a build to a store: what is already done is read back, and not computed again.

The writer's checkpoint has the keys "caution" (the safety factor in use), "surveys" (the measured bands of
each job) and "plan" (a digest of the plan that the shards on disk belong to).
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from chebgrav.store.reader import digest
from chebgrav.store.writer import StoreWriter
from chebgrav.store.zarr_array import Checksums, Grid
from chebgrav.tables import schema
from chebgrav.tables.cells import Plan
from chebgrav.tables.planning.refine import BandErrors, Job, Measure
from chebgrav.tables.request import Request

_CHECKPOINT_SECONDS = 2.0  # of planning that a killed build may lose
_CHECKPOINT_SPACING = 50  # or this many times as long as a checkpoint takes to write


class Checkpoint:
    """The progress of one build, kept in its unfinished store."""

    def __init__(self, writer: StoreWriter) -> None:
        self._writer, self._saved = writer, writer.checkpoint
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    @property
    def safety_factor(self) -> float:
        """That of the last attempt to plan the table, or 1."""
        return float(self._saved.get("caution", 1.0))

    def remembering(self, measure: Measure, safety_factor: float) -> Measure:
        """`measure`, but skipping the jobs whose results are saved, and saving those of the others."""

        def run(request: Request, jobs: list[Job]) -> Iterator[list[BandErrors]]:
            known, by_key = self._saved.get("surveys", {}), {repr(job): job for job in jobs}
            results = measure(request, [job for key, job in by_key.items() if key not in known])
            for key in by_key:
                if key not in known:
                    known[key] = [_as_json(band) for band in next(results)]
                    self._saved.update(caution=safety_factor, surveys=known)
                if (now := time.monotonic()) > self._due:
                    self._writer.save_checkpoint()
                    self._due = now + max(_CHECKPOINT_SECONDS, _CHECKPOINT_SPACING * (time.monotonic() - now))
                yield [_from_json(band) for band in known[key]]

        return run

    def finished_shards(self, plan: Plan, grid: Grid) -> dict[int, Checksums]:
        """The shards of this plan's cells that are already whole. Those of any other plan are deleted."""
        layout = plan.layout
        arrays = [array.tolist() for array in (layout.shell_edges, layout.shell_bands, layout.band_cells)]
        identity = digest([repr(plan.terms), repr(grid), arrays])
        if self._saved.get("plan") != identity:
            self._writer.delete(schema.CELLS)
            self._saved["plan"] = identity
            self._writer.save_checkpoint()
        return self._writer.finished_shards(schema.CELLS, grid)


def _as_json(band: BandErrors) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(band).items()}


def _from_json(band: dict[str, Any]) -> BandErrors:
    return BandErrors(band["cells"], band["truncation"], band["worst"], np.array(band["errors"]))

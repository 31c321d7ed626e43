"""The table that users hold."""

import math
from typing import Any, TypedDict, cast

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.sizes import as_bytes, free_memory, size_text
from chebgrav.store.reader import KindError
from chebgrav.store.zarr_array import StoredArray
from chebgrav.tables import cache, schema
from chebgrav.tables.cells import Plan
from chebgrav.tables.evaluation.evaluator import OUTSIDE_CHOICES, Evaluator
from chebgrav.tables.evaluation.records import LazyRecords, Records, ResidentRecords, SharedRecords
from chebgrav.tables.request import DEFAULT_TOLERANCE, DaskClient, Request, Resources
from chebgrav.tables.schema import Check
from chebgrav.tables.source import TableSource
from chebgrav.tables.verification import DEFAULT_POINTS, DirectSum, verify_with_bar
from chebgrav.text import PathLike, one_line

_LEAST_LIMIT = 100_000  # bytes: one chunk


def _checked_limit(outside: str, memory_limit: float | str | None, shared: bool) -> int | None:
    """Check the arguments that say how a table is used, and return the limit in bytes."""
    checks.choice("outside", outside, OUTSIDE_CHOICES)
    if memory_limit is None:
        return None
    if shared:
        raise ChebgravError(
            "give memory_limit or shared, not both: the system pages a shared table by itself"
        )
    return as_bytes("memory_limit", memory_limit, _LEAST_LIMIT)


def _records(cells: StoredArray, limit: int | None, shared: bool, progress: bool | None = None) -> Records:
    if shared:
        return SharedRecords(cells, progress)
    nbytes = math.prod(cells.grid.shape)
    if limit is None and nbytes > 0.75 * (free := free_memory()):
        limit = max(free // 4, _LEAST_LIMIT)
        warn(
            f"{cells.location.name} takes {size_text(nbytes)} and {size_text(free)} of memory is free, so "
            "its cells will load as they are needed; give memory_limit= to choose how many stay"
        )
    if limit is not None and nbytes > limit:
        return LazyRecords(cells, limit)
    records = ResidentRecords.zeros(*cells.grid.shape)
    cells.read_into(records.array)
    return records


class BuildOptions(TypedDict, total=False):
    """The keywords of `Table.build`, for a method that passes them on."""

    cell_size: float | None
    chebyshev_degree: int | None
    prefer: str
    outside: str
    threads: int | None
    client: DaskClient | None
    progress: bool | None
    path: PathLike | None
    force: bool
    compress: bool
    memory_limit: float | str | None


class Table(Evaluator):
    """A field summed from Chebyshev cells. Get one from `build`, `open` or `cached`.

    request: the model and the settings that it was built from.
    plan: its cells, their terms and the bound on their error.
    records: the coefficients of the cells.
    check: the worst error that the build measured.
    outside: as for `build`.
    """

    def __init__(
        self, request: Request, plan: Plan, records: Records, check: Check, outside: str = "harmonics"
    ) -> None:
        super().__init__(request, plan, records, outside)
        self.check = check
        self.compressed_bytes: int | None = None  # of its cells, if they came from a compressed store

    @classmethod
    def build(
        cls,
        model: TableSource,
        altitude: tuple[float, float],
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        cell_size: float | None = None,
        chebyshev_degree: int | None = None,
        prefer: str = "size",
        outside: str = "harmonics",
        threads: int | None = None,
        client: DaskClient | None = None,
        progress: bool | None = None,
        path: PathLike | None = None,
        force: bool = False,
        compress: bool = False,
        memory_limit: float | str | None = None,
    ) -> "Table":
        """Tabulate a field between two altitudes, and check the result against it.

        model: a Model, a MagneticField, Mascons or another TableSource.
        altitude: the lowest and the highest altitude above the model's radius, m.
        tolerance: the largest error of the acceleration, over GM/r² or the dipole field; 1e-14 to 1e-6.
        cell_size: the largest height and width of a cell, rad; None leaves it to the planner.
        chebyshev_degree: the total degree of a cell's series, 2 to 19; None leaves it to the planner.
        prefer: "speed" takes a shorter series in more cells, for a table up to about 12 times as large.
        outside: "harmonics" answers from the source outside the range; "raise" makes that an error.
        threads: how many cores to use; None uses all.
        client: a dask.distributed.Client whose workers compute the cells; None computes them here.
        progress: whether to show a progress bar; None shows one on a terminal.
        path: a folder, .zip file or URL that the cells stream to, and where a stopped build resumes; None
            builds in memory.
        force: whether to replace a store that is at `path`.
        compress: whether to compress the store at `path`, as `save` does.
        memory_limit: as for `open`, with which a table that is built to a `path` is then read.
        """
        from chebgrav.tables.building.pipeline import build, build_to_store

        resources, limit = Resources(threads, client, progress), _checked_limit(outside, memory_limit, False)
        request = Request.of(model, altitude, tolerance, cell_size, chebyshev_degree, progress, prefer)
        exact = DirectSum.of(model, tolerance)
        if path is not None:
            build_to_store(request, resources, path, force, exact, checks.boolean("compress", compress))
            table = cls._reopened(path, request, outside, limit)
        elif force or compress or limit is not None:
            raise ChebgravError(
                "compress, force and memory_limit are for a table built to a store; give its path="
            )
        else:
            table = cls(request, *build(request, resources, exact), outside)
        if exact:
            exact.attach(table)
        return table

    @classmethod
    def open(
        cls,
        path: PathLike,
        outside: str = "harmonics",
        *,
        memory_limit: float | str | None = None,
        shared: bool = False,
    ) -> "Table":
        """Open a stored table.

        path: a folder, a zip file or a URL. The table of a Polyhedron opens whole, as a ShapeTable.
        outside: as for `build`. A table of Mascons always raises, since the masses are not stored.
        memory_limit: bytes, or text such as "500MB". The cells of a larger table load as they are needed.
            None reads the whole table if it fits in memory.
        shared: whether all processes on this machine map one copy of the cells, kept in the cache.
        """
        limit = _checked_limit(outside, memory_limit, shared)
        try:
            stored = schema.restore(path)
        except KindError as error:
            if error.kind != schema.SHAPE_KIND:
                raise
            from chebgrav.polyhedra.table import ShapeTable

            if shared:
                raise ChebgravError(
                    "the table of a shape cannot be shared; each process reads it whole"
                ) from None
            return cast("Table", ShapeTable.open(path))
        # A series may be wrong outside the range.
        outside = "raise" if stored.request.is_series else outside
        return cls._of(stored, _records(stored.cells, limit, shared), outside)

    @classmethod
    def _of(cls, stored: schema.Parts, records: Records, outside: str) -> "Table":
        table = cls(stored.request, stored.plan, records, stored.check, outside)
        table.tolerance = stored.tolerance
        table.compressed_bytes = stored.cells.file_bytes if stored.cells.grid.compressed else None
        return table

    @classmethod
    def _reopened(
        cls,
        path: PathLike,
        request: Request,
        outside: str,
        limit: int | None,
        shared: bool = False,
        progress: bool | None = None,
    ) -> "Table":
        """The table that was built at `path` for this request."""
        stored = schema.restore(path)
        if stored.request.fingerprint != request.fingerprint:
            raise ChebgravError(f"{stored.cells.location.name} holds another table than the one asked for")
        return cls._of(
            stored._replace(request=request), _records(stored.cells, limit, shared, progress), outside
        )

    @classmethod
    def cached(
        cls,
        model: TableSource,
        altitude: tuple[float, float],
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        cell_size: float | None = None,
        chebyshev_degree: int | None = None,
        prefer: str = "size",
        outside: str = "harmonics",
        threads: int | None = None,
        client: DaskClient | None = None,
        progress: bool | None = None,
        memory_limit: float | str | None = None,
        shared: bool = False,
    ) -> "Table":
        """Open this table from the user's cache folder, or CHEBGRAV_CACHE; build it there the first time.

        model, altitude, tolerance, cell_size, chebyshev_degree, prefer: as for `build`; they name the table.
        outside, threads, client, progress: as for `build`.
        memory_limit, shared: as for `open`.
        """
        resources, limit = Resources(threads, client, progress), _checked_limit(outside, memory_limit, shared)
        request = Request.of(model, altitude, tolerance, cell_size, chebyshev_degree, progress, prefer)
        exact = DirectSum.of(model, tolerance)
        table, is_new = cls._from_cache(request, exact, resources, outside, limit, shared)
        if exact and is_new:
            exact.attach(table)
        elif exact:  # the entry is named for the series, which another source may share
            table.check = exact.check(table, resources)
        return table

    @classmethod
    def _from_cache(
        cls,
        request: Request,
        exact: DirectSum | None,
        resources: Resources,
        outside: str,
        limit: int | None,
        shared: bool,
    ) -> tuple["Table", bool]:
        """The table, and whether it has just been built."""
        entry = cache.entry_for(request)

        def opened() -> "Table":
            return cls._reopened(entry, request, outside, limit, shared, resources.progress)

        def stored() -> "Table":
            from chebgrav.tables.building.pipeline import build_to_store

            build_to_store(request, resources, entry, True, exact)
            return opened()

        def in_memory() -> "Table":
            from chebgrav.tables.building.pipeline import build

            return cls(request, *build(request, resources, exact), outside)

        return cache.open_or_build(entry, opened, stored, None if limit is not None or shared else in_memory)

    def save(
        self, path: PathLike, force: bool = False, *, compress: bool = False, progress: bool | None = None
    ) -> None:
        """Write the table to a store, for `open`.

        path: a folder, a file named .zip or a URL.
        force: whether to replace a store that is there. Nothing else is ever replaced.
        compress: whether to round the stored terms within the tolerance and compress them, to a little over
            half the size. The stored table is then checked again. This one does not change.
        progress: whether a long write shows a progress bar; None shows one on a terminal.
        """
        from chebgrav.tables.saving import save

        save(self, self.check, path, force, checks.boolean("compress", compress), progress)

    def export(self, path: PathLike, force: bool = False, *, progress: bool | None = None) -> None:
        """Write the table as one flat file, for C, Fortran, Java, Orekit and Basilisk.

        path: the file, usually named .cheb.
        force: whether to replace a file that is not an exported table.
        progress: whether a long write shows a progress bar; None shows one on a terminal.
        """
        from chebgrav.hosts.flat_file import export

        export(self, path, force, progress)

    @property
    def nbytes(self) -> int:
        """The size of the cells, in bytes."""
        return self.plan.nbytes

    def verify(
        self, points: int = DEFAULT_POINTS, seed: int = 0, threads: int = 1, progress: bool | None = None
    ) -> Check:
        """Measure the worst error against the source, at faces, corners, poles and random places.

        points: how many random places, beside the poles and the cells with the largest error bounds.
        seed: the seed of the random places.
        threads: how many cores to use.
        progress: whether to show a progress bar; None shows one on a terminal.
        """
        return verify_with_bar(self, threads, progress, points, seed)

    def describe(self) -> dict[str, Any]:
        """What the table is, in JSON's types, SI units and radians."""
        layout = self.plan.layout
        return {
            "quantity": self.quantity,
            "model": schema.model_identity(self.model),
            "altitude": list(self.altitude),
            "tolerance": self.tolerance,
            "error_bound": self.plan.bound,
            "worst_error": self.check.worst_error,
            "points_checked": self.check.points,
            "chebyshev_degree": self.plan.terms.degree,
            "shells": layout.shells,
            "cells": layout.cells,
            "cell_size": [float(layout.band_heights.min()), float(layout.band_heights.max())],
            "nbytes": self.nbytes,
            "compressed_bytes": self.compressed_bytes,
        }

    def __str__(self) -> str:
        model, layout, terms = self.model, self.plan.layout, self.plan.terms
        heights = sorted({math.degrees(pick(layout.band_heights)) for pick in (min, max)})
        shells = f"{layout.shells} shell{'s' * (layout.shells > 1)}"
        rows = {
            "altitude": self._range,
            "tolerance": f"{self.tolerance:g} of {'GM/r²' if self.central else 'the dipole field'}",
            "worst error": f"{self.check.worst_error:.2g}, found among {self.check.points:,} points",
            "cells": f"{layout.cells:,} in {shells}, {' to '.join(f'{size:.3g}°' for size in heights)} high",
            "series": f"degree {terms.degree}, {len(terms.indices)} terms a cell",
            "size": size_text(self.nbytes),
        }
        if self.compressed_bytes:
            rows["size"] += f" in memory, {size_text(self.compressed_bytes)} compressed"
        source = f"{one_line(model.name)}, degree {model.degree}, order {model.order}"
        title = f"{self.quantity.title()} table of {source}"
        return "\n".join([title, *(f"  {label:<12} {value}" for label, value in rows.items())])

    def __repr__(self) -> str:
        low, high = (height / 1e3 for height in self.altitude)
        return (
            f"<Table of {self.model.name!r}: degree {self.model.degree}, {low:g} to {high:g} km, "
            f"tolerance {self.tolerance:g}, {size_text(self.nbytes)}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A table in memory is pickled with its cells; a lazy or shared one with its store's location."""
        state = {
            name: vars(self)[name] for name in ("harmonics", "tolerance", "compressed_bytes", "_exact_name")
        }
        return type(self), (self.request, self.plan, self.records, self.check, self.outside), state

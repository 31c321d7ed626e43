"""The size of tables, plain and compressed, the time to build them, and their error."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from timing import alternately, duration, heading, large_file, megabytes, once, ratio, row
from workloads import ALTITUDE, scattered

import chebgrav as cg
from chebgrav.tables.verification import sample_points

# The model's name, its file if it is not bundled, its degree, the altitudes in km and the tolerance.
CASES = [
    ("EGM2008", None, 36, (284, 891), 1e-10),
    ("EGM2008", None, 120, (300, 1000), 1e-12),
    ("EGM2008", None, 360, (300, 1000), 1e-12),
    ("EGM2008", None, 360, (200, 36_000), 1e-12),
    ("Moon, GRGM900C", "models/moon/grgm900c.cof", 360, (30, 120), 1e-9),
    ("Eros", "models/small_bodies/eros_16.txt", 16, (20, 100), 1e-12),
]


def other_errors(table: cg.Table) -> list[float]:
    """The worst relative errors of the potential and the gradient, which are greatest at cells' corners."""
    points = np.vstack(list(sample_points(table, 20_000)))
    ours, exact = table.evaluate(points), cg.Harmonics(table.model).evaluate(points, threads=2)
    errors, sizes = (np.linalg.norm(g, axis=(1, 2)) for g in (ours.gradient - exact.gradient, exact.gradient))
    return [np.abs(ours.potential / exact.potential - 1).max(), np.max(errors / sizes)]


def in_evaluations() -> None:
    heading("degree 120", "build and check", "harmonics, a point", "the build in evaluations")
    model = cg.load_model("EGM2008", 120)
    harmonics, points = cg.Harmonics(model), scattered(model, 20_000)
    for threads, label in (1, "one thread"), (2, "two threads"):
        jobs = (
            partial(cg.Table.build, model, ALTITUDE, threads=threads),
            partial(harmonics.acceleration, points, threads),
        )
        build, batch = alternately(*jobs, rounds=3)
        row(label, duration(build), duration(batch / len(points)), ratio(build, batch / len(points)))


def compression(label: str, table: cg.Table, folder: Path) -> list[str]:
    plain, small = folder / "plain.zip", folder / "small.zip"
    table.save(plain, force=True)
    saving, sizes = (
        once(partial(table.save, small, force=True, compress=True)),
        [path.stat().st_size for path in (plain, small)],
    )
    opening = alternately(partial(cg.Table.open, plain), partial(cg.Table.open, small), rounds=2)
    error = cg.Table.open(small).verify(100_000, seed=1, threads=2).worst_error
    share = f"{100 * sizes[1] / sizes[0]:.0f} %"
    return [label, megabytes(sizes[1]), share, f"{error:.1e}", duration(saving), *map(duration, opening)]


def main(folder: Path) -> None:
    compressed = []
    heading("table", "tolerance", "size", "build", "acceleration error", "potential error", "gradient error")
    for name, file, degree, (low, high), tolerance in CASES:
        label = f"{name}, degree {degree}, {low}–{high} km"
        if not (source := large_file(file, label) if file else name):
            continue
        model, times = cg.load_model(source, degree), []
        for _ in range(2):  # the first may compile a kernel
            start = time.perf_counter()
            table = cg.Table.build(model, (low * 1e3, high * 1e3), tolerance, outside="raise", threads=2)
            times.append(time.perf_counter() - start)
        errors = table.verify(100_000, seed=1, threads=2).worst_error, *other_errors(table)
        size, seconds = megabytes(table.nbytes), duration(min(times))
        row(label, f"{tolerance:g}", size, seconds, *(f"{error:.1e}" for error in errors))
        compressed.append(compression(label, table, folder))

    heading(
        "compressed",
        "store",
        "of the plain store",
        "acceleration error",
        "saving",
        "opening, plain",
        "opening",
    )
    for cells in compressed:
        row(*cells)
    in_evaluations()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

"""The size of tables, the time to build them, and their error."""

import time

import numpy as np
from timing import duration, heading, large_file, megabytes, row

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


def main() -> None:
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


if __name__ == "__main__":
    main()

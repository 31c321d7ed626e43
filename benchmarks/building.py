"""Tables' build time and size, and their error at a million points: python benchmarks/building.py"""

import os
import time

import numpy as np
from timing import SHARED, duration, row

import chebgrav as cg
from chebgrav.tables.verification import sample_points

MODELS = SHARED / "data" / "models"
# label, model, degree, altitudes in km, tolerance, most MB, most seconds
CASES = [
    ("EGM2008", "EGM2008", 36, (284, 891), 1e-10, 4, None),
    ("EGM2008", "EGM2008", 120, (300, 1000), 1e-12, 100, 10),
    ("EGM2008", "EGM2008", 360, (300, 1000), 1e-12, 160, 40),
    ("EGM2008", "EGM2008", 360, (200, 36_000), 1e-12, None, None),
    ("Moon GRGM900C", MODELS / "moon/grgm900c.cof", 360, (30, 120), 1e-9, None, None),
    ("Eros", MODELS / "small_bodies/eros_16.txt", 16, (20, 100), 1e-12, None, None),
]


def against(limit: float | None, value: float, unit: str) -> tuple:
    return () if limit is None else (f"{limit:g}{unit}", value <= limit)


def other_errors(table: cg.Table) -> str:
    """The worst relative errors of the potential and the gradient, which the tolerance does not cover."""
    points = np.vstack(list(sample_points(table, 20_000)))
    ours, exact = table.evaluate(points), table.harmonics.evaluate(points, threads=2)
    misses, sizes = (np.linalg.norm(g, axis=(1, 2)) for g in (ours.gradient - exact.gradient, exact.gradient))
    return f"{np.abs(ours.potential / exact.potential - 1).max():.1e}, {np.max(misses / sizes):.1e}"


def main() -> None:
    for label, source, degree, (low, high), tolerance, most_mb, most_seconds in CASES:
        print(f"{label}, degree {degree}, {low}–{high} km, tolerance {tolerance:g}")
        if source != "EGM2008" and not source.exists():
            print(f"  skipped: needs {source}")
            continue
        model, times = cg.load_model(source, degree), []
        for _ in range(2):  # the first may compile a kernel
            start = time.perf_counter()
            table = cg.Table.build(model, (low * 1e3, high * 1e3), tolerance, outside="raise", threads=2)
            times.append(time.perf_counter() - start)
        row("  build and check on two threads", duration(times[1]), *against(most_seconds, times[1], " s"))
        degree_k = table.plan.terms.degree
        size = f"{table.nbytes / 1e6:.1f} MB, {table.plan.layout.cells:,} cells, K = {degree_k}"
        row("  size", size, *against(most_mb, table.nbytes / 1e6, " MB"))
        check = table.verify(10**6, seed=1, threads=os.cpu_count() or 1)
        found = f"{check.worst_error:.2g} (bound {table.plan.bound:.2g})"
        row(f"  worst error among {check.points:,} points", found, *against(tolerance, check.worst_error, ""))
        row("  worst relative error of potential, gradient", other_errors(table))


if __name__ == "__main__":
    main()

"""Large tables: how a build scales, a lunar table of over 2 GB, and estimates for degrees 1200 and 2190.

    python benchmarks/large_tables.py [scaling] [moon]

It takes a few minutes, 4 GB of memory and 3 GB of disk in cache/, which it frees. Each measurement runs in a
new process, whose peak resident memory it reports (Linux only). The estimates follow the lunar build.
"""

import math
import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from timing import ROOT, SHARED, duration, row

import chebgrav as cg
from chebgrav.sizes import size_text
from chebgrav.tables.planning.coarse import make_coarse_plan
from chebgrav.tables.planning.cost import Estimate
from chebgrav.tables.request import Request

CORES = 2
MOON_FILE = SHARED / "data" / "models" / "moon" / "grgm900c.cof"
MOON_RANGE = (10e3, 200e3)
TOLERANCE = 1e-12


def peak_memory() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def estimate(model, altitude, tolerance=TOLERANCE, **by_hand) -> Estimate:
    request = Request(model, altitude, tolerance, **by_hand)
    return Estimate.of(request, make_coarse_plan(request))


def build(model, altitude, path, **settings):
    """Seconds, bytes of table, peak memory and worst error."""
    start = time.perf_counter()
    table = cg.Table.build(
        model, altitude, TOLERANCE, path=path, force=True, threads=CORES, memory_limit="1MB", **settings
    )
    return time.perf_counter() - start, table.nbytes, peak_memory(), table.check.worst_error


def build_on_cluster(model, altitude, path):
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=CORES, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        return *build(model, altitude, path, client=client), max(client.run(peak_memory).values())


def fly(path, days, limit):
    """A circular orbit 50 km over the Moon at 86°: final state, seconds, peak memory and altitudes flown."""
    table = cg.Table.open(path, outside="raise", memory_limit=limit)
    radius, tilt = table.radius + 50e3, math.radians(86)
    velocity = math.sqrt(table.gm / radius) * np.array([0, math.cos(tilt), math.sin(tilt)])
    to_inertial = cg.MOON.rotation(epoch := "2024-01-01T00:00:00 UTC").T
    start = cg.State(epoch, to_inertial @ [radius, 0, 0], to_inertial @ velocity)
    began = time.perf_counter()
    orbit = cg.propagate(start, days * 86400.0, cg.Forces(table, body=cg.MOON))
    final, heights = (
        [*orbit.final.position, *orbit.final.velocity],
        np.subtract(orbit.distances, table.radius),
    )
    return final, time.perf_counter() - began, peak_memory(), heights


def scaling(folder: Path) -> None:
    low, high, leo = (
        cg.load_model("EGM2008", degree=120),
        cg.load_model("EGM2008", degree=360),
        (300e3, 1000e3),
    )

    def measure(label, model, altitude, **by_hand):
        seconds, size, memory, _ = in_new_process(
            partial(build, **by_hand), model, altitude, folder / "t.zarr"
        )
        row(label, f"{size_text(size)}, {duration(seconds)}, peak {size_text(memory)}")
        row("  --dry-run expects", duration(estimate(model, altitude, **by_hand).seconds(CORES)))
        return size, seconds, memory

    def compare(larger):
        growth, *ratios = np.divide(larger, first)
        row("  growth of the table", f"{growth:.1f}x", "≥ 10x", bool(growth >= 10))
        for label, ratio in zip(("time", "peak memory"), ratios, strict=True):
            row(
                f"  growth of the build's {label}", f"{ratio:.1f}x", f"≤ {growth:.1f}x", bool(ratio <= growth)
            )

    in_new_process(build, low, leo, folder / "t.zarr")  # compiles
    first = measure("EGM2008 120, 300 to 1000 km", low, leo)
    enough = 11 * first[0]  # the sketch runs a little high
    by_hand = ({"cell_size": math.radians(n / 100), "chebyshev_degree": 11} for n in range(100, 0, -1))
    finer = next(settings for settings in by_hand if estimate(low, leo, **settings).nbytes > enough)
    compare(measure(f"the same with cells of {math.degrees(finer['cell_size']):.2f}°", low, leo, **finer))
    lowest = next(h for h in range(200_000, 0, -5_000) if estimate(high, (h, 1000e3)).nbytes > enough)
    compare(measure(f"EGM2008 360, {lowest / 1e3:g} to 1000 km", high, (lowest, 1000e3)))


def extended(model, degree):
    """The model with its degree amplitudes carried on by the power law of its upper half."""
    n = np.arange(degree + 1)
    upper = n[model.degree // 2 : model.degree + 1]
    law = np.polyfit(np.log(upper), np.log(np.sum(model.c**2 + model.s**2, axis=1)[upper]) / 2, 1)
    c, s = (np.pad(array, (0, degree - model.degree)) for array in (model.c, model.s))
    c[model.degree + 1 :, 0] = np.exp(np.polyval(law, np.log(n[model.degree + 1 :])))  # only its size matters
    return cg.Model(model.gm, model.radius, c, s)


def extrapolate(moon_model, size_ratio: float, time_ratio: float) -> None:
    print(f"\nEstimates: the planner's, times {size_ratio:.2f} in size, {time_ratio:.2f} in time")
    moon_1200, earth_2190 = extended(moon_model, 1200), extended(cg.load_model("EGM2008"), 2190)
    for name, model, altitude, tolerance in [
        ("Moon", moon_1200, MOON_RANGE, 1e-9),
        ("Moon", moon_1200, MOON_RANGE, 1e-12),
        ("Earth", earth_2190, (200e3, 1000e3), 1e-12),
        ("Earth", earth_2190, (10e3, 1000e3), 1e-9),
        ("Earth", earth_2190, (10e3, 1000e3), 1e-12),
    ]:
        guess = estimate(model, altitude, tolerance)
        figures = (
            f"{size_text(guess.nbytes * size_ratio)}, {guess.core_seconds * time_ratio / 3600:.2g} core-hours"
        )
        label = f"{name} {model.degree}, {altitude[0] / 1e3:g} to {altitude[1] / 1e3:g} km, {tolerance:g}"
        row(label, f"{figures}, {size_text(guess.working_bytes(1))} a worker")


def moon(folder: Path) -> None:
    model, path = cg.load_model(MOON_FILE, degree=360), folder / "t.zarr"
    seconds, size, memory, error, worker = in_new_process(build_on_cluster, model, MOON_RANGE, path)
    files, guess = sum(file.is_file() for file in path.rglob("*")), estimate(model, MOON_RANGE)
    row("GRGM900C 360, 10 to 200 km, 1e-12", f"{size_text(size)} in {files} files", "≥ 2 GB", size >= 2e9)
    row("  worst error", f"{error:.2g}", f"≤ {TOLERANCE:g}", error <= TOLERANCE)
    row(f"  build on {CORES} dask workers", duration(seconds))
    row("  --dry-run expects", f"{size_text(guess.nbytes)}, {duration(guess.seconds(CORES))}")
    row("  peak memory of a worker", size_text(worker), "< 1 GB", worker < 1e9)
    row("  peak memory of the client with the scheduler", size_text(memory), "< 1 GB", memory < 1e9)

    in_new_process(fly, path, 0.1, "1MB")  # compiles
    whole, whole_seconds, memory, heights = in_new_process(fly, path, 30, None)
    label = f"30 days at {heights[0] / 1e3:.0f} to {heights[1] / 1e3:.0f} km, table in memory"
    row(label, f"{duration(whole_seconds)}, peak {size_text(memory)}")
    for limit in ("500MB", "200MB"):  # the second keeps the whole process under the first
        final, lazy_seconds, memory, _ = in_new_process(fly, path, 30, limit)
        measured = f"{duration(lazy_seconds)}, peak {size_text(memory)}"
        row(f"  memory_limit={limit}", measured, "the same bits", final == whole)
    row("  the whole process, with the lower limit", size_text(memory), "< 500 MB", memory < 500e6)
    extrapolate(model, size / guess.nbytes, seconds / guess.seconds(CORES))


if __name__ == "__main__":
    for part in (scaling, moon):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory(dir=ROOT / "cache") as scratch:
                part(Path(scratch))

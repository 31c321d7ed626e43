"""Tables of gigabytes: their builds, an orbit on one that is loaded in part, and estimates for larger ones.

It takes about seven minutes, 4 GB of memory and 3 GB of disk in cache/, which it frees, and needs the cluster
extra. Each measurement runs in a new process, whose peak resident memory it reports (Linux only).
"""

import json
import math
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from timing import ROOT, duration, heading, large_file, megabytes, python, row
from workloads import ALTITUDE, DAY, EPOCH, TOLERANCE

import chebgrav as cg

CORES = 2
MOON_RANGE = (10e3, 200e3)


def peak_memory() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def in_new_process(function: Callable, *arguments: Any, **keywords: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def build(model: cg.Model, altitude: tuple, path: Path, **settings: Any) -> tuple[int, float, int]:
    """The table's bytes, the seconds and the peak memory."""
    start = time.perf_counter()
    table = cg.Table.build(
        model, altitude, TOLERANCE, path=path, force=True, threads=CORES, memory_limit="1MB", **settings
    )
    return table.nbytes, time.perf_counter() - start, peak_memory()


def build_on_cluster(model: cg.Model, altitude: tuple, path: Path) -> tuple[int, float, int]:
    """The same, with the peak memory of the largest process."""
    from distributed import Client

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=CORES, threads_per_worker=1, **loopback) as client:
        size, seconds, memory = build(model, altitude, path, client=client)
        return size, seconds, max(memory, *client.run(peak_memory).values())


def lunar_orbit(path: Path, days: float, limit: str | None) -> tuple[list[float], float, int]:
    """A circular orbit 50 km over the Moon at 86°: the final state, the seconds and the peak memory."""
    table = cg.Table.open(path, outside="raise", memory_limit=limit)
    radius, tilt = table.radius + 50e3, math.radians(86)
    velocity = math.sqrt(table.gm / radius) * np.array([0, math.cos(tilt), math.sin(tilt)])
    to_inertial = cg.MOON.rotation(EPOCH).T
    start = cg.State(EPOCH, to_inertial @ [radius, 0, 0], to_inertial @ velocity)
    began = time.perf_counter()
    final = cg.propagate(start, days * DAY, cg.Forces(table, body=cg.MOON)).final
    return final.vector.tolist(), time.perf_counter() - began, peak_memory()


def extended(model: cg.Model, degree: int) -> cg.Model:
    """The model with its degree amplitudes carried on by the power law of its upper half."""
    n = np.arange(degree + 1)
    upper = n[model.degree // 2 : model.degree + 1]
    law = np.polyfit(np.log(upper), np.log(np.sum(model.c**2 + model.s**2, axis=1)[upper]) / 2, 1)
    c, s = (np.pad(array, (0, degree - model.degree)) for array in (model.c, model.s))
    c[model.degree + 1 :, 0] = np.exp(np.polyval(law, np.log(n[model.degree + 1 :])))  # only its size matters
    return cg.Model(model.gm, model.radius, c, s)


def estimates(moon: cg.Model | None, folder: Path) -> None:
    heading("estimate by `--dry-run`", "tolerance", "size", "core-hours", "working memory")
    for name, model, degree, cases in (
        ("Moon", moon, 1200, [(10, 200, 1e-9), (10, 200, 1e-12)]),
        ("Earth", cg.load_model("EGM2008"), 2190, [(200, 1000, 1e-12), (10, 1000, 1e-9), (10, 1000, 1e-12)]),
    ):
        if model is None:
            continue
        extended(model, degree).save(file := folder / "extended.gfc")
        for low, high, tolerance in cases:
            options = "--altitude", low, high, "--tolerance", tolerance, "--threads", 1, "--dry-run", "--json"
            found = json.loads(python("-m", "chebgrav", "build", file, *options))
            sizes = (
                megabytes(found["nbytes"]),
                f"{found['seconds'] / 3600:.2g}",
                megabytes(found["working_bytes"]),
            )
            row(f"{name}, degree {degree}, {low}–{high} km", f"{tolerance:g}", *sizes)


def main(folder: Path) -> None:
    earth, path = cg.load_model("EGM2008"), folder / "table.zarr"

    def measure(label: str, builder: Callable, model: cg.Model, altitude: tuple, **settings: Any) -> None:
        size, seconds, memory = in_new_process(builder, model, altitude, path, **settings)
        row(label, megabytes(size), duration(seconds), megabytes(memory))

    in_new_process(build, earth.truncated(120), ALTITUDE, path)  # compiles
    heading("table built to a store", "size", "build", "peak memory of a process")
    fine = {"cell_size": math.radians(0.35), "chebyshev_degree": 11}
    measure("EGM2008, degree 120, 300–1000 km, cells of 0.35°", build, earth.truncated(120), ALTITUDE, **fine)
    measure("EGM2008, degree 360, 50–1000 km", build, earth, (50e3, 1000e3))
    label, moon = "Moon, GRGM900C, degree 360, 10–200 km, on two dask workers", None
    if file := large_file("models/moon/grgm900c.cof", label):
        measure(label, build_on_cluster, moon := cg.load_model(file, degree=360), MOON_RANGE)
        in_new_process(lunar_orbit, path, 0.1, "1MB")  # compiles
        heading("30 days on the lunar table", "time", "peak memory", "final state")
        runs = {limit: in_new_process(lunar_orbit, path, 30, limit) for limit in (None, "500MB", "200MB")}
        for limit, (final, seconds, memory) in runs.items():
            same = "" if limit is None else "the same bits" if final == runs[None][0] else "DIFFERENT"
            row(
                f'`memory_limit="{limit}"`' if limit else "loaded whole",
                duration(seconds),
                megabytes(memory),
                same,
            )
    estimates(moon, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=ROOT / "cache") as scratch:
        main(Path(scratch))

"""A table inside C, Orekit, Basilisk and REBOUND against their own harmonics, and the fast rotation.

It needs a C compiler, CMake and a JDK.
"""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from host_runs import START, Orekit, basilisk_earth, basilisk_run, rebound_simulation
from timing import alternately, duration, heading, ratio, row
from workloads import DAY, TOLERANCE, along_orbit, scattered

import chebgrav as cg
from chebgrav.compiled import ACCELERATION, GRADIENT, OUTPUTS, evaluate

HERE = Path(__file__).parent
Run = Callable[[], np.ndarray]  # returns the final position
Job = Callable[[], Run]  # prepares a run


@numba.njit
def evaluate_all(handle: np.ndarray, points: np.ndarray, level: int) -> int:
    out, statuses = np.empty(OUTPUTS), 0
    for p in range(len(points)):
        statuses |= evaluate(handle, points[p, 0], points[p, 1], points[p, 2], level, out)
    return statuses


def c_calls(table: cg.Table, folder: Path) -> None:
    include, pointer = Path(cg.get_include()), ctypes.c_void_p
    sources = "-DCHEBGRAV_IMPLEMENTATION", "-x", "c", include / "chebgrav.h"
    subprocess.run(["cc", "-O2", "-fPIC", "-c", *sources, "-o", folder / "chebgrav.o"], check=True)
    options = "-O2", "-fPIC", "-shared", f"-I{include}", "-o", folder / "loop.so"
    subprocess.run(["cc", *options, HERE / "time_c.c", folder / "chebgrav.o", "-lm"], check=True)
    library = ctypes.CDLL(str(folder / "loop.so"))
    library.chebgrav_open.restype = pointer
    table.export(folder / "table.cheb")
    opened = pointer(library.chebgrav_open(bytes(folder / "table.cheb"), None, ctypes.c_size_t(0)))
    count = 200_000
    heading("one call, degree 120", "C", "numba", "C ÷ numba")
    for where, points in (
        ("along an orbit", along_orbit(table.model, count)),
        ("scattered", scattered(table.model, count)),
    ):
        for what, level in ("acceleration", ACCELERATION), ("gradient", GRADIENT):
            in_c = partial(
                library.evaluate_all, opened, pointer(points.ctypes.data), ctypes.c_long(count), level
            )
            in_numba = partial(evaluate_all, table.handle(), points, level)
            assert in_c() == in_numba() == 0
            c, ours = (each / count for each in alternately(in_c, in_numba))
            row(f"{what}, {where}", duration(c), duration(ours), ratio(c, ours))


def compare(label: str, with_harmonics: Job, with_table: Job) -> None:
    ends, times = {}, {with_harmonics: [], with_table: []}
    for job in ([with_table] * 10 + [with_harmonics]) * 2 + [with_table] * 5:
        run, began = job(), time.perf_counter()
        ends[job] = run()
        times[job].append(time.perf_counter() - began)
    slow, fast, first = min(times[with_harmonics]), min(times[with_table]), times[with_table][0]
    apart = np.linalg.norm(ends[with_table] - ends[with_harmonics])
    row(label, duration(slow), duration(fast), ratio(slow, fast), duration(first), f"{apart * 1e3:.3f} mm")


def in_orekit(orekit: Orekit, force: object, stm: bool) -> Run:
    return lambda: orekit.propagate(force, DAY, stm)[0]


def in_basilisk(model: cg.Model, table: cg.Table | None = None) -> Run:
    earth = basilisk_earth(model)
    if table:
        cg.add_to_basilisk(earth, table)
    return basilisk_run(earth, DAY)


def in_rebound(field: cg.Field) -> Run:
    simulation = rebound_simulation(field.gm)
    simulation.integrator.epsilon, simulation.dt = 0.0, 60.0  # IAS15 with a fixed step
    cg.add_to_rebound(simulation, field, cg.EARTH, START.epoch)

    def run() -> np.ndarray:
        simulation.integrate(DAY)
        return np.array(simulation.particles[1].xyz)

    return run


def rotations() -> None:
    fast, seconds = cg.FastRotation(cg.EARTH, START.epoch), np.linspace(0, DAY, 200).tolist()
    jobs = partial(cg.EARTH.rotation, START.epoch), fast
    slow, quick = (
        each / len(seconds)
        for each in alternately(*(lambda job=job: list(map(job, seconds)) for job in jobs))
    )
    heading("the Earth's rotation at one time", "`EARTH.rotation`", "`FastRotation`", "ratio")
    row("from Python", duration(slow), duration(quick), ratio(slow, quick))


with tempfile.TemporaryDirectory() as name:
    models = [cg.load_model("EGM2008", degree=degree) for degree in (120, 360)]
    tables = [
        cg.Table.cached(models[0], (300e3, 1000e3), TOLERANCE),
        cg.Table.cached(models[1], (400e3, 520e3), TOLERANCE),
    ]
    c_calls(tables[0], Path(name))
    rotations()
    orekit = Orekit(Path(name, "orekit"))
    heading(
        "one day", "harmonics", "table", "harmonics ÷ table", "table, first run", "final positions differ by"
    )
    for model, table in zip(models, tables, strict=True):
        forces, degree = (
            (orekit.harmonics(model), cg.orekit_model(table, orekit.itrf)),
            f"degree {model.degree}",
        )
        for stm, label in (False, "Orekit"), (True, "Orekit with the transition matrix"):
            compare(f"{label}, {degree}", *(partial(in_orekit, orekit, force, stm) for force in forces))
        compare(f"Basilisk, {degree}", partial(in_basilisk, model), partial(in_basilisk, model, table))
        compare(f"REBOUND, {degree}", partial(in_rebound, cg.Harmonics(model)), partial(in_rebound, table))

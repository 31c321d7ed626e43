"""The jobs that against_release.py times. They use only released names, so that they run on any revision.

Run as a script, this reads one job's name from each line of input and answers with a line of JSON: the best
time in seconds, and some numbers of the result.
"""

import json
import math
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import workloads
from timing import best, once, python
from workloads import ALTITUDE, DAY, EPOCH, TOLERANCE

import chebgrav as cg

Job = Callable[[], object]  # returns numbers

MODEL = cg.load_model("EGM2008", degree=120)
START = cg.State.from_elements(EPOCH, MODEL.gm, 6878e3, 0.001, math.radians(87))
PROPAGATE = "-m", "chebgrav", "propagate", "--epoch", EPOCH, "--elements", 6878, 0.001, 87, 0, 0, 0, "--json"


@cache
def table() -> cg.Table:
    return cg.Table.cached(MODEL, ALTITUDE, TOLERANCE)


def gravity(field: cg.Field) -> cg.Forces:
    return cg.Forces(field, cg.EARTH)


def python_calls() -> Job:
    points, acceleration = list(workloads.along_orbit(MODEL, 10_000)), table().acceleration
    return lambda: [acceleration(point) for point in points]


def build() -> Job:
    model, points = MODEL.truncated(50), workloads.scattered(MODEL, 100)
    return lambda: cg.Table.build(model, ALTITUDE, TOLERANCE, threads=1).acceleration(points)


def open_store() -> Job:
    if not Path("leo.zarr").exists():
        table().save("leo.zarr")
    return lambda: cg.Table.open("leo.zarr").acceleration(START.position)


def day(make_forces: Callable[[cg.Field], cg.Forces], integrator: str, stm: bool) -> Job:
    forces = make_forces(table())

    def job() -> object:
        orbit = cg.propagate(START, DAY, forces, integrator=integrator, stm=stm)
        return orbit.stm() if stm else orbit.final.vector

    return job


def short_orbits() -> Job:
    forces = workloads.all_forces(table())
    starts = [cg.State(EPOCH, START.position + offset, START.velocity) for offset in range(100)]
    return lambda: [orbit.final.vector for orbit in cg.propagate(starts, 600.0, forces, threads=1)]


def orbit_fit() -> Job:
    forces = workloads.all_forces(table())
    tracking, start = workloads.simulated_tracking(forces)
    return lambda: cg.fit(tracking, forces, start, estimate=["cd"]).state.vector


def mascon_fit() -> Job:
    positions, spin = workloads.directions(5) * 8e3, cg.Body.spinning(3.31e-4)
    truth = cg.Mascons(positions, np.linspace(5e4, 13e4, 5))
    start, seconds = cg.State.from_elements(EPOCH, truth.gm, 32e3, 0.1, 1.9), np.arange(0, 2 * DAY, 1800.0)
    path = cg.propagate(start, 2 * DAY, cg.Forces(truth, spin)).at(seconds).position
    observed = cg.Positions(EPOCH, seconds, np.random.default_rng(0).normal(path, 1.0), sigma=1.0)
    guess = cg.Forces(cg.Mascons(positions, np.full(5, truth.gm / 5)), spin)
    return lambda: cg.fit_mascons(observed, guess).mascons.gms


def propagate_command(*options: object, **environment: object) -> object:
    return json.loads(python(*PROPAGATE, *options, **environment))["position"]


def help_command() -> object:
    python("-m", "chebgrav", "--help")
    return []


def first_run() -> object:
    """Compile what a small table and an orbit need."""
    with tempfile.TemporaryDirectory() as empty:
        return propagate_command("--degree", 20, NUMBA_CACHE_DIR=empty, CHEBGRAV_CACHE=empty)


# Each entry prepares its job, which is not timed, and returns it.
JOBS: dict[str, Callable[[], Job]] = {
    "table-scattered": lambda: partial(table().acceleration, workloads.scattered(MODEL, 200_000)),
    "table-orbit": lambda: partial(table().acceleration, workloads.along_orbit(MODEL, 200_000)),
    "python-calls": python_calls,
    "harmonics": lambda: partial(cg.Harmonics(MODEL).acceleration, workloads.scattered(MODEL, 2048)),
    "build": build,
    "open": open_store,
    **{
        f"day-{name}-{integrator}{'-stm' * stm}": partial(day, forces, integrator, stm)
        for name, forces in (("gravity", gravity), ("all-forces", workloads.all_forces))
        for integrator in ("gauss-jackson", "dop853")
        for stm in (False, True)
    },
    "short-orbits": short_orbits,
    "orbit-fit": orbit_fit,
    "mascon-fit": mascon_fit,
    "propagate-command": lambda: propagate_command,
    "help-command": lambda: help_command,
    "first-run": lambda: first_run,
}


def measure(name: str) -> tuple[float, list[float]]:
    job, results = JOBS[name](), []
    seconds = once(lambda: results.append(job()))
    if name not in ("first-run", "propagate-command"):
        seconds = min(seconds, best(job))
    return seconds, np.ravel(results[0])[-3000:].tolist()


if __name__ == "__main__":
    print(json.dumps(cg.__file__), flush=True)
    for line in sys.stdin:
        print(json.dumps(measure(line.strip())), flush=True)

"""`--field auto` against both fixed choices, and what real air, events and a user's own force cost."""

import tempfile
import warnings
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from timing import alternately, duration, heading, once, python, ratio, row
from workloads import DAY, EPOCH, all_forces

import chebgrav as cg

ORBIT = "--epoch", "2024-01-01", "--elements", 6828, 0.001, 87, 0, 0, 0
SPANS = {
    "an hour": 1,
    "a day": 24,
    "3 days": 72,
    "10 days": 240,
    "30 days": 720,
    "100 days": 2400,
    "a year": 8760,
}
HOPELESS = 2.0  # once the harmonics take this many times as long as a table, longer runs leave them out


def command(degree: int, hours: float, field: str, printed: dict[str, str]) -> None:
    """Run a new process with an empty cache of tables, and keep what it prints."""
    with tempfile.TemporaryDirectory() as cache:
        options = "--degree", degree, "--hours", hours, "--field", field
        printed[field] = python("-m", "chebgrav", "propagate", *ORBIT, *options, CHEBGRAV_CACHE=cache)


def choices() -> None:
    heading("`chebgrav propagate`", "harmonics", "table", "auto", "auto took", "auto ÷ the faster")
    printed: dict[str, str] = {}
    command(8, 1, "table", printed)  # compiles the kernels
    for degree in 36, 120, 360:
        fields = ["harmonics", "table", "auto"]
        for span, hours in SPANS.items():
            *fixed, auto = alternately(
                *(partial(command, degree, hours, each, printed) for each in fields), rounds=2
            )
            took = "table" if ", table for" in printed["auto"] else "harmonics"
            times = ["", *map(duration, fixed)][-2:]
            row(f"degree {degree}, {span}", *times, duration(auto), took, ratio(auto, min(fixed)))
            if fixed[0] > HOPELESS * fixed[-1]:
                fields = fields[1:]


def push(seconds: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return 1e-12 * velocity


def costs() -> None:
    heading("on a degree-120 table, with all forces", "time", "evaluations")
    model = cg.load_model("EGM2008", degree=120)
    forces = all_forces(cg.Table.cached(model, (300e3, 1000e3)))
    start = cg.State.from_elements(EPOCH, model.gm, model.radius + 550e3, 0.001, np.radians(97.6))
    events, burns = [cg.Node(), cg.Apsis(), cg.Eclipse()], [cg.Burn(3600 * k, [0, 0.1, 0]) for k in range(24)]
    fixed = {"integrator": "gauss-jackson"}
    for label, own, options in (
        ("a day", forces, {}),
        ("a day, with its nodes, apsides and eclipses", forces, {"events": events}),
        ("a day, with 24 burns", forces, {"burns": burns}),
        ("a day, with a numba force, by Gauss-Jackson", replace(forces, others=[numba.njit(push)]), fixed),
        ("the same as a Python function", replace(forces, others=[push]), fixed),
    ):
        job = partial(cg.propagate, start, DAY, own, **options)
        evaluations = job().evaluations
        row(label, duration(*alternately(job)), f"{evaluations:,}")
    real_air = forces.including([cg.Drag(0.005, atmosphere=cg.NRLMSISE00())])
    cg.propagate(start, -60, real_air)  # loads the kernel, and leaves the year's air still to be fitted
    light = replace(all_forces(cg.Harmonics(model.truncated(20))), drag=cg.Drag(30))
    orbits = []
    for label, own in (
        ("a year, with NRLMSISE-00", real_air),
        ("a re-entry at 30 m²/kg, on harmonics to degree 20", light),
    ):
        with warnings.catch_warnings(action="ignore"):
            seconds = once(lambda own=own: orbits.append(cg.propagate(start, 365 * DAY, own)))
        row(label, duration(seconds), f"{orbits[-1].evaluations:,}")
    assert [orbit.impact for orbit in orbits] == [None, "earth"]


if __name__ == "__main__":
    costs()
    choices()

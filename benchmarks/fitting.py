"""The orbit fit: real orbits, the paper's experiment, and what the force file and the table each save."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from timing import SHARED, best, duration, row

import chebgrav as cg
from chebgrav.fitting.measurements.stack import OrbitMeasurements
from chebgrav.fitting.result import FitResult
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.scenarios.fit import run_job

REAL = (
    ("Sentinel-3A", "ssas3a20.b18358.e19003.DG_.sp3", 0.20),
    ("LAGEOS-2", "ilrsa.orb.lageos2.160319.v35.sp3", 0.04),
)
HOURS_12 = 43200.0
TRUTH = cg.State.from_elements("2024-01-01T00:00:00 UTC", cg.EARTH.gm, 6878e3, 0.002, math.radians(66))


def apart(one: FitResult, other: FitResult) -> float:
    """The greatest distance between two fitted orbits, in mm."""
    seconds = np.linspace(0, one.residuals.seconds.max(), 5000)
    return (
        1e3 * np.linalg.norm(one.orbit.at(seconds).position - other.orbit.at(seconds).position, axis=1).max()
    )


def real_orbits() -> None:
    print("Real orbits, first 24 hours, the defaults of `chebgrav fit`")
    for name, file, limit in REAL:
        paths = [SHARED / "data" / "orbits" / "sp3" / file]
        table, exact = (run_job(paths, {"hours": 24, "field": field}) for field in ("table", "harmonics"))
        row(f"{name}, 3-D RMS", f"{table.rms:.4f} m", f"≤ {limit} m", table.rms <= limit)
        row("  table against harmonics", f"{apart(table, exact):.3f} mm", "< 1 mm", apart(table, exact) < 1)
        data = cg.read_observations(paths[0]).between(0, 86400)
        for label, result in (("table", table), ("harmonics and force file", exact)):

            def job(result: FitResult = result, data: cg.Positions = data) -> None:
                file = cg.ForceFile() if result.force_file else None
                cg.fit(data, result.forces, estimate=list(result.parameters)[6:], force_file=file)

            row(f"  whole fit with its first guess, {label}", duration(best(job)))


def simulated(degree: int) -> tuple[cg.Forces, cg.Tracking, cg.State]:
    """Twelve hours of range and range rate with noise, and a start 80 m off."""
    forces = cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree)), cg.EARTH)
    tracking = cg.simulate_tracking(cg.propagate(TRUTH, HOURS_12, forces), noise=(0.05, 1e-4))
    return forces, tracking, cg.State(TRUTH.epoch, TRUTH.position + 80 / math.sqrt(3), TRUTH.velocity)


def experiment_of_the_paper() -> None:
    print("\nThe paper's experiment: 12 hours, degree 36, a start 80 m off, tolerance 500 m")
    forces, tracking, start = simulated(36)
    for method in ("gauss-jackson", "dop853"):
        plain, reused = (
            cg.fit(tracking, forces, start, integrator=method, force_file=file)
            for file in (None, cg.ForceFile(500))
        )
        moved, updates = apart(plain, reused), [step.updates for step in reused.history]
        row(f"{method}: orbit with the file against without", f"{moved:.3f} mm", "< 1 mm", moved < 1)
        row("  full evaluations in each iteration", str(updates), "0 after two", not any(updates[2:]))


def five_iterations(
    forces: cg.Forces, tracking: cg.Tracking, start: cg.State, file: cg.ForceFile | None
) -> None:
    """Five plain corrections in the whole field, as in the paper. `fit` itself needs fewer."""
    measurements = OrbitMeasurements([tracking], forces.body, start.epoch)
    propagator, sigma = Propagator(measurements.span, force_file=file), measurements.sigma
    for _ in range(5):
        residuals, jacobian = measurements.linearize(propagator.propagate(start, forces))
        step = np.linalg.lstsq(jacobian / sigma[:, None], residuals / sigma)[0]
        start = cg.State(start.epoch, start.position + step[:3], start.velocity + step[3:])


def compare(label: str, job: Callable[..., object], judged: bool) -> None:
    without, within = best(lambda: job(None)), best(lambda: job(cg.ForceFile(500)))
    figures = f"{duration(without)} without, {duration(within)} with: {within / without:.2f}"
    row(label, figures, *(("≤ 0.5", within <= without / 2) if judged else ()))


def four_methods() -> None:
    print("\nThe same data and start at other degrees: the time without and with the force file")
    for degree in (36, 120, 360):
        exact, tracking, start = simulated(degree)
        table = replace(exact, field=cg.Table.cached(exact.field.model, (450e3, 550e3), 1e-12))
        for name, forces in (("harmonics", exact), ("table", table)):
            judged = (degree, name) == (360, "harmonics")
            compare(
                f"degree {degree}, {name}, five iterations",
                partial(five_iterations, forces, tracking, start),
                judged,
            )

            def job(file: cg.ForceFile | None, data: tuple = (tracking, forces, start)) -> FitResult:
                return cg.fit(*data, force_file=file)

            compare(f"  `fit`, which takes {job(None).iterations}", job, judged)


if __name__ == "__main__":
    if SHARED.is_dir():
        real_orbits()
    experiment_of_the_paper()
    four_methods()

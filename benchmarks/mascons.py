"""Point masses: 10,000 of them tabulated, and masses fitted to an orbit in Vesta's field."""

import math
import time
from functools import partial

import numpy as np
from timing import alternately, duration, heading, large_file, megabytes, number, once, ratio, row
from workloads import DAY, EPOCH, directions

import chebgrav as cg


def path(start: cg.State, forces: cg.Forces, seconds: np.ndarray) -> np.ndarray:
    return cg.propagate(start, seconds[-1], forces).at(seconds).position


def ten_thousand_masses() -> None:
    random = np.random.default_rng(0)
    positions = directions(10_000) * random.random((10_000, 1)) ** (1 / 3) * [17e3, 6e3, 5.5e3]
    body = cg.Mascons(positions, random.uniform(0.5, 1.5, 10_000) * 44.63)
    low, high = body.radius + 3e3, body.radius + 100e3
    tabulate = partial(body.tabulate, (3e3, 100e3), 1e-9, threads=1)
    table = tabulate()

    # The series is worst straight above the outermost masses.
    tips = positions[np.argsort(np.linalg.norm(positions, axis=1))[-500:]]
    scattered = directions(20_000, seed=1) * low * (high / low) ** random.random((20_000, 1))
    floor = low * np.vstack([tips / np.linalg.norm(tips, axis=1, keepdims=True), directions(20_000, seed=2)])
    points = np.vstack([floor, scattered])
    errors = np.linalg.norm(table.acceleration(points) - body.acceleration(points), axis=1)
    worst = max(np.max(errors * np.sum(points**2, axis=1)) / body.gm, table.check.worst_error)
    heading("masses", "degree of the series", "size", "build", "acceleration error")
    row("10,000", table.model.degree, megabytes(table.nbytes), duration(once(tabulate)), f"{worst:.1e}")

    start, spin = cg.State.from_elements(EPOCH, body.gm, 35e3, 0.1, 2.2), cg.Body.spinning(3.31e-4)
    heading("with 10,000 masses", "table", "direct sum", "direct sum ÷ table")
    for label, job, count in (
        ("a scattered point", lambda field: field.acceleration(scattered), len(scattered)),
        ("the same with the gradient", lambda field: field.evaluate(scattered), len(scattered)),
        ("ten days of orbit", lambda field: cg.propagate(start, 10 * DAY, cg.Forces(field, spin)), 1),
    ):
        times = alternately(partial(job, table), partial(job, body), rounds=3, cold=True)
        tabulated, direct = np.divide(times, count)
        row(label, duration(tabulated), duration(direct), ratio(direct, tabulated))


def evenly_spread(count: int) -> np.ndarray:
    """Unit vectors along a Fibonacci spiral."""
    z, longitude = np.linspace(count - 1, 1 - count, count) / count, math.pi * (3 - 5**0.5) * np.arange(count)
    across = np.sqrt(1 - z * z)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), z])


def vesta() -> None:
    heading("field", "time of the fit", "RMS of the fit", "worst error on another orbit")
    if not (file := large_file("models/small_bodies/VESTA20H.txt", "Vesta")):
        return
    model, spin = cg.load_model(file), cg.Body.spinning(math.tau / (5.342128 * 3600))
    real, day = cg.Forces(cg.Harmonics(model), spin), np.arange(0, DAY + 1, 300.0)
    polar = cg.State.from_elements(EPOCH, model.gm, 475e3, 0.01, math.pi / 2)
    other = cg.State.from_elements(EPOCH, model.gm, 500e3, 0.05, math.radians(130), math.radians(70))

    def error(field: cg.Field) -> str:
        apart = path(other, cg.Forces(field, spin), day) - path(other, real, day)
        return f"{number(np.linalg.norm(apart, axis=1).max())} m"

    def equal_masses(count: int) -> cg.Mascons:
        return cg.Mascons(
            0.6 * evenly_spread(count) * [286e3, 279e3, 223e3], np.full(count, model.gm / count)
        )

    row("150 equal masses, not fitted", "", "", error(equal_masses(150)))
    for count, days in (60, 3), (150, 3), (300, 7):
        guess, seconds = equal_masses(count), np.arange(0, days * DAY + 1, 300.0)
        noisy = np.random.default_rng(0).normal(path(polar, real, seconds), 1.0)
        observed, began = cg.Positions(EPOCH, seconds, noisy, sigma=1.0), time.perf_counter()
        result = cg.fit_mascons(observed, cg.Forces(guess, spin), prior={"masses": guess.gms[0]})
        spent = duration(time.perf_counter() - began)
        row(f"{count} masses fitted to {days} days", spent, f"{number(result.rms)} m", error(result.mascons))
    for degree in 8, 12:
        row(f"the true field cut at degree {degree}", "", "", error(cg.Harmonics(model.truncated(degree))))


if __name__ == "__main__":
    ten_thousand_masses()
    vesta()

"""Point masses: 10,000 of them tabulated, the four-mass case of 1970, and a fit in Vesta's field."""

import math
import time

import numpy as np
from timing import ROOT, SHARED, best, duration, row

import chebgrav as cg
from chebgrav.scenarios.mascons import Scenario

EPOCH, DAY = "2012-01-01T00:00:00 UTC", 86400.0
RANDOM = np.random.default_rng(0)


def directions(count):
    points = RANDOM.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def path(start, forces, times):
    return cg.propagate(start, times[-1], forces).at(times).position


def ten_thousand_masses():
    print("10,000 masses in an ellipsoid of 17 x 6 x 5.5 km, tabulated from 3 to 100 km above its sphere")
    positions = directions(10_000) * RANDOM.random((10_000, 1)) ** (1 / 3) * [17e3, 6e3, 5.5e3]
    body = cg.Mascons(positions, RANDOM.uniform(0.5, 1.5, 10_000) * 44.63)
    low, high = body.radius + 3e3, body.radius + 100e3
    table = body.tabulate((3e3, 100e3), 1e-9, threads=1)
    building = best(lambda: body.tabulate((3e3, 100e3), 1e-9, threads=1), repeats=1)
    row(
        "build, one thread", f"{duration(building)}, degree {table.model.degree}, {table.nbytes / 1e6:.1f} MB"
    )

    # The series is worst straight above the outermost masses.
    tips = positions[np.argsort(np.linalg.norm(positions, axis=1))[-500:]]
    scattered = directions(100_000) * low * (high / low) ** RANDOM.random((100_000, 1))
    points = np.vstack(
        [tips * low / np.linalg.norm(tips, axis=1, keepdims=True), directions(20_000) * low, scattered]
    )
    errors = np.linalg.norm(table.acceleration(points) - body.acceleration(points), axis=1)
    worst = max(np.max(errors * np.sum(points**2, axis=1)) / body.gm, table.check.worst_error)
    checked = len(points) + table.check.points
    row(
        "worst error against the direct sum",
        f"{worst:.2g} of GM/r² at {checked:,} points",
        "1e-9",
        worst <= 1e-9,
    )

    start, spin = cg.State.from_elements(EPOCH, body.gm, 35e3, 0.1, 2.2), cg.Body.spinning(3.31e-4)
    times = np.linspace(0, 10 * DAY, 20_000)
    along = spin.to_fixed(EPOCH, times, path(start, cg.Forces(table, spin), times))[0]

    def compare(label, job, count=1):
        direct, tabulated = (best(lambda field=field: job(field)) / count for field in (body, table))
        row(label, f"{duration(direct)} direct, {duration(tabulated)} table: {direct / tabulated:.0f}x")

    compare("acceleration, along an orbit", lambda field: field.acceleration(along), len(along))
    compare("acceleration, scattered points", lambda field: field.acceleration(scattered[:20_000]), 20_000)
    compare("with the gradient, along an orbit", lambda field: field.evaluate(along), len(along))
    compare(
        "ten days of orbit, each with its default integrator",
        lambda field: cg.propagate(start, 10 * DAY, cg.Forces(field, spin)),
    )
    apart = path(start, cg.Forces(table, spin), times) - path(start, cg.Forces(body, spin), times)
    row("  the two orbits differ by", f"{np.linalg.norm(apart, axis=1).max():.2g} m at most")

    def with_numpy(point):
        arms = positions - point
        return body.gms * np.einsum("ij,ij->i", arms, arms) ** -1.5 @ arms

    row("the direct sum in plain NumPy", duration(best(lambda: with_numpy(along[0]))))


def four_masses():
    print("\nThe four-mass case of data/four_mass.toml")
    scenario = Scenario.read(ROOT / "data" / "four_mass.toml")
    result = scenario.run()
    truth = {"m1": 0.25, "m3": 0.25, "d1": 65e3, "d3": 130e3, "alpha": math.radians(35.755)}
    worst = max(abs(result.parameters[name] / value - 1) for name, value in truth.items())
    row(
        "iterations",
        f"{result.iterations}, in {duration(best(scenario.run))}",
        "under 59",
        result.iterations < 59,
    )
    row("worst relative error of the five parameters", f"{worst:.1g}", "five digits", worst < 5e-6)


def vesta():
    file = SHARED / "data/models/small_bodies/VESTA20H.txt"
    if not file.is_file():
        print(f"\nThe fit in Vesta's field needs {file}")
        return
    print("\nMasses fitted to a polar orbit at 475 km in VESTA20H, seen every 300 s with 1 m of noise")
    model, spin = cg.load_model(file), cg.Body.spinning(math.tau / (5.342128 * 3600))
    real, day = cg.Forces(cg.Harmonics(model), spin), np.arange(0, DAY + 1, 300.0)
    polar = cg.State.from_elements(EPOCH, model.gm, 475e3, 0.01, math.pi / 2)
    other = cg.State.from_elements(EPOCH, model.gm, 500e3, 0.05, math.radians(130), math.radians(70))

    def miss(field):
        apart = path(other, cg.Forces(field, spin), day) - path(other, real, day)
        return f"{np.linalg.norm(apart, axis=1).max():.3g} m"

    for count, days in (60, 3), (150, 3), (300, 7):
        z, turn = np.linspace(count - 1, 1 - count, count) / count, math.pi * (3 - 5**0.5) * np.arange(count)
        sphere = np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
        guess = cg.Mascons(0.6 * sphere * [286e3, 279e3, 223e3], np.full(count, model.gm / count))
        times = np.arange(0, days * DAY + 1, 300.0)
        noisy = np.random.default_rng(0).normal(path(polar, real, times), 1.0)
        began = time.perf_counter()
        result = cg.fit_mascons(
            cg.Positions(EPOCH, times, noisy, sigma=1.0),
            cg.Forces(guess, spin),
            prior={"masses": guess.gms[0]},
        )
        spent = duration(time.perf_counter() - began)
        row(f"{count} masses, {days} days", f"RMS {result.rms:.3g} m, {spent}, {result.message}")
        row("  worst error over a day of another orbit", f"{miss(result.mascons)} ({miss(guess)} before)")
    for degree in 4, 8, 12:
        row(
            f"that orbit in the real field cut at degree {degree}",
            miss(cg.Harmonics(model.truncated(degree))),
        )


if __name__ == "__main__":
    ten_thousand_masses()
    four_masses()
    vesta()

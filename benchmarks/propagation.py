"""One day of a 450 km orbit at degree 120, to 1 cm, against brahe; all forces, a year and two threads."""

import itertools
import json
import tracemalloc

import brahe
import numpy as np
from timing import SHARED, best, duration, row

import chebgrav as cg

DEGREE, DAY, ACCURACY = 120, 86400.0, 0.01
CASE = json.loads((SHARED / "reference" / "one_day_orbit.json").read_text(encoding="utf-8"))
MODEL_FILE = SHARED / "data" / CASE["model"]
TRUTH = np.array(CASE["final_position_by_degree"][str(DEGREE)])
START = cg.State("2024-01-01T00:00:00 UTC", CASE["position"], CASE["velocity"])


def miss(position):
    return float(np.linalg.norm(position - TRUTH))


def brahe_at_its_fastest():
    """The time of brahe's RKN1210 at the loosest tolerance that is within 1 cm, and its error."""
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    # A shared model, so that reading the file is not timed.
    brahe.set_global_gravity_model(brahe.GravityModel.from_file(str(MODEL_FILE)))
    gravity = brahe.GravityConfiguration.spherical_harmonic(
        DEGREE, DEGREE, use_global=True, parallel=brahe.ParallelMode.Never
    )
    forces = brahe.ForceModelConfig(
        gravity, frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY
    )
    epoch = brahe.Epoch.from_datetime(2024, 1, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    turn = np.array(brahe.earth_rotation(epoch))  # the case starts with the two sets of axes aligned
    state = (START.vector.reshape(2, 3) @ turn).ravel()

    def fly(tolerance):
        settings = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKN1210)
        settings = settings.with_rel_tol(tolerance).with_abs_tol(tolerance * 100)
        propagator = brahe.NumericalOrbitPropagator(epoch, state, settings, forces)
        propagator.propagate_to(epoch + DAY)
        return turn @ propagator.current_state()[:3]

    for tolerance in 10.0 ** np.arange(-11, -17, -0.5):
        if (error := miss(fly(tolerance))) <= ACCURACY:
            return best(lambda tolerance=tolerance: fly(tolerance)), error
    raise SystemExit("brahe did not reach 1 cm")


def in_turn(*jobs, rounds=5):
    """The best time of each job, taken in turns so that a change in the machine's speed falls on all."""
    return np.min([[best(job, 0.2) for job in jobs] for _ in range(rounds)], axis=0)


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    model = cg.load_model(MODEL_FILE, degree=DEGREE)
    table = cg.Table.build(model, altitude=(300e3, 1000e3), tolerance=1e-12)
    body = cg.Body.spinning(CASE["spin_rate"])
    gravity, exact = cg.Forces(table, body), cg.Forces(cg.Harmonics(model), body)
    everything = cg.Forces(
        table,
        cg.EARTH,
        third_bodies=[cg.SUN, cg.MOON],
        drag=cg.Drag(0.001),
        radiation=cg.Radiation(0.01),
        tides=True,
        relativity=True,
        empirical=cg.Empirical(along=1e-9, cross_sin=1e-9),
    )

    def day(forces=gravity, start=START, **options):
        return cg.propagate(start, DAY, forces, **options).final.position

    theirs, error = brahe_at_its_fastest()
    row("one day, brahe RKN1210", f"{duration(theirs)}, {error * 1e3:.2g} mm")
    ours, with_stm, full = in_turn(day, lambda: day(stm=True), lambda: day(everything))
    met = theirs / ours >= 300 and miss(day()) <= ACCURACY
    row("one day, table", f"{duration(ours)}, {miss(day()) * 1e3:.2g} mm, {theirs / ours:.0f}x", "300x", met)
    others = itertools.cycle(
        cg.State.from_elements(START.epoch, model.gm, model.radius + 450e3, 0.001, 1.52, raan)
        for raan in np.random.default_rng(1).uniform(0, 6.28, 100)
    )
    cold = best(lambda: [day(start=next(others)) for _ in range(100)]) / 100
    row(
        "  mean over 100 orbital planes, whose cells are not cached",
        f"{duration(cold)}, {theirs / cold:.0f}x",
    )
    for label, forces, method in (("table, DOP853", gravity, "dop853"), ("harmonics", exact, "auto")):
        spent = best(lambda forces=forces, method=method: day(forces, integrator=method))
        error = miss(day(forces, integrator=method))
        row(f"one day, {label}", f"{duration(spent)}, {error * 1e3:.2g} mm, {theirs / spent:.0f}x")
    for label, spent, limit in (
        ("the transition matrix", with_stm, 3),
        ("the real Earth and all forces", full, 4),
    ):
        ratio = spent / ours
        row(
            f"table, with {label}",
            f"{duration(spent)}, {ratio:.2f}x the time",
            f"at most {limit}x",
            ratio <= limit,
        )

    for label, forces in (("gravity", gravity), ("all forces", everything)):

        def year(forces=forces, **options):
            return cg.propagate(START, 365 * DAY, forces, **options).final

        # Like the year, these days cross the whole table. One day repeated would find its cells in the cache.
        orbit = cg.propagate(START, 365 * DAY, forces)
        starts = [orbit.at(number * DAY) for number in range(0, 365, 5)]
        days, whole = in_turn(lambda f=forces, s=starts: [day(f, start) for start in s], year, rounds=1)
        ratio = whole / 365 / (days / len(starts))
        figures = f"{duration(whole / 365)} a day, {ratio:.2f}x its single days"
        row(f"a year, {label}", figures, "at most 1x", ratio <= 1)
    peaks = [peak_memory(year), peak_memory(lambda: year(memory=0))]
    row("  peak memory, by default and with memory=0", " and ".join(f"{peak / 1e6:.0f} MB" for peak in peaks))

    members = list(itertools.islice(others, 100))

    def ensemble(threads):
        return [orbit.final for orbit in cg.propagate(members, DAY, gravity, threads=threads)]

    one, two = in_turn(lambda: ensemble(1), lambda: ensemble(2), rounds=3)
    row("100 orbits, two threads against one", f"{duration(two)}, {one / two:.2f}x", "1.8x", one / two >= 1.8)


if __name__ == "__main__":
    main()

"""Whole calls of `cg.fit` on a table, on the harmonics, and on the harmonics with a force file."""

from dataclasses import replace

import numpy as np
from timing import alternately, duration, heading, large_file, millimetres, number, ratio, row
from workloads import DAY, all_forces, simulated_tracking

import chebgrav as cg

REAL_ORBITS = {
    "Sentinel-3A": "orbits/sp3/ssas3a20.b18358.e19003.DG_.sp3",
    "LAGEOS-2": "orbits/sp3/ilrsa.orb.lageos2.160319.v35.sp3",
}


def compare(
    label: str, observations: object, forces: cg.Forces, start: cg.State | None, **options: object
) -> None:
    """`forces` has the whole model. The timed harmonics are cut to the degree that the tolerance needs."""
    first = cg.fit(observations, forces, start, **options)
    span = first.residuals.seconds.max()
    table = cg.table_covering(first.state, span, first.forces)
    degree = table.model.degree_needed(first.orbit.distances[0] - table.radius, table.tolerance, rms=True)
    tabulated = replace(forces, field=table)
    summed = replace(forces, field=cg.Harmonics(table.model.truncated(degree)))
    jobs = (
        lambda: cg.fit(observations, tabulated, start, **options),
        lambda: cg.fit(observations, summed, start, **options),
        lambda: cg.fit(observations, summed, start, force_file=cg.ForceFile(), **options),
    )
    seconds = np.linspace(0, span, 5000)
    paths = np.array([job().orbit.at(seconds).position for job in jobs])
    apart = np.linalg.norm(paths - first.orbit.at(seconds).position, axis=-1).max()
    ours, own, replayed = alternately(*jobs, cold=True)
    row(
        label + (f", sums cut to {degree}" if degree < table.model.degree else ""),
        *(duration(ours), duration(own), duration(replayed), ratio(min(own, replayed), ours)),
        *(first.iterations, f"{number(first.rms)} m", millimetres(apart)),
    )


def main() -> None:
    times = "table", "harmonics", "with a force file", "the faster of those ÷ table"
    heading("fit", *times, "iterations", "RMS", "orbits differ by")
    model = cg.load_model("EGM2008")
    for name, file in REAL_ORBITS.items():
        if path := large_file(file, label := f"{name}, degree 120"):
            forces = all_forces(cg.Harmonics(model.truncated(120)))
            compare(label, cg.read_observations(path).between(0, DAY), forces, None, estimate="default")
    for degree in 36, 120, 360:
        forces = cg.Forces(cg.Harmonics(model.truncated(degree)), cg.EARTH)
        tracking, start = simulated_tracking(forces)
        compare(f"simulated tracking, degree {degree}", tracking, forces, start)


if __name__ == "__main__":
    main()

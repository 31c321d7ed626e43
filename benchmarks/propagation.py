"""One day of a low orbit to 1 cm, against chebgrav's own harmonics and the peers, and what options cost."""

import itertools
import json
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from peer_orbits import Integrators, brahe_integrators, satkit_integrators
from timing import ROOT, alternately, duration, heading, megabytes, millimetres, once, ratio, row
from workloads import ALTITUDE, DAY, EPOCH, TOLERANCE, all_forces

import chebgrav as cg

ACCURACY = 0.01  # m
CASE = json.loads((ROOT / "tests" / "reference" / "one_day_orbit.json").read_text(encoding="utf-8"))
MODEL, SPINNING = cg.load_model("EGM96"), cg.Body.spinning(CASE["spin_rate"])
START = cg.State(EPOCH, CASE["position"], CASE["velocity"])
_DATES = itertools.count(1)


def table_of(degree: int) -> cg.Table:
    return cg.Table.cached(MODEL.truncated(degree), ALTITUDE, TOLERANCE, outside="raise")


def harmonics_of(degree: int) -> cg.Harmonics:
    return cg.Harmonics(MODEL.truncated(degree))


def day(forces: cg.Forces, **options: object) -> np.ndarray:
    return cg.propagate(START, DAY, forces, **options).final.position


def another_day(forces: cg.Forces) -> np.ndarray:
    """From a date that has not been used, so that nothing computed for an earlier one could serve."""
    start = cg.State(START.epoch - 1.7 * DAY * next(_DATES), START.position, START.velocity)
    return cg.propagate(start, DAY, forces).final.position


def degree_needed(degree: int, body: cg.Body, truth: np.ndarray) -> int:
    """The lowest degree from which every higher one ends within half the accuracy, leaving half to a peer."""
    while np.linalg.norm(day(cg.Forces(harmonics_of(degree - 1), body)) - truth) <= ACCURACY / 2:
        degree -= 1
    return degree


def fastest(integrators: Integrators, truth: np.ndarray) -> Callable[[], np.ndarray]:
    """The loosest run that is within the accuracy, of the integrator for which that is fastest."""
    loosest = [
        next((run for run in runs if np.linalg.norm(run() - truth) <= ACCURACY), None) for runs in integrators
    ]
    if not any(loosest):
        sys.exit("a peer did not reach the accuracy")
    return min(filter(None, loosest), key=once)


def against_peers() -> None:
    orekit = {int(degree): np.array(end) for degree, end in CASE["final_position_by_degree"].items()}
    # Orekit's values are for a steady spin. With the real Earth, a short step in the harmonics stands in.
    converged = day(cg.Forces(harmonics_of(70), cg.EARTH), integrator=cg.Integrator(step=4.0))
    times = "table", "harmonics", "harmonics ÷ table", "peer", "peer ÷ table"
    heading("one day to 1 cm", *times, "table's error", "peer's error")
    for rotation, degree, body, truth, peer, integrators in (
        ("real Earth rotation", 70, cg.EARTH, converged, "satkit", satkit_integrators),
        ("steady spin", 120, SPINNING, orekit[120], "brahe", brahe_integrators),
    ):
        for summed in sorted({degree_needed(degree, body, truth), degree}):
            both = [cg.Forces(field, body) for field in (table_of(degree), harmonics_of(summed))]
            peer_day = fastest(integrators(MODEL.truncated(summed), START), truth)
            timed = another_day if body is cg.EARTH else day
            ours, own, theirs = alternately(*(partial(timed, forces) for forces in both), peer_day, cold=True)
            row(
                f"{rotation}, degree {degree}" + (f", sums cut to {summed}" if summed < degree else ""),
                *(duration(ours), duration(own), ratio(own, ours)),
                *(f"{peer} {duration(theirs)}", ratio(theirs, ours)),
                *(millimetres(np.linalg.norm(end - truth)) for end in (day(both[0]), peer_day())),
            )


def options() -> None:
    heading("one day at degree 120, with", "table", "harmonics", "harmonics ÷ table")
    fields = table_of(120), harmonics_of(120)
    gravity, everything = [cg.Forces(field, SPINNING) for field in fields], list(map(all_forces, fields))
    for label, both, settings in (
        ("DOP853", gravity, {"integrator": "dop853"}),
        ("the transition matrix", gravity, {"stm": True}),
        ("the real Earth and all forces", everything, {}),
        ("the real Earth, all forces and the matrix", everything, {"stm": True}),
    ):
        ours, own = alternately(*(partial(day, forces, **settings) for forces in both), cold=True)
        row(label, duration(ours), duration(own), ratio(own, ours))


def long_runs() -> None:
    heading("on the degree-120 table", "time", "peak memory beside the table")
    forces = cg.Forces(table_of(120), SPINNING)
    planes = [
        cg.State.from_elements(EPOCH, MODEL.gm, MODEL.radius + 450e3, 0.001, np.radians(87), node)
        for node in np.linspace(0, 2 * np.pi, 100, endpoint=False)
    ]
    for label, job in (
        ("a year", partial(cg.propagate, START, 365 * DAY, forces)),
        ("a year, with `memory=0`", partial(cg.propagate, START, 365 * DAY, forces, memory=0)),
        ("100 orbits for a day, one thread", partial(cg.propagate, planes, DAY, forces, threads=1)),
        ("100 orbits for a day, two threads", partial(cg.propagate, planes, DAY, forces, threads=2)),
    ):
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(label, duration(*alternately(job, rounds=3)), megabytes(peak))


if __name__ == "__main__":
    against_peers()
    options()
    long_runs()

"""An ensemble's time for each member, against single runs and the peers, and its growth with their count."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from peer_orbits import heyoka_batches, satkit_integrators
from propagation import ACCURACY, CASE, MODEL, SPINNING, START, fastest, harmonics_of, table_of
from timing import alternately, duration, heading, measured, megabytes, millimetres, ratio, row
from workloads import DAY, EPOCH, all_forces

import chebgrav as cg

COUNT, CHECKED = 1000, 4  # members, and those of them that the peers propagate
CLOUD = START.vector + np.random.default_rng(0).normal(size=(COUNT, 6)) * np.repeat([100, 0.1], 3)
_ELEMENTS = np.random.default_rng(1).uniform(
    [380e3, 0, 0, 0, 0, 0], [920e3, 0.005, np.pi, 6.28, 6.28, 6.28], (COUNT, 6)
)
UNRELATED = np.array(
    [
        cg.State.from_elements(EPOCH, MODEL.gm, MODEL.radius + height, *rest).vector
        for height, *rest in _ELEMENTS
    ]
)


def starts(states: np.ndarray) -> list[cg.State]:
    return [cg.State(EPOCH, state[:3], state[3:]) for state in states]


def ensemble(
    states: np.ndarray, forces: cg.Forces, seconds: float = DAY, epoch: object = EPOCH, **options: object
) -> np.ndarray:
    return cg.propagate_ensemble(epoch, states, seconds, forces, threads=1, **options).final[:, :3]


def singly(states: np.ndarray, forces: cg.Forces, **options: object) -> np.ndarray:
    return np.array(
        [orbit.final.position for orbit in cg.propagate(starts(states), DAY, forces, memory=0, **options)]
    )


def apart(one: np.ndarray, other: np.ndarray) -> float:
    return np.linalg.norm(one[: len(other)] - other, axis=1).max()


def satkit(states: np.ndarray, truth: np.ndarray) -> Callable[[], np.ndarray]:
    runs = [
        fastest(satkit_integrators(MODEL.truncated(70), start), end)
        for start, end in zip(starts(states), truth, strict=True)
    ]
    return lambda: np.array([run() for run in runs])


def heyoka(states: np.ndarray, truth: np.ndarray) -> Callable[[], np.ndarray]:
    return next(
        run
        for run in heyoka_batches(MODEL.truncated(36), states, CASE["spin_rate"])
        if apart(run(), truth) <= ACCURACY
    )


def against_peers() -> None:
    heading(
        "a member for a day, to 1 cm",
        "ensemble",
        "single runs",
        "harmonics",
        "harmonics ÷ ensemble",
        "peer",
        "peer ÷ ensemble",
        "our error",
        "peer's error",
    )
    for label, states, degree, body, peer, checked in (
        ("a cloud, real Earth rotation", CLOUD, 70, cg.EARTH, satkit, CHECKED),
        ("unrelated orbits, real Earth rotation", UNRELATED, 70, cg.EARTH, satkit, CHECKED),
        ("a cloud, steady spin", CLOUD, 36, SPINNING, heyoka, 2 * CHECKED),
    ):
        table, exact = cg.Forces(table_of(degree), body), cg.Forces(harmonics_of(degree), body)
        truth = singly(states[:checked], exact, integrator=cg.Integrator(step=4.0))
        jobs = (
            partial(ensemble, states, table),
            partial(singly, states[:100], table),
            partial(ensemble, states[:32], exact, field="harmonics"),
            peer(states[:checked], truth),
        )
        ours, single, own, theirs = np.divide(
            alternately(*jobs, rounds=3, cold=True), [COUNT, 100, 32, checked]
        )
        row(
            f"{label}, degree {degree}",
            *(*map(duration, (ours, single, own)), ratio(own, ours)),
            *(f"{peer.__name__} {duration(theirs)}", ratio(theirs, ours)),
            *(millimetres(apart(job(), truth)) for job in jobs[::3]),
        )


def options() -> None:
    heading("the cloud at degree 70", "a member", "÷ the first row", "from its single run")
    gravity, everything = cg.Forces(table_of(70), cg.EARTH), all_forces(table_of(70))
    epochs = [cg.Epoch(EPOCH) + 60.0 * k for k in range(COUNT)]
    burns = [[cg.Burn(20000, [0, 1 + k / COUNT, 0])] for k in range(COUNT)]
    rows = {
        "a day, gravity alone": (partial(ensemble, CLOUD, gravity), partial(singly, CLOUD[:100], gravity)),
        "with all forces": (partial(ensemble, CLOUD, everything), partial(singly, CLOUD[:100], everything)),
        "gravity, and a stop at an altitude": (
            partial(ensemble, CLOUD, gravity, events=cg.Altitude(2e5, stop=True)),
            None,
        ),
        "gravity, and a burn of its own for each": (partial(ensemble, CLOUD, gravity, burns=burns), None),
        "gravity, and an epoch of its own for each": (partial(ensemble, CLOUD, gravity, epoch=epochs), None),
        "one second: the overhead, with the integrator's start": (
            partial(ensemble, CLOUD, gravity, 1.0),
            None,
        ),
    }
    times = np.array(alternately(*(job for job, _ in rows.values()), cold=True)) / COUNT
    for (label, (job, check)), seconds in zip(rows.items(), times, strict=True):
        row(
            label,
            duration(seconds),
            ratio(seconds, times[0]),
            millimetres(apart(job(), check())) if check else "",
        )


def growth(folder: Path) -> None:
    heading("`chebgrav ensemble`, a day at degree 70, two cores", "time", "peak memory", "store")
    flags = (
        "ensemble",
        "--epoch",
        EPOCH,
        "--state",
        *START.vector / 1e3,
        "--model",
        "EGM96",
        "--degree",
        70,
        "--sigma",
        100,
        0.1,
    )
    store = "--every", 300, "-o", folder / "cloud.zarr"
    for count, more in (10_000, ()), (100_000, ()), (100_000, store):
        _, seconds, peak = measured(*flags, "--samples", count, *more)
        size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        row(
            f"{count:,} members{', with a state every 5 minutes' * bool(more)}",
            duration(seconds),
            megabytes(peak),
            megabytes(size) if more else "",
        )


if __name__ == "__main__":
    against_peers()
    options()
    with tempfile.TemporaryDirectory() as scratch:
        growth(Path(scratch))

"""The harmonic engines against pyharm and pyshtools, on one thread: python benchmarks/harmonics.py"""

from collections.abc import Callable
from functools import partial

import numpy as np
import peers
from timing import best, duration, row

import chebgrav as cg
from chebgrav.harmonics.engine import ENGINES, engine_name

ROUNDS = 3  # ours and the peer's take turns, so that a slow spell of the machine falls on both


def scattered(model: cg.Model, count: int) -> np.ndarray:
    """Points in all directions, 300 to 1000 km high."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(count, 3))
    distances = model.radius + rng.uniform(300e3, 1000e3, count)
    return directions * (distances / np.linalg.norm(directions, axis=1))[:, None]


def race(
    label: str, ours: Callable[[], object], peer: peers.Peer, found: np.ndarray, target: float = 0
) -> None:
    """Print both times per point, and how far the peer's result is from `found`."""
    mine, theirs = np.min([[best(job, 0.4) for job in (ours, peer.run)] for _ in range(ROUNDS)], axis=0)
    result = peer.result()
    misses = (result[-1] if isinstance(result, tuple) else result) - found
    count, ratio = len(found), theirs / mine
    agreement = np.max(
        np.linalg.norm(misses.reshape(count, -1), axis=1) / np.linalg.norm(found.reshape(count, -1), axis=1)
    )
    measured = f"{ratio:.2f}x ({duration(mine / count)} to {duration(theirs / count)}; Δ {agreement:.0e})"
    row(label, measured, *((f"{target:g}x", ratio >= target and agreement < 1e-13) if target else ()))


def main() -> None:
    print("EGM2008, 300–1000 km. Times are per point; Δ is the largest relative difference from the peer.")
    for degree, count in (120, 2048), (360, 512):
        model = cg.load_model("EGM2008", degree)
        field, points = cg.Harmonics(model), scattered(model, count)
        peer, job = peers.pyharm_acceleration(model, points), partial(field.acceleration, points)
        race(f"harmonics, batch, degree {degree}, against pyharm", job, peer, job(), 1.5)
        peer, job = peers.pyharm_gradient(model, points), partial(field.evaluate, points)
        race(f"harmonics, with gradient, degree {degree}, against pyharm", job, peer, job().gradient)

    model = cg.load_model("EGM2008", 120)
    field, points = cg.Harmonics(model), scattered(model, 512)
    singles = list(points)
    race(
        "harmonics, one Python call, degree 120, against pyshtools",
        lambda: [field.acceleration(point) for point in singles],
        peers.pyshtools_calls(model, points),
        field.acceleration(points),
        4,
    )

    for engine in ENGINES:
        seconds = best(partial(cg.Harmonics(model, *engine).acceleration, points), 0.3)
        row(f"{engine_name(*engine)}, batch, degree 120", duration(seconds / len(points)))
    points = scattered(model, 8192)
    for degree in 2, 4, 8, 12, 20, 36, 70:
        seconds = best(partial(cg.Harmonics(model.truncated(degree)).acceleration, points), 0.3)
        row(f"harmonics, batch, degree {degree}", duration(seconds / len(points)))


if __name__ == "__main__":
    main()

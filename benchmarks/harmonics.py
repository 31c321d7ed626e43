"""The harmonic engines against pyharm and pyshtools, on one thread: python benchmarks/harmonics.py"""

from functools import partial

import peers
from peers import race, scattered
from timing import best, duration, row

import chebgrav as cg
from chebgrav.harmonics.engine import ENGINES, engine_name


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

"""A table's speed against the peers and against the core's limits: python benchmarks/tables.py"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import peers
from peers import race, scattered
from threadpoolctl import threadpool_limits
from timing import best, duration, row

import chebgrav as cg

ALTITUDE, TOLERANCE = (300e3, 1000e3), 1e-12
POINTS = 100_000  # enough that the cells visited do not stay in the processor's cache between runs
PEER_POINTS = {36: 8192, 120: 2048, 360: 512}


def along_orbit(model: cg.Model, count: int, step: float = 10.0) -> np.ndarray:
    """Body-fixed points `step` seconds apart on a circular orbit, 450 km high and inclined 87°."""
    seconds, distance, tilt = np.arange(count) * step, model.radius + 450e3, np.radians(87)
    angle = seconds * np.sqrt(model.gm / distance**3)
    across = (np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt)) * np.exp(-7.292115e-5j * seconds)
    return distance * np.stack([across.real, across.imag, np.sin(angle) * np.sin(tilt)], axis=1)


def per_point(method, points: np.ndarray, seconds: float = 0.5) -> float:
    return best(partial(method, points), seconds) / len(points)


def against_peers(tables: dict[int, cg.Table]) -> None:
    def batch(label, degree, points, make_peer, target, quantity="acceleration", agreement=2 * TOLERANCE):
        table = tables[degree]
        job = partial(table.evaluate if quantity == "gradient" else table.acceleration, points)
        peer = make_peer(table.model, points[: PEER_POINTS[degree]])
        race(f"table, {label}", job, peer, getattr(table, quantity)(points), target, agreement)

    model = tables[120].model
    orbit, anywhere = along_orbit(model, POINTS), scattered(model, POINTS)
    for degree, target in (120, 120), (360, 1000):
        batch(
            f"along an orbit, degree {degree}, against pyharm",
            degree,
            orbit,
            peers.pyharm_acceleration,
            target,
        )
    for degree, target in (120, 60), (360, 400):
        batch(
            f"scattered, degree {degree}, against pyharm", degree, anywhere, peers.pyharm_acceleration, target
        )
    batch("along an orbit, degree 36, against heyoka", 36, orbit, peers.heyoka_acceleration, 7)
    lower = cg.Table.cached(tables[36].model, ALTITUDE, TOLERANCE, chebyshev_degree=9)
    for table in tables[36], lower:
        label = f"  with Chebyshev degree {table.plan.terms.degree}, {table.nbytes / 1e6:.0f} MB"
        row(label, duration(per_point(table.acceleration, orbit, 2)))
    for name, points in ("along an orbit", orbit), ("scattered", anywhere):
        batch(
            f"with gradient, {name}, 120, against pyharm",
            120,
            points,
            peers.pyharm_gradient,
            150,
            "gradient",
            1e-8,
        )

    table, singles = tables[120], list(orbit[:20_000])

    def one_by_one() -> None:
        for point in singles:
            table.acceleration(point)

    peer = peers.pyshtools_calls(model, orbit[:512])
    label = "table, one Python call, degree 120, against pyshtools"
    race(label, one_by_one, peer, table.acceleration(singles), 40, 2 * TOLERANCE)
    row(
        "table, along an orbit at 60 s steps, degree 120",
        duration(per_point(table.acceleration, along_orbit(model, POINTS, 60))),
    )


def on_two_threads(table: cg.Table) -> None:
    cases = [
        ("table, along an orbit", table, along_orbit(table.model, 10 * POINTS)),
        ("table, scattered", table, scattered(table.model, 10 * POINTS)),
        ("harmonics", table.harmonics, scattered(table.model, POINTS // 5)),
    ]
    matrix = np.ones((1024, 1024))
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        jobs = [partial(field.acceleration, points, n) for _, field, points in cases for n in (1, 2)]
        # The machine's own limit: at times its two virtual cores share one set of arithmetic units.
        jobs += [lambda n=n: list(pool.map(np.matmul, [matrix] * n, [matrix] * n)) for n in (1, 2)]
        times = np.min([[best(job, 0.2) for job in jobs] for _ in range(10)], axis=0)
    *ratios, control = times[::2] / times[1::2]
    for (label, _, _), ratio in zip(cases, ratios, strict=True):
        row(f"{label}, degree 120, two threads against one", f"{ratio:.2f}x", "1.8x", ratio >= 1.8)
    row("  for comparison, two independent matrix products", f"{2 * control:.2f}x")


def break_even(tables: dict[int, cg.Table]) -> None:
    for degree, table in tables.items():
        build = best(partial(cg.Table.build, table.model, ALTITUDE, TOLERANCE), 0, 1)
        orbit = along_orbit(table.model, POINTS)
        ours, exact = (
            per_point(table.acceleration, orbit),
            per_point(table.harmonics.acceleration, orbit[:2000]),
        )
        row(
            f"degree {degree}: a table pays for its build after", f"{build / (exact - ours):,.0f} evaluations"
        )
    for degree in 2, 4, 6, 8, 12:
        table = cg.Table.build(tables[36].model.truncated(degree), ALTITUDE, TOLERANCE)
        times = (per_point(field.acceleration, orbit, 0.2) for field in (table, table.harmonics))
        row(f"degree {degree}: table, harmonics", ", ".join(map(duration, times)))


def limits(table: cg.Table) -> None:
    """The time that the sum's multiply-adds alone would take at BLAS's rate, and its bytes at memory's."""
    terms, floor = table.plan.terms, 0.0
    split = terms.dtype["leading"].shape[0]
    for indices, dtype in (terms.indices[:split], np.float64), (terms.indices[split:], np.float32):
        matrix = np.ones((768, 768), dtype)
        with threadpool_limits(1):
            rate = len(matrix) ** 3 / best(partial(np.matmul, matrix, matrix), 0.5)
        # Two for each term (value and radial slope), then seven for each pair (j, k).
        floor += (2 * len(indices) + 7 * len(np.unique(indices[:, 1:], axis=0))) / rate
    row("arithmetic limit, per point", duration(floor))
    words = np.ones(10**8 // 2, np.uint64)
    rate = words.nbytes / best(partial(np.bitwise_or.reduce, words))
    row("memory limit, per new cell", f"{duration(terms.record_bytes / rate)} ({rate / 1e9:.1f} GB/s)")
    row(
        "measured, cell in cache",
        duration(per_point(table.acceleration, along_orbit(table.model, 4096, 0.01))),
    )


def main() -> None:
    print("EGM2008, 300–1000 km, 1e-12. Times are per point; Δ is the largest relative difference.")
    tables = {n: cg.Table.cached(cg.load_model("EGM2008", n), ALTITUDE, TOLERANCE) for n in PEER_POINTS}
    against_peers(tables)
    on_two_threads(tables[120])
    break_even(tables)
    limits(tables[120])


if __name__ == "__main__":
    main()

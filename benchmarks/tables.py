"""Evaluating a table: against chebgrav's own harmonics and the peers, on two threads, and when it pays."""

import sys
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import peers
from machine import last_level_cache
from threadpoolctl import threadpool_limits
from timing import alternately, duration, heading, megabytes, number, once, ratio, rounded, row
from workloads import ALTITUDE, TOLERANCE, along_orbit, cells_touched, scattered

import chebgrav as cg

MODEL = cg.load_model("EGM2008")
SCATTERED, ORBIT = scattered(MODEL, 400_000), along_orbit(MODEL, 400_000)
SERIES_POINTS = 2048  # the cost of a harmonic sum does not depend on where the point is


@cache
def table_of(degree: int, prefer: str = "size") -> cg.Table:
    return cg.Table.cached(MODEL.truncated(degree), ALTITUDE, TOLERANCE, prefer=prefer, outside="raise")


def batch(field: cg.Field, points: np.ndarray) -> np.ndarray:
    return field.acceleration(points)


def with_gradient(field: cg.Field, points: np.ndarray) -> np.ndarray:
    return field.evaluate(points).gradient


def one_by_one(field: cg.Field, points: np.ndarray) -> list[np.ndarray]:
    return [field.acceleration(point) for point in points]


def check_agreement(name: str, found: np.ndarray, expected: np.ndarray, within: float) -> None:
    """Stop if two that are timed side by side do not compute the same thing."""
    difference = np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()
    if not difference <= within:
        sys.exit(f"{name} differs from chebgrav's harmonics by {difference:.1e}")


def compare(
    label: str,
    degree: int,
    points: np.ndarray,
    job: Callable = batch,
    make_peer: Callable[[cg.Model, np.ndarray], peers.Peer] = peers.pyharm_acceleration,
    prefer: str = "size",
) -> None:
    """A row with the sums cut to the degree that the tolerance needs, and one for the full degree if higher.

    The cut holds the tolerance only in the root mean square at the lowest altitude, which favours the sums.
    """
    table, few = table_of(degree, prefer), points[:SERIES_POINTS]
    lowest = np.linalg.norm(points, axis=1).min() - MODEL.radius
    for summed in sorted({table.model.degree_needed(lowest, TOLERANCE, rms=True), degree}):
        model = MODEL.truncated(summed)
        harmonics, peer = cg.Harmonics(model), make_peer(model, few)
        check_agreement(peer.name, peer.result(), job(harmonics, few), 1e-11)
        check_agreement("the table", job(table, few), job(harmonics, few), 1e-8)
        times = alternately(partial(job, table, points), partial(job, harmonics, few), peer.run)
        ours, own, theirs = np.divide(times, [len(points), len(few), len(few)])
        row(
            f"{label}, degree {degree}" + (f", sums cut to {summed}" if summed < degree else ""),
            megabytes(cells_touched(table, points)),
            *(duration(ours), duration(own), ratio(own, ours)),
            *(f"{peer.name} {duration(theirs)}", ratio(theirs, ours)),
        )


def against_peers() -> None:
    print(f"The last-level cache holds {last_level_cache()}.")
    heading("points", "cells touched", "table", "harmonics", "harmonics ÷ table", "peer", "peer ÷ table")
    for degree in 120, 360:
        compare("scattered", degree, SCATTERED)
        compare("eccentric orbit", degree, ORBIT)
    compare('scattered, `prefer="speed"`', 120, SCATTERED, prefer="speed")
    compare("scattered", 36, SCATTERED, batch, peers.heyoka_acceleration)
    compare('scattered, `prefer="speed"`', 36, SCATTERED, batch, peers.heyoka_acceleration, "speed")
    compare("scattered, with the gradient", 120, SCATTERED, with_gradient, peers.pyharm_gradient)
    compare("scattered, one Python call each", 120, SCATTERED[:100_000], one_by_one, peers.pyshtools_calls)
    compare("circular orbit", 120, along_orbit(MODEL, 100_000, 450e3, 450e3))


def multiply_adds(table: cg.Table) -> list[tuple[int, type]]:
    """What a sum needs in each precision: two for each term, and seven for each pair (j, k)."""
    terms = table.plan.terms
    parts = np.split(terms.indices, terms.dtype["leading"].shape)
    counts = [2 * len(part) + 7 * len(np.unique(part[:, 1:], axis=0)) for part in parts]
    return list(zip(counts, (np.float64, np.float32), strict=True))


def against_the_processor() -> None:
    """The floor is the time of those multiply-adds at the rate of BLAS's matrix product."""
    heading("degree 120, one point", "table", "floor", "table ÷ floor", "reading its cells")
    table, size = table_of(120), 768
    counts, kinds = zip(*multiply_adds(table), strict=True)
    products = [
        partial(np.matmul, matrix, matrix) for matrix in (np.ones((size, size), kind) for kind in kinds)
    ]
    words = table.records.array.reshape(-1).view(np.uint64)
    for label, points in (
        ("eccentric orbit", ORBIT),
        ("a track within a few cells", ORBIT[np.arange(20_000) % 16]),
    ):
        with threadpool_limits(1):
            ours, stream, *blas = alternately(
                partial(batch, table, points), partial(np.bitwise_or.reduce, words), *products
            )
        ours, floor = ours / len(points), np.dot(counts, blas) / size**3
        entered = np.mean(np.diff(table.plan.layout.locate(points / table.radius)) != 0)
        reading = duration(entered * stream / table.plan.layout.cells) if points is ORBIT else ""
        row(label, duration(ours), duration(floor), ratio(ours, floor), reading)


def on_two_threads() -> None:
    heading("batch at degree 120", "one thread", "two threads", "one ÷ two")
    table = table_of(120)
    for label, field, points in (
        ("table, a million scattered points", table, scattered(MODEL, 10**6)),
        ("harmonics, 20,000 points", cg.Harmonics(table.model), SCATTERED[:20_000]),
    ):
        one, two = alternately(*(partial(field.acceleration, points, threads=n) for n in (1, 2)))
        row(label, duration(one), duration(two), ratio(one, two))


def break_even() -> None:
    heading("model degree", "build", "saved on each point", "points to repay the build")
    for degree in 4, 12, 36, 120, 360:
        table, few = table_of(degree), SCATTERED[: 4 * SERIES_POINTS]
        harmonics = cg.Harmonics(MODEL.truncated(table.model.degree_needed(ALTITUDE[0], TOLERANCE, rms=True)))
        ours, own = alternately(partial(batch, table, SCATTERED), partial(batch, harmonics, few), rounds=2)
        saved = rounded(own / len(few) - ours / len(SCATTERED))
        build = rounded(once(partial(cg.Table.build, table.model, ALTITUDE, TOLERANCE, threads=1)))
        gain = (duration(saved), number(build / saved)) if saved > 0 else ("nothing", "never")
        row(degree, duration(build), *gain)


def chebyshev_degrees() -> None:
    heading("Chebyshev degree", "size", "scattered", "eccentric orbit")
    for degree in 7, 9, 11, 13:
        table = cg.Table.build(MODEL.truncated(20), ALTITUDE, TOLERANCE, chebyshev_degree=degree)
        times = alternately(partial(batch, table, SCATTERED), partial(batch, table, ORBIT), rounds=8)
        row(degree, megabytes(table.nbytes), *(duration(seconds / len(ORBIT)) for seconds in times))


if __name__ == "__main__":
    against_peers()
    against_the_processor()
    on_two_threads()
    break_even()
    chebyshev_degrees()

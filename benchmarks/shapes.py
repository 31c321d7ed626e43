"""The exact field of a polyhedron and its table, beside polyhedral-gravity."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import polyhedral_gravity as peer
from timing import alternately, duration, heading, large_file, megabytes, once, ratio, row

import chebgrav as cg
from chebgrav.polyhedra.verification import over_the_ground

SHAPES = {
    "Eros": "eros007790.tab.gz",
    "Kleopatra": "216Kleopatra.obj.gz",
    "Bennu": "bennu_radar.stl.gz",
    "Phobos": "phobos-thomas.ply.gz",
}
DENSITY, POINTS = 2670.0, 100_000
EXAMPLE = Path(__file__).parents[1] / "data/peanut.obj"


def builds(bodies: dict[str, cg.Polyhedron]) -> list[cg.ShapeTable]:
    heading("shape", "faces", "tolerance", "cells", "size", "build and check", "worst error")
    tables = []
    for name, tolerance in ("Eros", 1e-6), ("Eros", 1e-8), *((name, 1e-6) for name in list(bodies)[1:]):
        began = time.perf_counter()
        tables.append(table := bodies[name].tabulate(tolerance, threads=2))
        seconds, check = time.perf_counter() - began, table.verify(POINTS, seed=1, threads=2)
        sizes = f"{len(bodies[name].faces):,}", f"{tolerance:g}", f"{table.describe()['cells']:,}"
        row(name, *sizes, megabytes(table.nbytes), duration(seconds), f"{check.worst_error:.1e}")
    return tables[:2]


def speeds(tables: list[cg.ShapeTable]) -> None:
    body, random = tables[0].polyhedron, np.random.default_rng(0)
    theirs = peer.GravityEvaluable(
        peer.Polyhedron(
            (body.vertices, body.faces), DENSITY, integrity_check=peer.PolyhedronIntegrity.DISABLE
        )
    )
    ground = over_the_ground(body, 3 * POINTS, random)
    around = random.normal(size=(3 * POINTS, 3))
    around *= (
        body.radius * random.uniform(0, 3, (len(around), 1)) / np.linalg.norm(around, axis=1, keepdims=True)
    )
    places = {
        "within 10 m of the ground": ground[abs(body.altitude(ground)) < 10],
        "out to 3 radii": around[~body.contains(around)],
    }
    heading(
        "Eros, one point",
        "table",
        "table at 1e-8",
        "exact",
        "peer",
        "exact ÷ table",
        "peer ÷ table",
        "peer ÷ exact",
    )
    for label, points in places.items():
        counts = POINTS, POINTS, 2048, 128
        calls = (
            tables[0].acceleration,
            tables[1].acceleration,
            body.acceleration,
            partial(theirs, parallel=False),
        )
        jobs = (partial(call, points[:count]) for call, count in zip(calls, counts, strict=True))
        table, tight, exact, other = np.divide(alternately(*jobs), counts)
        times = map(duration, (table, tight, exact, other))
        row(label, *times, ratio(exact, table), ratio(other, table), ratio(other, exact))


def landers(table: cg.ShapeTable) -> None:
    body, spin = table.polyhedron, cg.Body.spinning(3.3116e-4)
    states = [0, -20e3, 8e3, 1, 1, 0] + np.random.default_rng(0).normal(size=(200, 6)) * np.repeat(
        [100, 0.3], 3
    )
    heading("200 landers on Eros", "each", "landed", "greatest distance from the exact landing")
    clouds: list[cg.Ensemble] = []
    for label, field in ("exact", body), ("table", table):
        run = partial(
            cg.propagate_ensemble,
            "2030-01-01",
            duration=4e4,
            forces=cg.Forces(field, body=spin),
            field="exact",
            threads=1,
        )
        run(states[:2])
        seconds = once(lambda run=run: clouds.append(run(states)))
        apart = np.linalg.norm(clouds[-1].final_fixed(spin) - clouds[0].final_fixed(spin), axis=1)[
            clouds[0].stopped
        ]
        row(label, duration(seconds / len(states)), clouds[-1].stopped.sum(), f"{1e3 * apart.max():.2g} mm")


def main() -> None:
    paths = {name: large_file(f"shapes/{file}", name) for name, file in SHAPES.items()}
    if not all(paths.values()):
        return
    cg.Polyhedron.read(EXAMPLE, DENSITY, unit="km").tabulate(1e-3)  # which compiles the kernels
    tables = builds({name: cg.Polyhedron.read(path, DENSITY, unit="km") for name, path in paths.items()})
    speeds(tables)
    landers(tables[0])


if __name__ == "__main__":
    main()

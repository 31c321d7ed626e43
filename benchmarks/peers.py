"""Other libraries set up for a chebgrav Model, each on one thread, for timing side by side.

Every function takes a model and body-fixed points, (n, 3) in m, none of them at a pole. Converting the inputs
and the results is left out of the timed call, which favours the peer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best, duration, row

from chebgrav.models.model import Model


class Peer(NamedTuple):
    """`run()` is the job to time, over all the points. `result()` is its answer in chebgrav's form."""

    run: Callable[[], Any]
    result: Callable[[], Any]
    settings: str = ""


def _spherical(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, longitude, distance, and each point's north, west and up axes as the rows of a matrix."""
    x, y, z = points.T
    latitude, longitude, distance = (
        np.arctan2(z, np.hypot(x, y)),
        np.arctan2(y, x),
        np.linalg.norm(points, axis=1),
    )
    up = points / distance[:, None]
    west = np.stack([np.sin(longitude), -np.cos(longitude), np.zeros(len(points))], axis=1)
    return latitude, longitude, distance, np.stack([np.cross(west, up), west, up], axis=1)


def _pyharm_inputs(model: Model, points: np.ndarray) -> tuple[Any, tuple[Any, Any, int], np.ndarray]:
    import pyharm

    threadpool_limits(1, "openmp")
    m, n = np.triu_indices(model.degree + 1)
    coefficients = pyharm.shc.Shc.from_arrays(
        model.degree, model.c[n, m], model.s[n, m], model.gm, model.radius
    )
    *coordinates, axes = _spherical(points)
    return pyharm.shs, (pyharm.crd.PointSctr.from_arrays(*coordinates), coefficients, model.degree), axes


def pyharm_acceleration(model: Model, points: np.ndarray) -> Peer:
    """One batch call. The result is (n, 3)."""
    synthesis, inputs, axes = _pyharm_inputs(model, points)

    def run() -> Any:
        return synthesis.point_grad1(*inputs)

    return Peer(run, lambda: np.einsum("ip,pij->pj", run(), axes))


def pyharm_gradient(model: Model, points: np.ndarray) -> Peer:
    """Acceleration with gradient, which takes pyharm two batch calls. The result is (n, 3) and (n, 3, 3)."""
    synthesis, inputs, axes = _pyharm_inputs(model, points)

    def run() -> Any:
        return synthesis.point_grad1(*inputs), synthesis.point_grad2(*inputs)

    def result() -> Any:
        first, second = run()
        local = np.transpose(second)[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        return np.einsum("ip,pij->pj", first, axes), axes.mT @ local @ axes

    return Peer(run, result)


def pyshtools_calls(model: Model, points: np.ndarray) -> Peer:
    """One Python call for each point. The result is (n, 3)."""
    from pyshtools.gravmag import MakeGravGridPoint

    latitude, longitude, distance, axes = _spherical(points)
    if np.abs(latitude).max() > np.radians(89.999):
        raise ValueError("pyshtools ends the interpreter at a pole")
    coefficients, gm, radius = np.asfortranarray([model.c, model.s]), model.gm, model.radius
    places = np.transpose([distance, np.degrees(latitude), np.degrees(longitude)]).tolist()

    def run() -> Any:
        return [MakeGravGridPoint(coefficients, gm, radius, r, lat, lon) for r, lat, lon in places]

    def result() -> Any:
        up, south, east = np.transpose(run())
        return np.einsum("ip,pij->pj", [-south, -east, up], axes)

    return Peer(run, result)


def heyoka_acceleration(model: Model, points: np.ndarray) -> Peer:
    """One batch call, at the fastest settings found by trial on these points. The result is (n, 3).

    Outside compact mode the trials take minutes to compile at degree 36, and heyoka caches them on disk.
    """
    import heyoka

    heyoka.set_nthreads(1)
    position = heyoka.make_vars("x", "y", "z")
    n, m = np.tril_indices(model.degree + 1)
    pairs = [
        [heyoka.expression(c), heyoka.expression(s)]
        for c, s in zip(model.c[n, m], model.s[n, m], strict=True)
    ]
    constants = heyoka.expression(model.gm), heyoka.expression(model.radius)
    expressions = heyoka.model.sh_gravity_acc(position, pairs, *constants)
    inputs, outputs = np.ascontiguousarray(points.T), np.empty((3, len(points)))

    def peer(compact_mode: bool, batch_size: int) -> Peer:
        settings = {"compact_mode": compact_mode, "batch_size": batch_size, "fast_math": True}
        function = heyoka.cfunc(expressions, position, **settings)

        def run() -> Any:
            return function(inputs, outputs=outputs)

        return Peer(
            run, lambda: run().T.copy(), ", ".join(f"{key}={value}" for key, value in settings.items())
        )

    width = heyoka.recommended_simd_size()
    trials = [peer(True, width)] + ([peer(False, 2 * width)] if model.degree <= 40 else [])
    return min(trials, key=lambda trial: best(trial.run, 0.2))


def scattered(model: Model, count: int) -> np.ndarray:
    """Points in all directions, 300 to 1000 km high."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(count, 3))
    distances = model.radius + rng.uniform(300e3, 1000e3, count)
    return directions * (distances / np.linalg.norm(directions, axis=1))[:, None]


def race(
    label: str,
    ours: Callable[[], object],
    peer: Peer,
    found: np.ndarray,
    target: float = 0,
    within: float = 1e-13,
) -> None:
    """Print both times per point, and how far the peer's result is from `found`, which is ours.

    The peer may have been given only the first of the points. To meet a target, both agree `within` that.
    """
    # The two take turns, so that a slow spell of the machine falls on both.
    mine, theirs = np.min([[best(job, 0.4) for job in (ours, peer.run)] for _ in range(3)], axis=0)
    result = peer.result()
    expected = result[-1] if isinstance(result, tuple) else result
    mine, theirs = mine / len(found), theirs / len(expected)
    misses, sizes = (rows.reshape(len(rows), -1) for rows in (found[: len(expected)] - expected, expected))
    agreement, ratio = np.max(np.linalg.norm(misses, axis=1) / np.linalg.norm(sizes, axis=1)), theirs / mine
    measured = f"{ratio:.4g}x ({duration(mine)} to {duration(theirs)}; Δ {agreement:.0e})"
    row(label, measured, *((f"{target:g}x", ratio >= target and agreement < within) if target else ()))

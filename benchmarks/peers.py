"""Other libraries' gravity fields, set up for a chebgrav Model, each on one thread.

Every function takes a model and body-fixed points, (n, 3) in m, none of them at a pole. Converting the inputs
and the results is left out of the timed call, which favours the peer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from timing import alternately

from chebgrav import Model


class Peer(NamedTuple):
    """`run()` is the job to time, over all the points. `result()` is its answer in chebgrav's form."""

    name: str
    run: Callable[[], Any]
    result: Callable[[], np.ndarray]


def _spherical(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, longitude, distance, and at each point a matrix whose rows are north, west and up."""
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
    *coordinates, frames = _spherical(points)
    return pyharm.shs, (pyharm.crd.PointSctr.from_arrays(*coordinates), coefficients, model.degree), frames


def pyharm_acceleration(model: Model, points: np.ndarray) -> Peer:
    """One batch call. The result is (n, 3)."""
    synthesis, inputs, frames = _pyharm_inputs(model, points)

    def run() -> Any:
        return synthesis.point_grad1(*inputs)

    return Peer("pyharm", run, lambda: np.einsum("ip,pij->pj", run(), frames))


def pyharm_gradient(model: Model, points: np.ndarray) -> Peer:
    """Acceleration with gradient, which takes pyharm two batch calls. The result is the gradient."""
    synthesis, inputs, frames = _pyharm_inputs(model, points)

    def run() -> Any:
        return synthesis.point_grad1(*inputs), synthesis.point_grad2(*inputs)

    def result() -> Any:
        local = np.transpose(run()[1])[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        return frames.mT @ local @ frames

    return Peer("pyharm", run, result)


def pyshtools_calls(model: Model, points: np.ndarray) -> Peer:
    """One Python call for each point. The result is (n, 3)."""
    from pyshtools.gravmag import MakeGravGridPoint

    latitude, longitude, distance, frames = _spherical(points)
    if np.abs(latitude).max() > np.radians(89.999):
        raise ValueError("pyshtools ends the interpreter at a pole")
    coefficients, gm, radius = np.asfortranarray([model.c, model.s]), model.gm, model.radius
    places = np.transpose([distance, np.degrees(latitude), np.degrees(longitude)]).tolist()

    def run() -> Any:
        return [MakeGravGridPoint(coefficients, gm, radius, r, lat, lon) for r, lat, lon in places]

    def result() -> Any:
        up, south, east = np.transpose(run())
        return np.einsum("ip,pij->pj", [-south, -east, up], frames)

    return Peer("pyshtools", run, result)


def heyoka_acceleration(model: Model, points: np.ndarray) -> Peer:
    """One batch call, at the fastest settings found by trial on these points. The result is (n, 3).

    Outside compact mode it takes minutes to compile at degree 36, and heyoka caches the result on disk.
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
        function = heyoka.cfunc(
            expressions, position, compact_mode=compact_mode, batch_size=batch_size, fast_math=True
        )

        def run() -> Any:
            return function(inputs, outputs=outputs)

        return Peer("heyoka", run, lambda: run().T.copy())

    width = heyoka.recommended_simd_size()
    trials = peer(True, width), peer(False, 2 * width)
    return trials[np.argmin(alternately(*(trial.run for trial in trials), rounds=2))]

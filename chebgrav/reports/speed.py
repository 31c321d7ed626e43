"""How long a table and its harmonics take on this machine."""

import math
import time

import numpy as np

from chebgrav.field import Field, Floats
from chebgrav.tables.cells import directions
from chebgrav.tables.evaluation.evaluator import Evaluator

_ROUNDS, _POINTS = 12, 4000
_TIME_LIMIT = 0.5  # seconds for each field, past which no further round starts


def _seconds_per_point(field: Field, rounds: Floats) -> float:
    field.acceleration(rounds[0, :2])  # compiles
    best, end = math.inf, time.perf_counter() + _TIME_LIMIT
    for points in rounds:
        start = time.perf_counter()
        field.acceleration(points)
        stop = time.perf_counter()
        best = min(best, stop - start)
        if stop > end:
            break
    return best / rounds.shape[1]


def measure_speed(table: Evaluator) -> dict[str, float]:
    """Seconds per acceleration on one thread, in the quickest of several batches of scattered points.

    Each batch has new points, so that the table does not find the same cells in the processor's cache.
    """
    z, around, height = np.random.default_rng(0).random((3, _ROUNDS, _POINTS))
    low, high = table.altitude
    radius = table.radius + low + (high - low) * height
    rounds = directions(np.arccos(2 * z - 1), 2 * np.pi * around) * radius[..., None]
    fewer = _POINTS * 40**2 // max(table.model.degree, 40) ** 2 + 2  # batches of about the same duration
    ours, exact = _seconds_per_point(table, rounds), _seconds_per_point(table.harmonics, rounds[:, :fewer])
    return {"table_seconds": ours, "harmonics_seconds": exact, "speedup": exact / ours}

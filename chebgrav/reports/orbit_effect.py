"""What a table's error does to an orbit, beside what truncating the model does."""

import math
import warnings
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravError, ChebgravWarning
from chebgrav.field import Field, Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import Body, body_with_gm
from chebgrav.orbits.forces import Forces
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.tables.evaluator import Evaluator

_EPOCH = "2024-01-01T00:00:00 TT"
_INCLINATION = math.radians(87)
_SAMPLES = 721
_MOST_TURNS = 500  # around a small dense body, days would be a very long run
_TURNS_A_DAY = 15.4  # of an unknown body: how many low orbits it takes to spin once


def _spin_rate(table: Evaluator) -> tuple[str | None, float]:
    """The known body that has the table's GM, and how fast it turns."""
    if body := body_with_gm(table.gm):
        return str(body), body.orientation.rate
    return None, math.sqrt(table.gm / table.radius**3) / _TURNS_A_DAY


def _lower_degrees(degree: int) -> list[int]:
    return sorted({low for low in (degree // 4, degree // 2, degree - 1) if low >= 2}) or [0]


def orbit_effect(table: Evaluator, duration: float, progress: bool | None) -> dict[str, Any]:
    """Distances from the orbit in the full harmonics; or, under "skipped", why there is no such orbit.

    The orbit is near-polar and low in the table's range, where the field is roughest. All runs take the same
    steps, so that the integrator's own error cancels.
    """
    if table.quantity != "gravity":
        return {"skipped": "a magnetic field does not move an orbit"}
    if not duration:
        return {"skipped": "none was asked for"}
    low, high = max(table.altitude[0], 0.0), table.altitude[1]
    if high <= 0:
        return {"skipped": "the table lies below the reference radius"}
    # The margin leaves room for the orbit to wander.
    altitude = low + min((high - low) / 2, max(0.015 * table.radius, 0.05 * low))
    radius = table.radius + altitude
    duration = min(duration, _MOST_TURNS * 2 * math.pi * math.sqrt(radius**3 / table.gm))
    name, rate = _spin_rate(table)
    body, seconds = Body.spinning(rate), np.linspace(0, duration, _SAMPLES)
    start = State.from_elements(_EPOCH, table.gm, radius, i=_INCLINATION, raan=1.0, anomaly=0.7)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChebgravWarning)  # leaving the range or landing is reported below
        try:
            reference = propagate(start, duration, Forces(table.harmonics, body=body), progress=progress)
        except ChebgravError as error:
            return {"skipped": f"the orbit in the harmonics failed: {error}"}
        if reference.impact:
            return {"skipped": "a circular orbit in the table's range strikes the body"}
        path = reference.at(seconds).position

        def distances(field: Field) -> list[float]:
            found: Floats = np.full(_SAMPLES, np.inf)  # where the orbit does not get to
            try:
                forces = Forces(field, body=body)
                orbit = propagate(start, duration, forces, integrator=reference.replay(), progress=progress)
            except ChebgravError:
                return found.tolist()
            flown = seconds <= orbit.duration
            found[flown] = np.linalg.norm(orbit.at(seconds[flown]).position - path[flown], axis=1)
            return found.tolist()

        # A twin, so that the user's table neither raises nor counts points outside its range.
        ours = distances(Evaluator(table.request, table.plan, table.records))
        truncated = {
            n: distances(Harmonics(table.model.truncated(n))) for n in _lower_degrees(table.model.degree)
        }
    heights = np.linalg.norm(path, axis=1) - table.radius
    return {
        "body": name,
        "spin_rate": rate,
        "altitude": altitude,
        "inclination": _INCLINATION,
        "position": start.position.tolist(),
        "velocity": start.velocity.tolist(),
        "duration": duration,
        "share_in_range": float(np.mean((heights >= table.altitude[0]) & (heights <= high))),
        "seconds": seconds.tolist(),
        "table": {"largest": max(ours), "distance": ours},
        "truncated": [{"degree": n, "largest": max(far), "distance": far} for n, far in truncated.items()],
    }

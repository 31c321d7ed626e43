"""What a table's error does to an orbit, beside what truncating the model does."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravError, ChebgravWarning
from chebgrav.field import Field, Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import Body, body_with_gm
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.tables.evaluation.evaluator import Evaluator

_EPOCH = "2024-01-01T00:00:00 TT"
_INCLINATION = math.radians(87)
_SAMPLES = 721
_ENOUGH_IN_RANGE = 0.8  # the fraction of its time that the orbit should spend in the table's range
_MAX_REVOLUTIONS = 500  # around a small dense body, days would be a very long run
_REVOLUTIONS_PER_SPIN = 15.4  # assumed for an unknown body: low orbits in one rotation


def _spin_rate(table: Evaluator) -> tuple[str | None, float]:
    """The known body that has the table's GM, and its spin rate in rad/s."""
    if body := body_with_gm(table.gm):
        return str(body), body.orientation.rate
    return None, math.sqrt(table.gm / table.radius**3) / _REVOLUTIONS_PER_SPIN


def _lower_degrees(degree: int) -> list[int]:
    return sorted({low for low in (degree // 4, degree // 2, degree - 1) if low >= 2}) or [0]


def _distances(reference: Trajectory, field: Field, seconds: Floats, progress: bool | None) -> dict[str, Any]:
    """Distances from `reference` to the same orbit in `field`, with the same steps; inf after a failure."""
    found, forces = np.full(len(seconds), np.inf), replace(reference.forces, field=field)
    with suppress(ChebgravError):
        orbit = propagate(
            reference.start, seconds[-1], forces, integrator=reference.replay(), progress=progress
        )
        reached = seconds[seconds <= orbit.duration]
        found[: len(reached)] = np.linalg.norm(
            orbit.at(reached).position - reference.at(reached).position, axis=1
        )
    return {"largest": float(found.max()), "distance": found.tolist()}


def _compared(table: Evaluator, altitude: float, duration: float, progress: bool | None) -> dict[str, Any]:
    radius, (name, rate) = table.radius + altitude, _spin_rate(table)
    duration = min(duration, _MAX_REVOLUTIONS * 2 * math.pi * math.sqrt(radius**3 / table.gm))
    start = State.from_elements(_EPOCH, table.gm, radius, i=_INCLINATION, raan=1.0, anomaly=0.7)
    try:
        reference = propagate(
            start, duration, Forces(table.harmonics, body=Body.spinning(rate)), progress=progress
        )
    except ChebgravError as error:
        return {"skipped": f"the orbit in the harmonics failed: {error}"}
    if reference.impact:
        return {"skipped": "a circular orbit in the table's range hits the body"}
    seconds = np.linspace(0, duration, _SAMPLES)
    heights = np.linalg.norm(reference.at(seconds).position, axis=1) - table.radius
    # A copy, so that the user's table neither raises nor counts points outside its range.
    copy = Evaluator(table.request, table.plan, table.records)
    copy.harmonics = table.harmonics
    return {
        "body": name,
        "spin_rate": rate,
        "altitude": altitude,
        "inclination": _INCLINATION,
        "position": start.position.tolist(),
        "velocity": start.velocity.tolist(),
        "duration": duration,
        "share_in_range": float(np.mean((heights >= table.altitude[0]) & (heights <= table.altitude[1]))),
        "seconds": seconds.tolist(),
        "table": _distances(reference, copy, seconds, progress),
        "truncated": [
            {"degree": n, **_distances(reference, Harmonics(table.model.truncated(n)), seconds, progress)}
            for n in _lower_degrees(table.model.degree)
        ],
    }


def orbit_effect(table: Evaluator, duration: float, progress: bool | None) -> dict[str, Any]:
    """Distances from the orbit in the full harmonics; or, under "skipped", why there is no such orbit.

    The orbit is near-polar and low in the table's range, where the field is roughest, or in the middle if a
    low one leaves the range. All runs take the same steps, so that the integrator's own error cancels.
    """
    if table.quantity != "gravity":
        return {"skipped": "a magnetic field does not move an orbit"}
    if not duration:
        return {"skipped": "none was asked for"}
    low, high = max(table.altitude[0], 0.0), table.altitude[1]
    if high <= 0:
        return {"skipped": "the table lies below the reference radius"}
    middle, margin = (low + high) / 2, max(0.015 * table.radius, 0.05 * low)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChebgravWarning)  # the result itself reports these cases
        for altitude in sorted({min(low + margin, middle), middle}):
            found = _compared(table, altitude, duration, progress)
            if found.get("share_in_range", 0) > _ENOUGH_IN_RANGE:
                break
    return found

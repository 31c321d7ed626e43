"""The steps of `chebgrav demo` that propagate and fit an orbit. Each returns what it measured."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from chebgrav.field import Field, Floats
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.measurements.simulate import simulate_tracking
from chebgrav.fitting.orbit_fit import fit
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.tables.table import Table

T = TypeVar("T")

_ALTITUDE, _INCLINATION, _DAY = 500e3, math.radians(97.4), 86400.0
_NOISE = 0.05, 1e-4  # of a range, m, and of a range rate, m/s
_START_ERROR, _FORCE_FILE_TOLERANCE = 80.0, 500.0  # m


def _start(table: Table) -> State:
    radius = table.radius + _ALTITUDE
    return State.from_elements("2024-01-01T00:00:00 UTC", table.gm, radius, e=0.001, i=_INCLINATION)


def _timed(job: Callable[[], T]) -> tuple[T, float]:
    """The result, and the shortest time of a few runs, since the first may compile."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return result, min(times)


def _largest_distance(
    one: Callable[[Floats], Floats], other: Callable[[Floats], Floats], duration: float
) -> float:
    """Between two orbits, each given as its state vectors at an array of seconds."""
    seconds = np.linspace(0, duration, 1441)
    return float(np.linalg.norm((one(seconds) - other(seconds))[:, :3], axis=1).max())


def _propagate(table: Table, field: Field, duration: float) -> Trajectory:
    return propagate(_start(table), duration, Forces(field, body=EARTH), progress=False)


def propagate_both_ways(table: Table) -> dict[str, float]:
    """One day of a low orbit in the table and in the harmonics."""
    ours, table_seconds = _timed(lambda: _propagate(table, table, _DAY))
    exact, harmonics_seconds = _timed(lambda: _propagate(table, table.harmonics, _DAY))
    return {
        "altitude": _ALTITUDE,
        "duration": _DAY,
        "table_seconds": table_seconds,
        "harmonics_seconds": harmonics_seconds,
        "difference": _largest_distance(ours.vectors, exact.vectors, _DAY),
    }


def fit_with_force_file(table: Table) -> dict[str, Any]:
    """Fit noisy tracking of the orbit in the harmonics, with the table and a force file."""
    truth = _propagate(table, table.harmonics, _DAY / 2)
    tracking = simulate_tracking(truth, noise=_NOISE, seed=1)
    guess = State(truth.start.epoch, truth.start.position + _START_ERROR / math.sqrt(3), truth.start.velocity)
    result = fit(
        tracking, Forces(table, body=EARTH), start=guess, force_file=ForceFile(_FORCE_FILE_TOLERANCE)
    )
    return {
        "observations": len(tracking),
        "duration": truth.duration,
        "range_noise": _NOISE[0],
        "start_error": _START_ERROR,
        "converged": result.converged,
        "iterations": result.iterations,
        "rms": result.rms,
        "orbit_error": _largest_distance(result.orbit.vectors, truth.vectors, float(tracking.seconds[-1])),
        "force_file_hits": sum(step.hits for step in result.history),
        "field_evaluations": result.field_evaluations,
    }

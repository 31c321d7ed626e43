"""The points, orbits and data that several benchmarks use.

against_release.py runs this file with older revisions too, so it uses only released names.
"""

import math

import numpy as np

import chebgrav as cg

ALTITUDE, TOLERANCE = (300e3, 1000e3), 1e-12
EPOCH, DAY = "2024-01-01T00:00:00 UTC", 86400.0
SPIN_RATE = 7.292115e-5


def directions(count: int, seed: int = 0) -> np.ndarray:
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def scattered(model: cg.Model, count: int) -> np.ndarray:
    """Points in all directions, throughout ALTITUDE."""
    return directions(count) * (model.radius + np.random.default_rng(1).uniform(*ALTITUDE, (count, 1)))


def along_orbit(model: cg.Model, count: int, low: float = 310e3, high: float = 990e3) -> np.ndarray:
    """Body-fixed points 10 s apart on a path like an orbit inclined at 87°, between two altitudes.

    Its perigee advances by 1 % of a revolution in each, so that it comes to cross most cells of the range.
    """
    seconds, mean, tilt = np.arange(count) * 10.0, model.radius + (low + high) / 2, math.radians(87)
    angle = seconds * math.sqrt(model.gm / mean**3)
    distance = mean - (high - low) / 2 * np.cos(0.99 * angle)
    across = (np.cos(angle) + 1j * np.sin(angle) * math.cos(tilt)) * np.exp(-1j * SPIN_RATE * seconds)
    return distance[:, None] * np.stack([across.real, across.imag, np.sin(angle) * math.sin(tilt)], axis=1)


def cells_touched(table: cg.Table, points: np.ndarray) -> float:
    """The bytes of the cells that hold these body-fixed points."""
    cells = table.plan.layout.locate(points / table.radius)
    return len(np.unique(cells)) * table.nbytes / table.describe()["cells"]


def all_forces(field: cg.Field) -> cg.Forces:
    """The real Earth with every force, as `chebgrav fit` sets them by default."""
    others = {"drag": cg.Drag(0.01), "radiation": cg.Radiation(0.01), "tides": True, "relativity": True}
    return cg.Forces(field, cg.EARTH, third_bodies=[cg.SUN, cg.MOON], **others)


def simulated_tracking(forces: cg.Forces) -> tuple[cg.Tracking, cg.State]:
    """Twelve hours of noisy range and range rate of an orbit 500 km high, and a first guess 80 m off."""
    truth = cg.State.from_elements(EPOCH, forces.field.gm, 6878e3, 0.002, math.radians(66))
    tracking = cg.simulate_tracking(cg.propagate(truth, DAY / 2, forces), noise=(0.05, 1e-4))
    return tracking, cg.State(truth.epoch, truth.position + 80 / math.sqrt(3), truth.velocity)

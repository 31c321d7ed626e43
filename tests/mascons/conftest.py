import numpy as np
import pytest

import chebgrav as cg


@pytest.fixture(scope="session")
def rubble():
    """rubble(count) is that many unequal masses in an ellipsoid the size of Eros."""

    def make(count, seed=0, **options):
        random = np.random.default_rng(seed)
        points = random.normal(size=(count, 3))
        points *= (random.random(count) ** (1 / 3) / np.linalg.norm(points, axis=1))[:, None]
        gms = random.uniform(0.5, 1.5, count)
        return cg.Mascons(points * [17e3, 6e3, 5.5e3], gms * (4.463e5 / gms.sum()), **options)

    return make


@pytest.fixture(scope="session")
def shell():
    """shell(low, high, count) is both poles at `low`, and random points between the two distances."""

    def make(low, high, count):
        random = np.random.default_rng(1)
        points = random.normal(size=(count, 3))
        points *= (low * (high / low) ** random.random(count) / np.linalg.norm(points, axis=1))[:, None]
        return np.vstack([[0, 0, low], [0, 0, -low], points])

    return make

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.engine import ENGINES


@pytest.fixture(params=list(ENGINES), ids=lambda key: f"{key[0]}-{'un' * (not key[1])}normalized")
def engine(request):
    """Each (algorithm, normalized) in turn."""
    return request.param


@pytest.fixture(scope="session")
def synthetic():
    """synthetic(degree) is an Earth-sized model with seeded coefficients of size 1e-5/n², from degree 1."""

    def make(degree, order=None, decay=2):
        sizes = 1e-5 / np.maximum(np.arange(degree + 1.0), 1)[:, None] ** decay
        c, s = np.tril(np.random.default_rng(degree).normal(size=(2, degree + 1, degree + 1)) * sizes)
        c[0, 0] = 1
        return cg.Model(3.986004415e14, 6378136.3, c, s).truncated(degree, order)

    return make


@pytest.fixture(scope="session")
def miss():
    """miss(found, expected) is the norm of the difference over the norm of what was expected."""
    return lambda found, expected: np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


@pytest.fixture(scope="session")
def place():
    """place(distance, latitude, longitude), in degrees, is a Cartesian position."""

    def make(distance, latitude, longitude):
        north, east = np.radians([latitude, longitude])
        return distance * np.array(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )

    return make

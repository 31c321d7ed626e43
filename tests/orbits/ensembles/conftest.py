import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.ensembles import jobs


@pytest.fixture(scope="session")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=12), (-30e3, 50000e3))


@pytest.fixture(scope="session")
def cloud(circling):
    """cloud(count) is states within about 100 m and 0.1 m/s of one that is 500 km high."""

    def make(count, altitude=5e5, size=100.0):
        normal = np.random.default_rng(0).normal(size=(count, 6))
        return circling(altitude).vector + normal * np.repeat([size, size / 1e3], 3)

    return make


@pytest.fixture
def alone(monkeypatch):
    """The seconds from which each member that was not in lock step went on alone."""
    seconds, orbit = [], jobs._orbit

    def noted(scenario, job, leaver):
        seconds.append(leaver.seconds)
        return orbit(scenario, job, leaver)

    monkeypatch.setattr(jobs, "_orbit", noted)
    return seconds

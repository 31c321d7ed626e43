import math

import pytest

import chebgrav as cg

EPOCH = "2024-01-01T00:00:00 UTC"


@pytest.fixture
def read(tmp_path):
    """read(text) gives the observations of a file that holds this text, or these bytes."""

    def from_text(text, **options):
        (tmp_path / "file").write_bytes(text if isinstance(text, bytes) else text.encode())
        return cg.read_observations(tmp_path / "file", **options)

    return from_text


@pytest.fixture(scope="session")
def earth():
    """earth(degree) gives the forces of EGM2008 alone."""
    return lambda degree, **more: cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree)), cg.EARTH, **more)


@pytest.fixture(scope="session")
def truth():
    return cg.State.from_elements(EPOCH, cg.EARTH.gm, 6878e3, 0.002, math.radians(66))


@pytest.fixture(scope="session")
def wrong(truth):
    """A start 80 m off."""
    return cg.State(EPOCH, truth.position + 80 / math.sqrt(3), truth.velocity)


@pytest.fixture(scope="session")
def positions():
    """positions(start, forces, seconds) gives exact observations, and takes the keywords of Positions."""

    def observe(start, forces, seconds, noise=0.0, **more):
        orbit = cg.propagate(start, seconds[-1], forces)
        return cg.Positions(start.epoch, seconds, orbit.at(seconds).position + noise, **more)

    return observe

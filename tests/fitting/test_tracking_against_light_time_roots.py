"""The measurement model against the light-time equations solved by a root finder, and their differences."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

import chebgrav as cg
from chebgrav.fitting.measurements.model import WithoutPartials
from chebgrav.fitting.measurements.stations import geodetic

C = 299792458.0
PLACE = geodetic(0.4, -1.0, 900.0)
TIME = 700.0


def light_range(orbit, t, link, tag):
    def station(time):
        return cg.EARTH.rotation(orbit.start.epoch, time).T @ PLACE

    def satellite(time):
        return orbit.vectors(time)[:3]

    path = {
        "two-way": [station, satellite, station],
        "down": [satellite, station],
        "up": [station, satellite],
    }[link]
    path, sign = (path[::-1], -1) if tag == "receive" else (path, 1)

    def distance(here, there, start):
        return brentq(
            lambda d: np.linalg.norm(there(start + sign * d / C) - here(start)) - d, 0, 1e9, xtol=1e-9
        )

    total = 0.0
    for here, there in pairwise(path):
        total += distance(here, there, t + sign * total / C)
    return total / (len(path) - 1)


def computed(model, orbit):
    return -model.linearize(WithoutPartials(orbit))[0]


def model(epoch, link="two-way", tag="receive"):
    kinds = ["range", "range_rate", "range_rate"]
    data = cg.Tracking(
        epoch, [TIME] * 3, "A", kinds, 0.0, {"A": PLACE}, link=link, tag=tag, interval=[0, 0, 30]
    )
    return data.measurement_model(cg.EARTH, epoch)


@pytest.mark.parametrize("a", [6900e3, 300000e3])
@pytest.mark.parametrize("tag", ["receive", "transmit"])
@pytest.mark.parametrize("link", ["two-way", "down", "up"])
def test_values(earth, truth, a, link, tag):
    orbit = cg.propagate(cg.State.from_elements(truth.epoch, cg.EARTH.gm, a, 0.01, 0.6), 1000, earth(4))
    near = {offset: light_range(orbit, TIME + offset, link, tag) for offset in (-15, -2, -1, 0, 1, 2, 15)}
    distance, rate, mean_rate = computed(model(truth.epoch, link, tag), orbit)
    assert distance == pytest.approx(near[0], abs=2e-5)
    assert rate == pytest.approx((8 * (near[1] - near[-1]) - near[2] + near[-2]) / 12, abs=1e-5)
    assert mean_rate == pytest.approx((near[15] - near[-15]) / 30, abs=1e-6)


def test_partials_against_differences(earth, truth):
    measure = model(truth.epoch)
    jacobian = measure.linearize(cg.propagate(truth, 1000, earth(4), stm=True))[1]
    for column, change in enumerate(np.diag([10.0] * 3 + [0.01] * 3)):
        starts = [cg.State(truth.epoch, *(truth.vector + sign * change).reshape(2, 3)) for sign in (1, -1)]
        plus, minus = (computed(measure, orbit) for orbit in cg.propagate(starts, 1000, earth(4)))
        sizes = np.linalg.norm(jacobian.reshape(3, 2, 3)[:, column // 3], axis=1)
        assert np.abs((jacobian[:, column] - (plus - minus) / 2 / change.sum()) / sizes).max() < 1e-4  # v/c


def test_geodetic_matches_the_ellipsoid():
    assert geodetic(0, np.pi / 2, 10) == pytest.approx([0, 6378147, 0], abs=1e-6)
    assert geodetic(-np.pi / 2, 0) == pytest.approx([0, 0, -6356752.3142], abs=1e-3)

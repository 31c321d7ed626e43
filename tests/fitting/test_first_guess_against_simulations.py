"""Fits without a start, over seeded families of orbits that two close positions would not give."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.lambert import Centre, velocities_between
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.scenarios.fit import run_job

CASES = Path(__file__).parent / "cases"
EPOCH, HOUR = cg.Epoch("2025-05-01T00:00:00 UTC"), 3600.0


@cache
def forces_of(body):
    if body is cg.EARTH:
        return cg.Forces(cg.Harmonics(cg.load_model("EGM2008", 4)), body, third_bodies=[cg.SUN, cg.MOON])
    c, s = np.zeros((2, 3, 3))
    c[0, 0], c[2, 0], c[2, 2] = 1, {"mars": -8.75e-4, "moon": -9.1e-5, "jupiter": -6.57e-3}[body.name], 3e-5
    return cg.Forces(cg.Harmonics(cg.Model(body.gm, body.radius, c, s)), body, third_bodies=[cg.SUN])


def conic(rng, body, height, e, anomaly=None):
    """A state in a random plane, whose periapsis is `height` radii above the body."""
    angles = math.acos(rng.uniform(-1, 1)), *rng.uniform(0, math.tau, 2)
    anomaly = rng.uniform(0, math.tau) if anomaly is None else anomaly
    return cg.State.from_elements(EPOCH, body.gm, body.radius * (1 + height) / (1 - e), e, *angles, anomaly)


def low(rng, body=cg.EARTH):
    return conic(rng, body, rng.uniform(0.06, 0.25), rng.uniform(0, 0.02))


def from_the_earth(state):
    """A state about the Moon, as one about the Earth."""
    before, now, after = Ephemeris(cg.EARTH, EPOCH, np.array([-1.0, 0, 1])).position(cg.MOON)
    return cg.State(EPOCH, state.position + now, state.velocity + (after - before) / 2)


def flyby(rng, body=cg.EARTH):
    e = rng.uniform(1.05, 6)
    start = conic(rng, body, rng.uniform(0.05, 2), e, -rng.uniform(0.85, 0.97) * math.acos(-1 / e))
    crossing = 2 * math.hypot(*start.position) / math.hypot(*start.velocity)
    return body, start, np.linspace(0, crossing, rng.integers(4, 40))


def eccentric(rng):
    start = conic(rng, cg.EARTH, rng.uniform(0.1, 0.5), rng.uniform(0.6, 0.93))
    period = math.tau * math.sqrt(start.elements(cg.EARTH.gm).a ** 3 / cg.EARTH.gm)
    return cg.EARTH, start, period * rng.uniform(0.05, 1.4) * np.arange(10)


def lunar_orbit(rng):
    start = conic(rng, cg.MOON, rng.uniform(0.06, 1), rng.uniform(0, 0.4))
    return cg.EARTH, from_the_earth(start), rng.choice([600, HOUR, 3 * HOUR]) * np.arange(14)


def lunar_flyby(rng):
    periapsis = from_the_earth(conic(rng, cg.MOON, rng.uniform(0.1, 3), rng.uniform(1.3, 2.5), 0.0))
    start = cg.propagate(periapsis, -rng.uniform(6, 30) * HOUR, forces_of(cg.EARTH)).final
    return cg.EARTH, start, np.arange(0, 48, rng.choice([0.5, 2, 5])) * HOUR


def hourly(rng):
    return cg.EARTH, low(rng), HOUR * np.arange(rng.integers(4, 25))


def hours_apart(rng):
    return cg.EARTH, low(rng), rng.uniform(1.2, 12) * HOUR * np.arange(8)


def daily(rng):
    return cg.EARTH, low(rng), 24 * HOUR * np.arange(5)


def irregular(rng):
    return cg.EARTH, low(rng), np.cumsum([0, *rng.uniform(0.7, 6, 7)]) * HOUR


def passes(rng):
    """A few close positions at a time, with long gaps."""
    starts = np.cumsum([0, *rng.uniform(1.5, 20, 3)]) * HOUR
    return (
        cg.EARTH,
        low(rng),
        np.add.outer(starts, rng.choice([1.0, 30.0]) * np.arange(rng.integers(2, 12))).ravel(),
    )


def sparse_then_dense(rng):
    return cg.EARTH, low(rng), np.r_[np.arange(4) * 3 * HOUR, 12 * HOUR + 60 * np.arange(100)]


def other_body(rng):
    body = [cg.MARS, cg.MOON, cg.JUPITER][rng.integers(3)]
    if rng.random() < 0.3:
        return flyby(rng, body)
    return (
        body,
        conic(rng, body, rng.uniform(0.1, 1), rng.uniform(0, 0.3)),
        rng.uniform(1, 8) * HOUR * np.arange(9),
    )


FAMILIES = [
    *(flyby, eccentric, lunar_orbit, lunar_flyby, hourly, hours_apart, daily),
    *(irregular, passes, sparse_then_dense, other_body),
]


def simulated(family, seed):
    """Observations, their forces, the true positions and the noise. Every third seed has velocities."""
    rng = np.random.default_rng([seed, *family.__name__.encode()])
    body, start, seconds = family(rng)
    _, positions, velocities = cg.propagate(start, seconds[-1], forces_of(body)).at(seconds)
    noise = rng.choice([0.0, 1.0, 300.0])
    velocities = rng.normal(velocities, noise / 1e3) if seed % 3 == 2 else None
    data = cg.Positions(start.epoch, seconds, rng.normal(positions, noise), velocities=velocities)
    return data, forces_of(body), positions, noise


def assert_found(data, forces, positions, noise):
    result = cg.fit(data, forces)
    assert result.converged
    assert np.linalg.norm(result.orbit.at(data.seconds).position - positions, axis=1).max() < 0.1 + 5 * noise


@pytest.mark.filterwarnings("ignore:a lunar field is given")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_orbit_is_found(family, seed):
    assert_found(*simulated(family, seed))


def test_positions_whole_revolutions_apart_are_doubted():
    start, forces = cg.State.from_elements(EPOCH, cg.EARTH.gm, 26560e3, 0.01, 1.0), forces_of(cg.EARTH)
    seconds = 43078.0 * np.arange(5)
    positions = np.random.default_rng(0).normal(
        cg.propagate(start, seconds[-1], forces).at(seconds).position, 300
    )
    with pytest.warns(cg.ChebgravWarning, match="nearly in line with the centre"):
        cg.fit(cg.Positions(EPOCH, seconds, positions), forces)


@pytest.mark.parametrize("factor", [0.0, 1e-3, 10.0, -1.0, 1e6])
def test_wrong_velocities_do_no_harm(factor):
    data, *rest = simulated(hourly, 2)
    assert_found(replace(data, velocities=factor * data.velocities), *rest)


def test_two_positions_far_apart_are_ambiguous_without_a_velocity():
    start, forces = cg.State.from_elements(EPOCH, cg.EARTH.gm, 26e6, 0.1, 1.0), forces_of(cg.EARTH)
    seconds, positions, velocities = cg.propagate(start, 15 * HOUR, forces).at([0, 15 * HOUR])
    with pytest.raises(cg.ChebgravError, match="orbits pass through these two positions; give a third"):
        cg.fit(cg.Positions(EPOCH, seconds, positions), forces)
    result = cg.fit(cg.Positions(EPOCH, seconds, positions, velocities=velocities + 0.5), forces)
    assert result.state.velocity == pytest.approx(start.velocity, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "rms"), [("flyby.oem", 1e-3), ("lunar_from_earth.oem", 1e-3), ("hourly.csv", 0.1)]
)
def test_the_command_fits_files_without_a_start(name, rms):
    made_with = "sun,moon,drag,radiation,tides,relativity"
    result = run_job([CASES / name], {"field": "harmonics", "forces": made_with})
    assert result.converged
    assert result.rms < rms


def test_lambert_gives_the_velocity_of_curtis_example_5_2():
    first, second = np.array([[5000e3, 10000e3, 2100e3], [-14600e3, 2500e3, 7000e3]])
    velocity = next(velocities_between(first, second, HOUR, Centre(3.986e14, 6378e3)))
    assert velocity == pytest.approx([-5992.5, 1925.4, 3245.6], abs=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_every_lambert_orbit_arrives_and_one_is_the_true_one(seed):
    rng, gm = np.random.default_rng(seed), cg.EARTH.gm
    forces = cg.Forces(cg.Harmonics(cg.Model(gm, 6378e3, [[1.0]], [[0.0]])))
    start, seconds = conic(rng, cg.EARTH, rng.uniform(0.1, 1), rng.uniform(0, 0.6)), rng.uniform(1, 20) * HOUR
    end = cg.propagate(start, seconds, forces).final.position
    found = list(velocities_between(start.position, end, seconds, Centre(gm, 6378e3)))
    assert min(np.linalg.norm(found - start.velocity, axis=1)) < 1e-4
    inside = replace(forces, body=cg.Body.spinning(0.0, radius=0.0))
    for velocity in found:
        arrival = cg.propagate(cg.State(EPOCH, start.position, velocity), seconds, inside).final
        assert np.linalg.norm(arrival.position - end) < 1.0

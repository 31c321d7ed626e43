"""Orbits that pass a few metres under or over a surface, so that no integration point need lie inside."""

import erfa
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import chebgrav as cg
from chebgrav.orbits.ephemeris import Ephemeris

EPOCH = cg.Epoch("2024-01-01")
METHODS = ["gauss-jackson", "dop853"]
pytestmark = pytest.mark.filterwarnings("ignore:the orbit hits")


def point_mass(gm, radius):
    return cg.Harmonics(cg.Model(gm, radius, [[1.0]], [[0.0]]))


def before_periapsis(gm, periapsis, e, anomaly, angles):
    """The state at a true anomaly of an ellipse, and the seconds from there to any other."""
    a = periapsis / (1 - e)

    def time_at(true):
        eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(true / 2))
        return (eccentric - e * np.sin(eccentric)) * np.sqrt(a**3 / gm)

    start = cg.State.from_elements(EPOCH, gm, a, e, *angles, anomaly)
    return start, lambda true: time_at(true) - time_at(anomaly)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("depth", [10.0, 0.05])
def test_a_sphere_is_hit_at_keplers_time_and_a_pass_as_far_above_goes_on(method, way, depth):
    gm, radius, random = 4e14, 6.4e6, np.random.default_rng(0)
    forces = cg.Forces(point_mass(gm, radius))
    for _ in range(20):
        e, anomaly, angles = (
            random.uniform(0.02, 0.7),
            -way * random.uniform(0.01, 3),
            random.uniform(0, 3, 3),
        )
        start, seconds_to = before_periapsis(gm, radius - depth, e, anomaly, angles)
        entry = np.arccos(((radius - depth) * (1 + e) / radius - 1) / e)
        orbit = cg.propagate(start, seconds_to(way * 1.0), forces, integrator=method)
        assert orbit.impact == "spinning body"
        assert orbit.duration == pytest.approx(seconds_to(-way * entry), abs=1e-3)
        assert np.linalg.norm(orbit.final.position) == pytest.approx(radius, abs=1e-4)
        start, seconds_to = before_periapsis(gm, radius + depth, e, anomaly, angles)
        assert cg.propagate(start, seconds_to(way * 1.0), forces, integrator=method).impact is None


@pytest.mark.parametrize("method", METHODS)
def test_the_run_may_end_just_before_or_after_a_graze(method):
    forces = cg.Forces(point_mass(4e14, 6.4e6))
    start, seconds_to = before_periapsis(4e14, 6.4e6 - 10, 0.2, -2.0, (1, 2, 3))
    entry = cg.propagate(start, 1e4, forces, integrator=method, stm=True, memory=0).duration
    assert 3 < seconds_to(0) - entry < 4
    assert cg.propagate(start, entry - 0.01, forces, integrator=method).impact is None
    assert cg.propagate(start, entry + 0.01, forces, integrator=method).duration == pytest.approx(entry)


def height_over(body, position, seconds):
    """The geodetic height, by ERFA, of a position from the body's centre."""
    return erfa.gc2gde(body.radius, body.flattening, body.rotation(EPOCH, seconds) @ position)[2]


def skimming(body, height, random):
    """A position and velocity from the body, level at that height, and too fast to stay so low."""
    longitude, latitude, heading = random.uniform([0, -1.4, 0], [6.28, 1.4, 6.28])
    position = erfa.gd2gce(body.radius, body.flattening, longitude, latitude, height)
    east, up = erfa.s2c(longitude + np.pi / 2, 0), erfa.s2c(longitude, latitude)
    direction = np.cos(heading) * east + np.sin(heading) * np.cross(up, east)
    return np.array([position, 1.25 * np.sqrt(body.gm / body.radius) * direction]) @ body.rotation(EPOCH)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("centre", "body", "integrator"),
    [
        *((body, body, method) for body in (cg.EARTH, cg.SATURN) for method in METHODS),
        (cg.EARTH, cg.MOON, "dop853"),
        (cg.EARTH, cg.MOON, cg.Integrator(step=20.0)),
        (cg.MOON, cg.EARTH, "dop853"),
        (cg.MOON, cg.EARTH, cg.Integrator(step=15.0)),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*dop853")
def test_spheroids_and_third_bodies_against_erfas_geodetic_height(centre, body, integrator, way):
    field, random = point_mass(centre.gm, centre.radius), np.random.default_rng(1)

    def forces_with(surface):
        return (
            cg.Forces(field, surface) if body is centre else cg.Forces(field, centre, third_bodies=[surface])
        )

    def place(seconds):
        return Ephemeris(centre, EPOCH, np.array(seconds)).position(body)

    hollow = forces_with(cg.Body(body.name, body.orientation, body.gm, 1.0, 0.0, body.naif))
    for height in (-10.0, 10.0) * 3:
        position, velocity = skimming(body, height, random)
        there = cg.State(EPOCH, position + place(0.0), velocity + (place(10.0) - place(-10.0)) / 20)
        lead = way * random.uniform(300, 600)
        back = cg.propagate(there, -lead, hollow, integrator="dop853")
        orbit = cg.propagate(back.final, 2 * lead, forces_with(body), integrator=integrator)
        assert orbit.impact == (body.name if height < 0 else None)
        if height < 0:
            entry = brentq(
                lambda t, path=back: height_over(body, path.at(t).position - place(t), t), -lead, 0
            )
            assert orbit.duration == pytest.approx(lead + entry, abs=0.01)


@pytest.mark.parametrize("tolerance", [1e-15, 1e-6])
def test_a_fast_flyby_cannot_step_over_a_small_body(tolerance):
    forces, integrator = cg.Forces(point_mass(5.0, 250.0)), cg.Integrator(tolerance=tolerance)
    for distance in np.random.default_rng(2).uniform(1e6, 1e8, 5):
        hit, missed = (
            cg.propagate(
                cg.State(EPOCH, [-distance, aim, 0], [6e3, 0, 0]), 1e5, forces, integrator=integrator
            )
            for aim in (240.0, 260.0)
        )
        assert hit.duration == pytest.approx((distance - 70) / 6e3, abs=1e-5)
        assert missed.impact is None


@pytest.mark.parametrize("method", METHODS)
def test_a_graze_after_many_revolutions_is_the_first_that_goes_under(method):
    field = cg.Harmonics(cg.load_model("EGM2008", degree=4))
    start = cg.State.from_elements(EPOCH, field.gm, 7.2e6, 0.1, 1.0, 0, 0.5, 3.0)
    free = cg.propagate(start, 86400, cg.Forces(field, cg.Body.spinning(7e-5, 1.0)), integrator=method)
    seconds = np.arange(0, 86400, 5.0)
    near = seconds[np.linalg.norm(free.at(seconds).position, axis=1).argmin()]
    lowest = minimize_scalar(lambda t: np.linalg.norm(free.at(t).position), bounds=(near - 5, near + 5))
    assert lowest.x > 20000
    for margin in (1.0, -1.0):
        forces = cg.Forces(field, cg.Body.spinning(7e-5, lowest.fun + margin))
        orbit = cg.propagate(start, 86400, forces, integrator=method)
        assert orbit.duration == pytest.approx(lowest.x if margin > 0 else 86400, abs=3)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_inside_the_bulge_of_the_central_or_a_third_body_is_refused(method):
    inside = cg.EARTH.rotation(EPOCH)[0] * (cg.EARTH.radius - 1e3)
    earth = Ephemeris(cg.MOON, EPOCH, np.zeros(())).position(cg.EARTH)
    for forces, position in (
        (cg.Forces(point_mass(cg.EARTH.gm, 6378e3), cg.EARTH), inside),
        (cg.Forces(point_mass(cg.MOON.gm, 1738e3), cg.MOON, third_bodies=["earth"]), earth + inside),
    ):
        with pytest.raises(cg.ChebgravError, match="inside the Earth"):
            cg.propagate(cg.State(EPOCH, position, [0, 0, 8e3]), 0, forces, integrator=method)

import erfa
import numpy as np
import pytest
from scipy.optimize import newton

import chebgrav as cg
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.integrators.selection import Integrator

GM, RADIUS, DAY, EPOCH = 4e14, 6.4e6, 86400.0, "2024-01-01"
POINT = cg.Forces(cg.Harmonics(cg.Model(GM, RADIUS, [[1.0]], [[0.0]])))
METHODS = ["gauss-jackson", "dop853"]


def kepler(a, e, seconds):
    mean = np.sqrt(GM / a**3) * seconds
    anomaly = newton(lambda x: x - e * np.sin(x) - mean, mean, lambda x: 1 - e * np.cos(x), tol=1e-13)
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    return cg.State.from_elements(EPOCH, GM, a, e, 1.0, 2.0, 3.0, true)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("e", [0.0, 0.2, 0.73])
@pytest.mark.parametrize("duration", [DAY, -DAY, 1.5])
def test_dense_output_follows_keplers_equation(method, e, duration):
    a = 6.8e6 / (1 - e)
    orbit = cg.propagate(kepler(a, e, 0.0), duration, POINT, integrator=method)
    seconds = duration * np.append(np.random.default_rng(0).uniform(size=30), [0, 1e-5, 1])
    error = orbit.vectors(seconds) - [kepler(a, e, t).vector for t in seconds]
    assert np.abs(error[:, :3]).max() < 2e-4
    assert np.abs(error[:, 3:]).max() < 2e-7


def test_a_hyperbola_keeps_its_elements():
    elements = (-2e7, 1.4, 0.5, 1.0, 2.0)
    orbit = cg.propagate(cg.State.from_elements(EPOCH, GM, *elements, -2.0), DAY, POINT)
    assert orbit.final.elements(GM)[:5] == pytest.approx(elements, rel=1e-11)


@pytest.mark.parametrize(("e", "method"), [(0.01, "gauss-jackson"), (0.7, "dop853")])
def test_the_method_follows_the_orbit(e, method):
    assert cg.propagate(kepler(7e6 / (1 - e), e, 0.0), 60, POINT).integrator.method == method


@pytest.mark.parametrize("method", METHODS)
def test_out_and_back_with_a_rough_field(earth, circling, method):
    start, forces = circling(400e3), earth(60, third_bodies=["sun", "moon"])
    there = cg.propagate(start, DAY / 2, forces, integrator=method).final
    back = cg.propagate(there, -DAY / 2, forces, integrator=method).final
    assert back.epoch == start.epoch
    assert np.linalg.norm(back.position - start.position) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_shadow_edges_cost_no_accuracy_even_at_the_start(earth, circling, method):
    forces = earth(2, radiation=Radiation(0.02))
    scout, seconds = cg.propagate(circling(500e3), 6000, forces), np.arange(100, 5900.0)
    light = np.linalg.norm(scout.accelerations(seconds)["radiation"], axis=1)
    edge = seconds[np.abs(np.diff(light)).argmax()]
    for offset in (-40, -10, 0, 15, 1000):
        start = scout.at(min(edge + offset, 6000))
        fine = cg.propagate(start, DAY, forces, integrator=Integrator(step=2.0)).final
        ours = cg.propagate(start, DAY, forces, integrator=method).final
        assert np.linalg.norm(ours.position - fine.position) < 1.5e-3


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("lead", [3.0, 2000.0])
def test_impact_ends_the_orbit_at_keplers_time(method, way, lead):
    a, e = 7e6, 0.1
    anomaly = np.arccos((1 - RADIUS / a) / e)
    before_periapsis = (anomaly - e * np.sin(anomaly)) * np.sqrt(a**3 / GM)
    start = kepler(a, e, -way * (before_periapsis + lead))
    with pytest.warns(cg.ChebgravWarning, match="hits spinning body"):
        orbit = cg.propagate(start, way * DAY, POINT, integrator=method)
    assert orbit.duration == pytest.approx(way * lead, abs=1e-6)
    assert np.linalg.norm(orbit.final.position) == pytest.approx(RADIUS, abs=1e-3)
    with pytest.raises(cg.ChebgravError, match="where it hit"):
        orbit.at(way * (lead + 1))
    with pytest.raises(cg.ChebgravError, match="hits"):
        cg.propagate(start, way * DAY, POINT, integrator=method, impact="raise")
    assert cg.propagate(start, way * (lead - 0.5), POINT, integrator=method).impact is None


def test_a_launch_from_the_surface_comes_down_again():
    with pytest.warns(cg.ChebgravWarning, match="hits"):
        orbit = cg.propagate(cg.State(EPOCH, [RADIUS, 0, 0], [100, 0, 0]), DAY, POINT)
    assert orbit.duration == pytest.approx(200 * RADIUS**2 / GM, rel=1e-3)


def test_a_decaying_orbit_changes_method_and_lands_on_the_ellipsoid(earth, circling):
    start, forces = circling(240e3), earth(4, drag=Drag(0.01))
    assert cg.propagate(start, 600, forces).integrator.method == "gauss-jackson"
    with pytest.warns(cg.ChebgravWarning, match="hits earth"):
        orbit = cg.propagate(start, 30 * DAY, forces)
    assert orbit.integrator.method == "dop853"
    x, y, z = cg.EARTH.rotation(orbit.final.epoch) @ orbit.final.position
    assert np.hypot(np.hypot(x, y) / 6378137.0, z / 6356752.314) == pytest.approx(1, abs=1e-8)
    with pytest.warns(cg.ChebgravWarning, match="sinks too far"):
        cg.propagate(start, orbit.duration - 3000, forces, integrator="gauss-jackson")


def test_a_fall_into_a_point_mass_is_an_error():
    forces = cg.Forces(POINT.field, cg.Body.spinning(0, radius=0))
    with pytest.raises(cg.ChebgravError, match=r"step shrank|no finite value"):
        cg.propagate(cg.State(EPOCH, [7e6, 0, 0], [0, 0, 0]), DAY, forces)


def test_replayed_steps_give_the_same_bits(earth, circling):
    start, forces = circling(400e3, e=0.5), earth(8, radiation=Radiation(0.01))
    orbit = cg.propagate(start, DAY, forces)
    again = cg.propagate(start, DAY, forces, integrator=orbit.replay())
    assert again.final == orbit.final
    assert again.evaluations <= min(orbit.evaluations, orbit.replay().points(DAY))
    with pytest.raises(cg.ChebgravError, match="steps to replay"):
        cg.propagate(start, -DAY, forces, integrator=orbit.replay())


def test_an_orbit_of_the_sun_that_meets_the_earth_takes_adaptive_steps_and_hits_it():
    sun = cg.Harmonics(cg.Model(cg.SUN.gm, cg.SUN.radius, [[1.0]], [[0.0]]))
    earth = erfa.epv00(*cg.Epoch(EPOCH).julian("TT"))[0]
    offset = np.array([0, 0, 1e8])
    start = cg.State(EPOCH, erfa.DAU * earth["p"] + offset, erfa.DAU / DAY * earth["v"] - offset / 1e5)
    with pytest.warns(cg.ChebgravWarning, match="hits earth"):
        orbit = cg.propagate(start, 30 * DAY, cg.Forces(sun, cg.SUN, third_bodies=["earth", "moon"]))
    assert orbit.integrator.method == "dop853"
    assert orbit.duration < DAY

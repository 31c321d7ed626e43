"""Orbits near a polyhedron against SciPy's integration in the rotating frame."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chebgrav as cg

EPOCH, RATE = "2030-01-01T00:00:00 UTC", 2.5e-4
SPIN = cg.Body.spinning(RATE, name="rock")
pytestmark = pytest.mark.filterwarnings("ignore:the orbit hits")


def landing(body, state, duration=3e4):
    """The seconds and the body-fixed place."""
    w = np.array([0, 0, RATE])

    def slope(t, y):
        return [*y[3:], *body.acceleration(y[:3]) - 2 * np.cross(w, y[3:]) - np.cross(w, np.cross(w, y[:3]))]

    def ground(t, y):
        return body.altitude(y[:3])

    ground.terminal, start = True, [*state[:3], *state[3:] - np.cross(w, state[:3])]
    run = solve_ivp(slope, (0, duration), start, "DOP853", events=ground, rtol=1e-12, atol=1e-12, max_step=30)
    return run.t[-1], run.y[:3, -1]


@pytest.mark.parametrize("integrator", ["auto", cg.Integrator(step=2.0)])
@pytest.mark.parametrize("duration", [3e4, -3e4])
def test_an_orbit_stops_on_the_real_surface(peanut, integrator, duration):
    state = np.array([100, -1500, 900, 0.1, 0.05, 0])  # over the neck, within the enclosing sphere
    orbit = cg.propagate(
        cg.State(EPOCH, state[:3], state[3:]), duration, cg.Forces(peanut, body=SPIN), integrator=integrator
    )
    seconds, place = landing(peanut, state, duration)
    assert orbit.impact == "rock"
    assert orbit.duration == pytest.approx(seconds, abs=1e-3)
    np.testing.assert_allclose(SPIN.rotation(EPOCH, orbit.duration) @ orbit.final.position, place, atol=1e-3)
    assert -1e-9 <= orbit.ground_track(orbit.duration).altitude < 1e-6


@pytest.mark.parametrize(("depth", "hits"), [(0.05, True), (-0.05, False)])
def test_a_fast_pass_that_clips_an_edge_is_seen(box, depth, hits):
    forces = cg.Forces(cg.Polyhedron(*box(500, 500, 500), gm=1), body=cg.Body.spinning(0.0))
    start = cg.State(EPOCH, [500 - depth - 3e4, 500 + 3e4, 0], [1e3, -1e3, 0])
    orbit = cg.propagate(start, 60.0, forces)
    assert bool(orbit.impact) == hits
    assert orbit.duration == pytest.approx(30 if hits else 60, abs=1e-6)


def test_ejecta_leave_the_ground_and_come_back(pebble):
    forces, corners = cg.Forces(pebble, body=SPIN), pebble.vertices[pebble.faces[:30]]
    up = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    up, places = up / np.linalg.norm(up, axis=1, keepdims=True), corners.mean(axis=1)
    states = np.hstack([places, 0.05 * up + np.cross([0, 0, RATE], places)])
    cloud = cg.propagate_ensemble(EPOCH, states, 1e4, forces, field="exact")
    assert cloud.stopped.all()
    assert cloud.seconds.min() > 100
    assert abs(pebble.altitude(cloud.final_fixed(SPIN))).max() < 1e-6
    states[:, 3:] -= 0.1 * up
    assert cg.propagate_ensemble(EPOCH, states, 1e4, forces, field="exact").seconds.max() < 1e-6


def test_a_cloud_lands_alike_on_the_table(pebble, tmp_path):
    states = np.random.default_rng(0).normal([0, 1200, 300, 0, 0, 0], [50, 50, 50, 0.05, 0.05, 0.05], (12, 6))
    forces = cg.Forces(pebble, body=SPIN)
    cloud = cg.propagate_ensemble(EPOCH, states, 3e4, forces, field="table", path=tmp_path / "c.zarr")
    assert cloud.about["field"] == "pebble, 236 faces, table within 1e-06"
    for member in range(3):
        seconds, place = landing(pebble, states[member])
        assert cloud.seconds[member] == pytest.approx(seconds, abs=0.01)
        np.testing.assert_allclose(cloud.final_fixed(SPIN)[member], place, atol=0.005)
    assert "touchdowns" in cg.EnsembleReport(cloud, forces=forces).figures


def test_the_altitude_of_an_event_is_from_the_surface(peanut):
    start = cg.State(EPOCH, [100, -1500, 900], [0.1, 0.05, 0])
    orbit = cg.propagate(start, 3e4, cg.Forces(peanut, body=SPIN), events=[cg.Altitude(25.0, stop=True)])
    assert peanut.altitude(SPIN.rotation(EPOCH, orbit.duration) @ orbit.final.position) == pytest.approx(
        25, abs=1e-4
    )


def test_a_start_under_the_ground_is_refused(peanut):
    forces = cg.Forces(peanut, body=SPIN)
    with pytest.raises(cg.ChebgravError, match="m under the surface"):
        cg.propagate(cg.State(EPOCH, [-1500, 0, 0], [0, 1, 0]), 100.0, forces)
    with pytest.warns(cg.ChebgravWarning, match="fail"):
        cloud = cg.propagate_ensemble(EPOCH, [[0, 5e3, 0, 0.5, 0, 0], [-1500, 0, 0, 0, 1, 0]], 100.0, forces)
    assert cloud.outcome.tolist() == ["completed", "failed"]


def test_a_shape_far_from_its_origin_warns(box):
    vertices, faces = box(500, 500, 500)
    forces = cg.Forces(cg.Polyhedron(vertices + 500, faces, 2000), body=SPIN)
    with pytest.warns(cg.ChebgravWarning, match="centre of mass is 866 m"):
        cg.propagate(cg.State(EPOCH, [5e3, 0, 0], [0, 0.16, 0]), 100.0, forces)


def test_the_choice_weighs_the_build(pebble, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    job = cg.State(EPOCH, [3e3, 0, 0], [0, -0.2, 0]), 1e4, cg.Forces(pebble, body=SPIN), 1e-4
    assert cg.choose_field(*job).field is pebble
    assert cg.choose_field(*job, runs=1e4).field.tolerance == 1e-4
    assert "cache" in cg.choose_field(*job).reason
    assert cg.choose_field(*job[:3], 1e-3).field.tolerance == 1e-4
    assert cg.choose_field(*job[:3], 1e-5).field is pebble
    at_rest = cg.propagate_ensemble(EPOCH, [[0, 900, 0, 0, 0, 0]], 1e4, job[2], tolerance=1e-3)
    assert (at_rest.outcome[0], at_rest.about["field_reason"]) == (
        "impact with rock",
        "the cache had one, within 0.0001",
    )


def test_a_users_field_may_hold_a_polyhedron_of_its_own(pebble):
    own = SimpleNamespace(gm=pebble.gm, polyhedron="another library's")
    own.potential, own.acceleration, own.gradient = pebble.potential, pebble.acceleration, pebble.gradient
    start = cg.State(EPOCH, [3e3, 0, 0], [0, -0.2, 0])
    theirs, ours = (cg.propagate(start, 1e3, cg.Forces(field, body=SPIN)).final for field in (own, pebble))
    np.testing.assert_allclose(theirs.position, ours.position, atol=1e-6)

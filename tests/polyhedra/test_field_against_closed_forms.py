"""The exact field against a box's closed form in mpmath, and against polyhedral-gravity's values."""

import itertools
import json
import math
import pickle

import mpmath
import numpy as np
import pytest

import chebgrav as cg

G, SIDES = 6.6743e-11, (500.0, 500.0, 500.0)


def cube_potential(*point):
    """That of a right prism, over G ρ."""
    total = 0
    for signs in itertools.product((-1, 1), repeat=3):
        corner = [sign * side - at for sign, side, at in zip(signs, SIDES, point, strict=True)]
        r = mpmath.norm(corner)
        for x, y, z in corner, corner[1:] + corner[:1], corner[2:] + corner[:2]:
            total += math.prod(signs) * (x * y * mpmath.log(z + r) - x * x / 2 * mpmath.atan(y * z / (x * r)))
    return total


def apart(ours, theirs):
    return np.linalg.norm(np.subtract(ours, theirs)) / np.linalg.norm(theirs)


@pytest.mark.parametrize(
    "point",
    [
        (700, 100, -300),
        (500.001, 499, 20),
        (120, -340, 410),
        (4000, 3000, -4000),
        (5e3, 4e3, 3e3),
        (1e7, 2e6, 3e6),
    ],
)
def test_a_cube_has_its_closed_form(box, point):
    values, axes = cg.Polyhedron(*box(*SIDES), 2000.0).evaluate(point), np.eye(3, dtype=int)
    with mpmath.workdps(50):
        derivative = lambda orders: G * 2000 * float(mpmath.diff(cube_potential, point, orders.tolist()))  # noqa: E731
        expected = (
            derivative(0 * axes[0]),
            [*map(derivative, axes)],
            [[derivative(a + b) for a in axes] for b in axes],
        )
    errors = list(map(apart, values, expected))
    assert max(errors[:2]) < 1e-12
    assert errors[2] < 1e-10  # a millimetre from a face, the position's own rounding counts


@pytest.mark.parametrize("point", [(500, 500, 500), (500, 500, 100), (500, 0, 0), (500, 123, -77)])
def test_values_on_the_surface_are_the_limits(box, point):
    values = cg.Polyhedron(*box(*SIDES), 2000.0).evaluate(point)
    with mpmath.workdps(60):
        beside = [mpmath.mpf(x) + mpmath.mpf("1e-20") for x in point]
        expected = [
            G * 2000 * float(mpmath.diff(cube_potential, beside, k, h=1e-30))
            for k in np.eye(4, dtype=int)[:, 1:].tolist()
        ]
    assert apart(values.potential, expected[0]) < 1e-13
    assert apart(values.acceleration, expected[1:]) < 1e-13
    assert np.isfinite(values.gradient).all()


def long_gradient(body, point):
    """Werner and Scheeres's, in extended precision."""
    corners = body.vertices.astype(np.longdouble)[body.faces] - point
    following, r = np.roll(corners, -1, axis=1), np.linalg.norm(corners, axis=2)
    edges, normals = (
        following - corners,
        np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]),
    )
    lengths, areas = np.linalg.norm(edges, axis=2), np.linalg.norm(normals, axis=1, keepdims=True)
    logs = 2 * np.arctanh(lengths / (r + np.roll(r, -1, axis=1)))
    below = r.prod(axis=1) + (np.roll(r, 1, axis=1) * (corners * following).sum(axis=2)).sum(axis=1)
    angles, n = 2 * np.arctan2((normals * corners[:, 0]).sum(axis=1), below), normals / areas
    slopes = (np.cross(edges, n[:, None]) * (logs / lengths)[..., None]).sum(axis=1) - angles[:, None] * n
    return (G * body.density * n.T @ slopes).astype(float)


def test_real_shapes_match_polyhedral_gravity(shared):
    models = json.loads((shared / "reference/polyhedron_values.json").read_text())["models"]
    assert len(models) >= 2
    for file, model in models.items():
        body = cg.Polyhedron.read(shared / "data/shapes" / file, model["density"], unit="km")
        assert body.volume == pytest.approx(model["volume"], rel=1e-12)
        positions = np.array([point["position"] for point in model["points"]])
        batch = body.evaluate(np.tile(positions, (20, 1)))
        for row, point in enumerate(model["points"]):
            # At ten radii the reference's own gradient has lost digits: it is up to 1.3e-9 off.
            is_far = np.linalg.norm(positions[row]) > 8 * body.radius
            gradient = long_gradient(body, positions[row]) if is_far else point["gradient"]
            assert apart(gradient, point["gradient"]) < 2e-9
            for values in body.evaluate(positions[row]), [each[row] for each in batch]:
                assert max(map(apart, values, (point["potential"], point["acceleration"], gradient))) < 1e-10
            assert body.contains(positions[row]) == point["inside"]


def test_the_gradients_trace_tells_the_inside(peanut):
    points = np.random.default_rng(0).uniform(-2500, 2500, (3000, 3)) * [1, 0.6, 0.6]
    inside, trace = peanut.contains(points), np.trace(peanut.gradient(points), axis1=1, axis2=2)
    assert 300 < inside.sum() < 2700
    np.testing.assert_allclose(trace / (4 * np.pi * G * 2000), -1.0 * inside, atol=1e-11)


def test_a_batch_is_its_single_points(peanut):
    random = np.random.default_rng(2)
    edges = peanut.vertices[peanut.faces[:40, :2]].mean(axis=1)
    points = np.vstack(
        [peanut.vertices[:40], edges, random.normal(size=(200, 3)) * 10 ** random.uniform(2, 6, (200, 1))]
    )
    batch = peanut.evaluate(points, threads=2)
    for row, point in enumerate(points):
        single = peanut.evaluate(point)
        assert all(apart(batch[k][row], single[k]) < 1e-10 for k in range(2 if row < 80 else 3))
    assert np.isfinite(batch.gradient).all()
    points[150, 1] = np.nan
    with pytest.raises(cg.ChebgravError, match=r"position \[150\].* not finite"):
        peanut.acceleration(points)


def test_a_box_has_its_volume_centre_altitude_and_harmonics(box):
    vertices, faces = box(300, 200, 100)
    body = cg.Polyhedron(vertices + np.array([10, 20, 30]), faces, gm=5.0)
    assert body.volume == pytest.approx(48e6)
    assert body.center_of_mass == pytest.approx([10, 20, 30])
    assert body.centered().altitude([[0, 0, 90], [303, 204, 0], [0, 0, 100.001]]) == pytest.approx(
        [-10, 5, 1e-3]
    )
    model = body.centered().to_model(4)
    assert model.c[2, 0] * 5**0.5 * model.radius**2 == pytest.approx((100**2 - (300**2 + 200**2) / 2) / 3)
    point = [700.0, -500, 400]
    assert apart(cg.Harmonics(body.to_model(50)).acceleration(point), body.acceleration(point)) < 1e-12
    assert (pickle.loads(pickle.dumps(body)).altitude(point), body.gm) == (body.altitude(point), 5.0)


def test_a_cavity_is_outside(box):
    (outer, faces), inner = box(*SIDES), box(100, 100, 100)
    hollow = cg.Polyhedron(np.vstack([outer, inner[0]]), np.vstack([faces, 8 + inner[1][:, ::-1]]), 2000.0)
    whole, hole, point = cg.Polyhedron(outer, faces, 2000.0), cg.Polyhedron(*inner, 2000.0), [30.0, 40, 50]
    assert hollow.contains([point, [300, 0, 0]]).tolist() == [False, True]
    assert apart(hollow.potential(point), whole.potential(point) - hole.potential(point)) < 1e-13

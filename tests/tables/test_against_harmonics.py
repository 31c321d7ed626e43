"""Tables against the reference engine, at points that are chosen without the table's help."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from llvmlite import binding
from scipy.special import sph_harm_y

import chebgrav as cg
from chebgrav.tables.cells import directions

LOW, HIGH = 284e3, 891e3


@pytest.fixture(scope="module")
def model():
    return cg.load_model("EGM2008", degree=36)


@pytest.fixture(scope="module")
def table(model):
    return cg.Table.build(model, altitude=(LOW, HIGH), tolerance=1e-10, outside="raise")


def scattered(table, count, seed=1):
    random = np.random.default_rng(seed)
    points = random.normal(size=(count, 3))
    radii = table.radius + random.uniform(*table.altitude, count)
    return points * (radii / np.linalg.norm(points, axis=1))[:, None]


def on_faces(table):
    """Points on, and just beside, the faces of shells, bands and cells, where the look-up is a toss-up."""
    layout, random = table.plan.layout, np.random.default_rng(2)
    cells = np.concatenate([layout.first_cell[:-1], layout.first_cell[1:] - 1])
    cells = np.tile(np.concatenate([cells, random.integers(layout.cells, size=300)]), 6)
    local = random.choice([-1, 1], (len(cells), 3)) * (1 + random.choice([-1e-13, 0, 1e-13], (len(cells), 3)))
    points = layout.points(cells, local) * table.radius
    distance = np.linalg.norm(points, axis=1, keepdims=True)
    return points / distance * np.clip(distance, *np.add(table.radius, table.altitude))


def at_poles_and_date_line(table):
    axes = [[0, 0, 1], [0, 0, -1], [-1, 0.0, 0], [-1, -0.0, 0], [-1, 1e-300, 0], [1e-320, 0, 1], [0, -1, 0]]
    near = directions(np.geomspace(1e-14, 0.2, 30)[:, None], np.linspace(-np.pi, np.pi, 9)).reshape(-1, 3)
    radii = table.radius + np.linspace(*table.altitude, 3)
    return np.multiply.outer(radii, np.vstack([axes, near, -near])).reshape(-1, 3)


def awkward(table):
    return np.vstack([scattered(table, 3000), on_faces(table), at_poles_and_date_line(table)])


def worst_error(table, points):
    difference = table.acceleration(points) - cg.Harmonics(table.model).acceleration(points)
    return np.max(np.linalg.norm(difference, axis=1) * np.sum(points**2, axis=1)) / table.gm


def test_the_tolerance_holds_and_is_not_bought_with_waste(table):
    assert table.tolerance / 30 < worst_error(table, awkward(table)) <= table.plan.bound <= table.tolerance
    assert table.tolerance / 30 < table.check.worst_error <= table.plan.bound


def test_potential_and_gradient(table, model):
    points = awkward(table)
    ours, exact = table.evaluate(points), cg.Harmonics(model).evaluate(points)
    assert np.abs(ours.potential / exact.potential - 1).max() < 1e-12
    error = np.linalg.norm(ours.gradient - exact.gradient, axis=(1, 2))
    assert np.max(error / np.linalg.norm(exact.gradient, axis=(1, 2))) < 1e-7
    assert np.array_equal(ours.gradient, ours.gradient.mT)


def test_against_80_bit_values(reference):
    table = cg.Table.build(cg.load_model("EGM2008", degree=120), altitude=(299e3, 301e3), tolerance=1e-12)
    cases = [
        case
        for case in reference("field_values")["cases"]
        if "EGM2008" in case["model"]
        and case["degree"] == case["order"] == 120
        and abs(np.linalg.norm(case["position"]) - table.radius - 300e3) < 1e3
    ]
    assert len(cases) >= 5
    for case in cases:
        g = table.gm / np.dot(case["position"], case["position"])
        assert np.linalg.norm(table.acceleration(case["position"]) - case["acceleration"]) < 1e-12 * g


def test_one_point_a_batch_and_threads_agree_bit_for_bit(table):
    points = awkward(table)[::3]
    batch = table.evaluate(points)
    for name in ("potential", "acceleration", "gradient"):
        method, expected = getattr(table, name), getattr(batch, name)
        assert np.array_equal(method(points), expected)
        assert np.array_equal(method(points, threads=3), expected)
        assert np.array_equal([method(point) for point in points], expected)


def test_eight_threads_on_one_table(table):
    points = scattered(table, 2000)
    expected = table.acceleration(points)

    def both_ways(_):
        return table.acceleration(points), [table.acceleration(point) for point in points]

    with ThreadPoolExecutor(8) as pool:
        for batch, singles in pool.map(both_ways, range(8)):
            assert np.array_equal(batch, expected)
            assert np.array_equal(singles, expected)


def test_c21_alone_pulls_sideways_at_the_pole():
    c = np.zeros((3, 3))
    c[2, 1] = 1e-6
    table = cg.Table.build(cg.Model(4e14, 6.4e6, c, np.zeros((3, 3))), (1e5, 1e6), 1e-12)
    for z in (7e6, -7e6):
        expected = np.sign(z) * 4e14 * 6.4e6**2 / 7e6**4 * np.sqrt(15) * 1e-6
        assert table.acceleration([0, 0, z])[0] == pytest.approx(expected, abs=1e-11)


def random_model(seed):
    random = np.random.default_rng(seed)
    degree = int(random.integers(1, 14))
    n = np.arange(degree + 1)[:, None]
    c, s = (
        np.tril(random.normal(size=(2, degree + 1, degree + 1))) * 10 ** random.uniform(-7, -2) / (n + 1) ** 2
    )
    c[0, 0], s[:, 0] = 1, 0
    model = cg.Model(10 ** random.uniform(0, 17), 10 ** random.uniform(0, 8), c, s)
    return model.truncated(degree, int(random.integers(degree + 1)))


@pytest.mark.parametrize("seed", range(9))
def test_random_bodies_at_every_tolerance(seed):
    model, tolerance = random_model(seed), float(f"1e-{6 + seed}")
    low = model.radius * (0.3 - 0.04 * seed)
    table = cg.Table.build(model, (low, low + model.radius * 30 / 3**seed), tolerance, outside="raise")
    assert worst_error(table, awkward(table)) <= table.plan.bound <= tolerance


def test_a_field_with_one_sharp_feature():
    """A mass just under the surface is far rougher there than its spectrum says, so the plan is refined."""
    n = np.arange(61)
    waves = sph_harm_y(n[:, None], n, 1.0, 2.0) * (-1.0) ** n * np.sqrt(4 * np.pi * np.where(n, 2, 1))
    waves *= (1e-6 * 0.95**n / (2 * n + 1))[:, None]
    waves[0, 0] = 1
    table = cg.Table.build(cg.Model(1.0, 1.0, waves.real, waves.imag), (0.01, 0.05), 1e-9)
    random = np.random.default_rng(0)
    above = directions(random.normal(1, 0.05, 20_000), random.normal(2, 0.05, 20_000)) * 1.01
    assert worst_error(table, np.vstack([above, awkward(table)])) <= table.plan.bound <= 1e-9


@pytest.mark.parametrize(
    ("path", "degree", "altitude", "tolerance"),
    [
        ("moon/jgl_150q1.txt", 60, (30e3, 120e3), 1e-9),
        ("small_bodies/eros_16.txt", 16, (20e3, 100e3), 1e-14),
    ],
)
def test_other_bodies(shared, path, degree, altitude, tolerance):
    table = cg.Table.build(cg.load_model(shared / "data/models" / path, degree=degree), altitude, tolerance)
    assert worst_error(table, awkward(table)) <= table.plan.bound <= tolerance


@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_other_processors(table, tmp_path, features):
    """Without AVX-512 the vectors are half as wide and are lowered differently."""
    host = binding.get_host_cpu_features().flatten().split(",")
    if not set(filter(None, features.split(","))) <= set(host):
        pytest.skip(f"this processor lacks {features}")
    points = awkward(table)[::5]
    table.save(tmp_path / "table.zarr")
    np.save(tmp_path / "points.npy", points)
    script = """
import json, numpy as np, chebgrav as cg
table, points = cg.Table.open("table.zarr"), np.load("points.npy")
batch, single = table.evaluate(points), table.acceleration(points[0])
print(json.dumps([batch.acceleration.tolist(), batch.gradient.tolist(), single.tolist()]))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    acceleration, gradient, single = json.loads(done.stdout)
    expected = table.evaluate(points)
    assert np.abs(acceleration - expected.acceleration).max() < 0.1 * table.tolerance * 8
    assert np.abs(gradient - expected.gradient).max() < 1e-9 * np.abs(expected.gradient).max()
    assert single == acceleration[0]

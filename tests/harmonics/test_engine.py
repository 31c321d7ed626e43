"""What every engine promises: poles, threads, limits and bad input."""

import gc
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import compiled
from chebgrav.harmonics.engine import ENGINES


def scattered(count):
    rng = np.random.default_rng(1)
    directions = rng.normal(size=(count, 3))
    return (
        directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(6.4e6, 9e6, (count, 1))
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_c21_alone_pulls_sideways_at_a_pole(engine, sign):
    c = np.zeros((3, 3))
    c[2, 1] = 1e-6
    field = cg.Harmonics(cg.Model(4e14, 6e6, c, 0 * c), *engine, central=False)
    sideways = sign * np.sqrt(15) * 1e-6 * 4e14 * 6e6**2 / 7e6**4  # V = √15 C21 GM R² xz / r⁵
    np.testing.assert_allclose(field.acceleration([0, 0, sign * 7e6]), [sideways, 0, 0], rtol=2e-15)


@pytest.mark.parametrize("offset", [1e-9, 1e-20, 1e-33, 1e-150, 1e-310])
def test_a_pole_is_the_limit_of_nearby_points(engine, offset, synthetic, miss):
    field = cg.Harmonics(synthetic(40), *engine, central=False)
    for near, at in zip(field.evaluate([offset, -offset, -7e6]), field.evaluate([0, 0, -7e6]), strict=True):
        assert miss(near, at) < 1e-13


@pytest.mark.parametrize(
    ("degree", "order"), [(1, 0), (1, 1), (7, 7), (8, 8), (9, 1), (17, 7), (17, 8), (24, 16)]
)
def test_a_lower_order_equals_zeroed_coefficients(engine, degree, order, synthetic, miss):
    model = synthetic(degree, order)
    square = cg.Model(model.gm, model.radius, model.c, model.s)
    found = cg.Harmonics(model, *engine, central=False).evaluate(scattered(9))
    for value, expected in zip(
        found, cg.Harmonics(square, "pines", central=False).evaluate(scattered(9)), strict=True
    ):
        assert miss(value, expected) < 1e-14


def test_batch_single_and_threaded_results_are_identical(engine, synthetic):
    field, points = cg.Harmonics(synthetic(30), *engine), scattered(50)
    values = field.evaluate(points)
    for name, expected in values._asdict().items():
        method = getattr(field, name)
        np.testing.assert_array_equal([method(point) for point in points], expected)
        np.testing.assert_array_equal(method(points, threads=8), expected)


@pytest.mark.parametrize(
    ("position", "message"),
    [
        ([np.nan, 0, 7e6], "not finite"),
        ([0, np.inf, 7e6], "not finite"),
        ([0, 0, 0], "centre of the body"),
        ([7000, 0, 0], "km"),
        ([1e200, 0, 0], "no finite value"),
    ],
)
def test_bad_positions(engine, position, message, synthetic):
    field = cg.Harmonics(synthetic(4), *engine)
    with pytest.raises(cg.ChebgravError, match=rf"position \[1\].*{message}"):
        field.acceleration([[7e6, 0, 0], position])


@pytest.mark.parametrize("algorithm", ["gottlieb", "pines", "lear"])
def test_an_overflow_is_a_status_and_leaves_the_handle_usable(algorithm, kernel_type):
    field = cg.Harmonics(cg.load_model("EGM96"), algorithm)
    handle, out = field.handle(), np.zeros(compiled.OUTPUTS)
    expected = field.acceleration([7e6, 1e6, 2e6])
    del field
    gc.collect()

    def call(*position):
        kernel = kernel_type(int(handle[compiled.FUNCTION]))
        return kernel(handle.ctypes.data, *position, compiled.GRADIENT, out.ctypes.data)

    assert call(7e5, 1e4, 1e4) == compiled.BAD_POSITION
    assert call(7e6, 1e6, 2e6) == compiled.OK
    np.testing.assert_array_equal(out[1:4], expected)


def test_a_degree_past_the_limit_is_refused(engine):
    limit = ENGINES[engine][1]
    zonal = np.zeros((limit + 2, 1))
    with pytest.raises(cg.ChebgravError, match=f"only to degree {limit}.*has degree {limit + 1}"):
        cg.Harmonics(cg.Model(4e14, 6e6, zonal, zonal), *engine)


def test_bad_arguments(synthetic):
    with pytest.raises(cg.ChebgravError, match="load_model"):
        cg.Harmonics("EGM96")
    with pytest.raises(cg.ChebgravError, match="'pines', 'lear'; got 'cunningham'"):
        cg.Harmonics(synthetic(2), "cunningham")
    with pytest.raises(cg.ChebgravError, match="central must be True or False"):
        cg.Harmonics(synthetic(2), central="no")
    with pytest.raises(AttributeError, match="cannot be changed"):
        cg.Harmonics(synthetic(2)).central = False


def test_a_pickled_copy_is_the_same_field(engine, synthetic):
    field = cg.Harmonics(synthetic(5), *engine, central=False)
    expected = field.acceleration(scattered(3))
    copy = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(copy.acceleration(scattered(3)), expected)
    assert copy.fingerprint == field.fingerprint


def test_the_fingerprint_is_the_text_that_force_files_store(engine, synthetic):
    model, (algorithm, normalized) = synthetic(5), engine
    for central in True, False:
        expected = f"harmonics {model.fingerprint} {algorithm} {normalized} {central}"
        assert cg.Harmonics(model, algorithm, normalized, central).fingerprint == expected


def test_a_processor_without_wide_vectors_gives_the_same_field(tmp_path, miss):
    script = (
        "import sys, pickle, chebgrav as cg\n"
        "field = cg.Harmonics(cg.load_model('EGM2008'), central=False)\n"
        "sys.stdout.buffer.write(pickle.dumps(field.evaluate(pickle.load(sys.stdin.buffer))))"
    )
    points = np.vstack([scattered(20), [0, 0, 7e6]])
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(points),
        env=environment,
        capture_output=True,
        check=True,
    )
    expected = cg.Harmonics(cg.load_model("EGM2008"), central=False).evaluate(points)
    for found, value in zip(pickle.loads(run.stdout), expected, strict=True):
        assert miss(found, value) < 1e-14

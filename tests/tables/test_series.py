"""The parts of a table, each against an independent calculation."""

import mpmath
import numba
import numpy as np
import pytest
from numpy.polynomial import chebyshev

import chebgrav as cg
from chebgrav import compiled
from chebgrav.tables.building.expansion import ShellSeries, _wave_series, legendre_column
from chebgrav.tables.cells import Layout, directions
from chebgrav.tables.evaluation import lookup, series
from chebgrav.tables.terms import Terms, term_indices


def cube(indices, coefficients):
    full = np.zeros((indices.max() + 1,) * 3)
    full[tuple(indices.T)] = coefficients
    return full


@pytest.mark.parametrize(("n", "m", "latitude"), [(0, 0, 5), (2, 2, 40), (85, 1, 89), (2190, 800, 68)])
def test_legendre_functions_against_mpmath(n, m, latitude):
    with mpmath.workdps(60):
        x = mpmath.sin(mpmath.radians(latitude))
        norm = mpmath.sqrt((2 if m else 1) * (2 * n + 1) * mpmath.factorial(n - m) / mpmath.factorial(n + m))
        expected = float((-1) ** m * norm * mpmath.legenp(n, m, x, maxprec=20000))
    assert legendre_column(m, n, np.radians([90.0 - latitude]))[-1, 0] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("half_width", [1e-5, 3e-3, 0.26])
def test_the_series_of_a_wave_against_mpmath(half_width):
    found = _wave_series(half_width, 101, 22)
    for k in 0, 1, 2, 37, 100:
        with mpmath.workdps(40):
            exact = [complex((2 - (j == 0)) * 1j**j * mpmath.besselj(j, k * half_width)) for j in range(23)]
        allowed = 2e-15 * np.abs(exact) if k * half_width < 1 else 2e-14
        assert np.all(np.abs(found[:, k] - exact) <= allowed)


@pytest.mark.parametrize("count", [24, 25, 90])  # fewer cells than twice the order, so that orders fold
def test_cells_of_a_band_sum_to_the_potential(count):
    model, indices = cg.load_model("EGM2008", degree=40), term_indices(0, 24)
    cells = ShellSeries(model, 40, 0.95, 0.9, 24).bands([0.7], 0.1)[0].cells(count, indices)
    u, v, w = np.random.default_rng(count).uniform(-1, 1, (3, 50))
    exact = cg.Harmonics(model, central=False)
    for column in (0, 7, count - 1):
        r = model.radius / (0.925 + 0.025 * u)
        points = directions(0.7 + 0.05 * v, (2 * column + 1 + w) * np.pi / count - np.pi) * r[:, None]
        summed = chebyshev.chebval3d(u, v, w, cube(indices, cells[column]))
        assert np.abs(summed - exact.potential(points) * r / model.gm).max() < 1e-17


@pytest.mark.parametrize("south", [False, True])
def test_a_cap_sums_to_the_potential(south):
    model, indices = cg.load_model("EGM2008", degree=40), term_indices(0, 16)
    (cell,) = ShellSeries(model, 40, 0.95, 0.92, 16).cap(0.03, south, indices)
    u, v, w = np.random.default_rng(0).uniform(-1, 1, (3, 50))
    r, x, y = model.radius / (0.935 + 0.015 * u), v * np.sin(0.03), w * np.sin(0.03)
    points = np.transpose([x, y, (-1) ** south * np.sqrt(1 - x * x - y * y)] * r)
    expected = cg.Harmonics(model, central=False).potential(points) * r / model.gm
    assert np.abs(chebyshev.chebval3d(u, v, w, cube(indices, cell)) - expected).max() < 1e-17


@pytest.mark.parametrize(("degree", "leading"), [(2, 1), (3, 3), (7, 2), (8, 7), (11, 4), (16, 8), (19, 1)])
def test_the_vector_sum_against_numpy(degree, leading):
    @numba.njit
    def summed(buffer, record, point):
        series.polynomials(degree, leading, 2, buffer, point)
        return series.series(degree, leading, 2, buffer, record)

    terms, random = Terms(degree, leading), np.random.default_rng(degree)
    sizes = np.where(terms.indices.sum(axis=1) <= leading, 1, 1e-3)
    record = terms.pack(random.normal(size=(1, len(sizes))) * sizes)
    full = cube(terms.indices, terms.unpack(record)[0])
    # NaN on both sides and in the buffer would spoil the sum if a lane strayed.
    padded = np.concatenate([np.full(128, 255, np.uint8), record[0], np.full(128, 255, np.uint8)])
    buffer = compiled.aligned_zeros(series.BUFFER_WORDS)
    buffer.view(np.uint8)[:] = 255
    for point in [*random.uniform(-1, 1, (3, 3)), np.array([1.0, -1.0, 1.0])]:
        found = summed(buffer.ctypes.data, padded.ctypes.data + 128, tuple(point))
        for value, axes in zip(found, ["", "0", "1", "2", "00", "01", "02", "11", "12", "22"], strict=True):
            derivative = full
            for axis in axes:
                derivative = chebyshev.chebder(derivative, axis=int(axis))
            expected = chebyshev.chebval3d(*point, derivative)
            assert value == pytest.approx(expected, abs=1e-9 * degree ** (1 + 2 * len(axes)))


def test_the_compiled_angles_against_numpy():
    angles = numba.njit(lambda x, y, z: lookup.spherical(x, y, z))
    points = np.random.default_rng(0).normal(size=(3000, 3))
    for x, y, z in np.vstack(
        [points, np.sign(points[:30]), points[:30] * [1, 0, 1], points[:30] * [0, 1, 0]]
    ):
        _, _, colatitude, revolutions = angles(x, y, z)
        assert abs(colatitude - np.arctan2(np.hypot(x, y), z)) < 7e-16
        assert abs(revolutions - (np.arctan2(y, x) / (2 * np.pi) + 0.5)) < 3e-16
        assert 0 <= int(revolutions * 2**24) <= 2**24  # as the look-up truncates it


GOOD = {"shell_edges": [0.9, 0.8], "shell_bands": [7], "band_cells": [1, 4, 9, 12, 9, 5, 1]}


def test_a_point_made_in_a_cell_is_located_there():
    layout = Layout([0.9, 0.8, 0.5], [7, 8], [*GOOD["band_cells"], 1, 4, 5, 6, 7, 8, 9, 1])
    cells = np.tile(np.arange(layout.cells), 20)
    local = np.random.default_rng(0).uniform(-1, 1, (len(cells), 3))
    assert np.array_equal(layout.locate(layout.points(cells, local)), cells)


@pytest.mark.parametrize(
    "flaw",
    [
        {"shell_edges": [0.8, 0.9]},
        {"shell_edges": [0.9, np.nan]},
        {"shell_edges": [0.9, 0.8, 0.7]},
        {"shell_bands": [8]},
        {"shell_bands": [7.5]},
        {"band_cells": [1, 4, 0, 12, 9, 5, 1]},
        {"band_cells": [1, 4, -3, 12, 9, 5, 1]},
        {"band_cells": [2, 4, 9, 12, 9, 5, 1]},
        {"band_cells": [1, 4, 2**62, 2**62, 9, 5, 1]},
    ],
)
def test_an_inconsistent_layout_is_refused(flaw):
    with pytest.raises(cg.ChebgravError, match="inconsistent"):
        Layout(**GOOD | flaw)

import numpy as np
import pytest

import chebgrav as cg


def errors(field, exact, points):
    difference = np.linalg.norm(field.acceleration(points) - exact.acceleration(points), axis=1)
    return difference * np.sum(points**2, axis=1) / exact.gm


def test_coefficients_match_pyshtools(rubble):
    legendre = pytest.importorskip("pyshtools.legendre")
    body, degree = rubble(5, radius=20e3), 60
    n, m = np.tril_indices(degree + 1)
    expected = 0
    for (x, y, z), gm in zip(body.positions, body.gms, strict=True):
        d = np.linalg.norm([x, y, z])
        phase = np.exp(1j * m * np.arctan2(y, x))
        expected += gm / body.gm * (d / 20e3) ** n * legendre.PlmBar(degree, z / d) * phase / (2 * n + 1)
    model = body.to_model(degree)
    assert (model.gm, model.radius, model.degree) == (body.gm, 20e3, degree)
    assert np.abs(model.c[n, m] + 1j * model.s[n, m] - expected).max() < 1e-15


@pytest.mark.parametrize("degree", [0, 1, 2, 10, 40])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_with_masses_of_both_signs(rubble, shell, degree, seed):
    body = rubble(700 if seed else 6, seed)
    body = cg.Mascons(body.positions, body.gms * np.where(np.arange(len(body)) % 5, 1, -1))
    altitude = body.radius * 0.1 * (seed + 1)
    points = shell(body.radius + altitude, body.radius + 1.1 * altitude, 2000)
    assert (
        0
        < errors(cg.Harmonics(body.to_model(degree)), body, points).max()
        <= body.truncation_error(degree, altitude)
    )


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 0, 0), (0.2, -0.3, -0.9)])
@pytest.mark.parametrize(("degree", "altitude"), [(3, 500), (50, 100), (1500, 5)])
def test_the_bound_is_reached_above_one_mass(direction, degree, altitude):
    up = np.array([direction]) / np.linalg.norm(direction)
    body = cg.Mascons(1000 * up, 7.0)
    found = errors(cg.Harmonics(body.to_model(degree)), body, (1000 + altitude) * up)[0]
    assert found == pytest.approx(body.truncation_error(degree, altitude), rel=1e-8)


def test_degree_needed_is_the_lowest_that_meets_the_bound(rubble):
    body = rubble(50)
    degree = body.degree_needed(5e3, 1e-10)
    assert body.truncation_error(degree, 5e3) <= 1e-10 < body.truncation_error(degree - 1, 5e3)


@pytest.fixture(scope="module")
def tabulated(rubble):
    body = rubble(10_000)
    return body, body.tabulate((3e3, 100e3), 1e-9)


def test_ten_thousand_masses_tabulated_to_1e_9(tabulated, shell):
    body, table = tabulated
    low = body.radius + 3e3
    tips = body.positions[np.argsort(np.linalg.norm(body.positions, axis=1))[-200:]]
    tips = tips * (low / np.linalg.norm(tips, axis=1, keepdims=True))
    points = np.vstack([tips, shell(low, low + 1, 5000), shell(low, body.radius + 100e3, 20_000)])
    assert 0 < errors(table, body, points).max() <= table.tolerance == 1e-9
    assert table.outside_count == 0
    assert table.check.worst_error <= 1e-9


def test_below_its_range_a_table_gives_the_direct_sum(rubble):
    body = rubble(20)
    table, inside = body.tabulate((20e3, 30e3), 1e-7), [[0, 9e3, 0], [1e3, 0, 8e3]]
    with pytest.warns(cg.ChebgravWarning, match="direct summation"):
        assert np.array_equal(table.acceleration(inside), body.acceleration(inside))
    with pytest.raises(cg.ChebgravError, match="outside the table's range"):
        body.tabulate((20e3, 30e3), 1e-7, outside="raise").acceleration([25e3, 0, 0])


@pytest.mark.parametrize("lowest", [0, -100, -10e3])
def test_a_range_inside_the_enclosing_sphere_is_refused(rubble, lowest):
    body = rubble(20)
    with pytest.raises(cg.ChebgravError, match=r"does not converge.*encloses the masses"):
        body.tabulate((lowest, 10e3), 1e-9)


@pytest.mark.parametrize("cut", [lambda model: model, lambda model: model.truncated(5)])
def test_a_converted_model_remembers_where_it_holds(rubble, cut):
    model = cut(rubble(20).to_model(8))
    with pytest.raises(cg.ChebgravError, match="does not converge"):
        cg.Table.build(model, (-100, 10e3), 1e-6)
    with pytest.warns(cg.ChebgravWarning, match="more than the table's tolerance"):
        cg.Table.build(model, (20e3, 30e3), 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda body: body.tabulate((10, 1e3), 1e-9), "too slowly"),
        (lambda body: body.tabulate(5e3), "must be a pair"),
        (lambda body: body.tabulate((9e3, 5e3)), "must rise"),
        (lambda body: body.tabulate((5e3, 9e3), 1e-3), "tolerance"),
        (lambda body: body.to_model(10**6), "from 0 to 1500"),
        (lambda body: cg.Mascons([0, 0, 0], 1).to_model(2), "give Mascons a radius"),
    ],
)
def test_bad_requests_are_refused(rubble, call, message):
    with pytest.raises(cg.ChebgravError, match=message):
        call(rubble(20))


@pytest.mark.parametrize("streamed", [False, True])
def test_a_stored_table_never_answers_from_the_cut_series(rubble, tmp_path, streamed):
    body, path = rubble(20), tmp_path / "rubble.zarr"
    table = body.tabulate((20e3, 30e3), 1e-7, **({"path": path} if streamed else {}))
    if not streamed:
        table.save(path)
    again = cg.Table.open(path)
    assert np.array_equal(again.acceleration([0, 40e3, 0]), table.acceleration([0, 40e3, 0]))
    with pytest.raises(cg.ChebgravError, match="outside the table's range"):
        again.acceleration([0, 9e3, 0])

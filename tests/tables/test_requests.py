"""What a table does with unusual settings and positions."""

import gc
import weakref

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.tables.building import bands
from chebgrav.tables.planning import error_budget

RANGE = (300e3, 900e3)


@pytest.fixture(scope="module")
def model():
    return cg.load_model("EGM2008", degree=12)


@pytest.fixture
def table(model):
    return cg.Table.build(model, RANGE, 1e-8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tolerance": 1e-15}, "1e-14 to 1e-06; got 1e-15"),
        ({"tolerance": 1e-3}, "1e-14 to 1e-06; got 0.001"),
        ({"tolerance": np.nan}, "finite"),
        ({"altitude": 300e3}, "pair"),
        ({"altitude": (900e3, 300e3)}, "must rise.*900 to 300 km"),
        ({"altitude": (300e3, np.inf)}, "highest altitude"),
        ({"altitude": (-7e6, 0)}, "-7000 to 0 km"),
        ({"cell_size": 5}, "radians in Python"),
        ({"chebyshev_degree": 40}, "2 to 19; got 40"),
        ({"outside": "extrapolate"}, "'harmonics', 'raise'"),
        ({"model": "EGM2008"}, "load_model"),
    ],
)
def test_bad_settings_are_named(model, settings, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.Table.build(**{"model": model, "altitude": RANGE} | settings)


def test_a_range_that_looks_like_km_gets_a_hint(model):
    with pytest.warns(cg.ChebgravWarning, match="metres"):
        cg.Table.build(model, (300, 1000), 1e-8)


def test_cell_size_and_degree_by_hand(model):
    table = cg.Table.build(model, RANGE, 1e-8, cell_size=np.radians(6), chebyshev_degree=7)
    assert table.plan.terms.degree == 7
    assert np.allclose(np.degrees(table.plan.layout.band_heights), 6)
    assert table.plan.layout.band_cells.max() == 60
    assert table.check.worst_error <= 1e-8


def test_the_degree_follows_a_cell_size_set_by_hand(model):
    small, large = (cg.Table.build(model, RANGE, 1e-9, cell_size=np.radians(size)) for size in (4, 15))
    assert small.plan.terms.degree < large.plan.terms.degree


def test_cells_set_by_hand_that_cannot_meet_the_tolerance(model):
    with pytest.raises(
        cg.ChebgravError, match=r"cells of 20° with Chebyshev degree 4 may be off by .* 1e-12"
    ):
        cg.Table.build(model, RANGE, 1e-12, cell_size=np.radians(20), chebyshev_degree=4)


def test_a_low_degree_gets_narrow_cells_beside_the_caps():
    table = cg.Table.build(cg.load_model("EGM2008", degree=8), RANGE, 1e-7, chebyshev_degree=3)
    assert table.nbytes < 10e6
    assert table.check.worst_error <= 1e-7


def test_a_plan_that_underestimates_the_error_is_refined_after_the_check(model, monkeypatch):
    usual = cg.Table.build(model, RANGE, 1e-8)
    monkeypatch.setattr(error_budget, "allowance", lambda request: 8 * request.tolerance)
    table = cg.Table.build(model, RANGE, 1e-8)
    assert usual.check.worst_error * 8 > 1e-8  # so the first plan did miss
    assert table.verify(seed=5).worst_error <= 1e-8


def test_a_build_that_comes_out_wrong_fails(model, monkeypatch):
    fill = bands.fill

    def spoiled(request, terms, *arguments):
        return terms.pack(terms.unpack(fill(request, terms, *arguments)) * 1.001)

    monkeypatch.setattr(bands, "fill", spoiled)
    with pytest.raises(cg.ChebgravError, match="1e-08"):
        cg.Table.build(model, RANGE, 1e-8)


def test_outside_the_range_the_harmonics_answer_with_one_warning(table, model):
    points = np.array([[7e6, 0, 0], [0, 9e6, 0], [0, 0, 6.5e6]])
    with pytest.warns(cg.ChebgravWarning, match="300 to 900 km") as caught:
        found = table.evaluate(points)
    assert caught[0].filename == __file__
    for ours, exact in zip(found, cg.Harmonics(model).evaluate(points), strict=True):
        assert np.array_equal(ours[1:], exact[1:])
    assert np.array_equal(table.acceleration(points[1]), found.acceleration[1])
    assert table.outside_count == 3


def test_outside_the_range_can_be_an_error(model):
    table = cg.Table.build(model, RANGE, 1e-8, outside="raise")
    for height in (RANGE[0] - 1e-3, RANGE[1] + 1e-3):
        with pytest.raises(cg.ChebgravError, match=r"position \[1\] is at .*300 to 900 km"):
            table.acceleration([[7e6, 0, 0], [0, model.radius + height, 0]])


@pytest.mark.parametrize("outside", ["harmonics", "raise"])
def test_bad_positions_are_named(model, outside):
    table = cg.Table.build(model, RANGE, 1e-8, outside=outside)
    for point, message in [
        ([np.nan, 0, 7e6], "not finite"),
        ([0, -np.inf, 0], "not finite"),
        ([0, 0, 0], "centre of the body"),
        ([7000, 0, 0], "in km"),
        ([1e300, 1e300, 0], "1e\\+300|range"),
    ]:
        batch = np.tile([7e6, 0, 0], (300, 1))
        batch[200] = point
        for method in (table.potential, table.acceleration, table.gradient):
            for positions in (point, np.array(point, float), batch):
                with pytest.raises(cg.ChebgravError, match=message):
                    method(positions)


def test_a_table_is_freed_as_soon_as_it_is_dropped(model):
    table = cg.Table.build(model, RANGE, 1e-8)
    table.acceleration(np.array([7e6, 0, 0]))
    gone = weakref.ref(table)
    gc.disable()
    try:
        del table
        assert gone() is None
    finally:
        gc.enable()

import dataclasses
import json
import math

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.magnetic import load_magnetic_field
from chebgrav.reports.accuracy import default_points
from chebgrav.tables.cells import directions

QUICK = {"points": 10_000, "duration": 0}


@pytest.fixture(scope="module")
def report(table):
    return cg.TableReport(table)


def error_at(table, position):
    exact = cg.Harmonics(table.model).acceleration(position)
    return np.linalg.norm(table.acceleration(position) - exact) * np.dot(position, position) / table.gm


def test_the_worst_error_is_real_and_no_random_point_beats_it(table, report):
    numbers = report.numbers
    assert report.passed
    assert numbers["cells_visited"] == numbers["cells"] == table.plan.layout.cells
    assert numbers["worst_error"] == pytest.approx(
        error_at(table, numbers["worst_at"]["position"]), rel=1e-4, abs=0
    )
    assert 0.95 * table.verify(100_000, seed=5).worst_error < numbers["worst_error"] < table.tolerance
    for profile in (numbers["by_latitude"], numbers["by_altitude"]):
        assert max(profile["worst"]) == numbers["worst_error"]
        assert np.all(np.greater(profile["worst"], profile["rms"]))
    assert json.loads(json.dumps(numbers, allow_nan=False)) == numbers


def test_the_gradient_error_matches_a_direct_sample(table, report):
    random = np.random.default_rng(1)
    direction, radius = random.normal(size=(5000, 3)), table.radius + random.uniform(300e3, 1000e3, 5000)
    points = direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
    difference = table.gradient(points) - cg.Harmonics(table.model).gradient(points)
    errors = np.linalg.norm(difference, axis=(1, 2)) * radius**3 / table.gm
    assert report.numbers["gradient"]["rms_error"] == pytest.approx(
        np.sqrt(np.mean(errors**2)), rel=0.2, abs=0
    )
    assert report.numbers["gradient"]["worst_error"] > errors.max()


def test_jumps_are_of_the_size_of_the_errors(report):
    for kind in report.numbers["jumps"].values():
        assert 0.05 < kind["largest"] / report.numbers["worst_error"] < 2


def test_the_same_error_on_both_sides_of_a_face_is_no_jump(table):
    shifted = cg.Table(table.request, table.plan, table.records, table.check)
    shifted.harmonics = cg.Harmonics(table.model.truncated(19))
    numbers = cg.TableReport(shifted, **QUICK).numbers
    assert max(kind["largest"] for kind in numbers["jumps"].values()) < numbers["worst_error"] / 100


def test_sizes_and_times_are_consistent(table, report):
    numbers = report.numbers
    assert numbers["speedup"] == numbers["harmonics_seconds"] / numbers["table_seconds"]
    assert sum(shell["cells"] for shell in numbers["shells"]) == numbers["cells"]
    assert sum(shell["nbytes"] for shell in numbers["shells"]) == pytest.approx(table.nbytes, rel=0.01)


def test_the_orbit_differences_match_a_run_of_our_own(table, report):
    orbit = report.numbers["orbit"]
    assert (orbit["body"], orbit["share_in_range"], orbit["duration"]) == ("the Earth", 1, 3 * 86400)
    start = cg.State("2024-01-01T00:00:00 TT", orbit["position"], orbit["velocity"])
    fields = table, cg.Harmonics(table.model.truncated(10)), cg.Harmonics(table.model)
    body = cg.Body.spinning(orbit["spin_rate"])
    ours, cut, full = (cg.propagate(start, 3 * 86400, cg.Forces(f, body=body)).final.position for f in fields)
    assert [run["degree"] for run in orbit["truncated"]] == [5, 10, 19]
    assert orbit["table"]["distance"][-1] == pytest.approx(np.linalg.norm(ours - full), rel=0.05)
    assert orbit["truncated"][1]["distance"][-1] == pytest.approx(np.linalg.norm(cut - full), rel=1e-3)
    assert 0 < orbit["table"]["largest"] < orbit["truncated"][-1]["largest"] / 100


def test_the_planners_estimate_is_not_used(table):
    claimed = dataclasses.replace(table.request, tolerance=1e-13)
    plan, check = (
        dataclasses.replace(table.plan, bound=0.0),
        dataclasses.replace(table.check, worst_error=0.0),
    )
    report = cg.TableReport(cg.Table(claimed, plan, table.records, check), **QUICK)
    assert report.passed is False
    assert report.numbers["cells_failed"] > table.plan.layout.cells / 2


@pytest.mark.parametrize("seed", range(12))
def test_a_spoiled_cell_is_found_and_located(table, spoil, seed):
    layout, random = table.plan.layout, np.random.default_rng(seed)
    cell = [0, layout.cells - 1, 1][seed] if seed < 3 else int(random.integers(layout.cells))
    term = random.permutation(table.plan.terms.indices)[0]
    # Just enough to pass the tolerance where the term is steepest, and perhaps nowhere else.
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9) * (1 - 1e-6)] * 3), axis=-1).reshape(-1, 3)
    points = layout.points(np.full(len(grid), cell), grid) * table.radius
    moved = spoil(table, cell, term, 1e-8).acceleration(points) - table.acceleration(points)
    effect = np.max(np.linalg.norm(moved, axis=1) * np.sum(points**2, axis=1)) / table.gm
    spoiled = spoil(table, cell, term, 1e-8 * 2 * table.tolerance / effect)

    report = cg.TableReport(spoiled, duration=0)
    numbers = report.numbers
    assert report.passed is False
    assert [found["cell"] for found in numbers["failed_cells"]] == [numbers["worst_at"]["cell"]] == [cell]
    assert error_at(spoiled, numbers["worst_at"]["position"]) > table.tolerance
    assert report.verdict.startswith("FAILED")
    assert f"cell {cell})" in str(report)

    at, profile = numbers["worst_at"], numbers["by_latitude"]
    direction = directions(math.pi / 2 - at["latitude"], at["longitude"])
    assert direction * (table.radius + at["altitude"]) == pytest.approx(at["position"], abs=1e-3)
    assert profile["latitude"][np.argmax(profile["worst"])] == pytest.approx(at["latitude"], abs=0.018)


def test_one_point_in_each_cell_is_enough_to_find_a_spoiled_term(table, spoil):
    cells = table.plan.layout.cells
    spoiled = spoil(table, cells // 3, (0, 3, table.plan.terms.degree - 3), 1e-12)
    assert cg.TableReport(spoiled, points=cells, duration=0).numbers["worst_at"]["cell"] == cells // 3
    assert default_points(table) >= 10 * cells


@pytest.mark.parametrize("amount", [math.nan, math.inf, 1e30])
def test_a_wrecked_cell_fails_and_the_page_is_still_made(table, spoil, page_of, amount):
    report = cg.TableReport(spoil(table, 40, (0, 1, 0), amount), points=10_000)
    assert [found["cell"] for found in report.numbers["failed_cells"]] == [40]
    assert "map-failure" in report.figures
    assert "Cells that fail" in page_of(report).text


def test_fewer_points_than_cells_is_said(table):
    report = cg.TableReport(table, points=1, duration=0)
    assert report.numbers["cells_visited"] < report.numbers["cells"]
    assert f"in {report.numbers['cells_visited']:,} of " in str(report)


def test_a_very_thin_table_that_raises_outside_its_range(page_of):
    model = cg.load_model("EGM2008", degree=4)
    thin = cg.Table.build(model, (500e3, 500e3 + 1), 1e-10, outside="raise")
    report = cg.TableReport(thin, points=5000, duration=7200)
    assert report.passed
    assert thin.outside_count == 0
    assert report.numbers["orbit"]["share_in_range"] < 0.1
    assert "understates" in page_of(report).text


def test_a_magnetic_table_has_its_own_unit_and_no_orbit(page_of):
    table = cg.Table.build(load_magnetic_field("IGRF", 2025.0), (300e3, 1000e3), 1e-7)
    report = cg.TableReport(table, points=5000)
    assert report.passed
    assert "orbit" not in report.figures
    assert "GM" not in page_of(report).text


def test_a_small_unknown_body():
    earth = cg.load_model("EGM2008", degree=4)
    rock = cg.Model(4.5e5, 16e3, earth.c, earth.s)
    report = cg.TableReport(cg.Table.build(rock, (2e3, 50e3), 1e-10), points=5000, duration=86400)
    assert report.passed
    assert report.numbers["orbit"]["body"] is None
    assert report.numbers["orbit"]["share_in_range"] == 1


def test_a_table_read_piece_by_piece_gives_the_same_errors(table, tmp_path):
    table.save(tmp_path / "table.zarr")
    lazy = cg.Table.open(tmp_path / "table.zarr", memory_limit=table.nbytes * 3 // 4)
    ours, theirs = (cg.TableReport(either, **QUICK) for either in (table, lazy))
    assert theirs.numbers["worst_error"] == pytest.approx(ours.numbers["worst_error"], rel=1e-4, abs=0)
    assert "on demand" in str(theirs)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"points": 0}, "points"), ({"duration": -1}, "duration"), ({"duration": 1e9}, "duration")],
)
def test_bad_settings_are_named(table, settings, words):
    with pytest.raises(cg.ChebgravError, match=words):
        cg.TableReport(table, **settings)


def test_only_a_table_is_taken(table):
    with pytest.raises(cg.ChebgravError, match="needs a Table"):
        cg.TableReport(table.harmonics)


def test_around_an_elongated_asteroid_a_low_orbit_falls_and_a_higher_one_takes_its_place():
    c, s = np.zeros((2, 3, 3))
    c[2, 0], c[2, 2], s[2, 2] = -0.053, 0.083, -0.028  # about those of Eros
    model = cg.Model(4.4e5, 16e3, c, s)
    orbit = cg.TableReport(cg.Table.build(model, (5e3, 60e3), 1e-8), points=5000).numbers["orbit"]
    assert (orbit["altitude"], orbit["share_in_range"]) == (32.5e3, 1)


def test_a_table_of_point_masses_says_what_it_was_measured_against(tmp_path):
    masses = cg.Mascons([[2e3, 0, 0], [-2e3, 0, 1e3]], [2e5, 2e5], radius=1e4)
    table = masses.tabulate((5e3, 3e4), 1e-8)
    table.save(tmp_path / "masses.zarr")
    for either, reference in (
        (table, "point masses"),
        (cg.Table.open(tmp_path / "masses.zarr"), "series of"),
    ):
        report = cg.TableReport(either, points=5000, duration=86400)
        assert report.passed
        assert f"against the {reference}" in str(report)
        assert 0 < report.numbers["orbit"]["table"]["largest"] < 1

import json

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.reports import study as study_module


@pytest.fixture(scope="module")
def study():
    return cg.Study(cg.load_model("EGM2008", degree=36), tolerances=[1e-8])


def test_the_error_falls_with_cell_size_at_the_theoretical_order(study):
    assert [sphere["altitude"] for sphere in study.numbers["by_cell_size"]] == [967e3, 255e3]
    for sphere in study.numbers["by_cell_size"]:
        assert [curve["chebyshev_degree"] for curve in sphere["curves"]] == [3, 5, 7, 9, 11]
        for curve in sphere["curves"]:
            degree, errors = curve["chebyshev_degree"], np.array(curve["acceleration"])
            assert curve["acceleration_slope"] == pytest.approx(degree, abs=0.2)
            assert curve["potential_slope"] == pytest.approx(degree + 1, abs=0.2)
            straight = (errors > 1e-15) & (np.degrees(sphere["cell_size"]) < 5)
            own_fit = np.polyfit(np.log(sphere["cell_size"])[straight], np.log(errors[straight]), 1)[0]
            assert own_fit == pytest.approx(degree, rel=0.04)


def test_whole_tables_follow_the_same_law():
    model = cg.load_model("EGM2008", degree=20)
    errors = []
    for size in np.radians([4, 2]):
        table = cg.Table.build(model, (500e3, 501e3), 1e-6, cell_size=size, chebyshev_degree=5)
        profile = cg.TableReport(table, duration=0).numbers["by_latitude"]
        errors.append(np.mean(profile["rms"][30:60]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)


def test_a_plain_grid_diverges_at_the_pole_and_a_cap_does_not(study):
    grid, table = (study.numbers["by_latitude"][layout] for layout in ("grid", "table"))
    assert np.degrees([grid["latitude"][0], table["latitude"][0]]) == pytest.approx([87.5, 90])
    assert grid["east"][0] > 30 * max(grid["east"][1:])
    assert table["acceleration"][0] < np.median(table["acceleration"])
    assert max(table["acceleration"]) < 5 * np.median(table["acceleration"])


def test_trial_tables_keep_their_tolerance_and_are_near_their_estimates(study):
    estimates = {line["chebyshev_degree"]: line for line in study.numbers["size_estimates"]}
    assert [table["chebyshev_degree"] for table in study.numbers["tables"]] == [7, 9, 11]
    for table in study.numbers["tables"]:
        line = estimates[table["chebyshev_degree"]]
        assert 1e-10 < table["worst_error"] < 1e-8
        assert 0.5 < table["nbytes"] / line["nbytes"][line["tolerance"].index(1e-8)] < 2


def test_the_page_sets_fitted_slopes_beside_the_theory(study, page_of):
    text = page_of(study).text
    assert f"{study.numbers['by_cell_size'][1]['curves'][2]['acceleration_slope']:.2f}7" in text
    assert len(study.figures) == 6
    assert json.loads(json.dumps(study.numbers, allow_nan=False)) == study.numbers


def test_the_page_leads_with_the_table_to_choose(study, page_of):
    (choice,) = study.numbers["choices"]
    assert choice in study.numbers["tables"]
    assert study.verdict.startswith("For a tolerance of 1e-08, choose ")
    text = page_of(study).text
    assert text.index(study.verdict) < text.index("Which table to choose") < text.index("against cell size")


@pytest.mark.parametrize(
    ("nanoseconds", "words"),
    [
        ({7: 100, 9: 190, 11: 210}, "choose Chebyshev degree 9: "),
        ({7: 600, 9: 700, 11: 800}, "choose no table: the harmonics take 500 ns"),
    ],
)
def test_the_choice_is_the_smallest_table_that_is_nearly_the_fastest(monkeypatch, nanoseconds, words):
    def speed(table):
        seconds = 1e-9 * nanoseconds[table.plan.terms.degree]
        return {"table_seconds": seconds, "harmonics_seconds": 5e-7, "speedup": 5e-7 / seconds}

    monkeypatch.setattr(study_module, "measure_speed", speed)
    assert words in cg.Study(cg.load_model("EGM2008", degree=8), tolerances=[1e-9]).verdict


def test_a_table_too_large_to_try_is_chosen_by_its_estimate(monkeypatch):
    monkeypatch.setattr(study_module, "LARGEST_TRIAL", 0)
    study = cg.Study(cg.load_model("EGM2008", degree=8), tolerances=[1e-12])
    sizes = [line["nbytes"][line["tolerance"].index(1e-12)] for line in study.numbers["size_estimates"]]
    assert study.numbers["choices"][0]["nbytes"] == min(sizes)
    assert "by estimate" in study.verdict


def test_a_field_with_nothing_to_tabulate_has_no_slopes(page_of):
    sphere = cg.Model(4e14, 6e6, np.zeros((3, 3)), np.zeros((3, 3)))
    assert "too near rounding" in page_of(cg.Study(sphere, tolerances=())).text


@pytest.mark.parametrize(
    ("degree", "settings", "words"),
    [
        (1, {}, "from 2 to 360"),
        (8, {"altitude": (900e3, 300e3)}, "must rise"),
        (8, {"altitude": (-1e3, 300e3)}, "lowest altitude"),
        (8, {"tolerances": 1e-9}, "a list"),
        (8, {"tolerances": [1e-20]}, "tolerance"),
    ],
)
def test_bad_settings_are_named(degree, settings, words):
    with pytest.raises(cg.ChebgravError, match=words):
        cg.Study(cg.load_model("EGM2008", degree=degree), **settings)

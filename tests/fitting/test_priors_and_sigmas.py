"""A priori sigmas hold as they are given, whatever the scatter of the observations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.scenarios.fit import run_job

CASES = Path(__file__).parent / "cases"


def test_four_noisy_positions_leave_the_default_priors_as_they_are():
    result = run_job([CASES / "four_noisy.csv"], {"field": "harmonics", "degree": 20})
    assert [result.sigmas[name] for name in ("cd", "cr", "cross_sin")] == pytest.approx([20, 10, 1e-6], 1e-4)
    assert 50 < result.sigmas["x"] < 500  # the noise is about 200 m


@pytest.mark.parametrize("prior", [{}, {"cr": 0.1, "cd": 0.5}])
def test_four_exact_positions_cannot_separate_cr_from_the_other_accelerations(prior):
    result = run_job([CASES / "four_rows.oem"], {"field": "harmonics", "prior": prior})
    limits = {"cr": 10, "cd": 20} | prior
    assert limits["cr"] / 10 < result.sigmas["cr"] <= limits["cr"]
    assert result.sigmas["cd"] <= limits["cd"]


@pytest.mark.parametrize("noise", [1e-3, 1.0, 1e3])
def test_an_unknown_scatter_gives_what_the_true_sigma_would(earth, positions, truth, noise):
    errors = np.random.default_rng(0).normal(0, noise, (400, 3))
    data = positions(truth, earth(2), np.arange(400.0), errors)
    options = {"estimate": "empirical", "prior": {"empirical": 1e-5 * noise, "x": noise / 20}}
    unknown, known = (cg.fit(data, earth(2), truth, sigma=sigma, **options) for sigma in (None, errors.std()))
    assert unknown.sigmas == pytest.approx(known.sigmas, rel=0.01)


@pytest.mark.parametrize("noise", [1e-3, 30.0])
def test_the_prior_of_a_mass_holds_too(positions, noise):
    true, body = cg.Mascons([[-6e3, 0, 0], [9e3, 0, 0]], [2.7e5, 1.8e5]), cg.Body.spinning(3e-4)
    start, errors = (
        cg.State("2024-01-01", [45e3, 0, 0], [0, -2.0, 2.4]),
        np.random.default_rng(0).normal(0, noise, (4, 3)),
    )
    data = positions(start, cg.Forces(true, body), np.arange(4.0), errors)
    result = cg.fit_mascons(data, cg.Forces(true, body), start, prior={"masses": 100.0})
    assert list(result.sigmas.values()) == pytest.approx([100, 100], rel=1e-3)


def test_three_sigmas_for_three_positions_are_ambiguous(truth):
    rows = truth.epoch, [0, 60, 120], np.full((3, 3), 7e6)
    with pytest.warns(cg.ChebgravWarning, match="ambiguous, and are taken as one for each axis"):
        data = cg.Positions(*rows, sigma=[1, 2, 3])
    by_axis = [[1, 2, 3]] * 3
    for same in (
        data,
        data[:],
        data.between(0),
        replace(data, name="B"),
        cg.Positions(*rows, sigma=[[1, 2, 3]]),
    ):
        assert same.sigma.tolist() == by_axis
    assert cg.Positions(*rows, sigma=[[1], [2], [3]]).sigma.T.tolist() == by_axis
    assert cg.Positions(*rows, sigma=[2, 2, 2]).sigma.tolist() == [[2, 2, 2]] * 3
    four = cg.Positions(truth.epoch, [0, 60, 120, 180], np.full((4, 3), 7e6), sigma=[1, 2, 3, 4])
    assert four[:3].sigma.T.tolist() == by_axis


def test_a_csv_file_of_three_rows_has_a_sigma_for_each_time(tmp_path):
    lines = [f"2024-01-01T00:0{row}:00,7000,{row},0,{row}\n" for row in (1, 2, 3)]
    (path := tmp_path / "three.csv").write_text("time,x_km,y_km,z_km,sigma_m\n" + "".join(lines))
    assert cg.read_observations(path).sigma.T.tolist() == [[1, 2, 3]] * 3


def test_observations_do_not_change_with_the_arrays_that_they_were_made_from(truth):
    seconds, values, names = np.array([0.0, 60.0]), np.array([1e6, 2e6]), np.array(["A", "B"])
    data = cg.Tracking(truth.epoch, seconds, names, "range", values, {"A": [6e6, 0, 0], "B": [0, 6e6, 0]})
    seconds[0], values[0], names[0] = 9, 9, "B"
    assert (data.seconds[0], data.values[0], data.station[0]) == (0, 1e6, "A")

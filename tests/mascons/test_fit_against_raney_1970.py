import math
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

EPOCH = "2024-01-01T00:00:00 UTC"
START = cg.State(EPOCH, [6578137, 0, 0], [0, 5974.368, 5013.090])
BODY = cg.Body.spinning(7.292115e-5)
TRUE = {"m1": 0.25, "m3": 0.25, "d1": 65e3, "d3": 130e3, "alpha": math.radians(35.755)}
GUESS = {"m1": 0.30, "m3": 0.20, "d1": 50e3, "d3": 115e3, "alpha": math.radians(45)}
FOUR = cg.FourMass(3.986004418e14, **GUESS, d2=100e3, d4=100e3, radius=6378137)
TIMES = [1000, 2000, 3000, 3560]


def test_the_example_holds_the_independent_orbit(four_mass_radii):
    data = cg.Radii.read_csv(Path(__file__).parents[2] / "data" / "four_mass_radii.csv")
    expected = four_mass_radii(TIMES)
    assert (data.seconds + (data.epoch - START.epoch)).round(9).tolist() == TIMES
    assert np.abs(data.radius - expected[:, 0]).max() < 1e-9
    assert np.abs(data.radial_rate - expected[:, 1]).max() < 1e-12


@pytest.mark.parametrize("sigma", [None, (1e-6, 1e-9), (1e-3, 1e-6)])
@pytest.mark.parametrize("times", [TIMES, [900, 1800, 2700, 3600], [1200, 2400, 3560]])
def test_four_masses_to_five_digits_in_fewer_than_59_iterations(four_mass_radii, times, sigma):
    data = cg.Radii(EPOCH, times, *four_mass_radii(times).T, sigma=sigma)
    result = cg.fit_mascons(data, cg.Forces(FOUR, BODY), START, estimate=list(TRUE))
    assert result.converged
    assert result.iterations < 59
    assert result.parameters == pytest.approx(TRUE, rel=1e-6)
    assert result.mascons.parameters == FOUR.parameters | result.parameters


@pytest.mark.parametrize(
    ("truth", "guess"),
    [
        (cg.ThreeMass(FOUR.gm, **TRUE), GUESS),
        (
            cg.TwoMass(FOUR.gm, 0.7, 300e3, 0.3, 1.1),
            {"k": 0.6, "rho": 250e3, "latitude": 0.2, "longitude": 1.0},
        ),
    ],
)
def test_the_other_models_are_recovered(truth, guess):
    times = np.arange(500, 5001, 500)
    _, r, v = cg.propagate(START, 5000, cg.Forces(truth, BODY)).at(times)
    radius = np.linalg.norm(r, axis=1)
    data = cg.Radii(EPOCH, times, radius, np.sum(r * v, axis=1) / radius)
    result = cg.fit_mascons(data, cg.Forces(truth.with_parameters(guess), BODY), START, estimate=list(guess))
    assert result.mascons.parameters == pytest.approx(truth.parameters, rel=1e-6)


def test_it_says_when_the_data_are_too_coarse_to_separate_the_parameters(four_mass_radii):
    data = cg.Radii(EPOCH, TIMES, *four_mass_radii(TIMES).T, sigma=(30, 0.03))
    with pytest.warns(cg.ChebgravWarning, match="cannot separate m1, m3, d1, d3"):
        result = cg.fit_mascons(data, cg.Forces(FOUR, BODY), START, estimate=list(TRUE))
    assert "cannot separate" in result.message
    assert result.correlation[0, 1] < -0.9999


@pytest.mark.parametrize(
    ("guess", "estimate", "message"),
    [
        (FOUR, ["gm", "masses"], "cannot separate gm, m1, m2, m3, m4"),
        (FOUR.with_parameters({"d2": 0, "d4": 0}), ["m1", "m2", "m4"], "cannot separate m2, m4"),
        (FOUR.with_parameters({"d1": 0, "d3": 0}), ["m1", "alpha"], "do not depend on alpha"),
        (FOUR, ["masses", "positions"], "too few observations"),
    ],
)
def test_parameters_that_no_data_can_separate_are_named(four_mass_radii, guess, estimate, message):
    data = cg.Radii(EPOCH, TIMES, *four_mass_radii(TIMES).T)
    with pytest.raises(cg.ChebgravError, match=message):
        cg.fit_mascons(data, cg.Forces(guess, BODY), START, estimate=estimate)


def test_too_few_iterations_are_reported(four_mass_radii):
    data = cg.Radii(EPOCH, TIMES, *four_mass_radii(TIMES).T)
    with pytest.warns(cg.ChebgravWarning, match="did not converge in 3"):
        result = cg.fit_mascons(data, cg.Forces(FOUR, BODY), START, estimate=list(TRUE), max_iterations=3)
    assert not result.converged


def test_radii_with_gaps_and_one_sigma_pair():
    data = cg.Radii(EPOCH, [20, 10], [7e6, math.nan], [1, 2], sigma=(3, 4))
    assert (data.radial_rate.tolist(), data.sigma.tolist()) == ([2, 1], [[3, 4], [3, 4]])
    assert data[1].radius.tolist() == [7e6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "neither"),
        ({"radius": -1}, "above 0"),
        ({"radius": 1, "sigma": 1}, "pair"),
        ({"radius": [1, 2, 3]}, "shape"),
    ],
)
def test_bad_radii_are_refused(options, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.Radii(EPOCH, [10, 20], **options)

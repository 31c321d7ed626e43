"""Burns, outliers and wrong coefficients in simulated data come back as warnings, and noise does not."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.findings.finding import FitWarning

EPOCH = cg.Epoch("2024-01-01")


def burned(start, duration, forces, burns=()):
    """An orbit with impulses, each (seconds, Δv) with radial, along-track and cross-track components."""
    return cg.propagate(start, duration, forces, burns=[cg.Burn(*burn) for burn in burns])


def observed(orbit, seconds, errors=0.0):
    return cg.Positions(EPOCH, seconds, orbit.at(seconds).position + errors)


def fitted(*arguments, fit=cg.fit, **keywords):
    """The result, once its findings have been seen to be the warnings that were given."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = fit(*arguments, **keywords)
    said = [str(each.message) for each in given if each.category is FitWarning]
    assert sorted(said) == sorted(finding.message for finding in result.warnings)
    return result


def kinds(result):
    return [finding.kind for finding in result.warnings]


def random_orbit(random, periapsis=7.1e6, e=0.005):
    a = periapsis / (1 - e)
    start = cg.State.from_elements(EPOCH, cg.EARTH.gm, a, e, *random.uniform(0.1, 3, 4))
    return start, math.tau * math.sqrt(a**3 / cg.EARTH.gm)


def direction(random):
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def assert_burns(result, burns, seconds=20.0, share=0.05):
    found = [finding for finding in result.warnings if finding.kind == "manoeuvre"]
    assert [finding.epoch - EPOCH for finding in found] == pytest.approx([at for at, _ in burns], abs=seconds)
    for finding, (_, change) in zip(found, burns, strict=True):
        parts = [finding.numbers[f"delta_v_{name}"] for name in ("radial", "along", "cross")]
        size = np.linalg.norm(change)
        assert parts == pytest.approx(change, abs=share * size)
        assert finding.numbers["delta_v"] == pytest.approx(size, rel=share)


# Periapsis, eccentricity, rows in a revolution, revolutions, the range of Δv, and where the burns may be.
SWEEPS = {
    "low": (7.1e6, 0.005, 60, 8, (0.01, 10), [(0.1, 0.9)]),
    "sparse": (7.1e6, 0.005, 4, 15, (0.01, 10), [(0.1, 0.9)]),
    "eccentric": (7.1e6, 0.7, 40, 5, (0.1, 10), [(0.1, 0.9)]),
    "large": (1.2e7, 0.1, 30, 5, (30, 300), [(0.1, 0.9)]),
    "near the start": (7.1e6, 0.005, 30, 5, (0.1, 10), [(0.014, 0.03)]),
    "near the end": (7.1e6, 0.005, 30, 5, (0.1, 10), [(0.97, 0.986)]),
    "two": (7.1e6, 0.005, 40, 8, (0.3, 3), [(0.2, 0.45), (0.55, 0.8)]),
}


@pytest.mark.parametrize("edit", [None, 4])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sweep", SWEEPS)
def test_burns_are_timed_and_sized_from_noisy_positions(earth, sweep, seed, edit):
    periapsis, e, rows, revolutions, sizes, places = SWEEPS[sweep]
    random = np.random.default_rng([seed, edit or 0, len(sweep)])
    start, period = random_orbit(random, periapsis, e)
    seconds = np.linspace(0, revolutions * period, rows * revolutions + 1)
    burns = [
        (random.uniform(*place) * seconds[-1], direction(random) * np.exp(random.uniform(*np.log(sizes))))
        for place in places
    ]
    noise = random.normal(0, 0.3 * sizes[0], (len(seconds), 3))
    data = observed(burned(start, seconds[-1], earth(4), burns), seconds, noise)
    result = fitted(data, earth(4), edit=edit, max_iterations=6)
    assert kinds(result) == ["manoeuvre"] * len(burns)
    assert_burns(result, burns)


@pytest.mark.parametrize("seed", range(24))
def test_noise_gives_no_warning(earth, truth, seed):
    random = np.random.default_rng(seed)
    seconds = np.arange([8, 15, 30, 60, 120, 1000][seed % 6]) * random.uniform(60, 400)
    noise = random.normal(0, 10 ** random.uniform(-2, 3), (len(seconds), 3))
    assert not cg.fit(
        observed(burned(truth, seconds[-1], earth(4)), seconds, noise), earth(4), truth
    ).warnings


@pytest.mark.parametrize(("periapsis", "e"), [(6.8e6, 0.002), (6.7e6, 0.3), (6.6e6, 0.72)])
def test_what_the_model_lacks_is_no_manoeuvre_even_at_a_low_periapsis(earth, periapsis, e):
    start, period = random_orbit(np.random.default_rng(1), periapsis, e)
    orbit = burned(start, 3 * period, earth(20, drag=cg.Drag(0.01), radiation=cg.Radiation(0.02)))
    result = cg.fit(observed(orbit, np.linspace(0, 3 * period, 400)), earth(4))
    assert result.rms > 10
    assert not result.warnings


@pytest.mark.parametrize(
    ("count", "bad"), [(15, [6]), (200, [0, 50, 120]), (200, [70, 71]), (2000, [5, 900])]
)
def test_outliers_are_listed_and_the_flag_that_is_named_removes_them(earth, truth, count, bad):
    random, seconds = np.random.default_rng(count), np.linspace(0, 20000, count)
    errors = random.normal(0, 1, (count, 3))
    errors[bad] += [500 * direction(random) for _ in bad]
    data = observed(burned(truth, 20000, earth(4)), seconds, errors)
    (finding,) = fitted(data, earth(4), truth).warnings
    assert (finding.kind, finding.numbers["count"]) == ("outliers", len(bad))
    assert finding.numbers["times"] == pytest.approx(seconds[bad])
    assert "--edit 4" in finding.message
    assert cg.fit(data, earth(4), truth, edit=4).rms < 2


def test_outliers_far_below_the_residuals_of_a_burn_are_told_from_it(earth, truth):
    random, seconds, burns = np.random.default_rng(3), np.arange(0, 40000, 100.0), [(17030, [0, 0.5, 0.2])]
    errors = random.normal(0, 0.1, (len(seconds), 3))
    errors[[40, 172, 300]] += 60
    result = fitted(observed(burned(truth, 40000, earth(4), burns), seconds, errors), earth(4))
    assert kinds(result) == ["manoeuvre", "outliers"]
    assert_burns(result, burns)
    assert result.warnings[1].numbers["times"] == pytest.approx(seconds[[40, 172, 300]])


def test_a_long_burn_is_one_manoeuvre_at_its_middle(earth, truth):
    steps = [(20000 + 20 * step, [0, 0.04, 0]) for step in range(-12, 13)]
    data = observed(burned(truth, 43200, earth(4), steps), np.arange(0, 43200, 30.0))
    result = fitted(data, earth(4))
    assert kinds(result) == ["manoeuvre"]
    assert_burns(result, [(20000, [0, 1, 0])])


def test_positions_of_two_orbits_are_a_jump(earth, truth):
    seconds, other = np.arange(0, 40000, 100.0), cg.State(EPOCH, truth.position + 300, truth.velocity)
    one, two = (burned(start, 40000, earth(4)).vectors(seconds)[:, :3] for start in (truth, other))
    data = cg.Positions(EPOCH, seconds, np.where(seconds[:, None] < 25050, one, two))
    (finding,) = fitted(data, earth(4)).warnings
    assert finding.kind == "jump"
    assert abs(finding.epoch - EPOCH - 25050) < finding.numbers["epoch_uncertainty"] < 600


def test_a_thinned_arc_in_two_sets_with_the_epoch_after_the_burn(earth, truth):
    seconds, burns = np.arange(0, 26000, 2.0), [(9001, [0.05, -0.02, 0])]
    orbit = burned(truth, 26000, earth(4), burns)
    data, middle = observed(orbit, seconds), orbit.vectors(np.array([15000.0]))[0]
    result = fitted([data[7000:], data[:7000]], earth(4), cg.State(EPOCH + 15000, middle[:3], middle[3:]))
    assert_burns(result, burns)
    assert result.warnings[0].numbers["seconds"] == pytest.approx(9001 - 15000, abs=1)


def test_a_burn_around_a_spinning_body():
    body = cg.Body.spinning(3e-4, radius=6.4e6)
    forces, burns = cg.Forces(cg.Harmonics(cg.load_model("EGM2008", 4)), body), [(15050, [0, 3, 0])]
    start, _ = random_orbit(np.random.default_rng(0))
    aligned = replace(forces, body=cg.Body.spinning(3e-4, radius=6.4e6, epoch=EPOCH))
    result = fitted(observed(burned(start, 30000, aligned, burns), np.arange(0, 30000, 100.0)), forces)
    assert_burns(result, burns, seconds=1, share=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_tracking_shows_a_burn_and_is_silent_without_one(earth, seed):
    random = np.random.default_rng(seed)
    start, _ = random_orbit(random)
    burns = [(random.uniform(15000, 45000), direction(random))]
    tracking = cg.simulate_tracking(burned(start, 60000, earth(4), burns), noise=(0.1, 1e-4), seed=seed)
    assert_burns(fitted(tracking, earth(4), start), burns, seconds=60, share=0.1)
    rough = cg.simulate_tracking(burned(start, 60000, earth(20)), noise=(0.1, 1e-4), seed=seed)
    assert cg.fit(rough, earth(4), start).weighted_rms > 50


def test_a_bad_range_and_an_impossible_bias_name_their_stations(earth, truth):
    tracking = cg.simulate_tracking(cg.propagate(truth, 40000, earth(4)), noise=(0.1, 1e-4))
    ranges, row = tracking.kind == "range", 100
    values = tracking.values + 30.0 * (np.arange(len(tracking)) == row)
    (finding,) = fitted(replace(tracking, values=values), earth(4), truth).warnings
    assert f"from {tracking.station[row]}: its range residual is" in finding.message
    assert finding.numbers["residual"] == pytest.approx(30, rel=0.05)
    values = tracking.values + 2e5 * (ranges & (tracking.station == "CHILE"))
    (finding,) = fitted(replace(tracking, values=values), earth(4), truth, estimate="biases").warnings
    assert finding.numbers["parameter"] == "bias CHILE"


@pytest.mark.parametrize(
    ("name", "value", "area", "noise", "doubted"),
    [
        ("cd", -3.0, 0.01, 0.1, True),
        ("cd", -0.01, 0.01, 30.0, False),  # within its uncertainty of 0
        ("cd", 25.0, 0.01, 0.1, False),  # the area is only assumed
        ("cd", 25.0, 0.011, 0.1, True),
        ("cr", 20.0, 0.01, 0.1, True),
        ("cr", 1.9, 0.02, 0.1, False),
        ("along", 3e-4, 0.01, 0.1, True),
        ("along", 1e-6, 0.01, 0.1, False),
    ],
)
@pytest.mark.filterwarnings("ignore:cd is negative")
def test_coefficients_are_judged_by_their_uncertainty_and_area(
    earth, truth, name, value, area, noise, doubted
):
    forces, seconds = earth(20, drag=cg.Drag(area), radiation=cg.Radiation(area)), np.arange(0, 20000, 100.0)
    orbit = burned(truth, 20000, forces.with_parameters({name: value}))
    errors = np.random.default_rng(0).normal(0, noise, (len(seconds), 3))
    result = fitted(observed(orbit, seconds, errors), forces, truth, estimate=name)
    assert kinds(result) == ["coefficient"] * doubted
    if doubted:
        assert result.warnings[0].numbers["value"] == pytest.approx(value, rel=0.02)
        assert ("--area-to-mass" in result.warnings[0].message) == (name != "along" and value > 0)


def test_an_error_names_the_manoeuvre(earth, truth):
    data = observed(burned(truth, 30000, earth(4), [(12000, [0, 20, 0])]), np.arange(0, 30000, 200.0))
    falling = cg.State(EPOCH, truth.position, 0.9 * truth.velocity)
    with pytest.raises(cg.ChebgravError, match=r"manoeuvre at 2024-01-01T03:20:00 UTC.*Δv 20 m/s.*hits"):
        cg.fit(data, earth(4), falling)


def test_a_fit_of_masses_finds_a_burn_in_one_arc_and_an_outlier_in_another():
    masses = cg.Mascons([[3e3, 0, 0], [-2e3, 0, 0]], [2e5, 3e5])
    forces = cg.Forces(masses, cg.Body.spinning(3e-4, radius=5e3, epoch=EPOCH))
    starts = [cg.State.from_elements(EPOCH, masses.gm, 40e3, 0.01, i) for i in (1.0, 2.0)]
    seconds, burns = np.arange(0, 2e5, 500.0), [(90100, [0, 0.002, 0])]
    errors = np.random.default_rng(0).normal(0, 0.01, (2, len(seconds), 3))
    errors[1, 77] += 300
    arcs = [
        observed(burned(start, 2e5, forces, own), seconds, error)
        for start, own, error in zip(starts, (burns, []), errors, strict=True)
    ]
    guess = replace(forces, field=cg.Mascons(masses.positions, [2.1e5, 2.9e5]))
    result = fitted(arcs, guess, starts, fit=cg.fit_mascons)
    assert kinds(result) == ["manoeuvre", "outliers"]
    assert_burns(result, burns, seconds=200)
    assert result.summary()["warnings"][1]["times"] == [seconds[77]]

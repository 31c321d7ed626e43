import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import chebgrav as cg
from chebgrav.fitting.measurements.simulate import simulate_tracking
from chebgrav.fitting.result import ConvergenceWarning
from chebgrav.mascons.problem import MassPartials

EPOCH = "2024-01-01T00:00:00 UTC"
SPIN = 3.3e-4
BODY = cg.Body.spinning(SPIN)
TRUTH = cg.Mascons([[-9e3, 1e3, 0], [2e3, -3e3, 2e3], [10e3, 2e3, -1e3]], [1.6e5, 1.5e5, 1.3e5])
START = cg.State.from_elements(EPOCH, TRUTH.gm, 32e3, 0.1, 2.0, 0.3)
TIMES = np.arange(0, 72001, 1800.0)


def forces(field):
    return cg.Forces(field, BODY)


def path(field, start=START, times=TIMES):
    return cg.propagate(start, times[-1], forces(field)).at(times).position


def noisy(seed=0):
    return cg.Positions(EPOCH, TIMES, np.random.default_rng(seed).normal(path(TRUTH), 1.0), sigma=1.0)


def with_gms(gms):
    return cg.Mascons(TRUTH.positions, gms)


def test_propagation_matches_scipy():
    def slope(t, y):
        c, s = math.cos(SPIN * t), math.sin(SPIN * t)
        arms = TRUTH.positions @ [[c, s, 0], [-s, c, 0], [0, 0, 1]] - y[:3]
        return [*y[3:], *(TRUTH.gms / np.linalg.norm(arms, axis=1) ** 3) @ arms]

    expected = solve_ivp(slope, (0, TIMES[-1]), START.vector, "DOP853", rtol=1e-13, atol=1e-13).y[:3, -1]
    assert np.linalg.norm(path(TRUTH)[-1] - expected) < 1e-5


def test_a_table_gives_the_orbit_of_its_masses():
    assert np.abs(path(TRUTH.tabulate((10e3, 40e3), 1e-11)) - path(TRUTH)).max() < 1e-3


def test_an_orbit_fit_under_the_force_file(rubble):
    body, file = rubble(300), cg.ForceFile(tolerance=5.0)
    data = cg.Positions(EPOCH, TIMES, np.random.default_rng(0).normal(path(body), 0.1))
    plain, replayed = (cg.fit(data, forces(body), START, force_file=each) for each in (None, file))
    assert file.hits > 0
    assert replayed.field_evaluations < plain.field_evaluations
    assert np.abs(replayed.state.position - plain.state.position).max() < 1e-3
    cg.fit(data, forces(body.with_parameters({"x1": 0.0})), START, force_file=file)
    assert "field" in file.discarded


@pytest.mark.parametrize(
    "field",
    [
        TRUTH,
        cg.TwoMass(TRUTH.gm, 0.6, 15e3, 0.2, 0.7),
        cg.ThreeMass(TRUTH.gm, m1=0.3, m3=0.2, d1=6e3, d3=9e3, alpha=0.4),
        cg.FourMass(TRUTH.gm, m1=0.3, m3=0.2, d1=6e3, d2=2e3, d3=9e3, d4=3e3, alpha=0.4),
    ],
)
def test_variational_partials_match_differences(field):
    values = field.parameters
    orbit = cg.propagate(START, 20e3, forces(field), field_partials=MassPartials(field, list(values)))
    for column, (name, value) in zip(orbit.partials()[:, 6:].T, values.items(), strict=True):
        step = 1e-4 * (abs(value) or 1e3)
        up, down = (
            cg.propagate(START, 20e3, forces(field.with_parameters({name: value + d}))).final.vector
            for d in (step, -step)
        )
        assert np.linalg.norm((up - down) / (2 * step) - column) < 1e-6 * np.linalg.norm(column), name


@pytest.mark.parametrize("start", [START, None])
def test_masses_and_positions_are_recovered(start):
    guess = cg.Mascons(TRUTH.positions + np.random.default_rng(0).normal(0, 500, (3, 3)), [1.5e5] * 3)
    data = cg.Positions(EPOCH, TIMES, path(TRUTH))
    result = cg.fit_mascons(data, forces(guess), start, estimate=["masses", "positions"])
    assert result.converged
    assert ("start vz" in result.parameters) == (start is None)
    assert np.abs(result.mascons.positions - TRUTH.positions).max() < 1e-2
    np.testing.assert_allclose(result.mascons.gms, TRUTH.gms, rtol=1e-6)
    assert np.abs(result.states[0].position - START.position).max() < 1e-4


def test_the_covariance_matches_the_scatter():
    squares = []
    for seed in range(40):
        result = cg.fit_mascons(noisy(seed), forces(TRUTH), START)
        error = result.mascons.gms - TRUTH.gms
        squares.append(error @ np.linalg.solve(result.covariance, error))
    assert 2 < np.mean(squares) < 4.2  # χ² of 3 degrees of freedom has the mean 3 ± 0.39 here


def test_unknown_sigmas_are_taken_from_the_residuals():
    data = noisy()
    known, unknown, given = (
        cg.fit_mascons(each, forces(TRUTH), START, sigma=sigma)
        for each, sigma in ((data, None), (replace(data, sigma=None), None), (data, 5))
    )
    assert unknown.sigmas == pytest.approx(known.sigmas, rel=0.15)
    assert given.sigmas["gm1"] == pytest.approx(5 * known.sigmas["gm1"], rel=1e-4)


def test_residuals_far_above_their_sigmas_are_pointed_out():
    assert "covariance is too small" in cg.fit_mascons(noisy(), forces(TRUTH), START, sigma=0.1).message
    assert "covariance" not in cg.fit_mascons(noisy(), forces(TRUTH), START).message


def test_constraints_on_products_of_parameters_give_scipys_optimum():
    """The reference eliminates the third mass, which the total and the centre determine."""
    total, center, data = TRUTH.gm * (1 + 1e-6), TRUTH.center_of_mass + 0.05, noisy()

    def masses(x):
        two = x.reshape(2, 4)
        gm = total - two[:, 3].sum()
        return cg.Mascons([*two[:, :3], (total * center - two[:, 3] @ two[:, :3]) / gm], [*two[:, 3], gm])

    first = np.array(list(TRUTH.parameters.values()))[:8]

    def misses(x):
        return np.append(path(masses(x)) - data.positions, (masses(x).gms - TRUTH.gms) / 300)

    best = least_squares(misses, first, "3-point", x_scale="jac", xtol=1e-12, ftol=1e-12)
    result = cg.fit_mascons(
        data,
        forces(TRUTH),
        START,
        estimate=["masses", "positions"],
        total_gm=total,
        center_of_mass=center,
        prior={"masses": 300},
    )
    sigmas = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert result.mascons.gm == pytest.approx(total, rel=1e-12)
    assert np.abs(result.mascons.center_of_mass - center).max() < 1e-8
    assert np.all(np.abs(list(result.parameters.values())[:8] - best.x) < 0.01 * sigmas)
    np.testing.assert_allclose(list(result.sigmas.values())[:8], sigmas, rtol=1e-3)
    assert abs(result.covariance[3::4, 3::4].sum()) < 1e-9 * result.covariance[3, 3]


def test_constraints_on_a_models_own_parameters():
    truth = cg.ThreeMass(TRUTH.gm, m1=0.3, m3=0.2, d1=6e3, d3=9e3, alpha=0.4)
    guess = truth.with_parameters({"m1": 0.28, "m3": 0.25, "d1": 7e3, "d3": 8.5e3, "alpha": 0.45})
    result = cg.fit_mascons(
        cg.Positions(EPOCH, TIMES, path(truth)),
        forces(guess),
        START,
        estimate=["m1", "m3", "positions"],
        total_gm=truth.gm,
        center_of_mass=(0, 0, 0),
    )
    assert result.mascons.parameters == pytest.approx(truth.parameters, rel=1e-7)


def test_a_tight_prior_holds_and_is_named():
    guess = with_gms(TRUTH.gms + np.array([0.01, 0, 0]))
    result = cg.fit_mascons(noisy(), forces(guess), START, prior={"masses": 1e5, "gm1": 1e-5})
    assert result.from_prior == ("gm1",)
    assert result.parameters["gm1"] == pytest.approx(guess.gms[0], abs=1e-6)


@pytest.mark.parametrize("frame", ["GCRF", "FIXED"])
def test_arcs_cut_from_one_orbit_share_its_frame(frame):
    orbit = cg.propagate(START, TIMES[-1], forces(TRUTH))
    positions = orbit.at(TIMES).position
    data = cg.Positions(
        EPOCH, TIMES, positions if frame == "GCRF" else BODY.to_fixed(EPOCH, TIMES, positions)[0], frame=frame
    )
    result = cg.fit_mascons(
        [data[:20], data[20:]],
        forces(with_gms([1.5e5] * 3)),
        [START, orbit.at(TIMES[25])],
        estimate=["masses", "state"],
    )
    np.testing.assert_allclose(result.mascons.gms, TRUTH.gms, rtol=1e-8)
    assert np.abs(result.states[1].position - positions[25]).max() < 1e-4
    np.testing.assert_allclose(result.residuals.seconds[::3], TIMES, atol=1e-6)


def test_ranges_from_landers_with_radii():
    orbit = cg.propagate(START, TIMES[-1], forces(TRUTH))
    ranges = simulate_tracking(orbit, {"A": [0, 6e3, 0], "B": [0, -4e3, 4e3]}, step=1800)
    radii = cg.Radii(EPOCH, TIMES, np.linalg.norm(orbit.at(TIMES).position, axis=1))
    result = cg.fit_mascons([ranges, radii], forces(with_gms([1.5e5] * 3)), START, sigma=0.1)
    np.testing.assert_allclose(result.mascons.gms, TRUTH.gms, rtol=1e-7)
    assert {row["station"] for row in result.residuals.statistics()} == {"A", "B", "origin"}


def test_the_wrong_spin_is_not_passed_off_as_a_fit():
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = cg.fit_mascons(noisy(), cg.Forces(TRUTH, cg.Body.spinning(-SPIN)), START)
    assert not result.converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": ["gm4"]}, "no parameter 'gm4'"),
        ({"estimate": "state"}, "from 1 to 2,000"),
        ({"estimate": None}, "no parameter None"),
        ({"prior": {"x1": 1}}, "not among the estimated"),
        ({"prior": {"masses": 0}}, "a priori sigma of masses"),
        ({"prior": 3}, "must map"),
        ({"estimate": "positions", "total_gm": 1e5}, "cannot give the total mass"),
        ({"estimate": "x1", "center_of_mass": (0, 0, 0)}, "cannot give the centre of mass"),
        ({"center_of_mass": (0, 0, math.nan)}, "three finite numbers"),
        ({"estimate": "gm1", "total_gm": TRUTH.gm}, "nothing to estimate"),
        ({"start": [START, START]}, "list of 2 starts"),
        ({"start": "now"}, "must be a State"),
        ({"start": cg.State(EPOCH, [30, 0, 0], [0, 0.004, 0])}, "inside"),
        ({"observations": "orbit.csv"}, "read_observations"),
        ({"observations": cg.Radii(EPOCH, [1, 2, 3], 3e4), "start": None}, "need a starting state"),
        ({"forces": TRUTH}, "must be Forces"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.fit_mascons(**{"observations": noisy(), "forces": forces(TRUTH), "start": START} | changes)


def test_masses_fitted_in_vestas_field_predict_another_orbit(shared):
    model = cg.load_model(shared / "data/models/small_bodies/VESTA20H.txt")
    body = cg.Body.spinning(math.tau / (5.342128 * 3600))
    polar = cg.State.from_elements(EPOCH, model.gm, 475e3, 0.01, math.pi / 2)
    other = cg.State.from_elements(EPOCH, model.gm, 500e3, 0.05, math.radians(130), math.radians(70))
    times = np.arange(0, 3 * 86400 + 1, 300.0)

    def positions(start, field, times):
        return cg.propagate(start, times[-1], cg.Forces(field, body)).at(times).position

    def miss(field, day=times[:289]):
        return np.linalg.norm(
            positions(other, field, day) - positions(other, cg.Harmonics(model), day), axis=1
        ).max()

    z, angle = np.linspace(149, -149, 150) / 150, math.pi * (3 - 5**0.5) * np.arange(150)
    sphere = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    guess = cg.Mascons(0.6 * sphere * [286e3, 279e3, 223e3], np.full(150, model.gm / 150))
    observed = np.random.default_rng(0).normal(positions(polar, cg.Harmonics(model), times), 1.0)
    result = cg.fit_mascons(
        cg.Positions(EPOCH, times, observed, sigma=1.0),
        cg.Forces(guess, body),
        prior={"masses": guess.gms[0]},
    )
    assert result.converged
    assert result.rms < 1.1 * 3**0.5
    assert result.mascons.gm == pytest.approx(model.gm, rel=1e-6)
    assert miss(result.mascons) < miss(cg.Harmonics(model.truncated(8))) < miss(guess) / 100

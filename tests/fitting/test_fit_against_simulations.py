import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import chebgrav as cg
from chebgrav import ChebgravError, ChebgravWarning
from chebgrav.fitting.result import ConvergenceWarning
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.radiation import Radiation

HOURS_3 = np.arange(0, 10801, 120.0)


def miss(result, state):
    return np.linalg.norm(result.state.position - state.position)


@pytest.mark.parametrize(
    ("a", "e", "inclination", "step", "count"),
    [
        (6878e3, 0.002, 1.2, 1.0, 600),
        (6878e3, 0.002, 0.0, 1500.0, 60),
        (7200e3, 0.05, math.pi, 60.0, 2),
        (26600e3, 0.72, 1.1, 900.0, 100),
        (42164e3, 0.0, 0.0, 3600.0, 72),
        (-20000e3, 1.4, 0.5, 300.0, 20),
    ],
)
def test_the_first_guess_finds_any_orbit(earth, positions, truth, a, e, inclination, step, count):
    start = cg.State.from_elements(truth.epoch, cg.EARTH.gm, a, e, inclination, 1.0, 2.0, -0.3)
    result = cg.fit(positions(start, earth(8), step * np.arange(count)), earth(8))
    assert result.converged
    assert result.iterations <= 4
    assert miss(result, start) < 5e-3


def test_sparse_positions_fit_alone_or_from_a_start_or_a_velocity(earth, positions, truth, wrong):
    data = positions(truth, earth(4), 4000.0 * np.arange(8))
    assert miss(cg.fit(data, earth(4)), truth) < 1e-3
    assert miss(cg.fit(data, earth(4), wrong), truth) < 1e-3
    velocities = np.vstack([truth.velocity + 0.5, np.full((7, 3), np.nan)])
    assert miss(cg.fit(replace(data, velocities=velocities), earth(4)), truth) < 1e-3


def test_force_parameters_are_recovered(earth, positions, truth):
    real = earth(4, drag=Drag(0.02, 2.7), radiation=Radiation(0.02, 1.7), empirical=Empirical(cross_sin=3e-8))
    data = positions(truth, real, np.arange(0, 43201, 120.0))
    result = cg.fit(
        data, earth(4, drag=Drag(0.02), radiation=Radiation(0.02)), estimate=["cross_sin", "cr", "cd"]
    )
    assert list(result.parameters)[6:] == ["cd", "cr", "cross_sin"]
    assert [result.parameters[name] for name in ("cd", "cr", "cross_sin")] == pytest.approx(
        [2.7, 1.7, 3e-8], 1e-3
    )
    assert result.forces.drag.cd == result.parameters["cd"]


def test_the_default_parameters_follow_the_forces_and_the_height(earth, positions, truth):
    periodic = {"along_cos", "along_sin", "cross_cos", "cross_sin"}
    high = cg.State.from_elements(truth.epoch, cg.EARTH.gm, 12e6, 0.002, 1.0)
    both = earth(4, drag=Drag(0.02), radiation=Radiation(0.02))
    for start, forces, estimate, expected in [
        (truth, earth(4), "default", set()),
        (truth, both, ["radial", "default"], {"cd", "cr", "radial", *periodic}),
        (high, both, "default", {"along", "cr", *periodic}),
    ]:
        result = cg.fit(positions(start, forces, HOURS_3, sigma=1.0), forces, estimate=estimate)
        assert set(list(result.parameters)[6:]) == expected


def test_the_default_parameters_have_loose_priors_that_the_user_can_replace(earth, positions, truth):
    forces = earth(4, drag=Drag(0.02), radiation=Radiation(0.02))
    data = positions(truth, forces, HOURS_3[:3], sigma=100.0)  # too little to determine any of them
    sigmas = cg.fit(data, forces, estimate="default").sigmas
    assert [sigmas[name] for name in ("cd", "cr", "cross_sin")] == pytest.approx([20, 10, 1e-6], 1e-3)
    sigmas = cg.fit(data, forces, estimate="default", prior={"cr": 0.5, "empirical": 1e-8}).sigmas
    assert [sigmas[name] for name in ("cd", "cr", "cross_sin")] == pytest.approx([20, 0.5, 1e-8], 1e-3)


def test_a_fit_that_stops_early_gives_a_convergence_warning(earth, positions, truth, wrong):
    with pytest.warns(ConvergenceWarning):
        assert not cg.fit(positions(truth, earth(4), HOURS_3), earth(4), wrong, max_iterations=1).converged


def test_a_force_file_for_a_field_scales_its_tolerance_to_the_body():
    fields = [cg.Harmonics(cg.Model(1e12, radius, [[1.0]], [[0.0]])) for radius in (1738e3, 6378e3, 7e7)]
    assert [cg.ForceFile.for_field(field).tolerance for field in fields] == [100, 500, 500]


def test_range_biases_are_recovered_with_positions_beside_them(earth, positions, truth):
    tracking = cg.simulate_tracking(cg.propagate(truth, 43200, earth(4)))
    biased = tracking.values + 7.0 * ((tracking.station == "GUAM") & (tracking.kind == "range"))
    data = [replace(tracking, values=biased), positions(truth, earth(4), HOURS_3)]
    result = cg.fit(data, earth(4), estimate="biases")
    assert result.parameters["bias GUAM"] == pytest.approx(7.0, abs=1e-3)
    assert result.parameters["bias SPAIN"] == pytest.approx(0.0, abs=1e-3)


def test_radii_with_gaps_fit_beside_rough_positions(earth, positions, truth):
    _, r, v = cg.propagate(truth, HOURS_3[-1], earth(4)).at(HOURS_3)
    radius = np.linalg.norm(r, axis=1)
    rate = np.sum(r * v, axis=1) / radius
    radius[[3, -1]] = rate[[7, 8, -1]] = math.nan
    radii = cg.Radii(truth.epoch, HOURS_3, radius, rate, sigma=(1e-3, 1e-6))
    rough = positions(
        truth, earth(4), HOURS_3[:30], np.random.default_rng(8).normal(0, 50, (30, 3)), sigma=50
    )
    result = cg.fit([radii, rough], earth(4))
    assert np.linalg.norm(result.state.position) == pytest.approx(radius[0], abs=1e-3)
    rows = [(row["kind"], row["station"], row["used"]) for row in result.residuals.statistics()]
    assert rows[3:] == [("range", "origin", 89), ("range_rate", "origin", 88)]
    assert result.residuals.statistics()[4]["rms"] < 1e-6


def test_the_fitted_orbit_has_the_attributes_of_a_trajectory(earth, positions, truth):
    forces, middle = earth(4), cg.propagate(truth, 5000, earth(4)).final
    orbit = cg.fit(positions(truth, forces, HOURS_3), forces, middle, estimate="along").orbit
    for name in ("start", "final", "forces", "duration", "impact", "integrator", "parameters"):
        assert getattr(orbit, name) == getattr(orbit.forward, name), name
    assert (orbit.evaluations, orbit.distances) == (orbit.forward.evaluations, orbit.forward.distances)
    assert orbit.replay() == orbit.forward.replay()
    assert np.array_equal(orbit.accelerations(60)["gravity"], orbit.forward.accelerations(60)["gravity"])
    assert np.array_equal(orbit.stm(), orbit.forward.stm())
    assert np.array_equal(orbit.stm([-600.0])[0], orbit.backward.stm(-600))


def test_an_epoch_among_the_observations_and_the_oem_over_all_of_them(earth, positions, truth, tmp_path):
    data, middle = positions(truth, earth(8), HOURS_3), cg.propagate(truth, 5000, earth(8)).final
    result = cg.fit(data, earth(8), cg.State(middle.epoch, middle.position + 300, middle.velocity))
    assert miss(result, middle) < 1e-3
    assert np.linalg.norm(result.orbit.at(-5000).position - truth.position) < 1e-3
    result.write_oem(tmp_path / "fit.oem", step=120)
    written = cg.read_observations(tmp_path / "fit.oem")
    assert written.epoch == truth.epoch
    assert np.abs(written.positions - data.positions).max() < 1e-3


def test_body_fixed_positions_around_a_small_body():
    field = cg.Mascons([[3e3, 0, 0], [-6e3, 0, 0]], [3e5, 1.5e5])
    forces = cg.Forces(field, cg.Body.spinning(3e-4))
    start, seconds = cg.State("2024-01-01", [45e3, 0, 0], [0, -2.0, 2.4]), np.arange(1800, 2e5, 1800.0)
    fixed = forces.body.to_fixed(start.epoch, seconds, cg.propagate(start, 2e5, forces).at(seconds).position)[
        0
    ]
    result = cg.fit(cg.Positions(start.epoch, seconds, fixed, frame="FIXED"), forces)
    assert miss(result, start) < 1e-4


def test_residuals_are_radial_along_and_cross(earth, positions, truth):
    data, then = positions(truth, earth(4), HOURS_3), cg.propagate(truth, HOURS_3[40], earth(4)).final
    up, normal = then.position, np.cross(then.position, then.velocity)
    axes = np.array([axis / np.linalg.norm(axis) for axis in (up, np.cross(normal, up), normal)])
    moved = data.positions.copy()
    moved[40] += [10, 20, -30] @ axes
    result = cg.fit(replace(data, positions=moved), earth(4), edit=5, sigma=0.1)
    odd = ~result.residuals.used
    assert list(result.residuals.kind[odd]) == ["radial", "along", "cross"]
    assert result.residuals.values[odd] == pytest.approx([10, 20, -30], abs=1e-3)
    assert result.rms < 1e-3


def test_outliers_are_edited_even_among_the_first_positions(earth, positions, truth):
    noise = np.random.default_rng(3).normal(0, 0.1, (len(HOURS_3), 3))
    noise[[0, 5, 60]] += [[4e5, 0, 0], [0, 2e3, 0], [0, 0, 3.0]]
    result = cg.fit(positions(truth, earth(4), HOURS_3, noise), earth(4), edit=5)
    assert sorted(set(result.residuals.seconds[~result.residuals.used])) == [0, 600, 7200]
    assert result.rms == pytest.approx(0.1 * math.sqrt(3), rel=0.15)
    assert miss(result, truth) < 0.15


def test_editing_respects_a_scatter_that_differs_by_direction(earth, positions, truth):
    normal = np.cross(truth.position, truth.velocity)
    rng = np.random.default_rng(7)
    noise = rng.normal(0, 0.01, (len(HOURS_3), 3)) + rng.normal(
        0, 0.3, (len(HOURS_3), 1)
    ) * normal / math.hypot(*normal)
    noise[50] += 10
    residuals = cg.fit(positions(truth, earth(4), HOURS_3, noise), earth(4), edit=5).residuals
    assert set(residuals.seconds[~residuals.used]) == {HOURS_3[50]}


def test_sigmas_by_axis_belong_to_the_frame_of_the_positions(earth, truth):
    orbit = cg.propagate(truth, HOURS_3[-1], earth(4))
    fixed = cg.EARTH.to_fixed(truth.epoch, HOURS_3, orbit.at(HOURS_3).position)[0]
    fixed[:, 0] += np.random.default_rng(4).normal(0, 100, len(fixed))
    result = cg.fit(
        cg.Positions(truth.epoch, HOURS_3, fixed, frame="ITRF", sigma=[100, 1e-3, 1e-3]), earth(4)
    )
    assert miss(result, truth) < 1e-3
    assert result.rms == pytest.approx(100, rel=0.2)
    radial = np.linalg.norm(fixed, axis=1) - np.linalg.norm(orbit.at(HOURS_3).position, axis=1)
    assert result.residuals.values[result.residuals.kind == "radial"] == pytest.approx(radial, abs=0.02)


def test_a_prior_combines_with_the_data_as_information_does(earth, positions, truth):
    data = positions(truth, earth(4), HOURS_3, sigma=1.0)
    start = cg.State(truth.epoch, truth.position + 0.3, truth.velocity)
    free = cg.fit(data, earth(4), start)
    half = cg.fit(data, earth(4), start, prior=free.covariance)
    assert half.covariance == pytest.approx(free.covariance / 2, rel=1e-4)
    assert half.state.position - truth.position == pytest.approx([0.15] * 3, abs=1e-3)
    held = cg.fit(data, earth(4), start, prior={"position": 1e-6, "z": 1e3})
    assert held.state.position[:2] == pytest.approx(start.position[:2], abs=1e-5)
    assert held.sigmas["z"] > 0.01


def assert_consistent(errors_squared, size):
    """The errors, in units of their covariance, follow χ² in their mean and in their distribution."""
    low, high = stats.chi2.ppf([0.001, 0.999], size * len(errors_squared))
    assert low < sum(errors_squared) < high
    assert stats.kstest(errors_squared, stats.chi2(size).cdf).pvalue > 0.001


def normalized_error(result, true):
    error = (np.array(list(result.parameters.values())) - true) / list(result.sigmas.values())
    scale = np.outer(*[list(result.sigmas.values())] * 2)
    return error @ np.linalg.solve(result.covariance / scale, error)


def test_errors_of_tracking_fits_agree_with_the_covariance(earth, truth):
    forces = earth(4, drag=Drag(0.01))
    orbit, errors = cg.propagate(truth, 21600, forces), []
    for seed in range(100):
        data = cg.simulate_tracking(orbit, noise=(2.0, 3e-3), seed=seed)
        errors.append(normalized_error(cg.fit(data, forces, truth, estimate="cd"), [*truth.vector, 2.2]))
    assert_consistent(errors, 7)


def test_errors_agree_with_a_covariance_scaled_by_the_residuals(earth, positions, truth):
    forces, rng = earth(4), np.random.default_rng(5)
    data = positions(truth, forces, HOURS_3)
    noisy = (
        replace(data, positions=data.positions + rng.normal(0, 0.03, (len(data), 3))) for _ in range(100)
    )
    assert_consistent([normalized_error(cg.fit(each, forces, truth), truth.vector) for each in noisy], 6)


def test_a_start_far_off_converges_by_step_control(earth, truth):
    tracking = cg.simulate_tracking(cg.propagate(truth, 43200, earth(4)), noise=(1.0, 1e-3))
    result = cg.fit(tracking, earth(4), cg.State(truth.epoch, truth.position + 5e3, truth.velocity + 5))
    assert result.converged
    assert result.history[0].rms > 1e5
    assert miss(result, truth) < 2


def test_fits_on_threads_equal_a_serial_one_and_results_pickle(earth, positions, truth):
    forces = earth(12)
    data = positions(truth, forces, HOURS_3, np.random.default_rng(6).normal(size=(len(HOURS_3), 3)))
    serial = pickle.loads(pickle.dumps(cg.fit(data, forces, force_file=cg.ForceFile())))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: cg.fit(data, forces, force_file=cg.ForceFile()), range(8)):
            assert result.parameters == serial.parameters
            assert result.orbit.final == serial.orbit.final


def test_too_few_observations(earth, positions, truth):
    data = positions(truth, earth(4), HOURS_3)
    with pytest.raises(ChebgravError, match="too few observations"):
        cg.fit(data[0], earth(4))
    with pytest.raises(ChebgravError, match="too few observations: 9 measured values cannot determine 11"):
        cg.fit(data[:3], earth(4), estimate="empirical")


def test_unobservable_parameters_are_named(earth, positions, truth):
    high = cg.State.from_elements(truth.epoch, cg.EARTH.gm, 12000e3)
    with pytest.raises(ChebgravError, match=r"unobservable: the observations .* cd"):
        cg.fit(positions(high, earth(4), HOURS_3, sigma=0.01), earth(4, drag=Drag(0.01)), estimate="cd")
    tracking = cg.simulate_tracking(cg.propagate(truth, 3600, earth(4)), step=1.0, noise=(10.0, 1.0))
    with pytest.raises(ChebgravError, match="unobservable"):
        cg.fit(tracking[:20], earth(4), truth)


def test_divergence_is_said_plainly(earth, truth, wrong):
    tracking = cg.simulate_tracking(cg.propagate(truth, 21600, earth(4)))
    with pytest.warns(ChebgravWarning, match="did not converge in 1 iteration"):
        assert not cg.fit(tracking, earth(4), wrong, max_iterations=1).converged
    with pytest.warns(ChebgravWarning, match=r"diverged.*round trips"):
        assert not cg.fit(replace(tracking, values=2 * tracking.values), earth(4), wrong).converged


def test_a_jump_is_warned_of_and_each_side_fits_alone(earth, positions, truth):
    before = cg.propagate(truth, 3600, earth(4)).final
    after, hour = cg.State(before.epoch, before.position, before.velocity + 1), HOURS_3[:31]
    rows = [positions(start, earth(4), hour).positions for start in (truth, after)]
    data = cg.Positions(truth.epoch, [*hour, *hour + 3600], np.vstack(rows), segment=np.repeat([0, 1], 31))
    with pytest.warns(ChebgravWarning, match="at 2024-01-01T01:00:00 UTC"):
        result = cg.fit(data, earth(4))
    assert result.rms > 100
    assert [finding.kind for finding in result.warnings] == ["manoeuvre", "segment"]
    assert cg.fit(data.between(0, 3600), earth(4)).state.velocity == pytest.approx(truth.velocity, abs=1e-5)
    assert cg.fit(data.between(3600), earth(4)).state.velocity == pytest.approx(after.velocity, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"estimate": "mass"}, "must be one of 'cd'"),
        ({"estimate": "cd"}, "belongs to drag"),
        ({"estimate": "biases"}, "need ranges"),
        ({"sigma": 0}, "sigma must be"),
        ({"sigma": {"colour": 1}}, "must be one of 'position'"),
        ({"prior": {"cd": 1}}, "a priori sigma must be one of"),
        ({"prior": {"position": 1}}, "give start"),
        ({"prior": np.eye(3)}, "prior must"),
        ({"edit": 0.1}, "edit must be"),
        ({"force_file": 500}, "must be a ForceFile"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"integrator": "euler"}, "integrator must be"),
    ],
)
def test_bad_arguments(earth, positions, truth, keywords, message):
    with pytest.raises(ChebgravError, match=message):
        cg.fit(positions(truth, earth(2), HOURS_3[:9]), earth(2), **keywords)


def test_observations_that_do_not_suit_the_forces(earth, positions, truth):
    data = positions(truth, earth(2), HOURS_3)
    tracking = cg.simulate_tracking(cg.propagate(truth, 3600, earth(2)))
    in_km = {name: place / 1e3 for name, place in tracking.stations.items()}
    for observations, start, message in [
        ("orbit.sp3", None, "must come from read_observations"),
        (replace(data, positions=data.positions / 1e3), None, "inside the Earth; check their unit"),
        (replace(data, center="MOON"), None, "centred on MOON, but the field is that of the Earth"),
        (replace(data, frame="RTN"), None, "frame must be one of"),
        (tracking, None, "need a starting state"),
        (replace(tracking, stations=in_km), truth, "not on the Earth"),
    ]:
        with pytest.raises(ChebgravError, match=message):
            cg.fit(observations, earth(2), start)

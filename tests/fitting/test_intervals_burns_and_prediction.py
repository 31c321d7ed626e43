from dataclasses import replace

import numpy as np
import oem
import pytest
from scipy import stats

import chebgrav as cg
from chebgrav.fitting.solver.burn_parameters import Burns
from chebgrav.fitting.solver.propagator import Propagator

HOUR = 3600.0
SECONDS = np.arange(0, 6 * HOUR + 1, 120)
BURN = cg.Burn(9000.0, [0.02, 0.3, -0.1])
THRUST = cg.FiniteBurn(8000.0, 900.0, [0.1, 0.6, -0.2], isp=300.0)


@pytest.fixture(scope="module")
def forces(earth):
    return earth(8, drag=cg.Drag(0.01), radiation=cg.Radiation(0.01))


def observed(orbit, seconds=SECONDS, noise=0.0, seed=0):
    errors = np.random.default_rng(seed).normal(0, noise, (len(seconds), 3))
    return cg.Positions(orbit.start.epoch, seconds, orbit.at(seconds).position + errors, sigma=noise or None)


@pytest.fixture(scope="module")
def in_steps(truth, forces):
    """Positions of three separate runs of two hours, each with its own cd and along_cos."""
    start, parts = truth, []
    for cd, along_cos in (2.0, 1e-8), (3.0, -2e-8), (1.6, 4e-8):
        orbit = cg.propagate(start, 2 * HOUR, forces.with_parameters({"cd": cd, "along_cos": along_cos}))
        start, parts = orbit.final, [*parts, orbit.at(SECONDS[1:61]).position]
    return cg.Positions(truth.epoch, SECONDS, np.vstack([truth.position, *parts]))


@pytest.mark.parametrize("integrator", ["auto", "dop853"])
@pytest.mark.parametrize("epoch", [0.0, 3 * HOUR])
def test_each_interval_gets_its_own_values(in_steps, forces, truth, integrator, epoch):
    start = cg.propagate(truth, epoch, forces).final
    options = {"estimate": ["cd", "along_cos"], "integrator": integrator, "force_file": cg.ForceFile()}
    result = cg.fit(in_steps, forces, start, piecewise=2 * HOUR, **options)
    assert list(result.parameters)[6:] == [f"{name} {n}" for name in ("cd", "along_cos") for n in (1, 2, 3)]
    assert list(result.parameters.values())[6:] == pytest.approx([2, 3, 1.6, 1e-8, -2e-8, 4e-8], rel=2e-3)
    assert result.rms < 1e-4
    assert result.history[-1].updates == 0
    assert result.forces.drag.cd == pytest.approx(2.2, abs=2e-3)


def test_the_fitted_forces_give_the_orbit_again_from_any_time(in_steps, forces):
    result = cg.fit(in_steps, forces, estimate="default", piecewise=2 * HOUR)
    assert len(result.parameters) == 7 + 3 * 5
    middle = result.orbit.at(HOUR)
    assert cg.propagate(middle, 5 * HOUR, result.forces).final.position == pytest.approx(
        in_steps.positions[-1], rel=0, abs=1e-3
    )
    cloud = cg.propagate_ensemble(middle.epoch, [middle.vector] * 2, 5 * HOUR, result.forces)
    assert cloud.final[1, :3] == pytest.approx(in_steps.positions[-1], rel=0, abs=1e-3)
    drags = [result.orbit.accelerations(2 * HOUR + step)["drag"] for step in (-0.01, 0.01)]
    assert np.linalg.norm(drags[1]) / np.linalg.norm(drags[0]) == pytest.approx(1.5, rel=0.01)
    again = cg.fit(in_steps, result.forces, result.state, estimate="default")
    assert again.parameters.keys() == result.parameters.keys()


def test_a_prior_names_all_intervals_or_one(in_steps, forces):
    result = cg.fit(
        in_steps, forces, estimate="cd", piecewise=2.2 * HOUR, sigma=1.0, prior={"cd": 1e-6, "cd 2": 1e-3}
    )
    assert [result.sigmas[f"cd {n}"] for n in (1, 2, 3)] == pytest.approx([1e-6, 1e-3, 1e-6], rel=0.01)


@pytest.mark.parametrize(
    ("length", "message"),
    [(0, "piecewise must be"), (10.0, "would make 2,160 of them; for this arc the limit is 100")],
)
def test_bad_intervals(in_steps, forces, length, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.fit(in_steps, forces, piecewise=length)


@pytest.mark.parametrize(
    "burn", [BURN, replace(BURN, frame="EME2000"), THRUST, replace(THRUST, frame="GCRF")]
)
@pytest.mark.parametrize("shift", [0.0, -15000.0])
def test_partials_by_a_burn_against_differences(truth, forces, burn, shift):
    """They leave out the change of the mass, and the tilting of the orbit's plane."""
    seconds = np.array([100.0, 8450, 9500, 20000]) + shift
    burns = Burns((replace(burn, time=burn.time + shift),), 500.0, (0,))

    def orbit(values):
        return Propagator((seconds[0], seconds[-1])).propagate(truth, forces, burns=burns.with_values(values))

    found = orbit(values := np.array(burns.values)).partials(seconds)[..., 6:]
    for column, step in enumerate(np.diag([0.5, 1e-3, 1e-3, 1e-3])):
        expected = (
            (orbit(values + step).vectors(seconds) - orbit(values - step).vectors(seconds)) / 2 / step.sum()
        )
        assert found[:, :3, column] == pytest.approx(expected[:, :3], abs=0.01 * abs(expected).max())


@pytest.mark.parametrize("burn", [BURN, THRUST, replace(BURN, time=150.0)])
def test_a_given_burn(truth, forces, burn):
    data = observed(cg.propagate(truth, 6 * HOUR, forces, burns=burn, mass=500.0))
    result = cg.fit(data, forces, burns=burn, mass=500.0)
    assert (len(result.parameters), result.rms < 1e-4) == (6, True)
    assert result.burns == (replace(burn, time=truth.epoch + burn.time),)


def test_a_burn_that_is_roughly_known(truth, forces):
    data = observed(cg.propagate(truth, 6 * HOUR, forces, burns=THRUST, mass=500.0))
    rough = replace(THRUST, time=8060.0, thrust=[0, 0.5, 0])
    found = cg.fit(data, forces, estimate="burns", burns=rough, mass=500.0).parameters
    assert list(found.values())[6:] == pytest.approx([8000, 0.1, 0.6, -0.2], abs=1e-4)


@pytest.mark.parametrize("size", [0.1, 1, 100])
def test_the_manoeuvres_that_the_fit_finds(truth, forces, size):
    burns = [cg.Burn(9010.0, size * np.array(BURN.delta_v)), cg.Burn(16050.0, [0, 0.2 * size, 0])]
    data = observed(cg.propagate(truth, 6 * HOUR, forces, burns=burns), noise=0.02)
    result = cg.fit(data, forces, estimate=["default", "burns"])
    assert result.weighted_rms == pytest.approx(1, abs=0.1)
    for number, (found, burn) in enumerate(zip(result.burns, burns, strict=True), 1):
        assert (
            abs(found.time - truth.epoch - burn.time) < 4 * result.sigmas[f"burn {number} time"] < 0.3 / size
        )
        assert found.delta_v == pytest.approx(burn.delta_v, abs=5e-4)


def test_a_burn_in_tracking(truth, forces, wrong):
    data = cg.simulate_tracking(cg.propagate(truth, 12 * HOUR, forces, burns=BURN), noise=(0.05, 1e-4))
    (found,) = cg.fit(data, forces, wrong, estimate="burns").burns
    assert (found.time - truth.epoch, *found.delta_v) == pytest.approx((9000, *BURN.delta_v), abs=0.5)
    assert found.delta_v == pytest.approx(BURN.delta_v, abs=1e-3)


def test_burns_that_cannot_be_estimated_are_warned_of(truth, forces):
    data = observed(cg.propagate(truth, 6 * HOUR, forces), noise=0.02)
    with pytest.warns(cg.ChebgravWarning, match="show no manoeuvre"):
        assert not cg.fit(data, forces, estimate="burns").burns
    with pytest.warns(cg.ChebgravWarning, match="burn 1, at 1000000 s from the epoch, lies outside the arc"):
        cg.fit(data, forces, burns=replace(BURN, time=1e6))


def test_the_predicted_covariance_describes_the_errors(truth, forces):
    orbit, squares = cg.propagate(truth, 12 * HOUR, forces, burns=BURN), []
    for seed in range(40):
        data = observed(orbit, SECONDS[::3], 1.0, seed)
        result = cg.fit(
            data, forces, truth, estimate=["cd", "burns"], burns=BURN, piecewise=2 * HOUR, predict=6 * HOUR
        )
        error = result.orbit.vectors(12 * HOUR) - orbit.vectors(12 * HOUR)
        squares.append(error @ np.linalg.solve(result.state_covariance(12 * HOUR), error))
    assert stats.kstest(squares, stats.chi2(6).cdf).pvalue > 0.01
    assert result.state_covariance(0.0) == pytest.approx(result.covariance[:6, :6])


def test_predicted_tracking_has_its_biases_taken_out(truth, forces, wrong):
    data = cg.simulate_tracking(cg.propagate(truth, 36 * HOUR, forces), noise=(0.05, 1e-4))
    data = replace(data, values=data.values + 7.0 * (data.kind == "range"))
    result = cg.fit(
        data.between(0, 24 * HOUR), forces, wrong, estimate="biases", predict=6 * HOUR, later=data
    )
    found = result.prediction.residuals
    assert result.prediction.first < found.seconds.min() < found.seconds.max() <= result.prediction.last
    assert found.rms == pytest.approx(0.05, rel=0.3)


def test_the_command_writes_the_prediction_and_its_covariance(cli, tmp_path, truth, forces):
    later = cg.Burn(5 * HOUR, [0, 0.1, 0])
    cg.write_csv(tmp_path / "in.csv", cg.propagate(truth, 8 * HOUR, forces, burns=[BURN, later]), 120.0)
    options = (
        "--degree",
        8,
        "--forces",
        "drag,radiation",
        "--estimate",
        "cd,burns",
        "--sigma",
        0.1,
        "--skip",
        1,
    )
    burns = "--burn", "hours=1.49,delta_v=[0,0.3,0]", "--burn", "hours=4,delta_v=[0,0.1,0]"
    outputs = "-o", tmp_path / "out.oem", "--report", tmp_path / "fit.html"
    found = cli(
        "fit", tmp_path / "in.csv", "--hours", 3, "--predict", 3, *options, *burns, *outputs, "--json"
    ).json
    assert found["parameters"]["burn 1 time"] == pytest.approx(9000 - HOUR, abs=1e-3)
    assert found["prediction"]["rms"] < 0.01
    assert [row["used"] for row in found["prediction"]["residuals"]] == [90] * 3

    message = oem.OrbitEphemerisMessage.open(tmp_path / "out.oem")
    assert len(message.segments) == 3
    assert [each.epoch for each in message.covariances] == [each.epoch for each in message.states]
    assert 1e6 * message.covariances[0].matrix == pytest.approx(np.array(found["covariance"])[:6, :6])
    assert 1e3 * np.sqrt(message.covariances[-1].matrix[:3, :3].trace()) == pytest.approx(
        found["prediction"]["position_sigma"]
    )
    assert cg.read_observations(tmp_path / "out.oem").seconds[-1] == 6 * HOUR
    page = (tmp_path / "fit.html").read_text()
    for text in (
        "in.csv: 91 positions",
        "drag, radiation",
        "0.01 m²/kg",
        "RMS of the prediction",
        "along-predicted",
    ):
        assert text in page


def test_a_prediction_that_hits_the_ground_keeps_the_fit(cli, tmp_path, truth, forces):
    cg.write_csv(tmp_path / "in.csv", cg.propagate(truth, HOUR, forces), 120.0)
    options = "--degree", 8, "--forces", "none", "--burn", "hours=2,delta_v=[0,-500,0]"
    run = cli("fit", tmp_path / "in.csv", "--predict", 3, *options, "--json")
    assert (run.json["converged"], run.json["prediction"]) == (True, None)
    assert "there is no prediction: the orbit hits earth" in run.err


def test_the_page_says_when_the_formal_uncertainty_means_little(truth, forces, earth):
    orbit = cg.propagate(truth, 6 * HOUR, forces)
    assert not cg.FitReport(cg.fit(observed(orbit, noise=0.05), forces)).warnings
    (note,) = cg.FitReport(cg.fit(observed(orbit), earth(8))).warnings
    assert "the formal uncertainty" in note
    assert "far below the residuals" in note


def test_the_force_file_replays_the_varying_terms_and_tells_them_apart(truth, forces, wrong):
    precise = replace(forces, ocean_tides=True, pole_tides=True, low_degrees=True)
    data, file = observed(cg.propagate(truth, 6 * HOUR, precise), noise=0.01), cg.ForceFile()
    plain, replayed = (cg.fit(data, precise, wrong, force_file=each) for each in (None, file))
    assert replayed.history[-1].hits > 0 == replayed.history[-1].updates
    assert abs(replayed.orbit.vectors(SECONDS) - plain.orbit.vectors(SECONDS)).max() < 1e-4
    assert replayed.orbit.accelerations(99.0)["ocean_tides"] == pytest.approx(
        plain.orbit.accelerations(99.0)["ocean_tides"]
    )
    assert cg.fit(data, precise, wrong, force_file=file).field_evaluations == 0
    assert cg.fit(data, replace(precise, ocean_tides=None), wrong, force_file=file).rms > 1.2 * plain.rms
    assert file.discarded == "field"

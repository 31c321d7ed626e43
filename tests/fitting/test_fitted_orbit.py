"""A fitted orbit is a whole Trajectory, on both sides of its epoch."""

import pickle

import numpy as np
import pytest

import chebgrav as cg

SECONDS = np.arange(-3000.0, 3001, 250)


@pytest.fixture(scope="module")
def forces():
    return cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree=4)), cg.EARTH, third_bodies="moon")


@pytest.fixture(scope="module")
def truth(forces):
    start = cg.State.from_elements("2024-01-01", forces.field.gm, 7e6, 0.01, 1.0, anomaly=0.3)
    return cg.propagate(start, 6000.0, forces)


@pytest.fixture(scope="module")
def orbit(forces, truth):
    middle = truth.at(3000.0)
    observed = cg.Positions(middle.epoch, SECONDS, truth.at(SECONDS + 3000).position)
    return cg.fit(observed, forces, middle).orbit


def test_every_method_reaches_before_the_epoch(orbit, forces, truth):
    assert isinstance(orbit, cg.Trajectory)
    assert orbit.span == (-3000, 3000)
    assert orbit.at("2024-01-01T00:10:00").position == pytest.approx(truth.at(600).position, abs=1e-3)
    back = cg.propagate(orbit.start, -100.0, forces, stm=True)
    np.testing.assert_allclose(orbit.stm(-100), back.stm(), rtol=1e-7, atol=1e-12)
    for times in (-2500.0, SECONDS):
        expected = truth.accelerations(np.add(times, 3000))
        for name, found in orbit.accelerations(times).items():
            np.testing.assert_allclose(
                found, expected[name], rtol=0, atol=1e-7 * np.abs(expected[name]).max()
            )
    assert (pickle.loads(pickle.dumps(orbit)).vectors(SECONDS) == orbit.vectors(SECONDS)).all()
    with pytest.raises(cg.ChebgravError, match="runs from -3000 to 3000 s; got -3001 s"):
        orbit.at(-3001)


@pytest.mark.parametrize(("write", "name"), [(cg.write_oem, "fit.oem"), (cg.write_csv, "fit.csv")])
def test_its_file_holds_both_sides(orbit, truth, tmp_path, write, name):
    write(tmp_path / name, orbit, 700.0)
    found = cg.read_observations(tmp_path / name)
    assert found.epoch == truth.start.epoch
    assert (found.seconds - 3000).tolist() == [-3000, *range(-2800, 2801, 700), 3000]
    np.testing.assert_allclose(found.positions, truth.at(found.seconds).position, rtol=0, atol=1e-3)
    for wrong, cause in (([orbit, orbit], "each of a list"), (orbit.start, "got a State")):
        with pytest.raises(cg.ChebgravError, match=cause):
            write(tmp_path / name, wrong)


def test_tracking_is_simulated_on_both_sides(orbit):
    seconds = cg.simulate_tracking(orbit, elevation=-1.5).seconds
    assert (seconds.min(), seconds.max()) == (-2940, 2940)

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def example(tmp_path):
    """example(old, new) is a copy of the four-mass example with that text replaced."""

    def copy(old="", new=""):
        text = (DATA / "four_mass.toml").read_text()
        assert old in text
        shutil.copy(DATA / "four_mass_radii.csv", tmp_path)
        (tmp_path / "fit.toml").write_text(text.replace(old, new, 1))
        return tmp_path / "fit.toml"

    return copy


def test_the_four_mass_case_of_raney_and_childs(cli):
    result = cli("mascons", DATA / "four_mass.toml", "--json").json
    truth = {"m1": 0.25, "m3": 0.25, "d1": 65e3, "d3": 130e3, "alpha": math.radians(35.755)}
    assert result["converged"]
    assert result["iterations"] < 59
    assert result["parameters"] == pytest.approx(truth, rel=1e-6)
    assert np.shape(result["covariance"]) == (5, 5)


def test_the_text_is_in_km_and_degrees_and_the_masses_are_written(cli, tmp_path):
    run = cli("mascons", DATA / "four_mass.toml", "-o", tmp_path / "out.csv")
    rows = {line.split()[0]: line.split() for line in run.out.splitlines() if "±" in line}
    assert (float(rows["d3"][1]), rows["d3"][4]) == (pytest.approx(130), "km")
    assert (float(rows["alpha"][1]), rows["alpha"][4]) == (pytest.approx(35.755), "°")
    assert cg.Mascons.read_csv(tmp_path / "out.csv").enclosing_radius == pytest.approx(130e3)


def test_a_file_of_masses_two_arcs_constraints_and_a_prior(cli, tmp_path, monkeypatch):
    truth, epoch, times = cg.Mascons.read_csv(DATA / "two_lobes.csv"), "2024-01-01", np.arange(0, 9e4, 1800)
    cg.Mascons(truth.positions, [9e4] * 5).write_csv(tmp_path / "guess.csv")
    for name, inclination in ("a", 100), ("b", 140):
        start = cg.State.from_elements(epoch, truth.gm, 35e3, 0.1, math.radians(inclination))
        orbit = cg.propagate(start, times[-1], cg.Forces(truth, cg.Body.spinning(math.tau / 18000)))
        rows = zip(start.epoch.stamps(times), orbit.at(times).position.tolist(), strict=True)
        lines = [",".join([time, *map(repr, position)]) for time, position in rows]
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,x_m,y_m,z_m", *lines]))
    (tmp_path / "fit.toml").write_text(f"""
        spin_period = 5
        surface = 8
        total_gm = {truth.gm / 1e9}
        center_of_mass = {(truth.center_of_mass / 1e3).tolist()}
        sigma_m = 0.01
        output = "fitted.csv"
        prior = {{ masses = 1e-4, start_position = 1, start_velocity = 1e-3 }}
        masses = {{ file = "guess.csv" }}
        estimate = ["masses", "state"]
        [[arc]]
        observations = "a.csv"
        [[arc]]
        observations = "b.csv"
        epoch = "{epoch}"
        elements = [35.01, 0.1, 140, 0, 0, 0]
    """)
    monkeypatch.chdir(tmp_path)
    result = cli("mascons", "fit.toml", "--json").json
    assert result["output"] == "fitted.csv"
    np.testing.assert_allclose(cg.Mascons.read_csv(tmp_path / "fitted.csv").gms, truth.gms, rtol=1e-6)
    assert result["parameters"]["start 2 x"] == pytest.approx(31.5e3, abs=1e-3)
    assert result["from_prior"] == []


def test_no_convergence_fails_and_writes_nothing(cli, example, tmp_path):
    run = cli("mascons", example("estimate", "max_iterations = 2\nestimate"), "-o", tmp_path / "out.csv")
    assert run.status == 1
    assert "did not converge" in run.err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("four_mass_radii.csv", "which is an input"), ("no/out.csv", "no folder")]
)
def test_a_bad_output_is_refused(cli, example, tmp_path, name, message):
    run = cli("mascons", example(), "-o", tmp_path / name)
    assert (run.status, run.out) == (1, "")
    assert message in run.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spin_period", "spin_perod", "did you mean 'spin_period'"),
        ("spin_period", "# ", "either spin_period"),
        ("estimate", 'body = "earth"\nestimate', "either spin_period"),
        ('"four-mass"', '"five-mass"', "'two-mass', 'three-mass', 'four-mass'"),
        ("d2 = 100", "", "missing 'd2'"),
        ("d2 = 100", 'd2 = "far"', "d2 must be a finite number"),
        ("d2 = 100", "d2 = 1e4", "must enclose every mass"),
        ('"alpha"]', '"beta"]', "no parameter 'beta'"),
        ('"alpha"]', '"alpha", "gm", "m2", "m4"]', "cannot separate"),
        ("estimate", "center_of_mass = 0\nestimate", "center_of_mass must be 3 numbers"),
        ("estimate", "prior = { d1 = -1 }\nestimate", "a priori sigma of d1"),
        ("four_mass_radii.csv", "absent.csv", "no such file"),
        ('radii = "four_mass_radii.csv"', "radii = 3", "arc 1: expected the path"),
        ('radii = "four_mass_radii.csv"', "", "arc 1: it needs a file"),
        ("epoch =", "# ", "needs an epoch"),
        ("6578.137, 0, 0,", "6578.137, 0,", "state must be 6 numbers"),
        ("5.974368", "4", "hits"),
    ],
)
def test_a_bad_file_gets_one_message(cli, example, old, new, message):
    run = cli("mascons", example(old, new))
    assert (run.status, run.out) == (1, "")
    assert message in run.err.splitlines()[-1]

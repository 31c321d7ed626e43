import csv
import json
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

DATA = Path(__file__).resolve().parents[2] / "data"
START = "--epoch", "2024-01-01", "--elements", 7000, 0.001, 51.6, 10, 20, 30
QUICK = "--degree", 4, "--hours", 2, "--field", "harmonics"
CATALOGUE = """=ISS
1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991
2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482
MOLNIYA 2-14
1 08195U 75081A   06176.33215444  .00000099  00000-0  11873-3 0   813
2 08195  64.1586 279.0717 6877146 264.7651  20.2257  2.00491383225656
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def forces():
    return cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree=4)), cg.EARTH)


@pytest.fixture(scope="module")
def start(forces):
    return cg.State.from_elements("2024-01-01", forces.field.gm, 7e6, 0.001, *np.radians([51.6, 10, 20, 30]))


def stored(cli, *flags):
    run = cli("ensemble", *QUICK, *flags, "-o", "e.zarr", "--force", "--json")
    return cg.Ensemble.open("e.zarr"), run.json


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_samples_have_their_sigmas_and_follow_their_seed(cli, forces):
    sigmas = [10, 500, 40, 0.3, 0.01, 0.1]
    ensemble, result = stored(cli, *START, "--samples", 2000, "--sigmas", *sigmas)
    assert ensemble.growth().sigmas[0] == pytest.approx(sigmas, rel=0.06)
    own = cg.propagate_ensemble(ensemble.epoch, ensemble.initial, 7200, forces, field="harmonics")
    assert np.array_equal(own.final, ensemble.final)
    assert result["spread"]["sigmas"] == pytest.approx(own.spread().sigmas)
    assert (result["outcomes"], result["lifetimes"]) == ({"completed": 2000}, None)
    for seed, is_same in (0, True), (1, False):
        fewer = stored(cli, *START, "--samples", 5, "--sigmas", *sigmas, "--seed", seed)[0]
        assert np.allclose(fewer.initial, ensemble.initial[:5], rtol=1e-14) == is_same


MATRIX = np.outer(*[[30, 20, 10, 0.03, 0.02, 0.01]] * 2) * (0.4 * np.eye(6) + 0.6)
FORMS = {
    "commas": "x,y,z,vx,vy,vz\n" + "\n".join(",".join(map(str, row)) for row in MATRIX),
    "triangle": "# lower\n"
    + "\n".join(" ".join(f"{x:e}" for x in row[: k + 1]) for k, row in enumerate(MATRIX)),
    "spreadsheet": "\r\n".join(
        f"r{k};" + ";".join(map(str, row)).replace(".", ",") for k, row in enumerate(MATRIX)
    ),
    "fit": json.dumps({"parameters": dict.fromkeys("abcdef"), "covariance": MATRIX.tolist()}),
}


@pytest.mark.parametrize("form", FORMS)
def test_samples_of_a_covariance(cli, start, form):
    Path("p.txt").write_text(FORMS[form])
    ensemble, _ = stored(cli, *START, "--samples", 3000, "--covariance", "p.txt", "--hours", 0)
    scale = np.sqrt(np.outer(*[MATRIX.diagonal()] * 2))
    assert np.cov(ensemble.initial.T) / scale == pytest.approx(MATRIX / scale, abs=0.08)
    assert ensemble.initial.mean(axis=0) == pytest.approx(start.vector, abs=2)


def test_the_covariance_of_a_fit_also_varies_its_coefficients(cli):
    fit = cli("fit", DATA / "observations/orbit.sp3", "--degree", 36, "-o", "fitted.oem", "--json")
    Path("fit.json").write_text(fit.out)
    ensemble, _ = stored(
        cli,
        "--start",
        "fitted.oem",
        "--drag",
        0.01,
        "--samples",
        2000,
        "--covariance",
        "fit.json",
        "--hours",
        0,
    )
    sigmas = fit.json["sigmas"]
    assert list(ensemble.labels) == ["cd"]
    assert [ensemble.initial[:, 0].std(), ensemble.labels["cd"].std()] == pytest.approx(
        [sigmas["x"], sigmas["cd"]], rel=0.06
    )


def test_lifetimes_fall_as_the_drag_coefficient_rises(cli):
    flags = "--epoch 2024-01-01 --elements 6560 0 51.6 0 0 0 --drag 0.01 --samples 12 --vary cd=0.3"
    flags += " --stop altitude=120"
    ensemble, result = stored(cli, *flags.split(), "--hours", 48)
    assert (np.diff(ensemble.seconds[np.argsort(ensemble.labels["cd"])]) < 0).all()
    assert result["lifetimes"]["median"] == pytest.approx(np.median(ensemble.seconds))
    text = cli("ensemble", *QUICK, *flags.split(), "--hours", 48).out
    assert "altitude 120 km, descending: 12" in text
    assert "of the 12 that ended early: shortest" in text


def test_a_grid_from_flags_and_from_a_file_of_propagate(cli, forces):
    ensemble, _ = stored(
        cli, *START, "--grid", "i=0:90:4", "--grid", "a=7000:7200:3", "--frame", "ECLIPJ2000"
    )
    assert list(ensemble.labels["a_km"]) == [7000, 7100, 7200] * 4
    angles = np.radians([60, 10, 20, 30])
    expected = cg.State.from_elements(
        "2024-01-01", forces.field.gm, 7.1e6, 0.001, *angles, frame="ECLIPJ2000"
    )
    assert ensemble.initial[7] == pytest.approx(expected.vector, abs=1e-6)
    scenario = DATA / "low_orbit.toml"
    assert cli("ensemble", scenario, *QUICK, "--grid", "raan=0:90:2", "--json").json["members"] == 2


def test_a_catalogue_runs_from_each_epoch_and_its_output_is_input_again(cli, forces):
    Path("sets.tle").write_text(CATALOGUE + CATALOGUE)
    assert cli("ensemble", *QUICK, "--members", "sets.tle", "-o", "first.csv").status == 0
    assert (
        cli("ensemble", *QUICK, "--members", "first.csv", "-o", "second.csv", "--report", "r.html").status
        == 0
    )
    lines, rows = CATALOGUE.splitlines(), rows_of("second.csv")
    assert [row["name"] for row in rows] == ["'=ISS", "MOLNIYA 2-14"]
    for row, tle in zip(rows, (lines[1:3], lines[4:6]), strict=True):
        final = cg.propagate(cg.State.from_tle(*tle), 4 * 3600, forces).final
        assert [1e3 * float(row[f"{axis}_km"]) for axis in "xyz"] == pytest.approx(final.position, abs=1e-3)
        assert abs(cg.Epoch(row["time_utc"]) - final.epoch) < 1e-6


def test_a_table_of_states_with_their_own_coefficients_and_a_gap(cli, forces, start):
    state = ",".join(map(repr, start.vector.tolist()))
    Path("m.csv").write_text(
        f"name,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s,cd,area_to_mass\nA,{state},2,0.5\nB,,,,,,,,\n"
    )
    run = cli(
        "ensemble", *QUICK, "--members", "m.csv", "--epoch", "2024-01-01", "--drag", 0.01, "-o", "o.csv"
    )
    assert (run.status, "1 of 2 members failed" in run.err) == (0, True)
    good, bad = rows_of("o.csv")
    final = cg.propagate(start, 7200, forces.including([cg.Drag(0.5, 2)])).final
    assert 1e3 * float(good["x_km"]) == pytest.approx(final.position[0], abs=1e-4)
    assert (bad["x_km"], bad["outcome"], "must be finite" in bad["error"]) == ("", "failed", True)


def test_the_lunar_example_draws_its_map(cli):
    grid = "--grid", "i=0:90:4", "--grid", "raan=0:90:2", "--elements", 1750, 0, 0, 0, 0, 0
    run = cli(
        "ensemble",
        DATA / "lunar_lifetimes.toml",
        *grid,
        "--degree",
        12,
        "--hours",
        48,
        "--field",
        "harmonics",
        "--report",
        "r.html",
    )
    assert "impact with moon" in run.out, run.err
    assert "The lifetime at each point of the grid" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "needs members"),
        ("--samples 5", "needs sigma (--sigma)"),
        ("--sigma 1 1", "without samples"),
        ("--samples 99999999999 --sigma 1 1", "10,000,000"),
        ("--samples 5 --vary cd=1", "belongs to drag"),
        ("--samples 5 --covariance five.txt", "has 5 rows"),
        ("--samples 5 --covariance negative.txt", "negative variance"),
        ("--samples 5 --covariance order.txt", "line 1: a covariance's columns must be in the order x, y, z"),
        ("--grid inc=0:1:2", "inc"),
        ("--grid i=0:1", "its first value, its last and their count"),
        ("--grid e=0:2:3", "at e = 1"),
        ("--grid e=0:0.1:2000 --grid i=0:9:2000", "the limit is 1,000,000"),
        ("--grid i=0:1:2 --samples 3", "not both"),
        ("--grid i=0:1:2 -o o.oem", "named .zarr"),
        ("--grid i=0:1:2 -o mine.csv", "is not a CSV file of an ensemble"),
        ("--members mine.csv", "not both"),
    ],
)
def test_a_mistake_is_named(cli, flags, cause):
    Path("five.txt").write_text("1 0 0 0 0 0\n" * 5)
    Path("mine.csv").write_text("mine")
    np.savetxt("order.txt", np.eye(6), header="x_m vx_m_s y_m vy_m_s z_m vz_m_s", comments="")
    np.savetxt("negative.txt", 2 - np.eye(6))
    run = cli("ensemble", *START, *QUICK, *flags.split())
    assert (run.status, cause in run.err) == (1, True), run.err

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

DATA = Path(__file__).parents[2] / "data" / "observations"
CASES = Path(__file__).parent / "cases"
SP3 = [DATA / "orbit.sp3", "--degree", 36]
EXACT = [*SP3, "--field", "harmonics"]
TRACKING = ["--stations", DATA / "stations.csv", "--degree", 36, "--field", "harmonics"]
GUESS = ["--guess", DATA / "predicted.oem"]
TRUTH = cg.State.from_elements("2024-01-01", 3.986004415e14, 6878e3, 0.002, np.radians(66))


def test_positions_need_nothing_else_and_the_four_methods_agree(cli):
    default = cli("fit", *SP3, "--field", "table", "--json").json
    assert (default["converged"], default["field"], default["reuse"]) == (True, "table", 500)
    assert default["rms"] == pytest.approx(0.05 * 3**0.5, rel=0.15)
    assert default["position"] == pytest.approx(TRUTH.position, abs=0.05)
    assert default["velocity"] == pytest.approx(TRUTH.velocity, abs=1e-4)
    assert default["parameters"]["cd"] == pytest.approx(2.0, abs=0.01)
    assert default["iterations"] == len(default["history"])
    evaluations = {}
    for field, reuse in (("table", 0), ("harmonics", 0), ("harmonics", 500)):
        other = cli("fit", *SP3, "--field", field, "--reuse", reuse, "--json").json
        assert other["position"] == pytest.approx(default["position"], abs=1e-3)
        evaluations[reuse] = other["field_evaluations"]
    assert 0 < evaluations[500] < evaluations[0] / 2


def test_by_default_a_short_fit_takes_the_harmonics_unless_a_table_is_cached(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    first, _, again = (cli("fit", *SP3, *more, "--json").json for more in ((), ("--field", "table"), ()))
    assert (first["field"], first["reuse"], again["field"], again["reuse"]) == (
        "harmonics",
        500,
        "table",
        500,
    )
    assert cli("fit", *SP3, "--forces", "sun,moon,drag,radiation,tides", "--json").json["reuse"] == 0
    assert "too short" in first["field_reason"]


@pytest.mark.parametrize(
    "arguments",
    [
        [
            DATA / "tracking.tdm",
            *GUESS,
            "--sigma",
            0.05,
            "--sigma-rate",
            1e-4,
            "--estimate",
            "default,biases",
        ],
        [
            DATA / "tracking.csv",
            "--epoch",
            "2024-01-01",
            "--state",
            *(TRUTH.vector / 1e3 + 1e-4),
            "--edit",
            5,
        ],
        [DATA / "tracking.csv", DATA / "orbit.sp3", "--sigma", 0.05, "--integrator", "dop853", "--hours", 4],
    ],
)
def test_tracking_fits_to_its_noise(cli, arguments):
    assert cli("fit", *arguments, *TRACKING, "--json").json["weighted_rms"] == pytest.approx(1, abs=0.15)


def test_a_window_and_the_outputs(cli, tmp_path):
    run = cli(
        "fit", *EXACT, "--skip", 1, "--hours", 2, "-o", tmp_path / "a.oem", "--report", tmp_path / "a.html"
    )
    assert run.status == 0
    assert "L01: converged" in run.out
    assert "Parameters at 2024-01-01T01:00:00 UTC" in run.out
    fitted, observed = (
        cg.read_observations(tmp_path / "a.oem"),
        cg.read_observations(SP3[0]).between(3600, 10800),
    )
    fixed = cg.EARTH.to_fixed(fitted.epoch, fitted.seconds, fitted.positions)[0]
    assert fixed[::2] == pytest.approx(observed.positions, abs=0.25)
    assert "L01" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_forces_and_parameters_can_be_chosen(cli):
    bare = cli("fit", *EXACT, "--forces", "none", "--json").json
    assert len(bare["parameters"]) == 6
    assert bare["rms"] > 1
    held = cli(
        "fit", *EXACT, "--estimate", "cd,cr", "--prior", "cr=1e-6", "--area-to-mass", 0.02, "--json"
    ).json
    assert (held["parameters"]["cd"], held["parameters"]["cr"]) == pytest.approx((1.0, 1.3), abs=0.01)


def test_a_saved_force_file_serves_a_later_run_of_the_same_model_only(cli, tmp_path):
    saved = ["--field", "harmonics", "--force-file", tmp_path / "forces.zarr", "--json"]
    first, second = (cli("fit", *SP3, *saved).json for _ in range(2))
    assert second["field_evaluations"] == 0 < first["field_evaluations"]
    other = cli("fit", *SP3, "--model", "EGM96", *saved)
    assert other.json["field_evaluations"] > 0
    assert "made for another field" in other.err


def test_no_convergence_is_an_error_and_writes_no_orbit(cli, tmp_path):
    run = cli("fit", *EXACT, "--max-iterations", 1, "-o", tmp_path / "a.oem", "--json")
    assert run.status == 1
    assert json.loads(run.out)["converged"] is False
    assert run.err.count("did not converge in 1 iteration") == 1
    assert not (tmp_path / "a.oem").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.sp3"], "no such file"),
        ([*EXACT, "--hours", 0.01], "too few observations"),
        ([*EXACT, "--hours", -1], "--hours must be"),
        ([*EXACT, "--skip", 100], "no observation lies in"),
        ([*EXACT, "--frame", "GCRF"], "Are they in GCRF"),
        ([*SP3, "--field", "grid"], "--field must be one of"),
        ([*EXACT, "--reuse", -5], "--reuse must be"),
        ([*EXACT, "--reuse", 0, "--force-file", "a.zarr"], "does not go with"),
        ([*EXACT, "--force-file", DATA], "not a chebgrav store"),
        ([*EXACT, "--forces", "wind"], "each of --forces"),
        ([*EXACT, "--prior", "cr"], "NAME=SIGMA"),
        ([*EXACT, "--epoch", "2024-01-01"], "--epoch has no meaning without --state"),
        ([*EXACT, "--state", 1, 2, 3, 4, 5, 6], "--state has no meaning without --epoch"),
        ([*EXACT, "-o", "nowhere/a.oem"], "no folder"),
        ([*SP3, "--table", "a.zarr"], "either --table or --degree"),
        ([DATA / "tracking.tdm"], "--stations"),
        ([DATA / "tracking.tdm", *TRACKING], "need a starting state"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    run = cli("fit", *arguments)
    assert run.status == 1
    assert message in run.err.splitlines()[-1]


def test_an_input_is_never_overwritten(cli, tmp_path):
    copy = Path(shutil.copy(DATA / "predicted.oem", tmp_path))
    assert "which is an input" in cli("fit", copy, "-o", copy).err
    assert copy.read_bytes() == (DATA / "predicted.oem").read_bytes()


def test_a_manoeuvre_is_on_stderr_in_the_json_and_at_the_top_of_the_report(cli, tmp_path):
    page = tmp_path / "a.html"
    run = cli("fit", CASES / "burn_small.csv", "--field", "harmonics", "--json", "--report", page)
    burn, drag = run.json["warnings"]
    assert cg.Epoch(burn["epoch"]) - cg.Epoch("2025-05-01T12:00") == pytest.approx(0, abs=2)
    assert (burn["delta_v"], burn["delta_v_along"]) == pytest.approx((0.5, 0.5), rel=0.01)
    assert "manoeuvre at 2025-05-01T12:00:00 UTC" in burn["message"]
    assert (burn["kind"], drag["kind"], drag["parameter"]) == ("manoeuvre", "coefficient", "cd")
    top = page.read_text(encoding="utf-8").partition("<dl>")[0]
    for finding in burn, drag:
        assert run.err.count(f"warning: {finding['message']}\n") == 1
        assert finding["message"] in top


def test_a_fit_that_diverges_names_the_manoeuvre(cli):
    run = cli("fit", CASES / "burn_large.csv", "--degree", 20, "--field", "harmonics", "--max-iterations", 4)
    assert run.status == 1
    assert "manoeuvre near 2025-05-01T23:0" in run.err.splitlines()[-1]
    assert "Check the start" not in run.err


@pytest.mark.parametrize("more", [["--degree", 36], ["--degree", 4], ["--degree", 8, "--estimate", "none"]])
@pytest.mark.parametrize(
    "data", [[DATA / "orbit.sp3"], [DATA / "predicted.oem"], [DATA / "tracking.csv", *GUESS, *TRACKING[:2]]]
)
def test_the_examples_give_no_warning(cli, data, more):
    assert cli("fit", *data, *more, "--field", "harmonics", "--json").json["warnings"] == []

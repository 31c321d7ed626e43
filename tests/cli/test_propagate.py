import gzip
import os
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.radiation import Radiation

DATA = Path(__file__).resolve().parents[2] / "data"
START = ("--epoch", "2024-01-01", "--elements", 7000, 0.001, 51.6, 10, 20, 30)
QUICK = ("--degree", 8, "--hours", 2)
EXACT = (*QUICK, "--field", "harmonics")


def test_flags_mean_what_the_python_call_does(cli):
    flags = "--third-bodies sun,moon --drag 0.01 --cd 2 --radiation 0.02 --tides --relativity --stm"
    result = cli("propagate", *START, *EXACT, *flags.split(), "--empirical", "along=1e-8", "--json").json
    field = cg.Harmonics(cg.load_model("EGM2008", degree=8))
    others = {"drag": Drag(0.01, 2), "radiation": Radiation(0.02), "empirical": Empirical(along=1e-8)}
    forces = cg.Forces(field, cg.EARTH, third_bodies=["sun", "moon"], tides=True, relativity=True, **others)
    start = cg.State.from_elements("2024-01-01", field.gm, 7e6, 0.001, *np.radians([51.6, 10, 20, 30]))
    orbit = cg.propagate(start, 7200, forces, stm=True)
    assert result["epoch"] == "2024-01-01T02:00:00 UTC"
    assert np.allclose(result["position"], orbit.final.position, rtol=0, atol=1e-6)
    assert np.allclose(result["stm"], orbit.stm())
    assert result["accelerations"].keys() == orbit.accelerations(0).keys()


def test_a_table_is_built_once_and_serves_nearby_orbits(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    exact, first = (cli("propagate", *START, *options, "--json") for options in (EXACT, QUICK))
    assert first.json["table_altitude"] == [600e3, 650e3]
    assert "warning" not in first.err
    assert np.linalg.norm(np.subtract(first.json["position"], exact.json["position"])) < 1e-3
    cached = sorted(os.listdir(tmp_path))
    assert cli("propagate", *START[:3], 7003, *START[4:], *QUICK, "--json").json["field"] == "table"
    assert sorted(os.listdir(tmp_path)) == cached


def test_a_saved_table_is_used(cli, tmp_path):
    cg.Table.build(cg.load_model("EGM96", degree=6), (500e3, 700e3)).save(tmp_path / "t.zarr")
    result = cli("propagate", *START, "--table", tmp_path / "t.zarr", "--json").json
    assert (result["model"], result["degree"], result["table_altitude"]) == ("EGM96", 6, [500e3, 700e3])


@pytest.mark.parametrize(("name", "method"), [("low_orbit", "gauss-jackson"), ("transfer_orbit", "dop853")])
def test_the_examples_run_and_flags_override_them(cli, tmp_path, name, method):
    files = ("-o", tmp_path / "o.oem", "-o", tmp_path / "o.csv.gz", "--every", 600)
    run = cli("propagate", DATA / f"{name}.toml", *QUICK, *files)
    assert run.status == 0, run.err
    assert f"{method}," in run.out
    assert "EGM2008 to degree 8, table" in run.out
    assert (tmp_path / "o.oem").read_text().startswith("CCSDS_OEM_VERS = 2.0")
    assert len(gzip.decompress((tmp_path / "o.csv.gz").read_bytes()).splitlines()) == 14


def test_a_scenario_finds_its_files_beside_it_and_gives_a_third_body_a_field(cli, tmp_path):
    (tmp_path / "moon.gfc").write_text(
        "gravity_constant 4.9028e12\nradius 1738000\nmax_degree 2\nend_of_head\n"
        "gfc 0 0 1 0\ngfc 2 0 -9e-5 0\ngfc 2 1 0 0\ngfc 2 2 3.5e-5 0\n"
    )
    (tmp_path / "run.toml").write_text(
        "epoch = 2024-01-01T00:00:00Z\nelements = [1900, 0, 90, 0, 0, 0]\nframe = 'equator'\nhours = 1\n"
        "model = 'moon.gfc'\nfield = 'harmonics'\noutput = 'run.oem'\n"
        "third_bodies = ['sun', { body = 'earth', model = 'EGM96', degree = 2 }]\n"
    )
    result = cli("propagate", tmp_path / "run.toml", "--json").json
    assert list(result["accelerations"]) == ["gravity", "sun", "earth"]
    pole = cg.MOON.rotation("2024-01-01")[2]
    normal = np.cross(result["position"], result["velocity"])
    assert abs(normal @ pole) < 1e-3 * np.linalg.norm(normal)
    assert "CENTER_NAME = MOON" in (tmp_path / "run.oem").read_text()


def test_a_point_at_rest_over_the_equator_stays_there(cli):
    state = ("--state", 0, -42164.7, 0, 0, 0, 0, "--frame", "itrf")
    result = cli("propagate", *START[:2], *state, *EXACT, "--json").json
    assert np.linalg.norm(cg.EARTH.rotation(result["epoch"]) @ result["position"] - [0, -42164.7e3, 0]) < 100


def test_an_impact_is_reported_with_the_orbit_so_far(cli, tmp_path):
    run = cli(
        "propagate", *START[:2], "--state", 7000, 0, 0, 0, 5, 0, *QUICK, "-o", tmp_path / "o.csv", "--json"
    )
    assert run.json["impact"] == "earth"
    assert run.err.count("hits earth") == 1
    last = (tmp_path / "o.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[-1]) == pytest.approx(run.json["duration"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "needs an epoch"),
        ((*START, "--state", 1, 2, 3, 4, 5, 6), "not both"),
        ((*START[:2], "--state", 700, 0, 0, 0, 7, 0), "inside the Earth"),
        ((*START, "--cd", 2), "without drag"),
        ((*START, "--body", "moon"), "belongs to the Earth"),
        ((*START, "--third-bodies", "pluto"), "must be one of"),
        ((*START, "--empirical", "along"), "NAME=VALUE"),
        ((*START, "--empirical", "alng=1"), "did you mean 'along'"),
        ((*START, "--hours", "nan"), "hours"),
        ((*START, "--step", 10, "--integrator", "dop853"), "do not mix"),
        ((*START, "-o", "orbit.txt"), ".oem or .csv"),
        ((*START, "-o", "no/such/orbit.oem"), "no folder"),
        ((*START, "-o", "orbit.oem", "--every", 0.001), "the limit is"),
        (("missing.toml",), "no such file"),
    ],
)
def test_bad_flags_get_one_message(cli, arguments, cause):
    run = cli("propagate", *arguments)
    assert (run.status, run.out) == (1, "")
    assert cause in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hour = 3", "did you mean 'hours'"),
        ("hours = '3'", "hours must be"),
        ("tides = 'yes'", "true or false"),
        ("atmosphere = [1, 2]\ndrag = 0.01", "3 numbers"),
        ("third_bodies = [{ body = 'moon' }]", "missing 'model'"),
        ("output = 3", "path of a file"),
        ("empirical = 3", "must be a table"),
        ("order = 'x'", "order"),
        ("hours = ", "not valid TOML"),
    ],
)
def test_bad_scenarios_name_the_file(cli, tmp_path, line, cause):
    (tmp_path / "run.toml").write_text(f"epoch = '2024-01-01'\nelements = [7000, 0, 0, 0, 0, 0]\n{line}\n")
    run = cli("propagate", tmp_path / "run.toml")
    assert run.status == 1
    assert "run.toml" in run.err
    assert cause in run.err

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
    exact, first = (
        cli("propagate", *START, *options, "--json") for options in (EXACT, (*QUICK, "--field", "table"))
    )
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
    run = cli("propagate", DATA / f"{name}.toml", *QUICK, "--field", "table", *files)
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


def around(body, tmp_path):
    """The flags for a small field of this body."""
    path = tmp_path / "field.gfc"
    path.write_text(
        f"gravity_constant {body.gm}\nradius {body.radius}\nmax_degree 2\nend_of_head\n"
        "gfc 0 0 1 0\ngfc 2 0 -9e-5 0\ngfc 2 1 0 0\ngfc 2 2 3.5e-5 0\n"
    )
    return "--model", path, "--field", "harmonics", "--epoch", "2024-01-01"


@pytest.mark.parametrize(("body", "tilt"), [(cg.MOON, "22.0"), (cg.MARS, "37.1")])
def test_elements_name_their_plane_and_the_bodys_own_is_shown(cli, tmp_path, body, tilt):
    polar = (*around(body, tmp_path), "--elements", body.radius / 900, 0.001, 90, 0, 0, 0, "--hours", 0)
    own = cli("propagate", *polar, "--frame", "Equator")
    rows = {line.rpartition(" (")[2]: line for line in own.out.splitlines()}
    assert "i 90.0000°" in rows[f"EQUATOR, the equator of {body})"]
    inclination = rows["ICRF, the Earth's equator of 2000)"].split(" i ")[1].split("°")[0]
    assert float(inclination) == pytest.approx(90 + float(tilt), abs=0.06)
    assert rows[f"given in EQUATOR, the equator of {body})"].startswith("start")

    unnamed, named = cli("propagate", *polar, "--json"), cli("propagate", *polar, "--frame", "icrf", "--json")
    assert f"the Earth's equator, {tilt}° from that of {body}" in unnamed.err
    assert "equator" not in own.err + named.err
    result = unnamed.json
    assert result == named.json
    assert (result["start_frame"], result["frame"]) == ("ICRF", "ICRF")
    assert result["elements"]["i"] == pytest.approx(np.pi / 2)
    normal = np.cross(result["position"], result["velocity"])
    cosine = normal @ body.rotation("2024-01-01")[2] / np.linalg.norm(normal)
    assert np.cos(result["equator_elements"]["i"]) == pytest.approx(cosine)


@pytest.mark.parametrize(
    ("frame", "named", "warnings"),
    [
        ("tod_fk5", "TOD_FK5, the Earth's equator of date", 0),
        ("TOD", "TOD_IAU2006, the Earth's equator of date", 1),
        ("EclipJ2000", "ECLIPJ2000, the ecliptic", 0),
    ],
)
def test_the_frame_of_the_start_is_named_as_it_was_taken(cli, frame, named, warnings):
    run = cli("propagate", *START, *EXACT, "--frame", frame)
    assert f"(given in {named})" in run.out
    assert run.err.count("warning") == warnings


def test_a_lunar_field_without_a_pck_warns_once(cli, tmp_path):
    flags = (*around(cg.MOON, tmp_path), "--state", 1900, 0, 0, 0, 0, 1.6, "--hours", 1)
    for field in ("harmonics", "table"):
        run = cli("propagate", *flags, "--field", field, "--tolerance", 1e-7)
        assert (run.status, run.err.count("warning"), run.err.count("--pck")) == (0, 1, 1)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--state 7000 0 0 0 7500 0", 1, "Is it in metres?"),
        ("--state 7000000 0 0 0 7500 0", 1, "Is it in metres?"),
        ("--state 7000000 0 0 0 7.5 0", 0, "Is it in metres?"),
        ("--state 384400 0 0 0 900 0", 0, "Is it in metres?"),
        ("--elements 6878000 0.001 97 0 0 0", 0, "Is it in metres?"),
        ("--elements 6878 0.001 97 0 0 0 --drag 0.01 --cd -5", 0, "warning: cd is negative"),
        ("--elements 6878 0.001 97 0 0 0 --radiation 0.01 --cr -1", 0, "warning: cr is negative"),
    ],
)
def test_slips_are_named_once(cli, flags, status, message):
    run = cli("propagate", *START[:2], *EXACT, *flags.split())
    assert (run.status, run.err.count(message)) == (status, 1)


def test_a_spin_epoch_lets_a_second_run_continue_the_first(cli, tmp_path):
    spin = ("--spin-period", 5, *EXACT[:2], *EXACT[4:], "--json")
    whole, half = (cli("propagate", *START, *spin, "--hours", hours).json for hours in (4, 2))
    state = [value / 1e3 for value in (*half["position"], *half["velocity"])]
    (tmp_path / "run.toml").write_text(f"epoch = '{half['epoch']}'\nstate = {state}\nhours = 2\n")
    (tmp_path / "tied.toml").write_text((tmp_path / "run.toml").read_text() + "spin_epoch = 2024-01-01")
    ends = [
        cli("propagate", tmp_path / "run.toml", *spin, "--spin-epoch", half["spin_epoch"]).json,
        cli("propagate", tmp_path / "tied.toml", *spin).json,
        cli("propagate", tmp_path / "run.toml", *spin).json,
    ]
    misses = [np.linalg.norm(np.subtract(end["position"], whole["position"])) for end in ends]
    assert max(misses[:2]) < 1e-3
    assert misses[2] > 100
    assert "no meaning without" in cli("propagate", *START, "--spin-epoch", "2024-01-01").err


def test_fit_and_mascons_take_a_spin_epoch(cli, tmp_path):
    masses, seconds = cg.Mascons.read_csv(DATA / "two_lobes.csv"), np.arange(0, 9e4, 1800)
    body = cg.Body.spinning(2 * np.pi / 18000, epoch="2023-12-31T23:00")
    start = cg.State.from_elements("2024-01-01", masses.gm, 35e3, 0.1, 2.0)
    cg.write_csv(tmp_path / "a.csv", cg.propagate(start, seconds[-1], cg.Forces(masses, body)), 1800)
    cg.Mascons(masses.positions, 1.01 * masses.gms).write_csv(tmp_path / "guess.csv")
    (tmp_path / "fit.toml").write_text(
        "spin_period = 5\nestimate = 'Masses'\nmasses = { file = 'guess.csv' }\n"
        "[[arc]]\nobservations = 'a.csv'"
    )
    result = cli("mascons", tmp_path / "fit.toml", "--spin-epoch", "2023-12-31T23:00", "--json").json
    assert result["parameters"]["gm1"] == pytest.approx(masses.gms[0], rel=1e-5)

    spin = ("--spin-period", 5, "--spin-epoch", "2023-12-31T23:00", *EXACT[:2], *EXACT[4:])
    cli("propagate", *START, *spin, "--hours", 3, "-o", tmp_path / "b.csv", "--every", 300)
    assert (
        cli("fit", tmp_path / "b.csv", *spin, "--skip", 1, "--estimate", "none", "--json").json["rms"] < 1e-3
    )


def test_choices_are_taken_in_any_case(cli, tmp_path):
    (tmp_path / "run.toml").write_text(
        'field = "Harmonics"\nintegrator = "DOP853"\nbody = "Earth"\nframe = "Teme"\nthird_bodies = ["Sun"]\n'
        'tide_system = "Tide_Free"'
    )
    flags = "--field HARMONICS --integrator Dop853 --body EARTH --frame teme --third-bodies SUN"
    from_file = cli("propagate", tmp_path / "run.toml", *START, *QUICK, "--json").json
    assert from_file == cli("propagate", *START, *QUICK, *flags.split(), "--json").json
    assert [from_file[key] for key in ("field", "integrator", "start_frame")] == [
        "harmonics",
        "dop853",
        "TEME",
    ]

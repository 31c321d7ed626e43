"""Shape files and files of masses in each command."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

DATA = Path(__file__).parents[2] / "data"
SHAPE, MASSES = (DATA / "peanut.obj", "--unit", "km", "--density", 2000), (DATA / "two_lobes.csv",)
FIXTURE = DATA.parent / "tests/fixtures/shape-table-format-1.zip"
SPIN, LOOSE = ("--spin-period", 7), ("--tolerance", 1e-3)
START = ("--epoch", "2030-01-01", "--elements")


@pytest.fixture
def result(cli):
    def run(*arguments):
        done = cli(*arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run


def test_info_and_eval_agree_with_python(result, cli):
    fields = cg.Polyhedron.read(SHAPE[0], 2000, unit="km"), cg.Mascons.read_csv(MASSES[0])
    for source, field in zip((SHAPE, MASSES), fields, strict=True):
        assert result("info", *source)["gm"] == field.gm
        assert "centre of mass" in cli("info", *source).out
        assert (
            result("eval", *source, "--position", 0, 1.5, 1)["acceleration"]
            == field.acceleration([0, 1500, 1e3]).tolist()
        )
    assert result("info", *SHAPE[:3], "--gm", 1e-6)["gm"] == pytest.approx(1e3)
    assert "inside the body" in cli("eval", *SHAPE, "--position", 0, 0, 0).err
    assert result("info", FIXTURE)["shape"]["faces"] == 236
    assert result("eval", FIXTURE, "--position", 1, 0, 0)["potential"] > 0


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_masses_come_through_a_pipe(result):
    reading, writing = os.pipe()
    os.write(writing, MASSES[0].read_bytes())
    os.close(writing)
    piped = result("eval", f"/dev/fd/{reading}", "--unit", "km", "--position", 100, 0, 0)
    os.close(reading)
    assert piped["acceleration"] == result("eval", *MASSES, "--position", 100, 0, 0)["acceleration"]


def test_eval_replaces_its_own_json_of_a_field_without_a_degree(result, tmp_path):
    (points := tmp_path / "points.csv").write_text("x,y,z\n100,0,0\n")
    for _ in range(2):
        assert result("eval", *MASSES, "--csv", points, "-o", tmp_path / "values.json")["rows"] == 1


def test_a_shape_is_built_verified_and_reported(result, cli, tmp_path):
    store = tmp_path / "peanut.zarr"
    assert result("build", *SHAPE, *LOOSE, "-o", store)["worst_error"] < 1e-3
    for source in [store], [*SHAPE, "--table", store], [*SHAPE, *LOOSE]:
        assert 1e-5 < result("verify", *source, "--points", 2000)["worst_error"] < 1e-3
    assert "peanut, 1,500 faces, 0.001" in cli("cache", "list").out
    report = result("report", store, "--points", 500, "-o", tmp_path / "page.html", "--figures", tmp_path)
    assert report["passed"]
    assert len(report["figures"]) == 6
    assert "PASS" in (tmp_path / "page.html").read_text()


def test_a_report_fails_a_table_that_claims_too_much():
    table = cg.ShapeTable.open(FIXTURE)
    table.tolerance = 1e-5
    assert cg.ShapeReport(table, points=500).verdict.startswith("FAIL")


def test_masses_are_built_and_verified_against_their_sum(result, cli, tmp_path):
    result("build", *MASSES, "--altitude", 30, 50, "--tolerance", 1e-7, "-o", tmp_path / "m.zarr")
    assert result("verify", *MASSES, "--table", tmp_path / "m.zarr", "--points", 500)["passed"]
    (tmp_path / "moved.csv").write_text("x_km,y_km,z_km,gm_km3_s2\n1,0,0,0.00044\n")
    assert (
        "past its tolerance"
        in cli("verify", tmp_path / "moved.csv", "--table", tmp_path / "m.zarr", "--points", 500).err
    )


@pytest.mark.parametrize(("source", "km"), [(SHAPE, 7), (MASSES, 40)])
def test_a_fit_recovers_a_propagated_orbit(result, tmp_path, source, km):
    model = "--model", *source, *SPIN
    orbit = result("propagate", *model, *START, km, 0, 140, 0, 0, 0, "--every", 900, "-o", tmp_path / "o.oem")
    assert (orbit["field"], orbit["degree"], orbit["impact"]) == ("exact", None, None)
    assert result("fit", tmp_path / "o.oem", *model)["rms"] < 1e-4
    assert result("ensemble", *model, *START, km, 0, 140, 0, 0, 0, "--samples", 4, "--sigma", 1, 1e-4)[
        "outcomes"
    ] == {"completed": 4}


def test_the_example_lands(result, cli, tmp_path):
    cloud = result(
        "ensemble",
        DATA / "landers.toml",
        "--samples",
        20,
        "--field",
        "table",
        *LOOSE,
        "--report",
        tmp_path / "l.html",
    )
    assert cloud["outcomes"]["impact with Peanut"] > 15
    assert "Touchdowns" in (tmp_path / "l.html").read_text()
    fall = "propagate", "--model", *SHAPE, *SPIN, "--epoch", "2030-01-01", "--state", 0, -1.5, 1, 0, 0, 0
    assert np.abs(result(*fall, "--report", tmp_path / "o.html")["ground"]["altitude"]) < 1e-6
    assert "0.000 m from the surface" in cli(*fall).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("info", SHAPE[0]), "--unit km"),
        (("info", *SHAPE[:3]), "--density"),
        (("info", *SHAPE, "--degree", 4), "no meaning for a shape"),
        (("info", "EGM96", "--unit", "km"), "no meaning for the model"),
        (("info", *MASSES, "--density", 3), "no meaning for a file of masses"),
        (("eval", *SHAPE, "--lat-lon-alt", 0, 0, 1), "x, y and z"),
        (("eval", FIXTURE, "--unit", "km", "--position", 1, 0, 0), "for a table"),
        (("build", *SHAPE, "--altitude", 0, 1), "every distance"),
        (("build", *SHAPE, "--tolerance", 1e-12), "1e-10"),
        (("verify", *SHAPE, "--table", FIXTURE), "not a table of"),
        (("verify", *MASSES), "--table"),
        (("export", FIXTURE, "never.cheb"), "cannot be exported"),
        (("propagate", "--model", *SHAPE, *START, 7, 0, 0, 0, 0, 0), "--spin-period"),
        (
            ("propagate", "--model", *MASSES, *SPIN, *START, 40, 0, 0, 0, 0, 0, "--field", "table"),
            "chebgrav build",
        ),
    ],
)
def test_mistakes_are_named(cli, arguments, message):
    done = cli(*arguments)
    assert done.status
    assert message in done.err

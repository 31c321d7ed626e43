"""`chebgrav eval` against the library and the reference values."""

import csv
import io
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import chebgrav as cg
from chebgrav.harmonics.magnetic import load_magnetic_field

EARTH = ("eval", "EGM2008", "--degree", 12)
AT = ("--position", -5000, "-1.5e3", 4400)
POSITION = [-5e6, -1.5e6, 4.4e6]


@pytest.fixture(scope="module")
def field():
    return cg.Harmonics(cg.load_model("EGM2008", 12))


def test_json_is_in_si_and_negative_numbers_parse(cli, field):
    result = cli(*EARTH, *AT, "--gradient", "--json").json
    assert result["position"] == POSITION
    for name, value in field.evaluate(POSITION)._asdict().items():
        assert result[name] == value.tolist()


def test_text_names_its_units(cli, field):
    (line,) = (line for line in cli(*EARTH, *AT).out.splitlines() if line.startswith("acceleration, m/s²"))
    np.testing.assert_allclose(np.array(line.split()[2:], float), field.acceleration(POSITION), rtol=1e-15)


def test_the_engine_can_be_chosen(cli, field):
    result = cli(*EARTH, *AT, "--algorithm", "Lear", "--unnormalized", "--no-central", "--json").json
    assert (
        result["acceleration"]
        == cg.Harmonics(field.model, "lear", False, False).acceleration(POSITION).tolist()
    )


def test_latitude_is_spherical_unless_asked(cli):
    pole = (*EARTH, "--lat-lon-alt", -90, 0, 100, "--json")
    assert cli(*pole).json["position"] == pytest.approx([0, 0, -6478136.3], abs=1e-6)
    assert cli(*pole, "--geodetic").json["position"] == pytest.approx([0, 0, -6456752.314245], abs=1e-6)


def test_gottliebs_torque(cli, reference, tmp_path):
    report = reference("gottlieb_1993")
    angles = Rotation.from_euler("YZX", [20, 30, 40], degrees=True).as_euler("ZYX", degrees=True)
    rows = (" ".join(map(str, row)) for row in report["coefficients_to_5x5"]["rows"])
    (tmp_path / "gem10.txt").write_text("\n".join(rows))
    model = tmp_path / "gem10.txt", "--degree", 4, "--gm", 398600.47, "--radius", 6378.139
    body = "--inertia", 477, 770, 821, "--off-diagonal", 63, 0, 0, "--attitude", *angles
    result = cli("eval", *model, "--position", 5489.15, 802.222, 3140.916, *body, "--json").json
    np.testing.assert_allclose(
        result["torque"], report["gravity_gradient_torque"]["torque"]["4x4"], rtol=1e-12
    )


def test_the_local_magnetic_field_is_the_same_from_either_kind_of_position(cli):
    source = "eval", "IGRF", "--epoch", 2020
    result = cli(*source, "--lat-lon-alt", 80, -96, 48, "--json").json
    again = cli(*source, "--position", *np.divide(result["position"], 1000), "--json").json
    expected = load_magnetic_field("IGRF", 2020).north_east_down(*np.radians([80, -96]), 48e3)
    np.testing.assert_allclose(
        [result["north_east_down"], again["north_east_down"]], [expected] * 2, rtol=1e-11
    )


def test_a_wmm_test_value_from_either_kind_of_position(cli, shared):
    source = "eval", shared / "data/magnetic/WMM_2020.COF", "--epoch", 2020
    result = cli(*source, "--lat-lon-alt", 80, -96, 48, "--json").json
    again = cli(*source, "--position", *np.divide(result["position"], 1000), "--json").json
    for found in result, again:
        assert found["north_east_down"] == pytest.approx([1518.0e-9, -1160.5e-9, 55671.9e-9], abs=5e-11)
    assert "55671.9" in cli(*source, "--lat-lon-alt", 80, -96, 47.9999).out


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n-5000,-1500,4400\n0,0,7000.5\n",
        "-5000 -1500 4400\n0 0 7000.5\n",
        "name;Z (m);X (m);Y (m)\r\na;4400000;-5000000;-1500000\r\n\r\n=b;7000500,0;0;0\r\n",
    ],
)
def test_a_table_of_positions_gives_a_table(cli, field, text, tmp_path):
    path = tmp_path / "positions.csv"
    path.write_text(text, encoding="utf-8-sig")
    expected = field.evaluate([POSITION, [0, 0, 7000500]])
    rows = list(csv.DictReader(io.StringIO(cli(*EARTH, "--csv", path, "--gradient").out)))
    assert [float(row["ay_m_s2"]) for row in rows] == expected.acceleration[:, 1].tolist()
    assert [float(row["gxz_per_s2"]) for row in rows] == expected.gradient[:, 0, 2].tolist()
    assert cli(*EARTH, "--csv", path, "--json").json["potential"] == expected.potential.tolist()


def test_a_table_of_latitudes(cli, tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("Lon (deg),Lat (deg),Height (m)\n16,-48,1300\n")
    expected = load_magnetic_field("IGRF", "2026-03-01").north_east_down(*np.radians([-48, 16]), 1300)
    result = cli("eval", "IGRF", "--epoch", "2026-03-01", "--csv", path, "--json").json
    np.testing.assert_allclose(result["north_east_down"], [expected], rtol=1e-13)


@pytest.mark.parametrize("name", ["acceleration", "magnetic_field"])
def test_a_stored_table(cli, name, field, tmp_path):
    source = field.model if name == "acceleration" else load_magnetic_field("IGRF", 2025)
    table, path = cg.Table.build(source, altitude=(400e3, 500e3), tolerance=1e-9), tmp_path / "table.zarr"
    table.save(path)
    assert cli("eval", path, *AT, "--json").json[name] == getattr(table, name)(POSITION).tolist()
    assert "--degree has no meaning for a table" in cli("eval", path, *AT, "--degree", 4).err


@pytest.mark.parametrize(("x", "message"), [(7e6, "Is it in metres?"), (3000, "3378.14 km inside")])
def test_an_unlikely_distance_warns(cli, x, message):
    run = cli(*EARTH, "--position", x, 0, 0)
    assert run.status == 0
    assert message in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (EARTH, "exactly one of"),
        ((*EARTH, *AT, "--lat-lon-alt", 0, 0, 0), "exactly one of"),
        ((*EARTH, "--position", "nan", 0, 7000), "finite"),
        ((*EARTH, "--position", 48, 16, 400), "--lat-lon-alt"),
        ((*EARTH, "--lat-lon-alt", 91, 0, 0), "got 91°"),
        ((*EARTH, "--lat-lon-alt", 0, 0, -20000), "deep inside"),
        ((*EARTH, *AT, "--algorithm", "fast"), "'pines'"),
        ((*EARTH, *AT, "--attitude", 1, 2, 3), "without --inertia"),
        ((*EARTH, *AT, "--inertia", 1, 2, 3, "--attitude", "inf", 0, 0), "--attitude must be a finite"),
        ((*EARTH, *AT, "--radius", 1738, "--geodetic"), "for the Earth"),
        (("eval", "EGM96", *AT, "--unnormalized"), "degree 145"),
        (("eval", "IGRF", *AT), "give a date"),
        (("eval", "IGRF", *AT, "--epoch", 2020, "--gradient"), "--gradient has no meaning"),
        (("eval", "absent.gfc", *AT), "absent.gfc"),
    ],
)
def test_bad_input(cli, arguments, message):
    run = cli(*arguments)
    assert (run.status, run.out) == (1, "")
    assert message in run.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n", "no positions"),
        ("x,y\n1,2\n", "needs the columns"),
        ("x,y,z\n7000,0,0\n7000,zero,0\n", "line 3"),
        ("x,y,z\n7000,0,0\n0,0,0\n", "line 3: 0 km from the centre"),
        ("name,x,y,z\na,7000,0,0\nTotal,7000,0,0\n", "line 3.*total"),
        ("x_ft,y_ft,z_ft\n1,2,3\n", "km or m"),
        ("x_km,x_m,y,z\n1,2,3,4\n", "x twice"),
    ],
)
def test_a_bad_table_of_positions(cli, text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    run = cli(*EARTH, "--csv", tmp_path / "bad.csv")
    assert (run.status, run.out) == (1, "")
    assert re.search(message, run.err)

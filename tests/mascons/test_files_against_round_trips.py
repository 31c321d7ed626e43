import csv

import numpy as np
import pytest

import chebgrav as cg


@pytest.mark.parametrize("radius", [None, 20123.456789])
@pytest.mark.parametrize("name", ["rock.csv", "rock.csv.gz"])
def test_a_written_file_reads_back_exactly(rubble, tmp_path, name, radius):
    body = rubble(200, radius=radius)
    body.write_csv(tmp_path / name)
    again = cg.Mascons.read_csv(tmp_path / name)
    assert (again.fingerprint, again.name) == (body.fingerprint, "rock")
    assert cg.Mascons.read_csv(tmp_path / name, radius=30e3).radius == 30e3


def test_a_written_file_is_plain_csv(rubble, tmp_path):
    body = rubble(3)
    body.write_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as stream:
        assert [float(row["gm_m3_s2"]) for row in csv.DictReader(stream)] == body.gms.tolist()


@pytest.mark.parametrize(
    ("text", "encoding", "unit"),
    [
        ("x_km,y_km,z_km,gm_km3_s2\n1.5,0,-2,4e-9\n0,3,0,2e-9\n", "utf-8", None),
        (
            "Lobes\r\n\r\nGM (m³/s²);X (m);Y (m);Z (km);Note\r\n4,0;1500;0;-2;né\r\n2;0;3000;0;\r\n",
            "cp1252",
            None,
        ),
        ("x [m]\ty [m]\tz [m]\tGM [m^3/s^2]\n1500\t0\t−2000\t4\n\n0\t3000\t0\t2", "utf-16", "km"),
        ("x,y,z,gm\n1.5,0,-2,4e-9\n0,3,0,2e-9\n", "utf-8-sig", "km"),
        ("# two masses\n1500 0 -2000 4\n0 3000 0 2\n", "utf-8", "m"),
        (f"x_m,y_m,z_m,mass_kg\n1500,0,-2000,{4 / 6.6743e-11}\n0,3000,0,{2 / 6.6743e-11}\n", "utf-8", None),
    ],
)
def test_units_and_spellings(tmp_path, text, encoding, unit):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    body = cg.Mascons.read_csv(tmp_path / "a.csv", unit=unit)
    assert body.positions.tolist() == [[1500, 0, -2000], [0, 3000, 0]]
    np.testing.assert_allclose(body.gms, [4, 2], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x_m,y_m,z_m,gm_m3_s2\n", "has no masses"),
        ("x,y,z,gm\n1,2,3,4\n", "does not state the unit of x"),
        ("x_m,y_m,z_m\n1,2,3\n", "needs one column gm_m3_s2 or gm_km3_s2"),
        ("x_m,y_m,z_m,mass\n1,2,3,0.5\n", "needs one column mass_kg"),
        ("x_ft,y_m,z_m,gm_m3_s2\n1,2,3,4\n", "needs one column x_m or x_km"),
        ("x_m,y_m,z_m,gm_m3_s2\n1,2,3,4\n1,two,3,4\n", "line 3: y_m must be a finite number; got 'two'"),
        ("x_m,y_m,z_m,gm_m3_s2\n1,2,3,-4\n", "a.csv: the sum"),
        ("# radius_m = big\nx_m,y_m,z_m,gm_m3_s2\n1,2,3,4\n", "line 1: radius_m"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(cg.ChebgravError, match=message):
        cg.Mascons.read_csv(tmp_path / "a.csv")

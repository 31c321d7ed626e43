import pytest

import chebgrav as cg


def test_a_bundled_model(cli):
    run = cli("info", "egm2008", "--altitude", 500, "--tolerance", 1e-9)
    model = cg.load_model("EGM2008")
    for text in ("398600.4415 km³/s²", "6378.1363 km", "tide_free", f"{model.degree_needed(500e3, 1e-9)} at"):
        assert text in run.out
    data = cli("info", "EGM2008", "--altitude", 500, "--json").json
    assert (data["gm"], data["degree"], data["altitude"]) == (model.gm, 360, 500e3)
    assert data["degree_needed"] == model.degree_needed(500e3, 1e-12) > data["degree_needed_rms"]


def test_a_file_with_constants_in_km_and_a_warning(cli, tmp_path):
    path = tmp_path / "rock.txt"
    path.write_text("350.0 20.0 4 4\n2 0 -0.05 0\n")
    assert "--gm" in cli("info", path).err
    run = cli("info", path, "--gm", 20, "--radius", 350, "--json")
    assert (run.json["name"], run.json["gm"], run.json["radius"], run.json["degree"]) == (
        "rock",
        2e10,
        350e3,
        2,
    )
    assert run.err.startswith("warning: ")


def test_a_table(cli, tmp_path):
    table = cg.Table.build(cg.load_model("EGM96", 4), altitude=(500e3, 600e3), tolerance=1e-8)
    table.save(tmp_path / "t.zarr")
    assert cli("info", tmp_path / "t.zarr", "--json").json.keys() == table.describe().keys()
    assert "EGM96" in cli("info", tmp_path / "t.zarr").out
    assert "only a model takes --degree" in cli("info", tmp_path / "t.zarr", "--degree", 2).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.gfc"], "no such file"),
        (["EGM96", "--degree", 400], "360"),
        (["EGM96", "--tolerance", 1e-9], "--altitude"),
        (["EGM96", "--altitude", "nan"], "--altitude"),
        (["EGM96", "--altitude", 400, "--tolerance", 0], "--tolerance"),
    ],
)
def test_bad_input(cli, arguments, cause):
    run = cli("info", *arguments)
    assert (run.status, run.out) == (1, "")
    assert cause in run.err

"""`chebgrav build`, from flags and from recipes."""

import math
from pathlib import Path

import pytest

import chebgrav as cg

RECIPES = sorted((Path(__file__).resolve().parents[2] / "build_tables").glob("*.toml"))
SMALL = ["EGM2008", "--degree", 12, "--altitude", 300, 1000, "--tolerance", 1e-8]
RECIPE = 'model = "EGM2008"\ndegree = 12\naltitude_km = [300, 1000]\ntolerance = 1e-8\n'


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "cache"))


def test_flags_build_a_table_that_only_force_replaces(cli):
    result = cli("build", *SMALL, "-o", "leo.zarr", "--json").json
    assert (result["altitude"], result["tolerance"], result["path"]) == ([300e3, 1000e3], 1e-8, "leo.zarr")
    assert cg.Table.open("leo.zarr").describe().items() < result.items()
    again = cli("build", *SMALL, "--order", 3, "-o", "leo.zarr")
    assert (again.status, again.out, "--force" in again.err) == (1, "", True)
    assert "order 3" in cli("build", *SMALL, "--order", 3, "-o", "leo.zarr", "--force").out
    assert cg.Table.open("leo.zarr").model.order == 3


def test_compress_as_a_flag_and_in_a_recipe(cli):
    result = cli("build", *SMALL, "-o", "leo.zip", "--compress", "--json").json
    assert result["compressed_bytes"] < Path("leo.zip").stat().st_size < 0.62 * result["nbytes"]
    assert "compressed" in cli("info", "leo.zip").out
    assert cli("verify", "leo.zip", "--points", 1000).status == 0
    Path("leo.toml").write_text(RECIPE + 'compress = true\noutput = "same.zip"')
    assert (
        cli("build", "leo.toml", "--dry-run", "--json").json["compressed_bytes"] > result["compressed_bytes"]
    )
    assert cli("build", "leo.toml").status == 0
    assert Path("same.zip").read_bytes() == Path("leo.zip").read_bytes()
    assert "--output" in cli("build", *SMALL, "--compress").err


def test_preferring_speed_takes_a_shorter_series_in_more_cells(cli):
    flags = "EGM2008", "--degree", 12, "--altitude", 300, 1000, "--tolerance", 1e-10
    small, quick = (cli("build", *flags, "--prefer", prefer, "--json").json for prefer in ("size", "speed"))
    assert quick["chebyshev_degree"] < small["chebyshev_degree"]
    assert quick["cells"] > small["cells"]
    assert max(quick["worst_error"], small["worst_error"]) <= 1e-10
    assert cg.Table.open(quick["path"]).request.prefer == "speed"
    assert "give one or the other" in cli("build", *flags, "--prefer", "speed", "--chebyshev-degree", 9).err


def test_cell_size_is_in_degrees(cli):
    result = cli("build", *SMALL, "--cell-size", 6, "--chebyshev-degree", 9, "-o", "t.zip", "--json").json
    assert result["cell_size"] == pytest.approx([math.radians(6)] * 2)
    assert result["chebyshev_degree"] == 9


def test_without_an_output_it_fills_the_cache_that_python_uses(cli, tmp_path):
    path = cli("build", *SMALL, "--json").json["path"]
    cg.Table.cached(cg.load_model("EGM2008", degree=12), (300e3, 1000e3), 1e-8)
    assert list((tmp_path / "cache").iterdir()) == [Path(path)]


def test_a_magnetic_model_gives_a_magnetic_table(cli):
    flags = ["--epoch", "2020-01-01", "--degree", 3, "--altitude", 300, 400, "--tolerance", 1e-6]
    assert cli("build", "IGRF", *flags, "-o", "b.zarr", "--json").json["quantity"] == "magnetic"
    assert "takes no order" in cli("build", "IGRF", *flags, "--order", 2).err


def test_a_recipe_has_paths_from_its_own_folder_and_yields_to_flags(cli, tmp_path):
    (tmp_path / "recipes").mkdir()
    cg.load_model("EGM2008", degree=12).save("recipes/mine.gfc")
    text = RECIPE.replace("EGM2008", "mine.gfc") + 'output = "out/leo.zarr"\n'
    Path("recipes/leo.toml").write_text(text.replace("\n", "\r\n"), encoding="utf-16", newline="")
    assert cli("build", "recipes/leo.toml", "--altitude", 300, 900).status == 0
    table = cg.Table.open("recipes/out/leo.zarr")
    assert (table.altitude, table.tolerance, table.model.degree) == ((300e3, 900e3), 1e-8, 12)


def test_a_dry_run_is_near_the_truth_and_writes_nothing(cli, tmp_path):
    text, guess = cli("build", *SMALL, "--dry-run").out, cli("build", *SMALL, "--dry-run", "--json").json
    assert all(word in text for word in ("cells", "size", "expected time"))
    assert list(tmp_path.iterdir()) == []
    built = cli("build", *SMALL, "--json").json
    for key in ("cells", "nbytes"):
        assert guess[key] == pytest.approx(built[key], rel=0.4)
    assert guess["refusal"] is None
    assert "would be refused" in cli("build", *SMALL, "--cell-size", 0.001, "--dry-run").out


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_the_standard_recipes_can_be_planned(cli, recipe):
    assert 1e5 < cli("build", recipe, "--dry-run", "--json").json["nbytes"] < 1e9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["EGM2008"], "--altitude 300 1000"),
        ([*SMALL, "--altitude", 900, 300], "must rise"),
        ([*SMALL, "--altitude", "nan", 300], "finite"),
        ([*SMALL, "--tolerance", 1e-20], "from 1e-14 to 1e-06"),
        ([*SMALL, "--cell-size", 50], "got 50°"),
        ([*SMALL, "--cell-size", 0.001, "-o", "huge.zarr"], "the disk has room for"),
        ([*SMALL, "--cell-size", 0.001], "the disk has room for"),
        ([*SMALL, "--cell-size", 30, "--chebyshev-degree", 3, "-o", "coarse.zarr"], "smaller cells"),
        ([*SMALL, "--threads", 0], "threads"),
        ([*SMALL, "--force"], "--output"),
        (["absent.gfc", "--altitude", 1, 2], "no such file"),
        (["absent.toml"], "no such file"),
    ],
)
def test_bad_flags_get_one_clear_message_and_leave_nothing(cli, tmp_path, arguments, cause):
    run = cli("build", *arguments)
    assert (run.status, run.out, cause in run.err.splitlines()[-1]) == (1, "", True), run.err
    assert [path for path in tmp_path.rglob("*") if path.name != "cache"] == []


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("altitude_km", "altitude", "did you mean 'altitude_km'"),
        ('model = "EGM2008"', "", "missing 'model'"),
        ('"EGM2008"', "2008", "in quotes"),
        ("[300, 1000]", "300", "[lowest, highest]"),
        ("[300, 1000]", '["300", 1000]', "finite number"),
        ("1e-8", '"tight"', "tolerance must be"),
        ("degree = 12", "degree = 12.5", "whole number"),
        ("degree = 12", 'gm_km3_s2 = "big"', "gm_km3_s2 must be"),
        ("degree = 12", "degree = ", "not valid TOML"),
    ],
)
def test_a_bad_recipe_is_named_with_its_fault(cli, old, new, cause):
    Path("bad.toml").write_text(RECIPE.replace(old, new))
    run = cli("build", "bad.toml")
    assert (run.status, "bad.toml" in run.err, cause in run.err) == (1, True, True), run.err

"""`chebgrav verify` passes a good table and fails one that is damaged or wrong."""

import json

import pytest

import chebgrav as cg


@pytest.fixture
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=12), (300e3, 1000e3), 1e-8)


def test_a_good_table_is_measured_at_new_points(cli, table, tmp_path):
    table.save(tmp_path / "leo.zip")
    result = cli("verify", tmp_path / "leo.zip", "--points", 3000, "--json").json
    check = table.verify(3000, seed=1)
    assert (result["passed"], result["worst_error"], result["points"]) == (
        True,
        check.worst_error,
        check.points,
    )
    assert "within the tolerance 1e-08" in cli("verify", tmp_path / "leo.zip", "--points", 10).out


def test_wrong_cells_with_right_checksums_fail(cli, table, tmp_path):
    table.records.array[100] = table.records.array[101]
    table.save(tmp_path / "leo.zarr")
    run = cli("verify", tmp_path / "leo.zarr", "--points", 3000, "--json")
    assert (run.status, json.loads(run.out)["passed"], "past its tolerance" in run.err) == (1, False, True)


def test_damage_is_found_even_where_no_point_falls(cli, table, tmp_path, monkeypatch):
    table.save(tmp_path / "leo.zarr")
    shard = tmp_path / "leo.zarr/a/cells/c.0.0"
    shard.write_bytes(b"\xff" * 8 + shard.read_bytes()[8:])
    monkeypatch.setattr("chebgrav.cli.verify._MEMORY_BYTES", 100_000)
    monkeypatch.setattr(cg.Table, "verify", lambda *arguments: table.check)
    run = cli("verify", tmp_path / "leo.zarr")
    assert (run.status, run.out, "fails its checksum" in run.err) == (1, "", True)


def test_engines_are_compared_on_a_model(cli):
    result = cli("verify", "--engines", "EGM96", "--degree", 8, "--altitude", 400, "--json").json
    assert (result["altitude"], result["degree"]) == (400e3, 8)
    assert result["worst"] < 1e-14


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["EGM96"], "add --engines"),
        (["absent.zarr"], "there is no table"),
        (["absent.zarr", "--degree", 4], "--degree has no meaning for a table"),
        (["EGM96", "--engines", "--points", 4], "--points has no meaning with --engines"),
        (["EGM96", "--engines", "--altitude", -1], "--altitude must be"),
    ],
)
def test_bad_arguments(cli, arguments, cause):
    run = cli("verify", *arguments)
    assert (run.status, cause in run.err) == (1, True), run.err

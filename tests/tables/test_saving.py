"""Saving and opening tables: round trips, the documented reader, and replacing one table by another."""

import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import progress
from chebgrav.harmonics.magnetic import load_magnetic_field
from chebgrav.store.reader import is_store
from chebgrav.store.writer import save_store
from chebgrav.tables import cache

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("name", ["leo.zarr", "leo.zip", "new/folder/é 表.ZIP", "plain"])
def test_a_saved_table_opens_as_it_was(small, small_shards, tmp_path, name):
    small.table.save(tmp_path / name)
    table = cg.Table.open(tmp_path / name, outside="raise")
    assert small.is_same(table)
    assert (table.describe(), table.check) == (small.table.describe(), small.table.check)
    assert (table.model, table.fingerprint) == (small.table.model, small.table.fingerprint)
    assert table.outside == "raise"
    assert is_store(tmp_path / name)
    assert (tmp_path / name).is_file() == name.lower().endswith(".zip")
    assert [path.name for path in (tmp_path / name).parent.iterdir()] == [Path(name).name]


def test_order_quantity_and_settings_by_hand_are_kept(tmp_path):
    zonal = cg.load_model("EGM96", degree=8, order=2)
    for source in (zonal, load_magnetic_field("IGRF", 2020.0, degree=3)):
        table = cg.Table.build(source, (3e5, 4e5), 1e-6, cell_size=0.15, chebyshev_degree=9)
        table.save(tmp_path / "t.zarr", force=True)
        opened = cg.Table.open(tmp_path / "t.zarr")
        assert (opened.describe(), opened.fingerprint) == (table.describe(), table.fingerprint)
        assert np.array_equal(opened.acceleration([4e6, 4e6, 3.6e6]), table.acceleration([4e6, 4e6, 3.6e6]))
    assert opened.quantity == "magnetic"


def test_a_table_of_point_masses_never_answers_from_its_cut_series(tmp_path):
    masses = cg.Mascons([[1e3, 0, 0], [-1e3, 500, 0]], [2.0, 3.0])
    table = masses.tabulate((3e3, 5e3), 1e-6)
    table.save(tmp_path / "first.zarr")
    cg.Table.open(tmp_path / "first.zarr").save(tmp_path / "second.zarr")
    opened = cg.Table.open(tmp_path / "second.zarr")
    assert opened.tolerance == 1e-6
    with pytest.raises(cg.ChebgravError, match="outside the table's range"):
        opened.acceleration([0, 0, 900])
    with pytest.warns(cg.ChebgravWarning, match="direct summation"):
        near = pickle.loads(pickle.dumps(table)).acceleration([0, 0, 900])
    assert np.array_equal(near, masses.acceleration([0, 0, 900]))


def test_the_documented_reader_gives_the_products_values(small, small_shards, tmp_path):
    page = (ROOT / "docs" / "store-format.md").read_text(encoding="utf-8")
    code = next(block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "def " in block)
    assert not re.search("(import|from) chebgrav", code)
    exec(code, names := {})
    small.table.save(tmp_path / "gravity.zarr")
    cg.Table.build(load_magnetic_field("IGRF", 2020.0, degree=3), (3e5, 4e5), 1e-6, path=tmp_path / "b.zarr")
    shutil.unpack_archive(FIXTURES / "table-format-1.zip", tmp_path / "shells.zarr")
    shutil.unpack_archive(FIXTURES / "table-format-2.zip", tmp_path / "compressed.zarr")
    for path in tmp_path.iterdir():
        table, field = cg.Table.open(path), names["read_table"](path)
        layout, random = table.plan.layout, np.random.default_rng(1)
        caps = layout.first_cell[np.concatenate([layout.first_band[:-1], layout.first_band[1:] - 1])]
        cells = np.concatenate([caps, caps, random.integers(0, layout.cells, 30)])
        points = layout.points(cells, random.uniform(-0.99, 0.99, (len(cells), 3))) * table.radius
        for point in [*points, [0, 0, table.radius + 350e3], [0, 0, -table.radius - 350e3]]:
            potential, acceleration = field(point)
            size = table.gm / np.linalg.norm(point)
            assert abs(potential - table.potential(point)) < 1e-2 * table.tolerance * size
            error = np.linalg.norm(acceleration - table.acceleration(point))
            assert error < 0.1 * table.tolerance * size / np.linalg.norm(point)


@pytest.mark.parametrize("version", [1, 2])
def test_a_table_of_every_format_still_opens(version):
    table = cg.Table.open(FIXTURES / f"table-format-{version}.zip", outside="raise")
    assert table.model == cg.load_model("EGM96", degree=6)
    assert (table.altitude, table.tolerance) == ((300e3, 20_000e3), 1e-7)
    assert table.verify(5000).worst_error <= 1e-7


@pytest.mark.parametrize("name", ["leo.zarr", "leo.zip"])
def test_a_table_is_replaced_only_by_force(small, other, tmp_path, files, name):
    small.table.save(tmp_path / name)
    before = files(tmp_path)
    with pytest.raises(cg.ChebgravError, match="already holds a table; pass force=True"):
        other.table.save(tmp_path / name)
    with pytest.raises(cg.ChebgravError, match="already holds a table"):
        cg.Table.build(*other.arguments, path=tmp_path / name)
    assert files(tmp_path) == before
    for case in (other, small, other):
        case.table.save(tmp_path / name, force=True)
        assert case.is_same(cg.Table.open(tmp_path / name))
        assert len(files(tmp_path)) == len(before) <= 10


@pytest.mark.parametrize("name", ["leo.zarr", "leo.zip"])
def test_a_lazy_table_can_be_saved_over_its_own_store(small, small_shards, tmp_path, name):
    small.table.save(tmp_path / name)
    cg.Table.open(tmp_path / name, memory_limit=100_000).save(tmp_path / name, force=True)
    assert small.is_same(cg.Table.open(tmp_path / name))


def test_a_folder_zipped_by_hand_and_a_zip_unpacked_by_hand_both_open(small, small_shards, tmp_path):
    small.table.save(tmp_path / "leo.zarr")
    zipped = shutil.make_archive(tmp_path / "by hand", "zip", tmp_path, "leo.zarr")
    assert is_store(zipped)
    assert small.is_same(cg.Table.open(zipped, memory_limit="100kB"))
    small.table.save(tmp_path / "leo.zip")
    shutil.unpack_archive(tmp_path / "leo.zip", tmp_path / "unpacked")
    manifest = tmp_path / "unpacked" / "zarr.json"
    manifest.write_bytes(manifest.read_bytes().replace(b"\n", b"\r\n"))  # as git on Windows may leave it
    assert small.is_same(cg.Table.open((tmp_path / "unpacked").as_uri()))


def test_saving_and_sharing_show_progress_when_asked(small, tmp_path, empty_cache, monkeypatch, capsys):
    small.table.save(cache.entry_for(small.table.request))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    small.table.save(tmp_path / "quiet.zip")
    assert capsys.readouterr().err == ""
    small.table.save(tmp_path / "leo.zip", progress=True)
    cg.Table.cached(*small.arguments, shared=True, progress=True)
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("Writing the table", "Packing leo.zip", "Unpacking the table"))


def test_what_is_not_a_table_is_named(tmp_path):
    (tmp_path / "model.gfc").write_text("gfc 2 0 1 0")
    save_store(tmp_path / "forces", "force file", 1, {}, {})
    for name, cause in [
        ("absent.zarr", "there is no table at"),
        ("absent.zip", "no such file"),
        ("model.gfc", "not a chebgrav store"),
        (".", "not a chebgrav table"),
        ("forces", "'force file', not a table"),
    ]:
        with pytest.raises(cg.ChebgravError, match=cause):
            cg.Table.open(tmp_path / name)
    assert not any(map(is_store, [tmp_path / "model.gfc", tmp_path, "EGM2008"]))
    for path in (None, 3, "", "nosuchprotocol://x"):
        with pytest.raises(cg.ChebgravError):
            cg.Table.open(path)


def test_a_table_describes_itself(small):
    table = small.table
    assert json.loads(json.dumps(table.describe())) == table.describe()
    assert table.describe()["nbytes"] == table.records.array.nbytes
    for text in (str(table), repr(table)):
        assert all(part in text for part in ("EGM2008", "degree 12", "300 to 1000 km", "1e-08"))

"""Killed writers, full disks and damaged stores give right answers or a clear error, and lose no table."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.store.reader import open_store
from chebgrav.store.writer import save_store
from chebgrav.tables import schema

WAYS = [{}, {"memory_limit": 100_000}]


def outcome(case, path, **way):
    """The error that using the store gives, or None if all its answers are right."""
    try:
        table = cg.Table.open(path, **way)
        assert case.is_same(table)
        assert (table.describe(), table.check) == (case.table.describe(), case.table.check)
    except cg.ChebgravError as error:
        return str(error)
    return None


def flipped(data, bit):
    return data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :]


@pytest.fixture
def stored(small, small_shards, tmp_path):
    small.table.save(tmp_path / "leo.zarr")
    return tmp_path / "leo.zarr"


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
def test_kill_9_leaves_the_earlier_table_or_the_new_one_and_a_second_run_finishes(tmp_path):
    script = Path(__file__).with_name("killing.py")
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert len(outcomes) == 8
    for case, seen in outcomes.items():
        allowed = {"old"} if "over a table" in case else {"unfinished", "no table", "no such file"}
        assert set() < seen.keys() - {"new"} <= allowed, (case, seen)
        assert "new" in seen


@pytest.mark.parametrize("way", WAYS)
def test_each_file_deleted_cut_short_or_with_a_bit_flipped(small, stored, files, way):
    chance = random.Random(1)
    contents = files(stored)
    assert len(contents) > 10
    for name, data in contents.items():
        (stored / name).unlink()
        assert "is damaged" in outcome(small, stored, **way), name
        for size in (0, len(data) // 2, len(data) - 1):
            (stored / name).write_bytes(data[:size])
            assert "is damaged" in outcome(small, stored, **way), name
        for bit in [0, 8 * len(data) - 1, *chance.sample(range(8 * len(data)), 6)]:
            (stored / name).write_bytes(flipped(data, bit))
            error = outcome(small, stored, **way)
            assert name.endswith(".json") or name in error.replace(os.sep, "/")
        (stored / name).write_bytes(data)
    assert outcome(small, stored, **way) is None


@pytest.mark.parametrize("way", WAYS)
def test_a_zip_file_cut_short_or_with_a_bit_flipped(small, small_shards, tmp_path, way):
    small.table.save(path := tmp_path / "leo.zip")
    data, chance = path.read_bytes(), random.Random(3)
    for size in (0, 1, 100, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        assert "leo.zip" in outcome(small, path, **way)
    bits = range(8 * len(data))
    errors = []
    for bit in chance.sample(bits, 20) + chance.sample(bits[:400], 20) + chance.sample(bits[-6000:], 100):
        path.write_bytes(flipped(data, bit))
        errors.append(outcome(small, path, **way))
    assert sum(map(bool, errors)) > 40


@pytest.mark.parametrize("way", WAYS)
def test_chunks_that_are_whole_but_in_the_wrong_place(small, other, stored, tmp_path, way):
    first, second = stored / "a/cells/c.0.0", stored / "a/cells/c.1.0"
    data, stride = first.read_bytes(), open_store(stored, "table", 1).array("cells").grid.stride
    other.table.save(tmp_path / "other.zarr")
    swapped = data[stride : 2 * stride] + data[:stride] + data[2 * stride :]
    for wrong in (second.read_bytes(), swapped, (tmp_path / "other.zarr/a/cells/c.0.0").read_bytes()):
        first.write_bytes(wrong)
        assert "from another place or another store" in outcome(small, stored, **way)
    shutil.rmtree(stored / "a")
    shutil.copytree(tmp_path / "other.zarr/a", stored / "a")
    assert "is damaged" in outcome(small, stored, **way)


def test_a_damaged_table_needs_force_and_is_then_replaced(small, other, stored):
    (stored / "zarr.json").unlink()
    with pytest.raises(cg.ChebgravError, match="force=True"):
        other.table.save(stored)
    other.table.save(stored, force=True)
    assert outcome(other, stored) is None


def test_a_newer_format_is_refused_by_name(small, stored):
    manifest = stored / "zarr.json"
    manifest.write_text(manifest.read_text().replace('"format": 1', '"format": 3'))
    assert "has table format 3, and this chebgrav reads up to format 2" in outcome(small, stored)


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else {0, len(value) - 1}:
            yield from leaves(value[key], (*path, key))
    if path:
        yield path


def test_no_value_in_metadata_with_a_valid_checksum_makes_a_kernel_read_the_wrong_cell(
    small, stored, edit_manifest
):
    manifest = (stored / "zarr.json").read_bytes()
    free = {"written_by", "error_bound", "suspects", "check", "by_hand", "series_tolerance", "sha256"}
    refused = 0
    for path in leaves(json.loads(manifest)["attributes"]):
        for value in (None, -1, 0, 3, 2**40, 1e308, float("nan"), "../b", [], KeyError):

            def change(attributes, path=path, value=value):
                for key in path[:-1]:
                    attributes = attributes[key]
                attributes.pop(path[-1]) if value is KeyError else attributes.__setitem__(path[-1], value)

            edit_manifest(stored, change)
            try:
                table = cg.Table.open(stored)
            except cg.ChebgravError:
                refused += 1
            else:
                assert path[0] in free or path[-1] == "name" or table.describe() == small.table.describe(), (
                    path
                )
                assert small.is_same(table), (path, value)
            (stored / "zarr.json").write_bytes(manifest)
    assert refused > 500


@pytest.mark.parametrize(
    "change",
    [
        lambda arrays: arrays.update(cells=arrays["cells"][:-1]),
        lambda arrays: arrays.update(cells=arrays["cells"][:, :-32]),
        lambda arrays: arrays.update(cells=arrays["cells"].astype(np.int32)),
        lambda arrays: arrays.update(band_cells=arrays["band_cells"] + 1),
        lambda arrays: arrays.update(band_cells=np.roll(arrays["band_cells"], 1)),
        lambda arrays: arrays.update(band_cells=arrays["band_cells"][1:]),
        lambda arrays: arrays.update(band_cells=arrays["band_cells"] + 0.5),
        lambda arrays: np.add.at(arrays["band_cells"], [1, 2], [-1000, 1000]),
        lambda arrays: arrays.update(coefficients=arrays["coefficients"][:, :, 0]),
        lambda arrays: arrays.update(coefficients=arrays["coefficients"][:5, :5]),
        lambda arrays: arrays.pop("cells"),
    ],
)
def test_arrays_that_disagree_with_the_metadata_are_refused(small, stored, change):
    store = open_store(stored, "table", 1)
    arrays = {name: store.read(name) for name in store.names}
    change(arrays)
    save_store(stored, "table", 1, store.attributes, arrays, force=True)
    with pytest.raises(cg.ChebgravError, match="is damaged"):
        schema.restore(stored)


def test_a_build_that_the_system_stops_writing_goes_on_later(small, other, small_shards, tmp_path, work_done):
    resource = pytest.importorskip("resource")
    other.table.save(path := tmp_path / "leo.zarr")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(cg.ChebgravError, match=r"cannot write .*leo\.zarr: File too large"):
            cg.Table.build(*small.arguments, path=path, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome(other, path) is None
    work_done.clear()
    assert small.is_same(cg.Table.build(*small.arguments, path=path, force=True))
    assert set(work_done) == {"fill"}

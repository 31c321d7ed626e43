"""Windows neither deletes nor replaces a file that is open or mapped. These tests impose that rule here."""

import os
import sys

import psutil
import pytest

import chebgrav as cg
from chebgrav.store import filesystems
from chebgrav.store.lock import locked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="lists this process's open and mapped files")


@pytest.fixture(autouse=True)
def _windows_rules(monkeypatch, empty_cache):
    def refusing(function):
        def call(*paths):
            # A mapped file keeps a descriptor open.
            if {file.path for file in psutil.Process().open_files()} & set(map(os.fspath, paths)):
                raise PermissionError(13, "The file is being used by another process")
            return function(*paths)

        return call

    for name in ("unlink", "replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(filesystems, "_BUSY_PAUSES", (0.01,))


def test_a_lock_file_is_left_only_to_the_next_holder(tmp_path):
    with locked(path := tmp_path / "lock", "it", wait=False):
        assert path.exists()
    assert not path.exists()
    with locked(path, "it", wait=False):
        waiting = os.open(path, os.O_RDWR)
    assert os.path.samestat(os.fstat(waiting), path.stat())
    os.close(waiting)


@pytest.mark.parametrize("name", ["leo.zarr", "leo.zip"])
def test_a_table_in_use_is_saved_over_its_store_and_nothing_is_left(small, tmp_path, files, name):
    small.table.save(path := tmp_path / "tables" / name)
    lazy = cg.Table.open(path, memory_limit=100_000)
    assert small.is_same(lazy)
    lazy.save(path, force=True)
    assert small.is_same(cg.Table.open(path))
    assert (os.listdir(path.parent), len(files(path.parent))) == ([name], 10 if path.is_dir() else 1)


@pytest.mark.parametrize(("name", "file"), [("leo.zarr", "leo.zarr/zarr.json"), ("leo.zip", "leo.zip")])
def test_a_writer_waits_for_a_reader_to_close_a_file(small, other, tmp_path, monkeypatch, name, file):
    small.table.save(tmp_path / name)
    with open(tmp_path / file, "rb") as reader:
        with pytest.raises(cg.ChebgravError, match="being used by another process"):
            other.table.save(tmp_path / name, force=True)
        assert small.is_same(cg.Table.open(tmp_path / name))
        monkeypatch.setattr(filesystems.time, "sleep", lambda seconds: reader.close())
        other.table.save(tmp_path / name, force=True)
    assert other.is_same(cg.Table.open(tmp_path / name))


def test_pruning_goes_on_past_a_shared_copy_that_is_in_use(small, cli, empty_cache):
    table = cg.Table.cached(*small.arguments, shared=True)
    (copy,) = empty_cache.glob("*.cells")
    os.utime(copy, (2e9, 2e9))  # so that it is the first to be tried
    run = cli("cache", "prune", "--all")
    assert (run.status, copy.name in run.err, "1 entry" in run.out) == (1, True, True)
    assert list(empty_cache.iterdir()) == [copy]
    assert small.is_same(table)

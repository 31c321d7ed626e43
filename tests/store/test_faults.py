"""The container loses nothing to a full disk, a second writer, a wrong path or a flipped bit."""

import errno
import os
import random
import shutil

import numpy as np
import pytest
import zarr

import chebgrav as cg
from chebgrav.store.reader import kind_of, open_store
from chebgrav.store.writer import open_writer, save_store

OLD, NEW = np.random.default_rng(0).normal(size=(2, 20_000, 3))


def save(path, values, force=False):
    save_store(path, "sample", 1, {"first": values[:20].tolist()}, {"values": values}, force)


def holds(path, values):
    return np.array_equal(open_store(path, "sample", 1).read("values"), values)


def test_force_removes_nothing_but_a_chebgrav_store(tmp_path, files):
    (tmp_path / "papers" / "a").mkdir(parents=True)
    (tmp_path / "papers" / "a" / "thesis.tex").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    shutil.make_archive(tmp_path / "papers", "zip", tmp_path / "papers")
    zarr.create_group(tmp_path / "foreign.zarr").create_array("a", data=np.arange(3))
    shutil.copytree(tmp_path / "papers", tmp_path / "next.zip.unfinished")
    before = files(tmp_path)
    for name in ("papers", "notes.txt", "papers.zip", "foreign.zarr", "next.zip", "."):
        with pytest.raises(cg.ChebgravError, match="not a chebgrav store, so it is never overwritten"):
            save(tmp_path / name, NEW, force=True)
        assert kind_of(tmp_path / name) is None
    assert files(tmp_path) == before

    (tmp_path / "empty").mkdir()
    save(tmp_path / "empty", OLD)
    (tmp_path / "empty" / "README").write_text("mine")
    save(tmp_path / "empty", NEW, force=True)
    assert (tmp_path / "empty" / "README").read_text() == "mine"


def test_a_second_writer_is_refused(tmp_path):
    with open_writer(tmp_path / "a.zarr", "sample", 1, force=False):
        with pytest.raises(cg.ChebgravError, match="another process is writing"):
            save(tmp_path / "a.zarr", NEW, force=True)
        with pytest.raises(cg.ChebgravError, match="is unfinished"):
            holds(tmp_path / "a.zarr", NEW)


def test_a_checkpoint_goes_to_the_same_job_and_to_no_other(tmp_path):
    with open_writer(path := tmp_path / "a.zarr", "sample", 1, False, job="first") as writer:
        writer.checkpoint["done"] = 3
        writer.save_checkpoint()
    with pytest.raises(cg.ChebgravError, match="unfinished sample from another job"):
        save(path, NEW)
    with open_writer(path, "sample", 1, False, job="first") as writer:
        assert writer.checkpoint["done"] == 3
    with open_writer(path, "sample", 1, True, job="second") as writer:
        assert "done" not in writer.checkpoint


def test_a_flipped_bit_anywhere_in_the_manifest_is_noticed_or_changes_nothing(tmp_path):
    save(stored := tmp_path / "a.zarr", OLD)
    data, chance = (stored / "zarr.json").read_bytes(), random.Random(2)
    original, errors = open_store(stored, "sample", 1).attributes, 0
    for byte in range(0, len(data), 3):
        (stored / "zarr.json").write_bytes(
            data[:byte] + bytes([data[byte] ^ 1 << chance.randrange(8)]) + data[byte + 1 :]
        )
        try:
            assert open_store(stored, "sample", 1).attributes == original
        except cg.ChebgravError:
            errors += 1
    assert errors > 0.33 * len(data)


@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, files, monkeypatch, name):
    save(tmp_path / name, OLD)
    before, room = files(tmp_path), 0

    def fsync(descriptor):
        nonlocal left
        if (left := left - 1) < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    while True:
        left, room = room, room + 1
        try:
            save(tmp_path / name, NEW, force=True)
            break
        except cg.ChebgravError as error:
            message = str(error)
        assert message == f"cannot write {tmp_path / name}: No space left on device"
        assert files(tmp_path) == before
    assert room > 10
    assert holds(tmp_path / name, NEW)

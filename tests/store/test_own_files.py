"""Replacing, discarding or packing a store deletes its own files, and no others."""

import shutil
import zipfile

import numpy as np
import pytest
import zarr

import chebgrav as cg
from chebgrav.store.reader import kind_of, open_store
from chebgrav.store.writer import open_writer, save_store

OLD, NEW = np.random.default_rng(0).normal(size=(2, 6_000, 3))
MINE = [
    "README",
    "c/values/c.0.0",
    *(f"{group}/{name}" for group in "ab" for name in ("notes.json", "plot.png", "runs/1/log.txt")),
    *(f"{group}/values/{name}" for group in "ab" for name in ("why.txt", "c.0.0.bak", "old/c.0.0")),
]


def save(path, values, force=False):
    save_store(path, "sample", 1, {}, {"values": values}, force)


def holds(path, values):
    return np.array_equal(open_store(path, "sample", 1).read("values"), values)


def scatter(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return {name: name.encode() for name in names}


@pytest.mark.parametrize("prefix", ["", "local://"])
@pytest.mark.parametrize("damaged", [None, "zarr.json", "a/zarr.json", "a/values/zarr.json"])
def test_a_users_files_outlive_the_store_that_they_are_in(tmp_path, files, prefix, damaged):
    save(store := tmp_path / "s.zarr", OLD)
    mine = scatter(store, MINE)
    if damaged:
        (store / damaged).write_text("{")
    for values in (NEW, OLD, NEW[:10]):
        save(f"{prefix}{store}", values, force=True)
        assert holds(store, values)
        assert mine.items() <= files(store).items()
    assert len(files(store)) == len(mine) + 6


def test_a_users_arrays_and_copies_inside_a_store_are_kept(tmp_path, files):
    save(store := tmp_path / "s.zarr", OLD)
    own = files(store)
    shutil.copytree(store / "a/values", store / "a/backup")
    zarr.open_group(store / "a").create_array("results", data=np.arange(5))
    mine = {name: data for name, data in files(store).items() if name not in own}
    for values in (NEW, OLD, NEW):
        with open_writer(store, "sample", 1, True) as writer:
            writer.discard()
        save(store, values, force=True)
        assert mine.items() <= files(store).items()


def test_a_failed_writer_takes_only_its_own_files_with_it(tmp_path, files):
    def fail():
        with open_writer(tmp_path / "s.zip", "sample", 1, False) as writer:
            writer.write_array("values", OLD)
            scatter(tmp_path / "s.zip.unfinished", MINE)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert sorted(files(tmp_path / "s.zip.unfinished")) == sorted(MINE)


@pytest.mark.parametrize("prefix", ["", "local://"])
def test_a_writer_that_fails_between_a_folder_and_its_first_file_leaves_no_folder(tmp_path, prefix):
    with open_writer(f"{prefix}{tmp_path}", "sample", 1, False) as writer:
        (tmp_path / "a/values").mkdir()
        writer.discard()
    assert list(tmp_path.iterdir()) == []


def test_a_users_files_in_the_staging_folder_are_neither_packed_nor_deleted(tmp_path, files):
    with open_writer(tmp_path / "s.zip", "sample", 1, False) as writer:
        writer.write_array("values", OLD)
        mine = scatter(tmp_path / "s.zip.unfinished", MINE)
        writer.commit({})
    save(tmp_path / "plain.zip", OLD)
    assert (tmp_path / "s.zip").read_bytes() == (tmp_path / "plain.zip").read_bytes()
    assert files(tmp_path / "s.zip.unfinished") == mine


def test_a_file_that_appears_while_a_zip_is_being_written_is_kept(tmp_path):
    with open_writer(tmp_path / "s.zip", "sample", 1, True) as writer:
        (tmp_path / "s.zip").write_text("mine")
        with pytest.raises(cg.ChebgravError, match="never overwritten"):
            writer.commit({})
    assert (tmp_path / "s.zip").read_text() == "mine"


def test_a_zip_with_more_than_a_store_in_it_is_never_replaced(tmp_path, files):
    save(tmp_path / "project/s.zarr", OLD)
    scatter(tmp_path / "project", [".DS_Store"])
    shutil.make_archive(tmp_path / "alone", "zip", tmp_path, "project")
    scatter(tmp_path / "project", ["thesis.tex"])
    shutil.make_archive(tmp_path / "project", "zip", tmp_path, "project")
    save(tmp_path / "added.zip", OLD)
    with zipfile.ZipFile(tmp_path / "added.zip", "a") as archive:
        archive.writestr("a/values/thesis.tex", "mine")
    before = files(tmp_path)
    for name in ("project.zip", "added.zip"):
        assert holds(tmp_path / name, OLD)
        with pytest.raises(cg.ChebgravError, match=r"thesis\.tex beside its sample"):
            save(tmp_path / name, NEW, force=True)
    assert files(tmp_path) == before
    save(tmp_path / "alone.zip", NEW, force=True)
    assert holds(tmp_path / "alone.zip", NEW)


def test_a_folder_of_stores_named_like_groups_is_not_a_store(tmp_path):
    save(tmp_path / "a", OLD)
    assert kind_of(tmp_path) is None
    with pytest.raises(cg.ChebgravError, match="never overwritten"):
        save(tmp_path, NEW, force=True)
    assert holds(tmp_path / "a", OLD)


@pytest.mark.parametrize(
    ("put", "key"),
    [
        (lambda group: save(group, NEW), "b/zarr.json"),
        (lambda group: zarr.create_group(group).create_array("values", data=NEW), "b/zarr.json"),
        (lambda group: scatter(group, ["notes.json"]), "b/notes.json"),
    ],
)
def test_what_has_the_name_of_a_file_to_be_written_is_not_written_over(tmp_path, files, put, key):
    save(tmp_path, OLD)
    put(tmp_path / "b")
    before = files(tmp_path)
    with (
        pytest.raises(cg.ChebgravError, match=f"its {key} is not the store's"),
        open_writer(tmp_path, "sample", 1, True, job="build"),
    ):
        pass
    assert files(tmp_path) == before


@pytest.mark.parametrize("linked", ["a", "a/values"])
def test_a_link_in_a_store_is_not_followed(tmp_path, linked):
    for name in ("first", "second"):
        save(tmp_path / name, OLD)
    shutil.rmtree(tmp_path / "second" / linked)
    (tmp_path / "second" / linked).symlink_to(tmp_path / "first" / linked)
    for _ in range(2):
        save(tmp_path / "second", NEW, force=True)
    assert holds(tmp_path / "first", OLD)
    assert holds(tmp_path / "second", NEW)


def test_a_folder_that_a_file_manager_has_shown_is_still_empty(tmp_path):
    scatter(tmp_path, [".DS_Store"])
    save(tmp_path, OLD)
    assert holds(tmp_path, OLD)
    assert (tmp_path / ".DS_Store").exists()


@pytest.mark.parametrize("name", ["f.zarr", "f.zip"])
def test_a_force_file_replaces_a_force_file_but_no_table_or_unfinished_build(tmp_path, files, name):
    path, file = tmp_path / name, cg.ForceFile()
    for _ in range(2):
        file.save(path)
    with pytest.raises(cg.ChebgravError, match="already holds a force file"):
        save_store(path, "table", 1, {}, {})
    with open_writer(path, "table", 1, True, job="build") as writer:
        writer.write_array("cells", OLD)
        writer.save_checkpoint()
    before = files(tmp_path)
    with pytest.raises(cg.ChebgravError, match="unfinished table from another job"):
        file.save(path)
    assert files(tmp_path) == before
    file.save(path, force=True)
    assert not any("cells" in key for key in files(tmp_path))
    save_store(path, "table", 1, {}, {}, force=True)
    with pytest.raises(cg.ChebgravError, match="already holds a table"):
        file.save(path)

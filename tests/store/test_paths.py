"""A path or a URL names one place, whatever characters it has."""

import shutil
import sys
from pathlib import Path
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.store.reader import is_store, open_store
from chebgrav.store.writer import save_store

fsspec = pytest.importorskip("fsspec")
memory = pytest.importorskip("fsspec.implementations.memory")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no * or ? in a name")

NAMES = ["leo1", "leo[120]", "leo[!x]", "leo*", "**", "leo?", "leo{1,2}", "leo#1", "leo%31", "leo 1"]


def save(path, number, force=False):
    save_store(path, "sample", 1, {}, {"values": np.full(3, number)}, force)


def number_at(path):
    return open_store(path, "sample", 1).read("values")[0]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(memory.MemoryFileSystem, "store", {})
    monkeypatch.setattr(memory.MemoryFileSystem, "pseudo_dirs", [""])


@pytest.mark.parametrize(
    "pattern", ["{}.zarr", "{}.zip", "{}/t.zarr", "local://{}.zarr", "memory://{}.zarr", "memory://{}/t.zarr"]
)
def test_names_that_look_like_patterns_are_stores_of_their_own(pattern):
    for start in (0, 100):
        for number, name in enumerate(NAMES, start):
            save(pattern.format(name), number, force=bool(start))
        assert [number_at(pattern.format(name)) - start for name in NAMES] == list(range(len(NAMES)))
    with pytest.raises(cg.ChebgravError, match=r"no sample at|no such file"):
        number_at(pattern.format("leo[1]"))


@pytest.mark.parametrize(
    "chain",
    [
        "zip://::{}.zip",
        "zip://::file://localhost{here}/{}.zip",
        "zip://{0}.zarr::{0}.all.zip",
        "tar://{0}.zarr::{0}.tar",
        "simplecache::file://{here}/{}.zarr",
        "simplecache::file://{here}/{}.zip",
    ],
)
def test_each_link_of_a_chain_is_literal(chain):
    names = NAMES[:6]
    for number, name in enumerate(names):
        save(f"{name}.zarr", number)
        save(f"{name}.zip", number)
        shutil.make_archive(f"{name}.all", "zip", base_dir=f"{name}.zarr")
        shutil.make_archive(name, "tar", base_dir=f"{name}.zarr")
    assert [number_at(chain.format(name, here=Path.cwd())) for name in names] == list(range(len(names)))


def test_a_protocol_that_would_cut_a_name_is_refused(monkeypatch):
    strip = memory.MemoryFileSystem._strip_protocol
    as_ftp_does = classmethod(lambda cls, path: strip(urlsplit(path).path))
    monkeypatch.setattr(memory.MemoryFileSystem, "_strip_protocol", as_ftp_does)
    save("memory:///leo", 1)
    with pytest.raises(cg.ChebgravError, match="would cut the name"):
        save("memory:///leo?.zarr", 2, force=True)
    assert number_at("memory:///leo") == 1


@pytest.mark.parametrize("start", ["file://", "file://localhost", "FILE://LocalHost", "file:"])
@pytest.mark.parametrize("name", ["leo.zarr", "é 100%41 [1]#?.zip"])
def test_a_file_url_is_the_absolute_path(tmp_path, start, name):
    save(url := start + quote((tmp_path / name).as_posix()), 7)
    assert number_at(tmp_path / name) == number_at(url) == 7
    assert is_store(url)
    assert list(Path.cwd().iterdir()) == []


def test_a_file_url_may_be_relative_as_in_fsspec():
    for number, url in enumerate(["file://leo.zarr", "file://./leo.zarr", "file://../here/leo.zarr"]):
        save(url, number, force=True)
        assert number_at("leo.zarr") == number


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("file://server/share/leo.zarr", "names a host"),
        (Path("s3://bucket/leo.zarr"), "as text and not as a Path"),
        (Path("file://localhost/leo.zarr"), "as text and not as a Path"),
        ("file://", "expected the path"),
        ("file:///leo%00.zarr", "expected the path"),
    ],
)
def test_a_url_is_never_taken_for_a_folder_here(path, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        save(path, 1)
    assert list(Path.cwd().iterdir()) == []

"""`chebgrav cache list` and `prune`."""

import os
import time
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.tables import cache


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """Cached tables last used 0, 10 and 40 days ago, beside a user's own table."""
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    paths = []
    for days in (0, 10, 40):
        table = cg.Table.cached(cg.load_model("EGM2008", degree=12), (300e3, 1000e3 - days), 1e-8)
        paths.append(cache.entry_for(table.request))
        os.utime(paths[-1], (time.time() - days * 86400,) * 2)
    table.save(tmp_path / "mine.zarr")
    return paths


def test_the_list_shows_the_latest_first(cli, entries):
    listed = cli("cache", "list", "--json").json
    assert [Path(entry["path"]) for entry in listed["entries"]] == entries
    assert listed["nbytes"] == sum(f.stat().st_size for e in entries for f in e.rglob("*") if f.is_file())
    assert "EGM2008, degree 12, 300 to 1000 km, 1e-08" in cli("cache", "list").out
    cg.Table.cached(cg.load_model("EGM2008", degree=12), (300e3, 1000e3 - 40), 1e-8, shared=True)
    kinds = [
        (e["kind"], Path(e["path"]) == entries[2]) for e in cli("cache", "list", "--json").json["entries"]
    ]
    assert sorted(kinds[:2]) == [("shared copy", False), ("table", True)]


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ([], 2),
        (["--older-than", 5], 1),
        (["--max-size", "1GB"], 3),
        (["--all"], 0),
        (["--all", "--dry-run"], 3),
    ],
)
def test_pruning_deletes_only_the_entries_asked_for(cli, entries, tmp_path, flags, kept):
    assert cli("cache", "prune", *flags).status == 0
    assert set(tmp_path.iterdir()) == {*entries[:kept], tmp_path / "mine.zarr"}


def test_pruning_by_size_takes_the_unusable_and_the_oldest_but_not_one_being_built(cli, entries):
    size = cli("cache", "list", "--json").json["entries"][1]["nbytes"]
    (entries[0] / "zarr.json").write_text("")
    with cache.entry_lock(entries[0]):
        removed = cli("cache", "prune", "--max-size", size + 1000, "--json").json["removed"]
    assert [Path(entry["path"]) for entry in removed] == entries[2:]
    assert "unusable" in cli("cache", "prune").out
    assert [entry.exists() for entry in entries] == [False, True, False]


def test_an_absent_cache_and_bad_limits(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "absent"))
    assert cli("cache", "list").out.startswith("0 entries")
    assert cli("cache", "prune", "--all", "--json").json["removed"] == []
    assert "such as 500MB" in cli("cache", "prune", "--max-size", "big").err
    assert "at least 0 days" in cli("cache", "prune", "--older-than", -1).err
    assert "not both" in cli("cache", "prune", "--all", "--older-than", 1).err
    assert list(tmp_path.iterdir()) == []


def test_pruning_keeps_a_users_files_inside_an_entry_which_can_be_built_again(cli, entries, tmp_path, files):
    size = cli("cache", "list", "--json").json["nbytes"]
    mine = dict.fromkeys(["notes.txt", "a/notes.json", "a/cells/why.txt"], b"mine")
    for name, data in mine.items():
        (entries[0] / name).write_bytes(data)
    (named_like_a_copy := tmp_path / f"shared-{'0' * 24}.cells").mkdir()
    (named_like_a_copy / "notes.txt").write_text("mine")
    pruned = cli("cache", "prune", "--all", "--json").json
    assert (pruned["nbytes"], pruned["kept"], files(entries[0])) == (size, [str(entries[0])], mine)
    assert (named_like_a_copy / "notes.txt").exists()
    assert cli("cache", "list").out.startswith("0 entries")
    (entries[0] / "a/notes.json").unlink()
    cg.Table.cached(cg.load_model("EGM2008", degree=12), (300e3, 1000e3), 1e-8)
    assert f"{entries[0].name} stays" in cli("cache", "prune", "--all").out
    assert files(entries[0]).keys() == {"notes.txt", "a/cells/why.txt"}

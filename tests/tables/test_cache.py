"""Table.cached: built once, keyed by everything that matters, and safe to race for."""

import errno
import hashlib
import shutil
import subprocess
import sys

import pytest

import chebgrav as cg
from chebgrav.orbits.auto_table import table_covering
from chebgrav.store.filesystems import Folder
from chebgrav.tables import cache, schema
from chebgrav.tables.request import Request

RACER = """
import hashlib
import chebgrav as cg
from chebgrav.tables.building import pipeline

model, attempt = cg.load_model("EGM2008", degree=12), pipeline._attempt
pipeline._attempt = lambda *arguments: print("built") or attempt(*arguments)
print("ready")
input()
print(hashlib.sha256(cg.Table.cached(model, (300e3, 1000e3), 1e-8).records.array).hexdigest())
"""


def test_it_is_built_once(small, empty_cache, work_done):
    assert small.is_same(cg.Table.cached(*small.arguments))
    assert work_done
    work_done.clear()
    again = cg.Table.cached(small.table.model, altitude=[300_000, 1_000_000], tolerance=1e-8, outside="raise")
    assert small.is_same(again)
    assert (work_done, again.outside, len(list(empty_cache.iterdir()))) == ([], "raise", 1)


def test_the_key_covers_coefficients_settings_and_format(small, monkeypatch):
    model, altitude, tolerance = small.arguments
    c = model.c.copy()
    c[12, 12] *= 1 + 1e-15
    labels = {"name": model.name, "tide_system": model.tide_system}
    requests = [
        Request(model, altitude, tolerance),
        Request(cg.Model(model.gm, model.radius, c, model.s, **labels), altitude, tolerance),
        Request(cg.Model(model.gm + 1, model.radius, model.c, model.s, **labels), altitude, tolerance),
        Request(model, (300e3, 1000.001e3), tolerance),
        Request(model, altitude, 1e-7),
        Request(model, altitude, tolerance, cell_size=0.1),
        Request(model, altitude, tolerance, chebyshev_degree=9),
        Request(model, altitude, tolerance, quantity="magnetic"),
        Request(model, altitude, tolerance, prefer="speed"),
    ]
    entries = set(map(cache.entry_for, requests))
    monkeypatch.setattr(schema, "format_of", lambda compressed: 3)
    assert len(entries | {cache.entry_for(requests[0])}) == len(requests) + 1


def test_entries_keep_the_names_that_are_in_users_caches(small):
    model, altitude, tolerance = small.arguments
    by_hand = Request.of(model, altitude, tolerance, cell_size=0.1, chebyshev_degree=7)
    assert cache.entry_for(small.table.request).name == "table-7ee053a670e38ce4f14e5a2e.zarr"
    assert cache.entry_for(by_hand).name == "table-606b32099246878045f1ab7b.zarr"


@pytest.mark.parametrize("damage", ["a/cells/c.0.0", "zarr.json", "another table", "a file"])
def test_a_damaged_entry_is_built_again_with_a_warning(small, other, empty_cache, damage):
    cg.Table.cached(*small.arguments)
    (entry,) = empty_cache.iterdir()
    if damage == "another table":
        other.table.save(entry, force=True)
    elif damage == "a file":
        shutil.rmtree(entry)
        entry.write_text("x")
    else:
        (entry / damage).write_bytes(b"x" + (entry / damage).read_bytes()[1:])
    with pytest.warns(cg.ChebgravWarning, match="building a cached table again"):
        assert small.is_same(cg.Table.cached(*small.arguments))
    assert small.is_same(cg.Table.cached(*small.arguments))


@pytest.mark.parametrize("damage", ["a/cells/c.0.0", "zarr.json"])
def test_a_users_files_in_a_damaged_entry_are_kept(small, empty_cache, files, damage):
    small.table.save(entry := cache.entry_for(small.table.request))
    whole, mine = files(entry), {"notes.txt": b"mine", "a/cells/why.txt": b"mine too"}
    for name, data in (mine | {damage: b"x"}).items():
        (entry / name).write_bytes(data)
    with pytest.warns(cg.ChebgravWarning, match="building a cached table again"):
        cg.Table.cached(*small.arguments)
    assert files(entry) == whole | mine


@pytest.mark.parametrize("put", [lambda path: path.write_text("mine"), cg.ForceFile().save])
def test_something_else_with_an_entrys_name_is_moved_aside_and_never_pruned(small, empty_cache, files, put):
    empty_cache.mkdir()
    put(entry := cache.entry_for(small.table.request))
    mine = {name.replace(".zarr", ".zarr.kept-1"): data for name, data in files(empty_cache).items()}
    assert cache.entries() == []
    with pytest.warns(cg.ChebgravWarning, match=f"is now {entry.name}.kept-1"):
        assert small.is_same(cg.Table.cached(*small.arguments))
    assert [cache.remove(each) for each in cache.entries()] == [True]
    assert files(empty_cache) == mine


def test_an_entry_that_cannot_be_read_just_now_is_not_deleted(small, empty_cache, files, monkeypatch):
    def read(*arguments):
        raise OSError(errno.EMFILE, "Too many open files")

    small.table.save(cache.entry_for(small.table.request))
    before = files(empty_cache)
    monkeypatch.setattr(Folder, "read", read)
    assert cache.entries() == []
    with pytest.warns(cg.ChebgravWarning, match="not cached .*Too many open files"):
        assert small.is_same(cg.Table.cached(*small.arguments))
    assert files(empty_cache) == before


def test_an_interrupted_build_is_finished_without_a_warning(small, small_shards, empty_cache, work_done):
    work_done.fail_at = 6
    with pytest.raises(KeyboardInterrupt):
        cg.Table.cached(*small.arguments, threads=1)
    assert "fill" in work_done
    work_done.clear()
    work_done.fail_at = None
    assert small.is_same(cg.Table.cached(*small.arguments))
    assert "measure" not in work_done


def test_a_cache_that_cannot_be_written_still_gives_a_table(small, empty_cache):
    empty_cache.write_text("in the way")
    with pytest.warns(cg.ChebgravWarning, match="not cached .* set CHEBGRAV_CACHE"):
        assert small.is_same(cg.Table.cached(*small.arguments))


def test_processes_that_ask_at_once_all_get_the_table_and_one_builds_it(small, empty_cache):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, "-uc", RACER], **pipes) for _ in range(2)]
    assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * 2
    for racer in racers:
        print(file=racer.stdin, flush=True)
    said = [word for racer in racers for word in racer.communicate(timeout=300)[0].split()]
    assert said.count("built") == 1
    assert said.count(hashlib.sha256(small.table.records.array).hexdigest()) == 2


def test_a_table_that_covers_a_range_is_found(small, other, empty_cache):
    model = small.table.model
    assert cache.find_covering(model, (400e3, 500e3), 1e-7) is None
    cg.Table.cached(*small.arguments)
    assert small.is_same(cg.Table.open(cache.find_covering(model, (400e3, 500e3), 1e-7)))
    assert cache.find_covering(model, (299e3, 500e3), 1e-7) is None
    assert cache.find_covering(model, (400e3, 1001e3), 1e-7) is None
    assert cache.find_covering(model, (400e3, 500e3), 1e-9) is None
    assert cache.find_covering(other.table.model, (400e3, 500e3), 1e-7) is None


def test_a_damaged_table_that_covers_an_orbit_is_replaced(small, empty_cache):
    start = cg.State("2024-01-01T00:00:00 UTC", [7e6, 0, 0], [0, 1000, 7480])
    orbit = start, 6000.0, cg.Forces(cg.Harmonics(small.table.model), body=cg.Body.spinning(7.29e-5)), 1e-8
    cg.Table.cached(*small.arguments)
    assert small.is_same(table_covering(*orbit))
    (entry,) = empty_cache.iterdir()
    (entry / "a/cells/c.0.0").write_bytes(b"")
    with pytest.warns(cg.ChebgravWarning, match="building a cached table again"):
        rebuilt = table_covering(*orbit)
    assert not entry.exists()
    assert table_covering(*orbit).fingerprint == rebuilt.fingerprint

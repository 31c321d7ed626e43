"""Builds to a store: equal to those in memory, resumed where they stopped, and refused if they cannot fit."""

import shutil
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.store import zarr_array
from chebgrav.tables.building import bands, pipeline, resume
from chebgrav.tables.planning import cost, refine


@pytest.mark.parametrize("threads", [1, 3])
def test_a_streamed_table_is_the_saved_one_byte_for_byte(small, small_shards, tmp_path, files, threads):
    small.table.save(tmp_path / "saved")
    cg.Table.build(*small.arguments, path=tmp_path / "built", threads=threads)
    assert files(tmp_path / "built") == files(tmp_path / "saved")


@pytest.mark.parametrize("stage", ["measure", "fill"])
def test_a_stopped_build_goes_on_where_it_was(
    small, small_shards, tmp_path, files, work_done, monkeypatch, stage
):
    monkeypatch.setattr(refine, "_CELLS_PER_JOB", 50)
    monkeypatch.setattr(resume, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(resume, "_CHECKPOINT_SPACING", 0)
    cg.Table.build(*small.arguments, path=tmp_path / "whole", threads=1)
    whole = list(work_done)
    work_done.clear()
    work_done.fail_at = done = whole.index(stage) + whole.count(stage) * 3 // 4
    with pytest.raises(KeyboardInterrupt):
        cg.Table.build(*small.arguments, path=tmp_path / "parts", threads=1)
    with pytest.raises(cg.ChebgravError, match="is unfinished"):
        cg.Table.open(tmp_path / "parts")
    work_done.clear()
    work_done.fail_at = None
    cg.Table.build(*small.arguments, path=tmp_path / "parts", threads=1)
    assert files(tmp_path / "parts") == files(tmp_path / "whole")
    assert len(whole) - done <= len(work_done) < len(whole) - done + 4  # the jobs of one shard
    assert work_done.count(stage) < whole.count(stage)


@pytest.fixture
def stopped(small, small_shards, tmp_path, monkeypatch):
    """A build that has written all its cells and was then interrupted."""

    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "verify", interrupt)
        with pytest.raises(KeyboardInterrupt):
            cg.Table.build(*small.arguments, path=tmp_path / "leo.zarr")
    return tmp_path / "leo.zarr"


@pytest.mark.parametrize("name", ["a/cells/c.1.0", "a/notes.json", "zarr.json"])
def test_what_was_damaged_between_two_runs_is_made_again(small, stopped, name):
    data = bytearray((stopped / name).read_bytes())
    data[len(data) // 2] ^= 1
    (stopped / name).write_bytes(data)
    assert small.is_same(cg.Table.build(*small.arguments, path=stopped, force=name == "zarr.json"))


def test_an_unfinished_build_is_discarded_only_by_force(other, stopped, files):
    before = files(stopped)
    with pytest.raises(cg.ChebgravError, match="unfinished table from another job"):
        cg.Table.build(*other.arguments, path=stopped)
    with pytest.raises(cg.ChebgravError, match="unfinished table from another job"):
        other.table.save(stopped)
    assert files(stopped) == before
    assert other.is_same(cg.Table.build(*other.arguments, path=stopped, force=True))


def test_a_table_that_fails_its_check_is_never_committed(small, other, tmp_path, files, monkeypatch):
    other.table.save(tmp_path / "leo.zarr")
    before, fill = files(tmp_path), bands.fill
    monkeypatch.setattr(bands, "fill", lambda *arguments: np.zeros_like(fill(*arguments)))
    monkeypatch.setattr(pipeline, "_SAFETY_FACTORS", (1.0, 1.01))
    for where in ({}, {"path": tmp_path / "leo.zarr", "force": True}, {"path": tmp_path / "new.zip"}):
        with pytest.raises(cg.ChebgravError, match="past its tolerance 1e-08"):
            cg.Table.build(*small.arguments, **where)
    assert files(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["leo.zarr"]


def test_memory_does_not_grow_with_the_table(small, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_array, "SHARD_BYTES", 1_000_000)
    monkeypatch.setattr(pipeline, "_JOB_BYTES", 250_000)
    monkeypatch.setattr(pipeline, "CHECK_BYTES", 500_000)
    settings = {"chebyshev_degree": small.table.plan.terms.degree, "memory_limit": 1e5, "threads": 1}
    cg.Table.build(*small.arguments, cell_size=0.05, path=tmp_path / "compiles", **settings)
    tracemalloc.start()
    try:
        table = cg.Table.build(*small.arguments, cell_size=0.015, path=tmp_path / "large", **settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < table.nbytes / 2


def test_a_request_that_cannot_fit_is_refused_before_the_work(small, tmp_path, work_done, monkeypatch):
    advice = r"Loosen the tolerance \(1e-06 takes about [\d.]+ kB\), raise the lowest altitude"
    with monkeypatch.context() as patch:
        patch.setattr(cost, "free_memory", lambda: 100_000)
        with pytest.raises(
            cg.ChebgravError, match=rf"about [\d.]+ kB .* 100 kB of memory is free. {advice}.*path="
        ):
            cg.Table.build(*small.arguments)
        with pytest.raises(cg.ChebgravError, match="fewer threads"):
            cg.Table.build(*small.arguments, path=tmp_path / "leo.zarr")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=50_000))
    with pytest.raises(cg.ChebgravError, match=rf"room for 50 kB at .*leo\.zarr\. {advice}"):
        cg.Table.build(*small.arguments, path=tmp_path / "leo.zarr")
    with pytest.raises(cg.ChebgravError, match="room for 25 kB"):
        small.table.save(tmp_path / "leo.zip")
    with pytest.raises(cg.ChebgravError, match=r"about [\d.]+ TB .* Choose larger cells"):
        cg.Table.build(*small.arguments, cell_size=2e-5)
    assert (work_done, list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"outside": "zero"}, "outside must be one of"),
        ({"threads": 0}, "threads must be"),
        ({"client": "tcp://127.0.0.1:8786"}, "client must be a dask"),
        ({"force": True}, "give its path="),
        ({"path": "x", "memory_limit": 500}, "at least 100000 bytes"),
        ({"path": "x", "memory_limit": "plenty"}, "such as 500MB"),
        ({"path": 7}, "expected the path"),
        ({"path": "memory://x.zip"}, "save a zip file on this machine"),
        ({"path": f"{__file__}/below"}, "it is a file"),
    ],
)
def test_bad_arguments_are_refused_before_the_work(small, work_done, keywords, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.Table.build(*small.arguments, **keywords)
    assert work_done == []

"""One small table, and ways to tamper with stores, for the tests of storage."""

import gc
import json
import multiprocessing
from dataclasses import dataclass

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.store import zarr_array
from chebgrav.store.reader import with_checksum
from chebgrav.tables.building import bands, pipeline
from chebgrav.tables.verification import sample_points


@dataclass
class Case:
    """The arguments of a table, the table as built in memory, and points in all of its cells."""

    arguments: tuple
    table: cg.Table
    points: np.ndarray

    @classmethod
    def of(cls, name):
        arguments = cg.load_model(name, degree=12), (300e3, 1000e3), 1e-8
        table = cg.Table.build(*arguments)
        return cls(arguments, table, np.vstack(list(sample_points(table, 2 * table.plan.layout.cells))))

    def is_same(self, table):
        return np.array_equal(table.acceleration(self.points), self.table.acceleration(self.points))

    def is_same_in_a_fork(self, table):
        def work():
            assert self.is_same(table)
            gc.collect()  # which must not close the parent's connections

        worker = multiprocessing.get_context("fork").Process(target=work, daemon=True)
        worker.start()
        worker.join(120)
        return worker.exitcode == 0


@pytest.fixture(scope="session")
def small():
    return Case.of("EGM2008")


@pytest.fixture(scope="session")
def other(small):
    case = Case.of("EGM96")
    assert not small.is_same(case.table)
    return case


@pytest.fixture
def small_shards(monkeypatch):
    """Cut even a small table into several shards and jobs."""
    monkeypatch.setattr(zarr_array, "CHUNK_BYTES", 8_000)
    monkeypatch.setattr(zarr_array, "SHARD_BYTES", 64_000)
    monkeypatch.setattr(pipeline, "_JOB_BYTES", 20_000)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def work_done(monkeypatch):
    """The names of the jobs that have run. `fail_at` makes the job of that number raise Ctrl-C."""

    class Log(list):
        fail_at = None

    log = Log()

    def logged(function):
        def run(*arguments):
            if len(log) == log.fail_at:
                raise KeyboardInterrupt
            log.append(function.__name__)
            return function(*arguments)

        return run

    monkeypatch.setattr(bands, "measure", logged(bands.measure))
    monkeypatch.setattr(bands, "fill", logged(bands.fill))
    return log


@pytest.fixture
def edit_manifest():
    """edit_manifest(path, change) edits a store's attributes, and gives them a valid checksum."""

    def edit(path, change):
        document = json.loads((path / "zarr.json").read_text())
        change(document["attributes"])
        document["attributes"] = with_checksum(document["attributes"])
        (path / "zarr.json").write_text(json.dumps(document))

    return edit

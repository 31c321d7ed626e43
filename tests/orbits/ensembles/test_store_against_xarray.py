import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray

import chebgrav as cg
from chebgrav.orbits.ensembles import batches, store

EPOCH, COUNT = "2024-01-01", 200
FIXTURE = Path(__file__).resolve().parents[2] / "fixtures" / "ensemble-format-1.zip"
ARRAYS = "starts", "initial", "final", "seconds", "final_mass", "times", "outcome"


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr("chebgrav.orbits.ensembles.grouping._LARGEST_BATCH", 64)


@pytest.fixture
def run(table, cloud):
    def propagated(**changes):
        arguments = {
            "states": cloud(COUNT),
            "duration": 3000,
            "forces": cg.Forces(table, cg.EARTH),
            "times": [0, 500, 2900],
            "events": cg.Event(lambda t, r, v: t - 2000, "own", stop=True),
            "labels": {"name": [f"=sat {k} é" for k in range(COUNT)], "size": np.arange(COUNT)},
            "mass": 5.0,
        }
        return cg.propagate_ensemble(EPOCH, **arguments | changes)

    return propagated


def assert_same(one, other):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    np.testing.assert_array_equal(one.states[:], other.states[:])
    assert (one.epoch, one.errors, one.summary()) == (other.epoch, other.errors, other.summary())
    assert {name: list(each) for name, each in one.labels.items()} == {
        name: list(each) for name, each in other.labels.items()
    }


@pytest.fixture
def jobs_run(monkeypatch):
    """The number of members of each job that is run."""
    counts, run_job = [], batches.run_job
    monkeypatch.setattr(
        batches,
        "run_job",
        lambda scenario, job: (counts.append(len(job.members)), run_job(scenario, job))[1],
    )
    return counts


def test_a_store_holds_what_memory_does_and_xarray_opens_it(run, cloud, tmp_path):
    states = cloud(COUNT)
    states[70] = 0
    with pytest.warns(cg.ChebgravWarning, match="Member 70"):
        stored, held = run(states=states, path=tmp_path / "e.zarr"), run(states=states)
    assert_same(stored, held)
    assert_same(cg.Ensemble.open(tmp_path / "e.zarr"), held)
    np.testing.assert_allclose(
        stored.growth().covariance[:2],
        [np.cov(np.delete(held.states[:, k], 70, 0).T) for k in (0, 1)],
        rtol=1e-7,
    )
    data = xarray.open_zarr(tmp_path / "e.zarr")
    assert data.states.dims == ("member", "time", "component")
    assert data.states.sel(member=3, time=500, component="vy") == held.states[3, 1, 4]
    assert (data["name"].values[5], data.error.values[70]) == ("=sat 5 é", held.errors[70])
    assert set(data.coords) == {"member", "time", "component", "name", "size"}
    assert [data.outcome.meanings[str(code)] for code in data.outcome.values[69:71]] == ["own", "failed"]
    codecs = json.loads((tmp_path / "e.zarr/states/zarr.json").read_text())["codecs"]
    assert [codec["name"] for codec in codecs] == ["bytes", "blosc", "crc32c"]


def test_a_stopped_run_reads_as_nan_and_resumes_where_it_stopped(run, tmp_path, monkeypatch, jobs_run):
    write, path = store.Writer.write, tmp_path / "e.zarr"

    def interrupted(self, first, results):
        if first == 128:
            raise KeyboardInterrupt
        write(self, first, results)

    with monkeypatch.context() as patch:
        patch.setattr(store.Writer, "write", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(path=path)
    with pytest.warns(cg.ChebgravWarning, match="lacks 72 of its 200 members"):
        part = cg.Ensemble.open(path)
    assert set(part.outcome[128:]) == {"unfinished"}
    assert not (part.stopped | part.completed)[128:].any()
    data = xarray.open_zarr(path).isel(member=slice(128, None))
    assert all(np.isnan(data[name]).all() for name in ("final", "seconds", "states", "final_mass"))
    assert (data.outcome == -1).all()
    jobs_run.clear()
    resumed = run(path=path)
    assert sum(jobs_run) == 72
    assert_same(resumed, run())


KILLED = """
import os, signal, sys, numpy as np, zarr, chebgrav as cg
from chebgrav.orbits.ensembles import grouping
grouping._LARGEST_BATCH, left, replace = 64, [int(sys.argv[2])], os.replace

def counted(*arguments, **options):
    left[0] -= 1
    if left[0] == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(*arguments, **options)

os.replace = counted
field, options = cg.Harmonics(cg.load_model("EGM96", degree=2)), {"integrator": cg.Integrator(step=20)}
forces = cg.Forces(field, cg.EARTH, others=[lambda t, r, v: -1e-9 * v])
states = np.random.default_rng(0).normal([7e6, 0, 0, 0, 7500, 0], 10, (200, 6))
for path in sys.argv[1], None:
    cloud = cg.propagate_ensemble("2024-01-01", states, 100, forces, times=[50], path=path, **options)
    print(hash((cloud.final.tobytes(), cloud.states[:].tobytes())))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("files", [1, 12, 45])
def test_a_run_that_is_killed_as_it_writes_is_finished_by_another_process(tmp_path, files):
    def run(count):
        return subprocess.run(
            [sys.executable, "-c", KILLED, tmp_path / "e.zarr", str(count)], capture_output=True, text=True
        )

    assert run(files).returncode == -signal.SIGKILL
    second = run(0)
    assert second.returncode == 0, second.stderr
    stored, held = second.stdout.split()
    assert stored == held


@pytest.mark.parametrize("key", ["final/c.1.0", "states/c.1.0.0", "outcome/c.1"])
def test_a_damaged_batch_is_an_error_and_is_computed_again(run, tmp_path, jobs_run, key):
    whole, file = run(), tmp_path / "e.zarr" / key
    run(path=tmp_path / "e.zarr")
    file.write_bytes(file.read_bytes()[:-9] + bytes(9))
    with pytest.raises((cg.ChebgravError, ValueError), match="checksum"):
        cg.Ensemble.open(tmp_path / "e.zarr").states[:]
    jobs_run.clear()
    assert_same(run(path=tmp_path / "e.zarr"), whole)
    assert sum(jobs_run) == 64


def own_event(limit):
    return cg.Event(lambda t, r, v: t - limit, "own", stop=True)


def test_another_ensemble_needs_force_and_the_users_files_stay(run, table, cloud, tmp_path):
    path = tmp_path / "e.zarr"
    run(path=path, events=own_event(2000))
    (path / "notes.txt").write_text("mine")
    (path / "size" / "notes.txt").write_text("mine")
    changes = [
        {"states": cloud(COUNT) + 1e-6},
        {"duration": 3001},
        {"times": [0]},
        {"mass": 6},
        {"events": own_event(2001)},
    ]
    changes += [
        {"forces": cg.Forces(table, cg.EARTH, relativity=True)},
        {"burns": cg.Burn(5, [0, 1, 0])},
        {"labels": {}},
    ]
    for change in changes:
        with pytest.raises(cg.ChebgravError, match="holds an ensemble of other members"):
            run(path=path, **{"events": own_event(2000)} | change)
    smaller = {"states": cloud(10), "labels": {}}
    assert_same(run(path=path, force=True, **smaller), run(**smaller))
    assert not (path / "name").exists()
    assert not (path / "final/c.1.0").exists()
    assert (path / "notes.txt").read_text() == (path / "size/notes.txt").read_text() == "mine"


class Push:
    def __init__(self, size):
        self.size = size

    def __call__(self, t, r, v):
        return self.size * v


def test_the_numbers_in_a_users_object_tell_ensembles_apart(run, table, cloud, tmp_path):
    def pushed(size):
        forces = cg.Forces(table, cg.EARTH, others=[Push(size)])
        return run(states=cloud(1), labels={}, forces=forces, path=tmp_path / "e.zarr")

    assert_same(pushed(1e-9), pushed(1e-9))
    with pytest.raises(cg.ChebgravError, match="holds an ensemble of other"):
        pushed(2e-9)


def test_nothing_else_is_replaced_even_by_force(run, table, tmp_path, files):
    table.save(tmp_path / "table.zarr")
    (tmp_path / "file.zarr").write_text("mine")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/final").write_text("mine")
    run(path=tmp_path / "e.zarr")
    before = files(tmp_path)
    for name in "table.zarr", "file.zarr", "folder":
        with pytest.raises(cg.ChebgravError, match="is not an ensemble's store"):
            run(path=tmp_path / name, force=True)
        with pytest.raises(cg.ChebgravError, match="is not an ensemble's store"):
            cg.Ensemble.open(tmp_path / name)
    with pytest.raises(cg.ChebgravError, match="never overwritten"):
        table.save(tmp_path / "e.zarr", force=True)
    assert files(tmp_path) == before


def test_a_second_writer_is_refused(run, tmp_path):
    with (
        store.locked(tmp_path / "e.zarr" / store.LOCK, "e", False),
        pytest.raises(cg.ChebgravError, match="another process"),
    ):
        run(path=tmp_path / "e.zarr")


def test_format_1_opens_whole_and_a_later_one_is_named(tmp_path):
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall(tmp_path)
    ensemble = cg.Ensemble.open(tmp_path)
    assert list(ensemble.outcome) == ["completed", "impact with earth", "failed"]
    assert (list(ensemble.labels["name"]), list(ensemble.times), list(ensemble.errors)) == (
        ["a", "b", "c"],
        [0, 600, 1200],
        [2],
    )
    forces = cg.Forces(cg.Harmonics(cg.load_model("EGM96", degree=4)), cg.EARTH)
    orbit = cg.propagate(cg.State(ensemble.epoch, *ensemble.initial[0].reshape(2, 3)), 1200, forces)
    assert ensemble.states[0] == pytest.approx(orbit.vectors(ensemble.times), abs=1e-3)
    assert ensemble.final[0] == pytest.approx(orbit.final.vector, abs=1e-3)
    assert 0 < ensemble.seconds[1] < 1200 == ensemble.seconds[0]
    (tmp_path / "zarr.json").write_text(
        (tmp_path / "zarr.json").read_text().replace('"format": 1', '"format": 2')
    )
    with pytest.raises(cg.ChebgravError, match="has format 2"):
        cg.Ensemble.open(tmp_path)

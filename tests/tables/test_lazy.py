"""Tables that load cells as they are needed, or share them between processes, against those in memory."""

import ctypes
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import psutil
import pytest

import chebgrav as cg
from chebgrav.callbacks import Callback
from chebgrav.tables import table as table_module


@pytest.fixture
def stored(small, small_shards, tmp_path):
    small.table.save(tmp_path / "leo.zarr")
    return tmp_path / "leo.zarr"


def test_a_lazy_table_gives_the_same_bits(small, stored):
    lazy, points = cg.Table.open(stored, memory_limit="100 kB"), small.points[::-1]
    assert lazy.records.blocks.cache_info().currsize == 0
    for threads in (1, 8):
        for ours, theirs in zip(lazy.evaluate(points, threads), small.table.evaluate(points), strict=True):
            assert np.array_equal(ours, theirs)
    assert np.array_equal(
        [lazy.acceleration(r) for r in points[::50]], small.table.acceleration(points[::50])
    )
    assert np.array_equal(lazy.records.read(7, 100), small.table.records.array[7:100])


def test_it_keeps_to_its_limit_and_reads_each_chunk_once_for_a_batch(small, stored):
    lazy = cg.Table.open(stored, memory_limit=100_000)
    inside = small.table.plan.layout.points(np.arange(lazy.plan.layout.cells), np.zeros(3)) * lazy.radius
    points = np.random.default_rng(0).permutation(inside)
    lazy.acceleration(points[:2])
    lazy.records.blocks.cache_clear()
    tracemalloc.start()
    try:
        lazy.acceleration(points)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 50_000 < held <= 100_000 < lazy.nbytes / 2
    assert lazy.records.blocks.cache_info().misses == len(list((lazy.records._array).each_chunk()))


def test_an_orbit_is_the_same_and_damage_on_the_way_is_an_error(small, stored):
    start = cg.State("2024-01-01T00:00:00 UTC", [7e6, 0, 0], [0, 1000, 7480])

    def propagated(table):
        return cg.propagate(start, 20_000, cg.Forces(table, body=cg.Body.spinning(7.29e-5))).final.position

    lazy = cg.Table.open(stored, memory_limit=100_000)
    assert np.array_equal(propagated(lazy), propagated(small.table))
    (stored / "a/cells/c.1.0").unlink()
    with pytest.raises(cg.ChebgravError, match=r"c\.1\.0 is missing"):
        propagated(lazy)


def test_a_store_replaced_while_in_use_never_gives_the_other_tables_cells(small, other, stored):
    lazy = cg.Table.open(stored, memory_limit=100_000)
    for _ in range(2):  # the second time, files of the same names are back
        other.table.save(stored, force=True)
        with pytest.raises(cg.ChebgravError, match="is damaged"):
            lazy.acceleration(small.points)


def test_a_table_too_large_for_memory_opens_lazily_with_a_warning(small, stored, monkeypatch):
    monkeypatch.setattr(table_module, "free_memory", lambda: small.table.nbytes)
    with pytest.warns(cg.ChebgravWarning, match="will load as they are needed"):
        table = cg.Table.open(stored)
    assert not table.records.address
    assert small.is_same(table)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # it may strike between `open` and `with`
def test_ctrl_c_during_a_lazy_batch_is_raised_and_spoils_nothing(small, stored):
    lazy, points = cg.Table.open(stored, memory_limit=100_000), small.points
    assert small.is_same(lazy)

    def until_interrupted(timer):
        timer.start()
        for _ in range(2000):
            assert np.array_equal(lazy.acceleration(points), small.table.acceleration(points))

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for delay in np.linspace(0.002, 0.03, 15):
            timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
            with pytest.raises(KeyboardInterrupt):
                until_interrupted(timer)
            timer.join()
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert small.is_same(lazy)


def test_an_exception_raised_before_a_callbacks_first_statement_is_kept():
    callback = Callback(lambda: None)  # calling it with two arguments fails outside any `try`
    call = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_int64)(callback.address)
    assert call(1, 2) == 1
    assert isinstance(callback.raised, TypeError)


@pytest.mark.parametrize("way", [{}, {"memory_limit": 100_000}, {"shared": True}])
def test_tables_pickle_and_only_those_in_memory_carry_their_cells(small, stored, empty_cache, way):
    table = cg.Table.open(stored, "raise", **way)
    table.acceleration(small.points[0])
    copy = pickle.loads(data := pickle.dumps(table))
    del table
    assert small.is_same(copy)
    assert (copy.outside, copy.describe()) == ("raise", small.table.describe())
    assert (len(data) > copy.nbytes) == (not way)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the system's page accounts")
def test_processes_share_the_pages_of_one_copy(small, stored, empty_cache):
    table = cg.Table.open(stored, shared=True)
    assert small.is_same(table)
    code = "import chebgrav, sys; t = chebgrav.Table.open(sys.argv[1], shared=True)"
    command = [sys.executable, "-uc", f"{code}; print(t.records.array.sum()); input()", stored]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        assert int(child.stdout.readline()) == table.records.array.sum()
        (pages,) = (m for m in psutil.Process(child.pid).memory_maps() if m.path.endswith(".cells"))
        child.communicate("\n")
    assert pages.rss >= table.nbytes
    assert pages.pss < 0.6 * pages.rss  # its share


def test_a_damaged_shared_copy_is_unpacked_again(small, stored, empty_cache):
    cg.Table.open(stored, shared=True)
    (copy,) = empty_cache.iterdir()
    for damaged in (b"\1" + copy.read_bytes()[:-1], b""):
        copy.write_bytes(damaged)
        assert small.is_same(cg.Table.open(stored, shared=True))
    with pytest.raises(cg.ChebgravError, match="not both"):
        cg.Table.open(stored, shared=True, memory_limit=1e6)

"""Compressed tables: their size, their error against the harmonics, and reading them back."""

import json
import pickle

import numpy as np
import pytest
import zarr

import chebgrav as cg
from chebgrav.harmonics.magnetic import load_magnetic_field
from chebgrav.store.zarr_array import DamageError
from chebgrav.tables import saving
from chebgrav.tables.building import pipeline
from chebgrav.tables.evaluation import lookup
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.evaluation.records import ResidentRecords
from chebgrav.tables.verification import sample_points


def cells(table):
    return table.records.read(0, table.plan.layout.cells)


@pytest.fixture
def compressed(small, small_shards, tmp_path):
    small.table.save(tmp_path / "leo.zarr", compress=True)
    return tmp_path / "leo.zarr"


@pytest.mark.parametrize(
    ("name", "degree", "altitude", "tolerance"),
    [
        ("EGM2008", 36, (300e3, 600e3), 1e-12),
        ("EGM2008", 12, (300e3, 40_000e3), 1e-14),
        ("GRGM900C", 30, (30e3, 120e3), 1e-9),
        ("IGRF", 13, (300e3, 900e3), 1e-7),
    ],
)
def test_size_and_error(tmp_path, name, degree, altitude, tolerance):
    model = load_magnetic_field(name, 2020.0) if name == "IGRF" else cg.load_model(name, degree)
    table = cg.Table.build(model, altitude, tolerance)
    before = cells(table).copy()
    table.save(tmp_path / "plain.zip")
    table.save(tmp_path / "small.zip", compress=True)
    assert np.array_equal(cells(table), before)
    assert (tmp_path / "small.zip").stat().st_size <= 0.62 * (tmp_path / "plain.zip").stat().st_size

    opened = cg.Table.open(tmp_path / "small.zip")
    assert opened.check == opened.verify()  # measured on the rounded terms, not copied
    assert opened.verify(50_000, seed=1).worst_error <= opened.plan.bound == tolerance

    # The change alone, as a table without the central term, at the cells' corners among other points.
    terms = table.plan.terms
    records = ResidentRecords(terms.pack(terms.unpack(cells(opened)) - terms.unpack(before)))
    change = Evaluator(table.request, table.plan, records)
    change._context.view(np.float64)[lookup.CENTRAL] = 0
    points = np.vstack(list(sample_points(table, 20_000)))
    distance = np.linalg.norm(points, axis=1)
    strength = table.gm / distance**2 * table.request.strength(table.radius / distance)
    assert 0 < (np.linalg.norm(change.acceleration(points), axis=1) / strength).max() <= 0.1 * tolerance


def test_every_way_of_opening_and_the_zarr_library_give_the_same_cells(compressed, small, empty_cache):
    whole = cg.Table.open(compressed)
    assert np.array_equal(zarr.open_group(compressed, mode="r")["a/cells"][:], cells(whole))
    shards = list(compressed.glob("a/cells/c.*"))
    assert len(shards) > 1
    assert whole.compressed_bytes == sum(shard.stat().st_size for shard in shards)
    for way in {"memory_limit": 100_000}, {"shared": True}, {"shared": True}:
        table = pickle.loads(pickle.dumps(cg.Table.open(compressed, **way)))
        assert np.array_equal(table.acceleration(small.points), whole.acceleration(small.points))
        assert table.describe() == whole.describe()


def test_only_a_compressed_table_needs_format_2(compressed, tmp_path, files):
    rounded = cg.Table.open(compressed)
    rounded.save(tmp_path / "plain")
    headers = [
        json.loads((path / "zarr.json").read_text())["attributes"]["chebgrav"]
        for path in (compressed, tmp_path / "plain")
    ]
    assert [header["format"] for header in headers] == [2, 1]
    assert headers[1]["arrays"]["cells"].keys() == {"shape", "data_type", "chunk_rows", "shard_chunks"}
    cg.Table.open(tmp_path / "plain").save(tmp_path / "again", compress=True)  # is not rounded twice
    assert files(tmp_path / "again") == files(compressed)


def test_a_stopped_compressed_build_goes_on_and_ends_as_the_saved_table(
    compressed, small, tmp_path, files, work_done, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "verify", lambda *arguments, **keywords: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cg.Table.build(*small.arguments, path=tmp_path / "built", compress=True)
    with pytest.raises(cg.ChebgravError, match="unfinished table from another job"):
        cg.Table.build(*small.arguments, path=tmp_path / "built")
    shard = tmp_path / "built/a/cells/c.1.0"
    shard.write_bytes(shard.read_bytes()[:-100])
    work_done.clear()
    cg.Table.build(*small.arguments, path=tmp_path / "built", compress=True, threads=3)
    assert 0 < len(work_done) == work_done.count("fill") < 6
    assert files(tmp_path / "built") == files(compressed)


def test_rounding_past_the_tolerance_is_refused_and_keeps_the_earlier_table(
    compressed, small, files, monkeypatch
):
    before = files(compressed)
    monkeypatch.setattr(saving, "rounded_records", lambda request, plan, start, records: records & 0xFE)
    with pytest.raises(cg.ChebgravError, match="past its tolerance 1e-08; save it without"):
        small.table.save(compressed, force=True, compress=True)
    assert files(compressed) == before


def test_a_table_of_masses_is_checked_against_their_sum(tmp_path):
    table = cg.Mascons([[1e3, 0, 0], [-1e3, 500, 0]], [2.0, 3.0]).tabulate((3e3, 5e3), 1e-6)
    table.save(tmp_path / "masses", compress=True)
    opened = cg.Table.open(tmp_path / "masses")
    opened.harmonics = table.harmonics
    assert opened.check == opened.verify()
    assert opened.check.worst_error <= opened.tolerance == 1e-6


def test_any_damage_to_a_compressed_shard_is_an_error(compressed):
    first, second = compressed / "a/cells/c.0.0", compressed / "a/cells/c.1.0"
    sound, random = first.read_bytes(), np.random.default_rng(0)
    flaws = [b"", sound[:50], sound[:-1], sound[1:], sound + b"\0", second.read_bytes()]
    for at in [*random.integers(len(sound), size=20), *range(len(sound) - 140, len(sound), 3)]:
        flaws.append(sound[:at] + bytes([sound[at] ^ 0x80]) + sound[at + 1 :])
    for flawed in flaws:
        first.write_bytes(flawed)
        with pytest.raises(DamageError, match=r"c\.0\.0"):
            cg.Table.open(compressed)


def test_compress_needs_a_store_and_a_truth_value(small, tmp_path):
    with pytest.raises(cg.ChebgravError, match="give its path="):
        cg.Table.build(*small.arguments, compress=True)
    with pytest.raises(cg.ChebgravError, match="compress must be"):
        small.table.save(tmp_path / "leo.zarr", compress="zstd")

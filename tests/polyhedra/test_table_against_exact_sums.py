import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.polyhedra import subdivision
from chebgrav.polyhedra.verification import over_the_ground
from chebgrav.store.reader import open_store
from chebgrav.store.writer import save_store
from chebgrav.tables import cache

FIXTURE = Path(__file__).parents[1] / "fixtures/shape-table-format-1.zip"


def points_of(body, count=3000):
    random = np.random.default_rng(5)
    around = random.normal(size=(count, 3)) * body.radius * 10 ** random.uniform(-1, 1, (count, 1))
    return np.vstack([over_the_ground(body, count, random), around, body.vertices, [body.center_of_mass]])


def worst(table, points):
    """The errors of the potential, the acceleration and the gradient, over GM/d, GM/d² and GM/d³."""
    body = table.polyhedron
    d = np.linalg.norm(points - body.center_of_mass, axis=1).clip(body.enclosing_radius)
    pairs = zip(table.evaluate(points), body.evaluate(points), strict=True)
    return [
        np.linalg.norm((a - b).reshape(len(d), -1), axis=1) * d**k / body.gm
        for k, (a, b) in enumerate(pairs, 1)
    ]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-8, 1e-10])
def test_all_three_levels_hold_everywhere(pebble, tolerance):
    table, points = pebble.tabulate(tolerance), points_of(pebble)
    potential, acceleration, gradient = worst(table, points)
    assert tolerance / 100 < acceleration.max() < tolerance
    assert potential.max() < tolerance
    assert gradient[abs(pebble.altitude(points)) > 0.1].max() < 1000 * tolerance
    assert tolerance / 100 < table.check.worst_error < tolerance


def test_a_real_shape_holds_its_tolerance(shared):
    body = cg.Polyhedron.read(shared / "data/shapes/216Kleopatra.obj.gz", 3600, unit="km")
    table = body.tabulate(1e-4)
    assert worst(table, points_of(body))[1].max() < 1e-4
    assert table.describe()["most_near_faces"] <= 96


def test_a_vertex_of_many_faces_ends_the_division():
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    vertices = np.vstack(
        [np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), [[0, 0, 1], [0, 0, -1]]]
    )
    faces = [face for k in range(300) for face in ((k, (k + 1) % 300, 300), ((k + 1) % 300, k, 301))]
    table = cg.Polyhedron(1e3 * vertices, faces, 2000).tabulate(1e-4)
    assert table.describe()["most_near_faces"] >= 300
    assert table.describe()["cells"] < 5000
    tip = np.random.default_rng(0).normal(size=(500, 3)) * 10 + [0, 0, 1e3]
    assert worst(table, tip)[1].max() < 1e-4


def test_the_cells_do_not_depend_on_the_threads(pebble, pebble_table):
    points = points_of(pebble, 200)
    for same in pebble.tabulate(threads=1), pickle.loads(pickle.dumps(pebble_table)):
        np.testing.assert_array_equal(same.acceleration(points), pebble_table.acceleration(points, threads=2))


def test_the_check_refuses_a_table_that_is_too_coarse(pebble, monkeypatch, tmp_path):
    monkeypatch.setattr(subdivision, "_FITTED", 30.0)
    with pytest.raises(cg.ChebgravError, match="past its tolerance"):
        pebble.tabulate(path=tmp_path / "t.zarr")
    assert not (tmp_path / "t.zarr").exists()


def test_bad_requests_are_refused(pebble, monkeypatch):
    for options, message in (
        ({"tolerance": 1e-12}, "1e-10"),
        ({"force": True}, "path="),
        ({"threads": 0}, "threads"),
    ):
        with pytest.raises(cg.ChebgravError, match=message):
            pebble.tabulate(**options)
    monkeypatch.setattr(subdivision, "free_memory", lambda: 30_000)
    with pytest.raises(cg.ChebgravError, match="free memory"):
        pebble.tabulate()


@pytest.mark.parametrize("name", ["t.zarr", "t.zip"])
def test_a_store_gives_the_same_bits(pebble, pebble_table, tmp_path, name):
    pebble_table.save(tmp_path / name)
    points = points_of(pebble, 200)
    for table in cg.ShapeTable.open(tmp_path / name), cg.Table.open(tmp_path / name):
        np.testing.assert_array_equal(table.gradient(points), pebble_table.gradient(points))
        assert (table.check, table.fingerprint) == (pebble_table.check, pebble_table.fingerprint)
    with pytest.raises(cg.ChebgravError, match="force"):
        pebble.tabulate(path=tmp_path / name)


def test_format_1_opens():
    table = cg.ShapeTable.open(FIXTURE)
    assert (len(table.polyhedron.faces), table.tolerance) == (236, 1e-3)
    assert 1e-5 < table.verify(3000).worst_error < 1e-3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("children", 0),
        ("children", -(10**6)),
        ("near", 236),
        ("starts", 10**9),
        ("vertices", 1.0),
        ("faces", 10**6),
    ],
)
def test_a_store_with_a_wrong_index_is_refused(tmp_path, name, value):
    store = open_store(FIXTURE, "shape table", 1)
    arrays = {each: store.read(each) for each in store.names}
    arrays[name].flat[1] = value
    save_store(tmp_path / "t.zarr", "shape table", 1, store.attributes, arrays)
    with pytest.raises(cg.ChebgravError, match="inconsistent"):
        cg.ShapeTable.open(tmp_path / "t.zarr")


def test_the_cache_builds_once_and_mends_damage(pebble, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    first = pebble.tabulate(1e-3, cache=True)
    with monkeypatch.context() as patch:
        patch.setattr(subdivision, "build", None)
        assert pebble.tabulate(1e-3, cache=True).check == first.check
    (entry,) = cache.entries()
    shutil.copy(next(entry.path.glob("*/near/c*")), next(entry.path.glob("*/wide/c*")))
    with pytest.warns(cg.ChebgravWarning, match="building a cached table again"):
        assert pebble.tabulate(1e-3, cache=True).check == first.check
    assert (entry.kind, entry.tolerance) == ("shape table", 1e-3)
    assert cache.remove(entry)
    assert not cache.entries()


def test_a_table_outside_the_sphere_takes_the_polyhedron(pebble):
    table = cg.Table.build(pebble, (1000, 2000), 1e-7)
    np.testing.assert_allclose(
        table.acceleration([1500, 1500, 500]), pebble.acceleration([1500, 1500, 500]), rtol=1e-6
    )
    with pytest.raises(cg.ChebgravError, match="tabulate"):
        cg.Table.build(pebble, (0, 2000), 1e-7)

"""A source that chebgrav does not know is built, cached, saved and opened like its own."""

import inspect
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import eval_legendre

import chebgrav as cg
from chebgrav.tables import cache
from chebgrav.tables.schema import Check
from chebgrav.tables.source import TableSource
from chebgrav.tables.table import BuildOptions
from chebgrav.tables.verification import DirectSum

GM, RADIUS, RANGE = 5.0, 1e3, (2e3, 4e3)
ON_AXIS, BELOW = [0, 0, 3.5e3], [0, 0, 500.0]


@dataclass
class Ring:
    """A thin ring in the equator, whose zonal harmonics are known in closed form."""

    exact_field: cg.Mascons | None = None
    highest_degree: int = 100
    quantity = "gravity"

    def table_model(self, altitude, tolerance, progress=None):
        q = RADIUS / (RADIUS + altitude)
        n = np.arange(min(math.ceil(math.log(tolerance / 100, q)), self.highest_degree) + 1)[:, None]
        c = eval_legendre(n, 0.0) / np.sqrt(2 * n + 1)
        return cg.Model(GM, RADIUS, c, 0 * c, name="ring")


@pytest.fixture(scope="module")
def direct_sum():
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    positions = RADIUS * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return cg.Mascons(positions, np.full(64, GM / 64))


def error_on_axis(field, position):
    z = position[2]
    return (
        np.linalg.norm(field.acceleration(position) - [0, 0, -GM * z / math.hypot(z, RADIUS) ** 3])
        * z**2
        / GM
    )


def test_a_new_source_is_built_saved_and_opened(tmp_path):
    table = cg.Table.build(Ring(), RANGE, 1e-7)
    table.save(tmp_path / "ring.zarr")
    opened = cg.Table.open(tmp_path / "ring.zarr")
    assert (opened.describe(), opened.outside) == (table.describe(), "harmonics")
    assert error_on_axis(opened, ON_AXIS) == error_on_axis(table, ON_AXIS) <= 1e-7


@pytest.mark.parametrize("way", ["saved", "streamed", "cached"])
def test_its_exact_field_checks_the_table_and_answers_outside(direct_sum, tmp_path, empty_cache, way):
    arguments, path = (Ring(direct_sum), RANGE, 1e-7), tmp_path / "ring.zarr"
    if way == "cached":
        cg.Table.cached(*arguments)
        table, (path,) = cg.Table.cached(*arguments), empty_cache.iterdir()
        assert cache.find_covering(table.model, RANGE, 1e-6) is None
    else:
        table = cg.Table.build(*arguments, path=path if way == "streamed" else None)
    if way == "saved":
        pickle.loads(pickle.dumps(table)).save(path)
    assert (table.tolerance, table.harmonics) == (1e-7, direct_sum)
    assert table.request.tolerance == pytest.approx(0.9e-7)
    with pytest.warns(cg.ChebgravWarning, match="direct summation"):
        assert error_on_axis(table, BELOW) < 1e-14
    opened = cg.Table.open(path)
    assert error_on_axis(opened, ON_AXIS) <= 1e-7
    assert (opened.tolerance, opened.check) == (1e-7, table.check)
    with pytest.raises(cg.ChebgravError, match="outside the table's range"):
        opened.acceleration(BELOW)


@pytest.mark.parametrize("where", [None, "new.zarr", "new.zip", "earlier.zarr", "the cache"])
def test_a_model_that_misses_its_exact_field_is_refused_and_not_stored(
    small, direct_sum, tmp_path, empty_cache, files, where
):
    small.table.save(tmp_path / "earlier.zarr")
    before, build = files(tmp_path), cg.Table.cached if where == "the cache" else cg.Table.build
    options = {"path": tmp_path / where, "force": True} if where and "." in where else {}
    with pytest.raises(cg.ChebgravError, match="from the direct sum, past its tolerance 1e-07"):
        build(Ring(direct_sum, highest_degree=4), RANGE, 1e-7, **options)
    assert files(tmp_path) == before


def test_a_store_is_unfinished_until_the_direct_sum_has_been_checked(direct_sum, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(DirectSum, "check", lambda *arguments: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            direct_sum.tabulate(RANGE, 1e-6, path=tmp_path / "streamed")
    with pytest.raises(cg.ChebgravError, match="is unfinished"):
        cg.Table.open(tmp_path / "streamed")
    direct_sum.tabulate(RANGE, 1e-6, path=tmp_path / "streamed")
    assert cg.Table.open(tmp_path / "streamed").tolerance == 1e-6


def test_commands_give_the_tolerance_that_was_asked_for(direct_sum, empty_cache, cli, monkeypatch):
    cg.Table.cached(direct_sum, RANGE, 1e-6)
    (listed,) = cli("cache", "list", "--json").json["entries"]
    verify = "verify", listed["path"], "--points", 100
    assert listed["tolerance"] == cli("info", listed["path"], "--json").json["tolerance"] == 1e-6
    assert ", 1e-06" in cli("cache", "list").out
    assert "within the tolerance 1e-06" in cli(*verify).out
    # The series may itself be a tenth of the tolerance from the masses.
    monkeypatch.setattr(cg.Table, "verify", lambda *arguments: Check(0.95e-6, (0, 0, 3.5e3), 100))
    assert cli(*verify).status == 1


def test_models_magnetic_fields_and_masses_are_sources_and_fields_of_them_are_not(small, direct_sum):
    model = small.table.model
    for source in (model, cg.load_magnetic_field("IGRF", 2020.0), direct_sum, direct_sum.to_model(2)):
        assert isinstance(source, TableSource)
    for field in (cg.Harmonics(model), small.table):
        with pytest.raises(cg.ChebgravError, match=f"built from a Model .* got {type(field).__name__}"):
            cg.Table.build(field, RANGE)


def test_tabulate_declares_and_checks_the_keywords_of_build(direct_sum):
    parameters = inspect.signature(cg.Table.build).parameters.values()
    keywords = {each.name: each.annotation for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert BuildOptions.__annotations__ == keywords
    with pytest.raises(TypeError, match="thread"):
        direct_sum.tabulate(RANGE, 1e-7, thread=1)

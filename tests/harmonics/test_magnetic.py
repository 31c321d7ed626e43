"""The magnetic field against the dipole's formula, its files, its tables and its input checks."""

import gzip
import pickle

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.magnetic import is_magnetic, load_magnetic_field

NINES = "9" * 48 + "\n"
# One dipole in each format: g10, g11, h11 are -30000, -2000, 5000 nT in 2020 and move by 10, 20, -30 a year.
FILES = {
    "wmm": "2020.0 TEST-1 01/01/2020\n1 0 -30000.0 0.0 10.0 0.0\n1 1 -2000.0 5000.0 20.0 -30.0\n" + NINES,
    "geomag": "T2020 2020.00 1 1 0 2020.00 2025.00 -1.0 600.0 T2020 0\n"
    "1 0 -30000.00 0.00 10.00 0.00 T2020 1\n1 1 -2000.00 5000.00 20.00-30.00 T2020 2\n",
    "table": "# nT\nc/s deg ord IGRF SV\ng/h n m 2020.0 2020-25\n"
    "g 1 0 -30000 10\ng 1 1 -2000 20\nh 1 1 5000 -30\n",
    "shc": "# nT\n1 1 2 2 1\n2020.0 2025.0\n1 0 -30000 -29950\n1 1 -2000 -1900\n1 -1 5000 4850\n",
}
SAVED_AS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "titled": lambda text: f"Modèle d'essai\n\n{text}\n\n".encode("latin-1"),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "european": lambda text: text.replace("0-30.", "0 -30.").replace(" ", ";").replace(".", ",").encode(),
}


@pytest.fixture
def written(tmp_path):
    def write(content):
        path = tmp_path / "model"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="module")
def igrf():
    return load_magnetic_field("IGRF", 2025.5)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("saved", SAVED_AS)
def test_every_format_gives_the_dipole(kind, saved, written, miss):
    path = written(SAVED_AS[saved](FILES[kind]))
    assert is_magnetic(path)
    field, moment = load_magnetic_field(path, "2022-01-01"), np.array([-1960, 4940, -29980]) * 1e-9
    for direction in np.array([[0, 0, 1], [0.6, 0, -0.8], [2 / 7, 3 / 7, 6 / 7]]):
        expected = (6371200 / 7e6) ** 3 * (3 * (moment @ direction) * direction - moment)
        assert miss(field.magnetic_field(7e6 * direction), expected) < 2e-15
    assert field.model.gm == pytest.approx(np.linalg.norm(moment) * 6371200**2)


def test_a_spline_of_higher_order_is_followed(written):
    """(year - 2000)² to 2002, and from there 4 - (year - 2002)²."""
    text = "1 1 5 3 2\n2000 2001 2002 2003 2004\n1 0 0 1 4 3 0\n1 1 9 9 9 9 9\n1 1 7 7 7 7 7\n"
    for year, g10 in (2000.5, 0.25), (2001.5, 2.25), (2002, 4), (2003.5, 1.75):
        field = load_magnetic_field(written(text), year)
        assert [field.g[1, 0], field.h[1, 1]] == pytest.approx([g10 * 1e-9, 7e-9], rel=1e-12, abs=0)


def test_a_geomag_file_runs_from_model_to_model_and_then_at_its_last_rates(written):
    earlier = FILES["geomag"].replace("2020", "2015").replace("2025", "2020").replace("-30000.", "-31000.")
    earlier = earlier.replace("2015.00 1 1 0", "2015.00 1 0 0")  # the degree of its rates
    for year, g10 in (2015, -31000), (2016, -30800), (2020, -30000), (2024, -29960):
        field = load_magnetic_field(written(earlier + FILES["geomag"]), year)
        assert field.g[1, 0] == pytest.approx(g10 * 1e-9, rel=1e-12, abs=0)


def test_an_earlier_geomag_model_follows_its_own_rates_if_it_declares_any(written):
    earlier = FILES["geomag"].replace("2020", "2015").replace("2025", "2020").replace("-30000.", "-31000.")
    for year, g10 in (2016, -30990), (2019.9, -30951), (2020, -30000):
        field = load_magnetic_field(written(earlier + FILES["geomag"]), year)
        assert field.g[1, 0] == pytest.approx(g10 * 1e-9, rel=1e-12, abs=0)


def test_a_static_field_of_another_planet_needs_no_date_and_no_dipole(written):
    rows = "".join(f"2 {m} {100 * (m == 0)}\n" for m in range(-2, 3))
    field = load_magnetic_field(written("2 2 1 1 0\n2000.0\n" + rows), radius=3.39e6)
    np.testing.assert_allclose(field.north_east_down(np.pi / 2, 0, 0), [0, 0, -300e-9], atol=1e-20)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("wmm", "5000.0", "5OOO", "line 3.*'5OOO'"),
        ("wmm", " 20.0 -30.0", "", "line 3.*expected 6 columns; found 4"),
        ("wmm", "1 1 -2000", "1 0 -2000", r"line 3.*g\(1, 0\) is given twice"),
        ("wmm", "1 1 -2000", "1 2 -2000", "line 3.*degree 1 and order 2"),
        ("wmm", "1 1 -2000", "99999 1 -2000", r"lacks g\(1, 1\)"),
        ("wmm", NINES, NINES + FILES["wmm"], "line 5.*one model"),
        ("geomag", "2020.00 1 1", "2020.00 2 1", r"lacks g\(2, 0\)"),
        ("table", "h 1 1 5000 -30\n", "", r"lacks h\(1, 1\)"),
        ("table", "-2000 20", "-2000 nan", "line 5.*'nan'"),
        ("table", "h 1 1", "q 1 1", "line 6.*g or h"),
        ("shc", "2020.0 2025.0", "2025.0 2020.0", "line 3.*must rise"),
        ("shc", "1 1 2 2 1", "1 1 2 6 1", "spline of order 6"),
        ("shc", "1 1 2 2 1", "1 900000 2 2 1", "from 1 to 2700"),
        ("shc", "1 1 2 2 1\n", "", "not a geomagnetic model"),
    ],
)
def test_a_damaged_file_is_refused(kind, old, new, message, written):
    with pytest.raises(cg.ChebgravError, match=message):
        load_magnetic_field(written(FILES[kind].replace(old, new)), 2021)


def test_a_wmm_file_without_its_end_warns(written):
    with pytest.warns(cg.ChebgravWarning, match="cut short at degree 1"):
        load_magnetic_field(written(FILES["wmm"].removesuffix(NINES)), 2021)


@pytest.mark.parametrize("epoch", [None, 1899.9, "2030-01-02"])
def test_a_date_outside_the_span_is_refused(epoch):
    with pytest.raises(cg.ChebgravError, match=r"holds from 1900\.0 to 2030\.0"):
        load_magnetic_field("IGRF", epoch)


def test_degree(igrf):
    np.testing.assert_array_equal(load_magnetic_field("IGRF", 2025.5, degree=3).g, igrf.g[:4, :4])
    with pytest.raises(cg.ChebgravError, match=r"degree 14 .* degree 13"):
        load_magnetic_field("IGRF", 2025.5, degree=14)
    with pytest.raises(cg.ChebgravError, match="no field"):
        load_magnetic_field("IGRF", 2025.5, degree=0)


def test_wrong_units_get_a_hint(igrf):
    with pytest.raises(cg.ChebgravError, match="radians"):
        igrf.north_east_down(48.0, 16.0, 0.0)
    with pytest.raises(cg.ChebgravError, match="km"):
        igrf.magnetic_field([7000, 0, 0])
    with pytest.raises(cg.ChebgravError, match="nT"):
        cg.MagneticField(igrf.g * 1e9, igrf.h * 1e9)


def test_local_components_broadcast_and_hold_at_a_pole(igrf, miss):
    found = igrf.north_east_down([[np.pi / 2], [np.pi / 2 - 1e-10]], [0.0, 1.0, 2.0], 0)
    assert found.shape == (2, 3, 3)
    assert miss(found[0], found[1]) < 1e-9


def test_a_pickled_copy_is_the_same_field(igrf):
    expected = igrf.magnetic_field([7e6, 0, 0])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(igrf)).magnetic_field([7e6, 0, 0]), expected)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
def test_a_table_keeps_its_tolerance_relative_to_the_dipole(tolerance, igrf):
    table = cg.Table.build(igrf, altitude=(300e3, 1000e3), tolerance=tolerance)
    rng = np.random.default_rng(2)
    directions = np.vstack([rng.normal(size=(20_000, 3)), [[0, 0, 1], [0, 0, -1]]])
    distances = igrf.radius + rng.uniform(300e3, 1000e3, len(directions))
    points = directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    dipole = np.linalg.norm([igrf.g[1, 0], igrf.g[1, 1], igrf.h[1, 1]]) * (igrf.radius / distances) ** 3
    errors = np.linalg.norm(table.magnetic_field(points) - igrf.magnetic_field(points), axis=1)
    assert (errors < tolerance * dipole).all()
    with pytest.raises(cg.ChebgravError, match="magnetic"):
        cg.gravity_torque(table, points[0], np.eye(3), [1, 2, 3])

import pickle
import warnings

import mpmath
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.models.normalization import normalization_factors, split_factors


@pytest.fixture
def pyshtools():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("pyshtools")


def test_a_model_is_an_immutable_copy():
    c = np.array([[0.0, 0], [0, 0], [-1e-3, 1e-6]])
    model = cg.Model(1, 2, c, np.zeros((3, 2)), name="unit")
    c[2, 0] = 5
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert copy.c.tolist() == [[1, 0, 0], [0, 0, 0], [-1e-3, 1e-6, 0]]
        assert (copy.degree, copy.order, copy.name, copy) == (2, 1, "unit", model)
        with pytest.raises(ValueError, match="read-only"):
            copy.c[2, 0] = 0
        with pytest.raises(AttributeError):
            copy.gm = 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gm": 0}, "gm"),
        ({"radius": np.nan}, "radius"),
        ({"c": [[1, 2], [0, 0]]}, "transposed"),
        ({"c": [[1], [0, 0]]}, "same length"),
        ({"c": [[3, 0], [0, 0]]}, "must be 1"),
        ({"c": [[1, 0], [np.inf, 0]]}, r"c\[1, 0\] is inf"),
        ({"c": np.eye(3)}, "same shape"),
        ({"s": [0, 0]}, "shape"),
        ({"s": np.zeros((2, 2), complex)}, "real numbers"),
        ({"tide_system": "free"}, "tide_free"),
    ],
)
def test_bad_arguments(changes, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.Model(**{"gm": 1, "radius": 1, "c": np.eye(2), "s": np.zeros((2, 2)), **changes})


def test_truncation_and_overrides(egm96):
    model = cg.load_model("egm96", 8, 3, gm=4e14)
    assert (model.degree, model.order, model.gm, model.radius) == (8, 3, 4e14, egm96.radius)
    assert np.array_equal(model.c[:, :4], egm96.c[:9, :4])
    assert not model.c[:, 4:].any()
    assert model.fingerprint != egm96.truncated(8, 3).fingerprint
    with pytest.raises(cg.ChebgravError, match=r"361 .* 360"):
        cg.load_model("EGM96", 361)
    with pytest.raises(cg.ChebgravError, match=r"no such file.*EGM2008, EGM96, GRGM900C"):
        cg.load_model("EGM2020")


@pytest.mark.parametrize("seed", range(30))
def test_write_then_read_is_the_identity(tmp_path, seed):
    rng = np.random.default_rng(seed)
    degree = int(rng.integers(0, 25))
    shape = (2, degree + 1, rng.integers(0, degree + 1) + 1)
    c, s = np.tril(rng.normal(size=shape) * 10.0 ** rng.integers(-320 if seed % 2 else -9, 1, shape))
    c[0, 0] = 1
    name = str(rng.choice(["GRAIL 900 (c)", "Förste's", "end_of_head", "gfc 2 0 1 0"]))
    tide_system = str(rng.choice(["tide_free", "zero_tide", "mean_tide", "unknown"]))
    model = cg.Model(*10 ** rng.uniform(-3, 18, 2), c, s, name=name, tide_system=tide_system)
    path = tmp_path / ("model.gfc.gz" if seed % 3 else "model.gfc")
    model.save(path)
    again = cg.load_model(path)
    assert (again, again.name, again.order) == (model, name, model.order)


def test_a_name_cannot_add_header_lines(tmp_path):
    cg.Model(1, 2, [[1]], [[0]], name="x\nradius 5").save(tmp_path / "m")
    model = cg.load_model(tmp_path / "m")
    assert (model.radius, model.name) == (2, "x radius 5")


def test_exchange_with_pyshtools(tmp_path, egm96, pyshtools):
    model = egm96.truncated(12)
    model.save(tmp_path / "ours.gfc")
    theirs = pyshtools.SHGravCoeffs.from_file(str(tmp_path / "ours.gfc"), format="icgem")
    assert cg.Model.from_pyshtools(theirs, tide_system="tide_free") == model
    other = cg.Model.from_pyshtools(theirs.convert(normalization="schmidt", csphase=-1))
    np.testing.assert_allclose([other.c, other.s], [model.c, model.s], rtol=1e-14)
    theirs.to_file(str(tmp_path / "theirs.txt"))
    np.testing.assert_allclose(cg.load_model(tmp_path / "theirs.txt").s, model.s, rtol=1e-15)
    with pytest.raises(cg.ChebgravError, match="SHGravCoeffs"):
        cg.Model.from_pyshtools(pyshtools.SHCoeffs.from_zeros(2))


def test_tide_systems(egm96):
    free = egm96.truncated(4, 2)
    zero = free.to_tide_system("zero_tide")
    assert (zero.tide_system, zero.order) == ("zero_tide", 2)
    assert zero.c[2, 0] - free.c[2, 0] == pytest.approx(-4.2007e-9, abs=1e-13)
    assert np.count_nonzero(zero.c - free.c) == 1
    assert zero.to_tide_system("mean_tide").c[2, 0] - zero.c[2, 0] == pytest.approx(-1.3914e-8, abs=1e-12)
    assert zero.to_tide_system("tide_free").c[2, 0] == pytest.approx(free.c[2, 0], abs=2e-19)
    with pytest.raises(cg.ChebgravError, match="unknown"):
        cg.Model(free.gm, free.radius, free.c, free.s).to_tide_system("zero_tide")
    with pytest.raises(cg.ChebgravError, match="only the Earth"):
        cg.load_model("EGM96", 2, gm=4.9e12).to_tide_system("zero_tide")


@pytest.mark.parametrize(("altitude", "tolerance"), [(400e3, 1e-8), (1000e3, 1e-12), (20_000e3, 1e-12)])
def test_degree_needed_against_the_dropped_acceleration(egm96, altitude, tolerance):
    distance = egm96.radius + altitude
    points = np.random.default_rng(0).normal(size=(1000, 3))
    points *= distance / np.linalg.norm(points, axis=1, keepdims=True)
    whole = cg.Harmonics(egm96).acceleration(points)

    def dropped(degree):
        part = cg.Harmonics(egm96.truncated(degree)).acceleration(points)
        return np.linalg.norm(whole - part, axis=1) / (egm96.gm / distance**2) / tolerance

    assert dropped(egm96.degree_needed(altitude, tolerance)).max() < 1
    typical = egm96.degree_needed(altitude, tolerance, rms=True)
    assert np.mean(dropped(typical) ** 2) < 1.1
    assert np.mean(dropped(typical - 1) ** 2) > 0.9


def test_the_bound_of_degree_needed_is_nearly_reached_by_a_zonal_term_at_the_pole():
    c = np.zeros((21, 1))
    c[20, 0] = 1e-6
    model = cg.Model(1, 1, c, 0 * c)
    at_pole = abs(cg.Harmonics(model, central=False).acceleration([0, 0, 1.1])[2]) * 1.1**2
    assert [model.degree_needed(0.1, factor * at_pole) for factor in (1, 1.5)] == [20, 0]


def test_normalization_factors_past_the_overflow_of_factorials():
    assert 1 / normalization_factors(85)[85, 84:] == pytest.approx(
        [1.117258027e151, 1.456726244e152], rel=1e-9
    )
    mantissa, exponent = split_factors(700)
    for n, m in [(0, 0), (2, 0), (2, 1), (151, 151), (700, 350), (700, 700)]:
        exact = mpmath.sqrt((2 - (m == 0)) * (2 * n + 1) * mpmath.factorial(n - m) / mpmath.factorial(n + m))
        assert abs(mpmath.ldexp(mantissa[n, m], int(exponent[n, m])) / exact - 1) < 1e-14

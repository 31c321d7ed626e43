import math
import pickle

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.mascons.raney import FourMass, ThreeMass, TwoMass

GM = 3.986e14
PAIR = {"m1": 0.3, "m3": 0.2, "d1": 65e3, "d3": 130e3, "alpha": 0.6}
MODELS = [
    TwoMass(GM, 0.7, 200e3, 0.3, 1.1),
    ThreeMass(GM, **PAIR),
    FourMass(GM, **PAIR, d2=40e3, d4=90e3, m2=0.15, m4=0.35, radius=6378e3),
]


@pytest.mark.parametrize("count", [1, 3, 8, 37])
@pytest.mark.parametrize("point", [(0, 0, 0), (0, 0, 2e4), (3e3, -1e3, 500), (4e7, 3e7, -1e7)])
def test_values_match_derivatives_of_the_potential(rubble, count, point):
    mp = pytest.importorskip("mpmath")
    field = rubble(count)

    def potential(*r):
        pairs = zip(field.positions.tolist(), field.gms.tolist(), strict=True)
        return sum(gm / mp.norm(mp.matrix(r) - mp.matrix(place)) for place, gm in pairs)

    axes = np.eye(3, dtype=int)
    with mp.workdps(30):
        first = np.array([float(mp.diff(potential, point, a.tolist())) for a in axes])
        second = np.array([[float(mp.diff(potential, point, (a + b).tolist())) for a in axes] for b in axes])
        assert field.potential(point) == pytest.approx(float(potential(*point)), rel=1e-15)
    assert np.abs(field.acceleration(point) - first).max() < 3e-15 * np.abs(first).max()
    assert np.abs(field.gradient(point) - second).max() < 3e-15 * np.abs(second).max()


def test_it_is_a_field_of_any_shape_on_any_threads(rubble, shell):
    field, points = rubble(1001), shell(2e4, 1e5, 58).reshape(5, 12, 3)
    assert isinstance(field, cg.Field)
    serial, parallel = field.evaluate(points), field.evaluate(points, threads=8)
    assert [values.shape for values in serial] == [(5, 12), (5, 12, 3), (5, 12, 3, 3)]
    assert all(map(np.array_equal, serial, parallel))
    assert np.array_equal(field.acceleration(points)[2, 3], field.acceleration(points[2, 3].tolist()))


def test_gm_radius_and_centre():
    field = cg.Mascons([[3, 4, 0], [0, 0, -1]], [3, -1])
    assert (field.gm, field.radius, field.enclosing_radius, len(field)) == (2, 5, 5, 2)
    assert field.center_of_mass.tolist() == [4.5, 6, 0.5]
    assert "2 masses within 5 m" in repr(field)


def test_it_cannot_change_and_its_fingerprint_follows_its_values():
    positions = np.array([[1.0, 2, 3], [4, 5, 6]])
    field = cg.Mascons(positions, [1, 2])
    positions[0, 0] = 9
    assert field.fingerprint == cg.Mascons([[1, 2, 3], [4, 5, 6]], [1, 2], name="other").fingerprint
    assert len({field.with_parameters({name: 7}).fingerprint for name in field.parameters}) == 8
    with pytest.raises(ValueError, match="read-only"):
        field.gms[0] = 5
    with pytest.raises(AttributeError):
        field.gm = 5


@pytest.mark.parametrize("field", [*MODELS, cg.Mascons([1, 2, 3], 4, radius=9, name="one")])
def test_pickling_keeps_everything(field):
    copy = pickle.loads(pickle.dumps(field))
    assert (repr(copy), copy.fingerprint, copy.parameters) == (
        repr(field),
        field.fingerprint,
        field.parameters,
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.zeros((0, 3)), []), {}, "n from 1 to"),
        ((np.ones((3, 2)), [1, 1]), {}, "transpose"),
        ((np.ones((2, 3)), [1, 1, 1]), {}, r"shape \(2,\)"),
        ((np.ones((2, 3)), ["a", "b"]), {}, "real numbers"),
        (([[1, 1, 1], [0, math.nan, 0]], [1, 1]), {}, "y of mass 2"),
        ((np.ones((2, 3)), [1, math.inf]), {}, "gm of mass 2"),
        ((np.ones((2, 3)), [1, -1]), {}, "sum of the masses"),
        (([3e3, 0, 0], 1), {"radius": 2e3}, "2 km, and the farthest mass is 3 km"),
    ],
)
def test_bad_masses_are_refused(arguments, options, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.Mascons(*arguments, **options)


@pytest.mark.parametrize("method", ["potential", "acceleration", "gradient"])
@pytest.mark.parametrize(
    ("point", "message"),
    [([4, 5, 6], "is on mass 2"), ([math.inf, 0, 0], "not finite"), ([0, math.nan, 0], "not finite")],
)
def test_positions_without_a_value_are_refused(method, point, message):
    with pytest.raises(cg.ChebgravError, match=rf"position \[1\].*{message}"):
        getattr(cg.Mascons([[1, 2, 3], [4, 5, 6]], [1, 2]), method)([[9, 9, 9], point])


def test_the_few_mass_models_follow_the_papers_distances():
    """Its equations 2.1 to 2.7 and 2.14 to 2.17."""
    r, phi, theta = 7e6, 0.4, 2.0
    point = r * np.array([math.cos(phi) * math.cos(theta), math.cos(phi) * math.sin(theta), math.sin(phi)])

    def inverse(d, cosine):
        return 1 / math.sqrt(r * r + d * d - 2 * r * d * cosine)

    along = math.sin(phi) * math.sin(0.3) + math.cos(phi) * math.cos(0.3) * math.cos(theta - 1.1)
    across = math.cos(phi) * math.cos(theta - 0.6)
    pair = 0.3 * inverse(65e3, across) + 0.2 * inverse(130e3, -across)
    expected = [
        0.7 * inverse(0.3 * 200e3, -along) + 0.3 * inverse(0.7 * 200e3, along),
        pair + 0.5 / r,
        pair + 0.15 * inverse(40e3, math.sin(phi)) + 0.35 * inverse(90e3, -math.sin(phi)),
    ]
    assert [model.potential(point) / GM for model in MODELS] == pytest.approx(expected, rel=1e-14, abs=0)


def test_an_unknown_parameter_is_refused_with_the_valid_ones():
    with pytest.raises(cg.ChebgravError, match=r"no parameter 'd2'.*gm, k, rho"):
        MODELS[0].with_parameters({"d2": 1})

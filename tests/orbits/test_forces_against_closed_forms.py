from dataclasses import replace

import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.bodies import MARS, SUN
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.forces.atmosphere import Exponential
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.forces.third_body import ThirdBody

DAY = 86400.0


def point_mass(gm, radius):
    return cg.Harmonics(cg.Model(gm, radius, [[1.0]], [[0.0]]))


def test_the_reported_forces_sum_to_the_orbits_acceleration(earth, circling):
    others = {"drag": Drag(0.02), "radiation": Radiation(0.02), "empirical": Empirical(cross=1e-7)}
    forces = earth(8, third_bodies=["sun", "moon"], tides=True, relativity=True, **others)
    orbit = cg.propagate(circling(400e3), 600, forces)
    parts = orbit.accelerations(300.0)
    assert list(parts) == ["gravity", "sun", "moon", "drag", "radiation", "tides", "relativity", "empirical"]
    rate = np.array([1, -8, 8, -1]) @ orbit.at([298, 299, 301, 302]).velocity / 12
    assert np.linalg.norm(sum(parts.values()) - rate) < 1e-10


def test_an_exponential_atmosphere_lowers_a_circular_orbit_at_the_textbook_rate():
    gm, radius, a, air = 4e14, 6.4e6, 6.8e6, Exponential(1e-11, 350e3, 60e3)
    forces = cg.Forces(point_mass(gm, radius), drag=Drag(0.01, 2.0, air))
    final = cg.propagate(cg.State.from_elements("2024-01-01", gm, a, i=1.0), DAY, forces).final
    expected = -1e-11 * np.exp(-50 / 60) * 0.02 * np.sqrt(gm * a) * DAY
    assert final.elements(gm).a - a == pytest.approx(expected, rel=0.005)


def test_relativity_advances_mercurys_perihelion():
    a, e = 5.7909e10, 0.2056
    start = cg.State.from_elements("2000-01-01", SUN.gm, a, e, 0.1, 1.0, 1.0)
    forces = cg.Forces(point_mass(SUN.gm, SUN.radius), SUN, relativity=True)
    final = cg.propagate(start, 4 * 2 * np.pi * np.sqrt(a**3 / SUN.gm), forces).final
    per_turn = 6 * np.pi * SUN.gm / (erfa.CMPS**2 * a * (1 - e * e))
    assert final.elements(SUN.gm).argp - 1.0 == pytest.approx(4 * per_turn, rel=1e-4)


def test_the_tide_is_near_that_of_one_love_number(earth, circling):
    state = circling(500e3)
    r, ephemeris, expected = state.position, Ephemeris(cg.EARTH, state.epoch, np.zeros(())), 0
    for body in (SUN, cg.MOON):
        d = ephemeris.position(body)
        up, towards = r / np.linalg.norm(r), d / np.linalg.norm(d)
        size = 0.3 * body.gm * cg.EARTH.radius**5 / (2 * np.linalg.norm(d) ** 3 * (r @ r) ** 2)
        expected += size * ((3 - 15 * (up @ towards) ** 2) * up + 6 * (up @ towards) * towards)
    ours = earth(2, tides=True).accelerations(state)["tides"]
    assert np.linalg.norm(ours - expected) < 0.1 * np.linalg.norm(expected)


def test_zero_tide_and_tide_free_forms_of_a_field_give_one_orbit(earth, circling):
    free = earth(8, tides=True)
    model = free.field.model
    c = model.c.copy()
    c[2, 0] -= 4.2e-9

    def final(system, tides=True):
        field = cg.Harmonics(
            cg.Model(model.gm, model.radius, c, model.s, name="zero_tide", tide_system=system)
        )
        return cg.propagate(circling(500e3), DAY, replace(free, field=field, tides=tides)).final.position

    expected = cg.propagate(circling(500e3), DAY, free).final.position
    assert np.linalg.norm(final("zero_tide") - expected) < 0.01
    assert np.linalg.norm(final("unknown", "zero_tide") - expected) < 0.01
    with pytest.warns(cg.ChebgravWarning, match="does not state its tide system"):
        assert np.linalg.norm(final("unknown") - expected) > 1


@pytest.mark.parametrize("inclination", [1.2, 0.0])
def test_empirical_terms_follow_the_argument_of_latitude(earth, circling, inclination):
    state = circling(500e3, 0.1, inclination, raan=0.7 * inclination, argp=0.5, anomaly=1.5)
    terms = Empirical(radial=1e-9, along_cos=2e-9, cross_sin=3e-9, cross=4e-9)
    radial, normal = (
        x / np.linalg.norm(x) for x in (state.position, np.cross(state.position, state.velocity))
    )
    expected = radial + 2 * np.cos(2) * np.cross(normal, radial) + (4 + 3 * np.sin(2)) * normal
    assert np.allclose(earth(0, empirical=terms).accelerations(state)["empirical"] * 1e9, expected)


def test_the_moon_as_a_third_body_casts_a_shadow(earth, circling):
    epoch = circling(0).epoch
    ephemeris = Ephemeris(cg.EARTH, epoch, np.zeros(()))
    moon, sun = ephemeris.position(cg.MOON), ephemeris.position(SUN)
    forces = earth(0, third_bodies=["moon"], radiation=Radiation(0.01))
    behind, before = (cg.State(epoch, moon + way * 2e-5 * (moon - sun), [0, 0, 1e3]) for way in (1, -1))
    assert not forces.accelerations(behind)["radiation"].any()
    assert forces.accelerations(before)["radiation"].any()


@pytest.mark.parametrize(("exact", "allowed"), [(True, 0.002), (False, 200.0)], ids=["two-body SPK", "ERFA"])
@pytest.mark.filterwarnings("ignore:a lunar field is given")
def test_a_lunar_orbiter_follows_the_same_path_from_either_centre(write_kernel, circling, exact, allowed):
    epoch, distance = circling(0).epoch, 3.844e8
    c, s = np.tril(np.random.default_rng(0).normal(0, 1e-5, (2, 9, 9)))
    c[:2], s[:2], s[:, 0], c[0, 0] = 0, 0, 0, 1
    lunar, terrestrial = cg.Harmonics(cg.Model(cg.MOON.gm, 1738e3, c, s)), point_mass(cg.EARTH.gm, 6378e3)
    rate = np.sqrt((cg.EARTH.gm + cg.MOON.gm) / distance**3)

    def circle(t):
        return (
            distance
            / 1e3
            * np.column_stack([np.cos(rate * t), 0.8 * np.sin(rate * t), 0.6 * np.sin(rate * t)])
        )

    spk = write_kernel(
        "moon.bsp", {(301, 3): lambda t: 0.9 * circle(t), (399, 3): lambda t: -0.1 * circle(t)}
    )
    spk, others = (spk, []) if exact else (None, [SUN])
    moon = Ephemeris(cg.EARTH, epoch, np.array([-600, -300, 0, 300, 600, DAY]), spk).position(cg.MOON)
    near = cg.State.from_elements(epoch, lunar.gm, 1900e3, 0.01, 1.4, 1, 2, 3)
    far = cg.State(
        epoch, near.position + moon[2], near.velocity + np.array([1, -8, 0, 8, -1, 0]) @ moon / 3600
    )
    from_moon = cg.Forces(lunar, cg.MOON, third_bodies=[cg.EARTH, *others], ephemeris=spk)
    from_earth = cg.Forces(
        terrestrial, cg.EARTH, third_bodies=[ThirdBody(cg.MOON, lunar), *others], ephemeris=spk
    )
    one, other = cg.propagate(near, DAY, from_moon, stm=True), cg.propagate(far, DAY, from_earth, stm=True)
    assert np.linalg.norm(other.final.position - moon[-1] - one.final.position) < allowed
    assert np.allclose(one.stm(), other.stm(), rtol=0, atol=1e-3 * np.abs(one.stm()).max(0))


def test_kernels_that_cannot_serve_are_named(earth, circling, write_kernel, tmp_path):
    spk = write_kernel("moon.bsp", {(301, 399): lambda t: np.full((len(t), 3), 2e5)})
    with pytest.raises(cg.ChebgravError, match="does not link NAIF body 10 to 399"):
        cg.propagate(circling(5e5), 60, earth(0, third_bodies="sun", ephemeris=spk))
    with pytest.raises(cg.ChebgravError, match="covers 2023-12"):
        cg.propagate(circling(5e5), 10 * DAY, earth(0, third_bodies="moon", ephemeris=spk))
    for size in (0, 500, 1500, 3500):
        (tmp_path / "cut.bsp").write_bytes(spk.read_bytes()[:size])
        with pytest.raises(cg.ChebgravError, match=r"cut\.bsp"):
            cg.propagate(circling(5e5), 60, earth(0, third_bodies="moon", ephemeris=tmp_path / "cut.bsp"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"body": None}, "needs the body's rotation"),
        ({"body": MARS}, "it belongs to the Earth"),
        ({"body": "vulcan"}, "a body must be one of"),
        ({"third_bodies": ["moon", cg.MOON]}, "appears twice"),
        ({"third_bodies": ["earth"]}, "appears twice"),
        ({"body": cg.Body.spinning(1e-4), "radiation": Radiation(0.01)}, "where the central body is"),
        ({"body": cg.Body.spinning(1e-4), "drag": Drag(0.01)}, "exponential"),
        ({"body": cg.Body.spinning(1e-4), "tides": True}, "Earth only"),
        ({"tides": "zero_tide"}, "is tide_free, not zero_tide"),
        ({"drag": 0.01}, r"must be Drag\(...\)"),
        ({"ephemeris": "missing.bsp"}, "cannot read missing.bsp"),
        ({"field": cg.load_model("EGM96", degree=2)}, "wrap a Model"),
        ({"field": cg.Harmonics(cg.load_model("EGM96", degree=2), central=False)}, "central=False"),
    ],
)
def test_forces_that_make_no_sense_are_refused(earth, changes, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        replace(earth(4), **changes)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (cg.EARTH, ["sun", "moon", "drag", "radiation", "tides", "relativity"]),
        (cg.MOON, ["sun", "earth", "radiation", "relativity"]),
        (MARS, ["sun", "radiation", "relativity"]),
        (SUN, ["radiation", "relativity"]),
    ],
)
def test_the_standard_forces_follow_the_body_that_has_the_fields_gm(body, expected):
    field = cg.Harmonics(cg.Model(body.gm, body.radius, [[1.0]], [[0.0]], tide_system="tide_free"))
    forces = cg.Forces.standard(field, area_to_mass=0.03)
    state = cg.State.from_elements("2024-01-01", body.gm, 1.1 * body.radius)
    assert (forces.body, list(forces.accelerations(state))) == (body, ["gravity", *expected])
    assert forces.radiation == Radiation(0.03)
    assert list(cg.Forces.standard(field, cg.Body.spinning(1e-4)).accelerations(state)) == ["gravity"]


def test_a_third_bodys_field_names_its_own_failure(earth, circling):
    class Broken:
        gm = cg.MOON.gm
        potential = gradient = staticmethod(lambda r: 0.0)
        acceleration = staticmethod(lambda r: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        cg.propagate(circling(5e5), 60, earth(2, third_bodies=ThirdBody(cg.MOON, Broken())))

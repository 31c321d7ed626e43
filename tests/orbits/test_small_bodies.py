import erfa
import numpy as np
import pytest

import chebgrav as cg

EPOCH, AU, GM = cg.Epoch("2024-01-01"), 149597870700.0, 4.46e5
POLE, RATE = np.radians([11.35, 17.22]), 3.3116e-4


@pytest.fixture(scope="module")
def field():
    c = np.zeros((3, 3))
    c[0, 0], c[2, 0], c[2, 2] = 1, -0.0525, 0.0825
    return cg.Harmonics(cg.Model(GM, 16e3, c, 0 * c))


@pytest.fixture(scope="module")
def around_sun():
    return cg.State.from_elements(
        EPOCH + -3e6, cg.SUN.gm, 1.458 * AU, 0.223, 0.19, 5.3, 3.1, frame="ECLIPJ2000"
    )


@pytest.fixture(scope="module")
def rock(around_sun):
    return cg.Body.spinning(RATE, epoch=EPOCH, name="Eros", pole=POLE, meridian=1.0, orbit=around_sun)


def test_the_rotation_is_the_iaus(rock):
    expected = erfa.rz(1 + RATE * 500, erfa.rx(np.pi / 2 - POLE[1], erfa.rz(np.pi / 2 + POLE[0], np.eye(3))))
    assert rock.rotation(EPOCH + 200, 300) == pytest.approx(expected, abs=1e-12)


def test_a_tilted_body_carries_the_orbit_of_an_upright_one(field, rock):
    elements = (GM, 50e3, 0.1, 0.7, 0.3)
    tilted = cg.State.from_elements(EPOCH, *elements, frame="EQUATOR", body=rock)
    upright = cg.Body.spinning(RATE, epoch=EPOCH, meridian=1.0)
    one = cg.propagate(tilted, 2e5, cg.Forces(field, rock), events=cg.Node())
    other = cg.propagate(
        cg.State.from_elements(EPOCH, *elements), 2e5, cg.Forces(field, upright), events=cg.Node()
    )
    assert one.fixed(2e5).position == pytest.approx(other.fixed(2e5).position, abs=1e-5)
    assert [event.seconds for event in one.events] == pytest.approx([event.seconds for event in other.events])
    assert len(one.events) > 1


def test_the_sun_pulls_and_pushes_from_where_keplers_laws_put_it(field, rock, around_sun):
    sun_alone = cg.Forces(cg.Harmonics(cg.Model(cg.SUN.gm, 7e8, [[1.0]], [[0.0]])))
    body = cg.propagate(around_sun, EPOCH + 1e7, sun_alone).final
    r = -5e4 * body.position / np.linalg.norm(body.position) + [0, 0, 2e4]
    found = cg.Forces.standard(field, rock, area_to_mass=0.02).accelerations(
        cg.State(body.epoch, r, [1, 0, 0])
    )
    up, distance = body.position / np.linalg.norm(body.position), np.linalg.norm(body.position)
    tide = cg.SUN.gm / distance**3 * (3 * up * (up @ r) - r)
    push = 1.3 * 0.02 * 1361 / 299792458 * (AU / distance) ** 2 * up
    assert found["sun"] == pytest.approx(tide, rel=1e-4, abs=0)
    assert found["radiation"] == pytest.approx(push, rel=1e-4, abs=0)


def test_the_body_casts_a_shadow(field, rock):
    forces = cg.Forces(field, rock, radiation=cg.Radiation(0.02))
    push = forces.accelerations(cg.State(EPOCH, [1e6, 0, 0], [0, 0, 0]))["radiation"]
    down = push / np.linalg.norm(push)
    across = np.cross(down, [0, 0, 1]) / np.linalg.norm(np.cross(down, [0, 0, 1]))
    start = cg.State(EPOCH, 6e4 * across, np.sqrt(GM / 6e4) * down)
    orbit = cg.propagate(start, 7e4, forces, events=cg.Eclipse(only="umbra"))
    assert [event.name for event in orbit.events] == ["umbra entry", "umbra exit"]
    assert not orbit.accelerations(np.mean([event.seconds for event in orbit.events]))["radiation"].any()


def test_the_name_reaches_files_and_messages(field, rock, tmp_path):
    forces = cg.Forces(field, rock)
    with pytest.warns(cg.ChebgravWarning, match="hits Eros"):
        orbit = cg.propagate(cg.State(EPOCH, [3e4, 0, 0], [-3, 0, 0]), 1e5, forces)
    cg.write_oem(tmp_path / "o.oem", orbit)
    assert "CENTER_NAME = EROS" in (tmp_path / "o.oem").read_text()
    assert cg.read_state(tmp_path / "o.oem", forces).vector == pytest.approx(orbit.start.vector)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda field: cg.Forces(field, cg.Body.spinning(1e-4), third_bodies=["sun"]),
            "orbit=; --body-orbit",
        ),
        (lambda field: cg.Body.spinning(1e-4, pole=(11.35, 17.22)), "right ascension"),
        (lambda field: cg.Body.spinning(1e-4, pole=(0, 0, 1)), "right ascension and declination"),
        (lambda field: cg.Body.spinning(1e-4, orbit=cg.State(EPOCH, [2e8, 0, 0], [0, 24, 0])), "in metres"),
    ],
)
def test_a_wrong_body_is_named(field, make, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        make(field)

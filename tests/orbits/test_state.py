import pickle

import numpy as np
import pytest

import chebgrav as cg

GM, EPOCH = 3.986004418e14, "2024-01-01"


def test_elements_against_brahe():
    brahe = pytest.importorskip("brahe")
    elements = [9e6, 0.2, 1.1, 2.2, 3.3, 4.4]
    mean = brahe.anomaly_true_to_mean(elements[5], elements[1], angle_format=brahe.AngleFormat.RADIANS)
    theirs = brahe.state_koe_to_eci(np.array([*elements[:5], mean]), brahe.AngleFormat.RADIANS)
    assert np.allclose(cg.State.from_elements(EPOCH, brahe.GM_EARTH, *elements).vector, theirs, rtol=1e-12)


@pytest.mark.parametrize("i", [0.0, 1.0, np.pi])
@pytest.mark.parametrize(("a", "e"), [(7e6, 0.0), (3e7, 0.7), (-1e7, 2.0)])
def test_elements_round_trip_where_angles_are_undefined(a, e, i):
    state = cg.State.from_elements(EPOCH, GM, a, e, i, 1.0, 2.0, 1.5)
    again = cg.State.from_elements(EPOCH, GM, *state.elements(GM))
    assert np.allclose(again.vector, state.vector, rtol=0, atol=1e-6)


def test_a_state_is_a_value():
    position = np.array([7e6, 0, 0])
    state = cg.State(EPOCH, position, (0, 7500, 0))
    position[0] = 0
    assert state == pickle.loads(pickle.dumps(state)) == cg.State(EPOCH, [7e6, 0, 0], [0, 7500.0, 0])
    with pytest.raises(ValueError, match="read-only"):
        state.position[0] = 0


@pytest.mark.parametrize("position", [[1, 2], [1, 2, np.nan], "abc", None, [1, [2], 3], [1j, 0, 0]])
def test_bad_vectors_are_refused(position):
    with pytest.raises(cg.ChebgravError, match="the position must be"):
        cg.State(EPOCH, position, [0, 0, 0])


@pytest.mark.parametrize(
    ("elements", "cause"),
    [((7e6, 1.2), "ellipse"), ((7e6, 0, 98), "inclination"), ((-7e6, 2, 0, 0, 0, 3), "120")],
)
def test_impossible_elements_are_refused(elements, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.State.from_elements(EPOCH, GM, *elements)


@pytest.mark.parametrize("e", [0.0, 0.3, 0.999, 1.001, 8.0])
@pytest.mark.parametrize("mean", [-2.0, 1e-4, 3.1, 40.0])
def test_the_mean_anomaly_is_the_time_from_periapsis(e, mean):
    gm, a = 4e14, 7e6 / (1 - e)
    state = cg.State.from_elements("2024-01-01", gm, a, e, 1.0, mean_anomaly=mean)
    forces = cg.Forces(cg.Harmonics(cg.Model(gm, 6e6, [[1.0]], [[0.0]])))
    orbit = cg.propagate(
        cg.State.from_elements("2024-01-01", gm, a, e, 1.0), mean * np.sqrt(abs(a) ** 3 / gm), forces
    )
    assert np.linalg.norm(orbit.final.position - state.position) < 1e-8 * np.linalg.norm(state.position)
    assert np.exp(1j * state.elements(gm).mean_anomaly) == pytest.approx(np.exp(1j * mean), abs=1e-7)


@pytest.mark.parametrize(("frame", "body"), [("ITRF", None), ("FIXED", "earth"), ("FIXED", "mars")])
def test_a_state_at_rest_in_a_rotating_frame_moves_with_it(frame, body):
    state = cg.State("2024-01-01", [4e6, 5e6, 1e6], [0, 0, 0], frame=frame, body=body)
    rotations = getattr(cg, (body or "earth").upper()).rotation(state.epoch, [-1, 0, 1])
    before, now, after = np.array([4e6, 5e6, 1e6]) @ rotations
    assert state.position == pytest.approx(now, abs=1e-6)
    assert state.velocity == pytest.approx((after - before) / 2, abs=1e-5)
